"""The rates of the GPI scheme in each cell, with the detailed scheme's ions lumped into its five.

Ions that live for seconds or less are taken to be in balance with those that feed them. The rate
constants are those of ``data/chemistry/reactions.toml``; a test holds the two schemes together.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dregion_sim.arrays import Array, logistic
from dregion_sim.chemistry.neutrals import minor_neutrals
from dregion_sim.chemistry.rates import Coefficients, follows_gases
from dregion_sim.constants import M3_PER_CM3

_TINY = 1e-30
_NO_HYDRATE_RECOMBINATION_CM3_S, _HYDRATE_WIDTH_KM = 1.5e-6, 2.0
# Meteoric smoke of about 1 nm radius: its density, and its rate of capturing electrons.
_SMOKE_M3, _SMOKE_CAPTURE_CM3_S = 3e9, 1e-6
_SMOKE_BOTTOM_KM, _SMOKE_WIDTH_KM = 68.0, 1.5


class Rates(NamedTuple):
    """The rates in each cell, which is the last axes.

    `fixed` holds attachment [s-1]; the recombination [m3 s-1] of electrons with simple ions, of
    electrons with clusters, and of ions with ions; and the density of smoke [m-3]. `varying` holds
    detachment, clustering, stabilization and the release of electrons from stable ions [s-1], and
    capture by smoke [m3 s-1], four times: in the dark, and what each light of
    `twilight.sunlight` adds.
    """

    fixed: Array
    varying: Array


def cell_rates(
    k: Coefficients, air: Mapping[str, Array], altitude_km: Array, summer: Array | float = 0.0
) -> Rates:
    """Evaluate the coefficients in air by (point, altitude). `summer` is that of `Seasons`."""
    temperature = air["temperature"]
    total, n2, o2, o = (M3_PER_CM3 * air[name] for name in ("number_density", "n2", "o2", "o"))
    cold = 300.0 / temperature
    attachment = k.attachment_n2_cm6_s * n2 + k.attachment_o2_cm6_s * cold * np.exp(-2 * cold) * o2
    hydrates = k.cluster_recombination_cm3_s * k.summer_cluster_factor**summer
    lighter = (_NO_HYDRATE_RECOMBINATION_CM3_S / hydrates) ** _above(
        altitude_km, k.proton_hydrate_top_km, _HYDRATE_WIDTH_KM
    )
    smoke = _above(altitude_km, _SMOKE_BOTTOM_KM, _SMOKE_WIDTH_KM)
    smoke *= k.smoke_scale * _SMOKE_M3 * _above(-altitude_km, -k.smoke_top_km, _SMOKE_WIDTH_KM)
    fixed = np.broadcast_arrays(
        attachment * o2,
        M3_PER_CM3 * k.recombination_cm3_s * cold**k.recombination_exponent,
        M3_PER_CM3 * hydrates * lighter,
        M3_PER_CM3 * (k.ion_recombination_cm3_s + k.ion_recombination_cm6_s * total),
        smoke,
    )

    dark, visible, ultraviolet, daylight = varying = np.zeros((4, 5, *cold.shape))
    thermal = k.thermal_detachment_cm3_s * np.exp(-k.thermal_detachment_k / temperature)
    dark[0] = (k.detachment_cm3_s + thermal) * total + k.oxygen_detachment_cm3_s * o
    dark[1:3] = k.clustering_cm6_s * total**2, k.stabilization_cm6_s * total**2
    visible[0], visible[3] = k.photodetachment_per_s, k.stable_photodetachment_per_s
    dark[4] = M3_PER_CM3 * _SMOKE_CAPTURE_CM3_S * (k.smoke_scale > 0)
    daylight[4] = -dark[4]  # light frees the electrons as fast as they are caught
    if not follows_gases(k):
        return Rates(np.array(fixed), varying)

    major = {"total": total, "n2": n2, "o2": o2, "cold": cold}
    day, night = (
        _by_minor_gases(k, major | {name: M3_PER_CM3 * one for name, one in gases.items()}, lit)
        for gases, lit in zip(minor_neutrals(air, altitude_km), (1.0, 0.0), strict=True)
    )
    dark[:3] += night
    ultraviolet[:3] = day - night
    return Rates(np.array(fixed), varying)


def _above(altitude_km: Array, middle_km: float, width_km: float) -> Array:
    return logistic((altitude_km - middle_km) / width_km)


def _by_minor_gases(k: Coefficients, g: Mapping[str, Array], lit: float) -> Array:
    """Return detachment, clustering and stabilization [s-1]. Gases are in cm-3."""
    total, cold, o, h, o3, co2 = (g[name] for name in ("total", "cold", "o", "h", "o3", "co2"))

    # The light negative ions are O2-, which gases detach, and CO3-, which they do not.
    freed = 3e-10 * o + 2e-10 * g["o2_delta"] + 1.4e-9 * h
    onward = 7.8e-10 * o3 + (3.4e-31 * g["o2"] + 9.9e-30 * co2) * total
    back = 1.1e-10 * o + 0.15 * lit
    carbonate = onward / (onward + back + _TINY)
    # H turns CO3- into OH-, of which some lasts to become HCO3-. NO3- lasts only in the dark.
    binding = 7.6e-28 * co2 * total
    lasting = binding / (binding + 1.1 * lit + 2e-10 * o + 1.4e-9 * h + 9e-10 * o3 + _TINY)
    nitrate = 1.3e-11 * cold**1.64 * g["no"] + 3.3e-11 * cold**2.38 * g["no2"] + 3.5e-10 * g["hno3"]
    stored = k.hydrogen_scale * 1.7e-10 * h * lasting + k.nitrate_scale * nitrate * (1 - lit)

    # NO+ takes up water directly, or by way of CO2 and N2, which warmth shakes off again.
    water, carbon = 1e-9 * g["h2o"], 1e-9 * co2
    loosening = total * cold**4.3 * 1.5e-8 * np.exp(-2093 / 300 * cold)
    kept = water / (water + total * cold**5 * 3.4e-7 * np.exp(-3872 / 300 * cold) + _TINY)
    by_n2 = 3e-31 * cold**4.3 * g["n2"] * (water + carbon * kept) / (water + carbon + loosening)
    hydration = total * (1.35e-28 * cold**2.83 * g["h2o"] + 1.4e-29 * cold**4 * co2 * kept + by_n2)
    return np.array(
        [
            k.gas_detachment_scale * freed * (1 - carbonate),
            k.hydration_scale * hydration,
            carbonate * stored,
        ]
    )
