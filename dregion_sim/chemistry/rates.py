"""Rate coefficients of the Glukhov-Pasko-Inan (GPI) scheme, and their named sets."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

from dregion_sim.checks import check_choice
from dregion_sim.parameters import Parameters, parameter

_GPI, _LEHTINEN, _WACCM = "Glukhov et al. 1992", "Lehtinen & Inan 2007", "WACCM-D"


def _scale(default: float, what: str, source: str = "", **more: Any) -> float:
    more |= {"allowed": (0, 1e3), "by_day": False}
    return parameter(default, "1", f"factor on {what}", source, **more)


@dataclass(frozen=True, kw_only=True)
class Coefficients(Parameters):
    """Every constant of the ion chemistry, in the units that the literature quotes.

    ``docs/parameters.md`` lists them, and ``docs/chemistry.md`` gives the equations. N is the
    number density of air, T its temperature and s the visible sunlight, from 0 to 1. The scales
    multiply rates that follow from the minor gases; the sets of constant coefficients have them 0.
    """

    section = "chemistry"

    attachment_n2_cm6_s: float = parameter(
        1e-31, "cm6 s-1", "attachment at k [O2][N2]", _GPI, allowed=(0, 1e-28)
    )
    attachment_o2_cm6_s: float = parameter(
        1.4e-29, "cm6 s-1", "attachment at k (300/T) exp(-600/T) [O2]^2", _GPI, allowed=(0, 1e-26)
    )
    detachment_cm3_s: float = parameter(0.0, "cm3 s-1", "detachment at k N", allowed=(0, 1e-13))
    thermal_detachment_cm3_s: float = parameter(
        8.61e-10, "cm3 s-1", "detachment at k exp(-T0/T) N", _LEHTINEN, allowed=(0, 1e-6)
    )
    thermal_detachment_k: float = parameter(
        6030.0, "K", "T0 of that detachment", _LEHTINEN, allowed=(3000, 20000)
    )
    oxygen_detachment_cm3_s: float = parameter(
        0.0, "cm3 s-1", "detachment at k [O]", allowed=(0, 1e-8)
    )
    photodetachment_per_s: float = parameter(
        0.81,
        "s-1",
        "photodetachment at k s",
        "fitted; 0.44 in Gurevich 1978",
        allowed=(0, 20),
        fitted=(0.3, 1.0),
        spread_factor=1.5,
    )
    clustering_cm6_s: float = parameter(
        0.0, "cm6 s-1", "simple positive ions become clusters at k N^2", allowed=(0, 1e-28)
    )
    recombination_cm3_s: float = parameter(
        4e-7, "cm3 s-1", "electrons with simple ions, at k (300/T)^n", allowed=(1e-8, 1e-5)
    )
    recombination_exponent: float = parameter(
        0.85, "1", "n of that recombination", _WACCM, allowed=(0, 2)
    )
    cluster_recombination_cm3_s: float = parameter(
        8.36e-6,
        "cm3 s-1",
        "recombination of electrons with proton hydrates",
        "fitted",
        allowed=(1e-8, 1e-4),
        fitted=(1e-6, 1e-5),
        spread_factor=1.8,
    )
    ion_recombination_cm3_s: float = parameter(
        1.79e-7,
        "cm3 s-1",
        "recombination of negative with positive ions",
        "fitted",
        allowed=(1e-9, 1e-5),
        fitted=(4e-8, 5e-7),
        spread_factor=2.0,
    )
    ion_recombination_cm6_s: float = parameter(
        3e-25, "cm6 s-1", "adds k N to that coefficient", "WACCM-D at 240 K", allowed=(0, 1e-22)
    )
    screening_height_km: float = parameter(
        41.0,
        "km",
        "lowest height of the ray at which ozone halves s",
        "fitted to the minima of four quiet days",
        allowed=(0, 150),
        spread_offset=5.0,
    )
    screening_width_km: float = parameter(3.0, "km", "scale of that fall", allowed=(0.1, 50))
    twilight_zenith_deg: float = parameter(
        180.0,
        "degree",
        "zenith angle at which an empirical switch halves s; 180 turns it off",
        allowed=(60, 180),
        spread_offset=1.5,
    )
    twilight_width_deg: float = parameter(1.2, "degree", "scale of that fall", allowed=(0.1, 10))
    stabilization_cm6_s: float = parameter(
        0.0, "cm6 s-1", "negative ions become stable at k N^2", allowed=(0, 1e-28)
    )
    stable_photodetachment_per_s: float = parameter(
        4.6e-4,
        "s-1",
        "photodetachment from stable ions at k s",
        "fitted to a dawn with no dip; from 0 for HCO3- to 0.002 in Lehtinen & Inan 2007",
        allowed=(0, 20),
        fitted=(1e-4, 2e-3),
        by_day=False,
    )
    gas_detachment_scale: float = _scale(1.0, "detachment by O, O2(1Δ) and H")
    hydration_scale: float = _scale(1.0, "the clustering of NO+ with water")
    hydrogen_scale: float = _scale(
        2.87, "H, which fills the store of HCO3-", "fitted", fitted=(0.25, 4.0), spread_factor=2.0
    )
    nitrate_scale: float = _scale(1.0, "the night's store of NO3-")
    proton_hydrate_top_km: float = parameter(
        79.0,
        "km",
        "height above which the clusters are hydrates of NO+",
        "fitted; 72 to 78 km in the detailed chemistry",
        allowed=(40, 1000),
    )
    summer_cluster_factor: float = parameter(
        0.423,
        "1",
        "factor on the proton hydrates' recombination in a mid-latitude summer",
        "fitted; 0.36 brings the highest published rate to WACCM-D's",
        allowed=(0.1, 10),
        fitted=(0.36, 1.0),
        by_day=False,
    )
    smoke_scale: float = _scale(
        4.4, "meteoric smoke", "fitted to the night's h′ and β", spread_factor=2.0
    )
    smoke_top_km: float = parameter(
        81.6, "km", "height at which the smoke is halved", "fitted likewise", allowed=(70, 110)
    )


def follows_gases(k: Coefficients) -> bool:
    """Tell whether any rate depends on the minor gases."""
    return any((k.gas_detachment_scale, k.hydration_scale, k.hydrogen_scale, k.nitrate_scale))


_FOUR_SPECIES = Coefficients(
    photodetachment_per_s=0.503,
    clustering_cm6_s=1e-31,
    recombination_exponent=0.7,
    cluster_recombination_cm3_s=8.49e-6,
    ion_recombination_cm3_s=1.4e-7,
    ion_recombination_cm6_s=0.0,
    screening_height_km=30.0,
    twilight_zenith_deg=92.0,
    gas_detachment_scale=0.0,
    hydration_scale=0.0,
    hydrogen_scale=0.0,
    nitrate_scale=0.0,
    stable_photodetachment_per_s=0.0,
    proton_hydrate_top_km=1000.0,
    summer_cluster_factor=1.0,
    smoke_scale=0.0,
)

COEFFICIENT_SETS: Mapping[str, Coefficients] = MappingProxyType(
    {
        "default": Coefficients(),
        "four-species": _FOUR_SPECIES,
        "gpi": replace(
            _FOUR_SPECIES,
            detachment_cm3_s=3e-17,
            thermal_detachment_cm3_s=0.0,
            photodetachment_per_s=0.0,
            recombination_cm3_s=3e-7,
            recombination_exponent=0.0,
            cluster_recombination_cm3_s=1e-5,
            ion_recombination_cm3_s=1e-7,
        ),
        "five-species": replace(
            _FOUR_SPECIES,
            recombination_cm3_s=6e-7,
            recombination_exponent=0.0,
            cluster_recombination_cm3_s=1e-5,
            ion_recombination_cm3_s=1e-7,
            ion_recombination_cm6_s=1e-24,
            photodetachment_per_s=0.44,
            twilight_zenith_deg=180.0,
            stabilization_cm6_s=2e-31,
            stable_photodetachment_per_s=0.002,
        ),
    }
)


def coefficients(name: str = "default", **overrides: float) -> Coefficients:
    """Return a named set of coefficients, with some values replaced.

    Parameters
    ----------
    name : str
        A key of `COEFFICIENT_SETS`.
    **overrides : float
        Fields of `Coefficients`.

    Examples
    --------
    >>> coefficients("gpi", photodetachment_per_s=0.33).photodetachment_per_s
    0.33
    """
    check_choice("coefficient set", name, COEFFICIENT_SETS)
    for key in overrides:
        check_choice("coefficient", key, vars(COEFFICIENT_SETS[name]))
    return replace(COEFFICIENT_SETS[name], **overrides)
