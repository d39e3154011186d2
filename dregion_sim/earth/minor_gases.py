"""The minor gases that MSIS lacks: a climatology, and the photochemistry of O and H.

Rate constants are those of WACCM (CESM 2.2, mechanism ``waccm_mad``). Arrays are by (point,
altitude), and densities in m-3. "Night" is six hours after sunset.
"""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from dregion_sim.arrays import Array
from dregion_sim.constants import M3_PER_CM3
from dregion_sim.disk import bundled

_DARK_S = 21_600.0
CO2_GROWTH = 400 / 330  # from the profile's epoch to the 2010s
_CLIMATE_DEG, _MIDSUMMER_DAY = (15.0, 45.0, 60.0), 196  # of the AFGL atmospheres
_BALANCE_TOP_KM = 80.0  # above it O lives for days, and transport sets it
_HARTLEY_PER_S, _CHAPPUIS_PER_S = 7.5e-3, 5e-4  # round values of the photolysis of O3
_HARTLEY_SCREEN_M3 = 2.5e17  # the local O3 under which the ozone above halves that band


@cache
def _table() -> dict[str, Array]:
    lines = bundled("data", "earth", "minor_gases.csv").read_text("utf-8").splitlines()
    names, *rows = (line.split(",") for line in lines if not line.startswith("#"))
    return dict(zip(names, np.array(rows, float).T, strict=True))


def mixing_ratio(column: str, altitude_km: Array) -> Array:
    """Return a profile of Anderson et al. 1986 (AFGL-TR-86-0110); it is held above 120 km."""
    table = _table()
    return 1e-6 * np.exp(np.interp(altitude_km, table["altitude_km"], np.log(table[column])))


def seasonal_ratio(gas: str, altitude_km: Array, latitude_deg: Array, day_of_year: int) -> Array:
    """Return the mixing ratio of "h2o" or "o3", between the five AFGL atmospheres."""
    latitude = latitude_deg[:, None]
    summer = (1 + np.sign(latitude) * np.cos(2 * np.pi * (day_of_year - _MIDSUMMER_DAY) / 365)) / 2
    zones = [mixing_ratio(f"{gas}_tropical", altitude_km)] + [
        summer * mixing_ratio(f"{gas}_{zone}_summer", altitude_km)
        + (1 - summer) * mixing_ratio(f"{gas}_{zone}_winter", altitude_km)
        for zone in ("midlatitude", "subarctic")
    ]
    weights = (np.interp(abs(latitude), _CLIMATE_DEG, one) for one in np.eye(3))
    return np.sum([weight * zone for weight, zone in zip(weights, zones, strict=True)], axis=0)


class NeutralRates(NamedTuple):
    """Two rates with O2 and a third body [s-1], then the constants of pairs [m3 s-1]."""

    o_o2: Array
    h_o2: Array
    h_o3: Array
    oh_o: Array
    ho2_o: Array
    no_o3: Array
    no2_o: Array
    singlet_o2: Array


def neutral_rates(air: Mapping[str, Array]) -> NeutralRates:
    """Return the rates of the reactions between neutral gases."""
    temperature, pairs = air["temperature"], M3_PER_CM3**2 * air["o2"] * air["number_density"]
    laws = (1.4e-10, -470), (1.8e-11, 180), (3e-11, 200), (3e-12, -1500), (5.1e-12, 210)
    return NeutralRates(
        6e-34 * (300 / temperature) ** 2.4 * pairs,
        4.4e-32 * (300 / temperature) ** 1.3 * pairs,
        *(M3_PER_CM3 * k * np.exp(kelvin / temperature) for k, kelvin in (*laws, (3.6e-18, -220))),
    )


def hartley_photolysis(o3: Array) -> Array:
    """Return the rate [s-1] at which ultraviolet light splits ozone by day."""
    return _HARTLEY_PER_S / (1 + o3 / _HARTLEY_SCREEN_M3)


def balanced_gases(air: Mapping[str, Array], altitude_km: Array) -> dict[str, Array]:
    """Return `o_day`, `o_night` and `h`, given `o3` and a thermosphere model's values of them.

    Such a model fails low down. By day, O is at least what the photolysis of ozone sustains. By
    night it is at most what has not yet become ozone. H is at most what is in balance with OH.
    """
    k, o3 = neutral_rates(air), air["o3"]
    sustained = (hartley_photolysis(o3) + _CHAPPUIS_PER_S) * o3 / k.o_o2
    day = np.maximum(air["o_day"], sustained * (altitude_km <= _BALANCE_TOP_KM))
    oh = mixing_ratio("oh", altitude_km) * air["number_density"]
    return {
        "o_day": day,
        "o_night": np.minimum(air["o_night"], day * left_at_night(k.o_o2)).clip(1.0),
        "h": np.minimum(air["h"], oh * k.oh_o * day / (k.h_o2 + k.h_o3 * o3)),
    }


def left_at_night(loss_per_s: Array) -> Array:
    """The share of a gas that lasts into the night; the floor keeps off denormal numbers."""
    return np.exp(-np.minimum(loss_per_s * _DARK_S, 50.0))
