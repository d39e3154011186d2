"""The main geomagnetic field: IGRF."""

import datetime as dt
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dregion_sim.arrays import Array
from dregion_sim.constants import MEAN_EARTH_RADIUS_M
from dregion_sim.earth import igrf
from dregion_sim.earth.coordinates import one_time, positions
from dregion_sim.errors import InputError, warn

_NEAR_POLE_DEG = 89.9999  # 11 m from the pole, where the series divides by zero
_GEODETIC_EXCESS = 0.00336  # over the geocentric latitude at 45 degrees, in radians
_START_RADII = 1.014  # 100 km above the ellipsoid, at high latitudes
_STEPS, _LONGEST_STEP = 4, 0.5  # as a share of the distance from the Earth's centre


def magnetic_field(
    time: Any, latitude_deg: ArrayLike, longitude_deg: ArrayLike, height_m: float = 80e3
) -> tuple[Array, Array, Array]:
    """Return the IGRF field at one time.

    Parameters
    ----------
    time : datetime64, datetime or str
        UTC. A date outside IGRF's span is held at the nearer end, with a warning.
    latitude_deg, longitude_deg : array_like
    height_m : float
        Height above the ellipsoid.

    Returns
    -------
    strength_t, dip_deg, declination_deg : numpy.ndarray
        Dip is positive downwards and declination east of north. The magnetic azimuth of a path
        is its bearing minus the declination.
    """
    from ppigrf.ppigrf import geoc2geod, geod2geoc

    lat, lon = positions(latitude_deg, longitude_deg)
    if not 0 <= height_m < np.inf:
        raise InputError(f"height_m must be finite and not negative, not {height_m}.")
    lat = np.clip(lat, -_NEAR_POLE_DEG, _NEAR_POLE_DEG)
    colatitude, radius_km, *_ = geod2geoc(lat.ravel(), height_m / 1e3, 0, 0)
    out, south, east = igrf.field(_in_span(time), radius_km, *np.radians([colatitude, lon.ravel()]))
    north, up = geoc2geod(colatitude, radius_km, south, out)[2:]
    east, north, up = (part.reshape(lat.shape) for part in (east, north, up))
    horizontal = np.hypot(east, north)
    return (
        1e-9 * np.hypot(horizontal, up),
        np.degrees(np.arctan2(-up, horizontal)),
        np.degrees(np.arctan2(east, north)),
    )


def geomagnetic_latitude_deg(time: Any, latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Array:
    """Return the latitude [degrees] about the axis of IGRF's centred dipole at one time."""
    lat, lon = np.radians(positions(latitude_deg, longitude_deg))
    x, y, z = _dipole_axis(_in_span(time))
    sine = np.cos(lat) * (x * np.cos(lon) + y * np.sin(lon)) + z * np.sin(lat)
    return np.degrees(np.arcsin(np.clip(sine, -1, 1)))


def invariant_latitude_deg(time: Any, latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> Array:
    """Return the corrected geomagnetic latitude [degrees] at 100 km, without its sign.

    IGRF's field line crosses the dipole's equator at L = 1 / cos(latitude)**2 Earth radii. The
    field is that of the middle of the year.
    """
    lat, lon = positions(latitude_deg, longitude_deg)
    middle = one_time(time).astype("M8[Y]") + np.timedelta64(182, "D")
    return _traced(_in_span(middle), lat.tobytes(), lon.tobytes()).reshape(lat.shape)


@lru_cache(256)
def _traced(date: dt.datetime, latitude_deg: bytes, longitude_deg: bytes) -> Array:
    """Follow each line by Runge-Kutta to the dipole's equator, or far enough to be the dipole's."""

    def local_axes(lat: Array, lon: Array) -> Array:
        """Up, south and east, by (axis, component, point)."""
        up = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        east = [-np.sin(lon), np.cos(lon), 0 * lon]
        return np.array([up, np.cross(east, up, axis=0), east])

    def along(place: Array) -> Array:
        """The direction of the line, as long as `place` is."""
        radius, lon = np.linalg.norm(place, axis=0), np.arctan2(place[1], place[0])
        lat = np.arcsin(place[2] / radius).clip(*np.radians([-_NEAR_POLE_DEG, _NEAR_POLE_DEG]))
        field = igrf.field(date, radius * MEAN_EARTH_RADIUS_M / 1e3, np.pi / 2 - lat, lon)
        field *= radius / np.linalg.norm(field, axis=0)
        return np.einsum("ap,acp->cp", field, local_axes(lat, lon))

    lat, lon = (np.radians(np.frombuffer(one)) for one in (latitude_deg, longitude_deg))
    place = local_axes(lat - _GEODETIC_EXCESS * np.sin(2 * lat), lon)[0] * _START_RADII
    axis = _dipole_axis(date)
    for _ in range(_STEPS):
        radius = np.linalg.norm(place, axis=0)
        step = -np.clip(axis @ place / radius, -_LONGEST_STEP, _LONGEST_STEP)  # to the equator
        slopes = [along(place)]
        for part in (0.5, 0.5, 1):
            slopes.append(along(place + part * step * slopes[-1]))
        place = place + step * np.average(slopes, axis=0, weights=[1, 2, 2, 1])
    radius = np.linalg.norm(place, axis=0)
    inverse_l = (1 - (axis @ place / radius) ** 2) / radius
    return np.degrees(np.arccos(np.sqrt(inverse_l.clip(0, 1))))


def _dipole_axis(date: dt.datetime) -> Array:
    along, across = igrf.coefficients(date)[1, :2]
    axis = np.array([-across.real, across.imag, -along.real])
    return axis / np.linalg.norm(axis)


def _in_span(time: Any) -> dt.datetime:
    epochs, _ = igrf.history()
    date = one_time(time).astype("datetime64[s]").item()
    held = min(max(date, epochs[0]), epochs[-1])
    if held != date:
        warn(
            f"IGRF covers {epochs[0]:%Y-%m-%d} to {epochs[-1]:%Y-%m-%d}; "
            f"the magnetic field is held at that of {held:%Y-%m-%d}."
        )
    return held
