"""The share of the Sun's visible and ultraviolet light that reaches each height."""

from functools import cache

import numpy as np

from dregion_sim.arrays import Array, dimmed, logistic
from dregion_sim.chemistry.rates import Coefficients, follows_gases
from dregion_sim.constants import MEAN_EARTH_RADIUS_M

Lights = tuple[Array, Array, Array]

_EARTH_RADIUS_KM = MEAN_EARTH_RADIUS_M / 1e3
_OPAQUE = 37.0  # an optical depth that leaves no light, to rounding

# Ozone [m-3] of the U.S. Standard Atmosphere 1976, at 10 km steps from the ground.
_OZONE_KM = np.arange(0.0, 101.0, 10.0)
_OZONE_M3 = 1e6 * np.array(
    [6.8e11, 1.1e12, 4.8e12, 2.5e12, 6.1e11, 6.6e10, 7.3e9, 5.4e8, 1.2e8, 5e7, 4e6]
)
# The photolysis of ozone in its Hartley and Huggins bands: the share of the rate in full sunlight
# that comes from light of each cross section [m2].
_BAND_SHARES = np.array([0.37, 0.26, 0.21, 0.11, 0.04, 0.01])
_BAND_OZONE_M2 = 1e-22 * np.array([10.0, 5.0, 2.0, 0.7, 0.2, 0.03])
_ZENITH_DEG = np.concatenate([np.arange(0.0, 86, 5), np.arange(86.0, 106, 0.25)])


@cache
def _through_ozone(altitude_km: tuple[float, ...]) -> Array:
    """Return the ultraviolet light left by Beer-Lambert's law, by (zenith angle, altitude)."""
    radius = _EARTH_RADIUS_KM + np.array(altitude_km)[:, None]
    along_km = np.linspace(0, 44, 45) ** 2
    cosine = np.cos(np.radians(_ZENITH_DEG))[:, None, None]
    height = np.sqrt(radius**2 + along_km * (along_km + 2 * radius * cosine)) - _EARTH_RADIUS_KM
    ozone = np.exp(np.interp(height, _OZONE_KM, np.log(_OZONE_M3), right=0))
    depth = np.trapezoid(ozone, 1e3 * along_km)[..., None] * _BAND_OZONE_M2
    light = np.exp(-np.minimum(depth, _OPAQUE)) @ _BAND_SHARES
    light[(height.min(axis=-1) < 0) | (light < 1e-12)] = 0
    light[-1] = 0
    return light.astype(np.float32)


def ultraviolet(zenith_deg: Array, altitude_km: Array) -> Array:
    """Return the share of the light that splits ozone, with an axis of altitude added."""
    table = _through_ozone(tuple(altitude_km))
    place = np.interp(zenith_deg, _ZENITH_DEG, np.arange(_ZENITH_DEG.size))
    below = np.minimum(place.astype(int), _ZENITH_DEG.size - 2)
    light = np.diff(table, axis=0).take(below, axis=0)
    light *= (place - below).astype(np.float32)[..., None]
    light += table.take(below, axis=0)
    return light


def visible(zenith_deg: Array, altitude_km: Array, k: Coefficients) -> Array:
    """Return the share of the light that detaches electrons, with an axis of altitude added."""
    onset = logistic((k.twilight_zenith_deg - zenith_deg) / k.twilight_width_deg)
    radius_km, screen_km = _EARTH_RADIUS_KM + altitude_km, _EARTH_RADIUS_KM + k.screening_height_km

    def screened(zenith_deg: Array, radius_km: Array) -> Array:
        above = np.multiply.outer(np.sin(np.radians(zenith_deg)), radius_km / k.screening_width_km)
        return logistic(np.subtract(above, screen_km / k.screening_width_km, out=above))

    share = onset * ((zenith_deg <= 90) | (screened(zenith_deg, radius_km.max()) > 0))
    light = np.repeat(share[..., None], altitude_km.size, axis=-1)
    dips = (zenith_deg > 90) & (share > 0)
    light[dips] = screened(zenith_deg[dips], radius_km) * share[dips, None]
    return light


def sunlight(
    zenith_deg: Array,
    altitude_km: Array,
    k: Coefficients,
    uncovered: Array | float = 1.0,
) -> Lights:
    """Return the lights that set detachment, the minor gases, and the smoke's charge.

    They are `visible`, `ultraviolet`, and `visible` again. Only the first follows the share of the
    Sun that is `uncovered`: the gases outlast a totality, and little light keeps smoke uncharged.
    The second is 0 for coefficients that have no use for it.
    """
    whole = visible(zenith_deg, altitude_km, k)
    splitting = (
        ultraviolet(zenith_deg, altitude_km)
        if follows_gases(k)
        else np.zeros(whole.shape, np.float32)
    )
    return dimmed(whole, uncovered), splitting, whole
