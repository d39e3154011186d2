"""The chemistry that follows each ion of a scheme of reactions."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np

from dregion_sim.arrays import Array
from dregion_sim.chemistry import kinetics
from dregion_sim.chemistry.gpi import Gpi, light_above
from dregion_sim.chemistry.integrate import LEAST_PRODUCTION
from dregion_sim.chemistry.network import (
    ELECTRONS,
    NEGATIVE_IONS,
    ONE,
    POSITIVE_IONS,
    Network,
    Term,
    network,
)
from dregion_sim.chemistry.neutrals import minor_neutrals
from dregion_sim.chemistry.rates import Coefficients
from dregion_sim.chemistry.reactions import (
    AIR_GASES,
    ANY_NEGATIVE,
    ANY_POSITIVE,
    ELECTRON,
    LIGHTS,
    OTHER_SOURCES,
    Reaction,
    Scheme,
    atoms,
    charge,
    result_name,
)
from dregion_sim.constants import SECOND
from dregion_sim.environment import Environment, Species, once_in_air
from dregion_sim.errors import SolverError
from dregion_sim.parameters import Parameters, parameter

_SHADOW = Coefficients()
_TOTALS = Gpi(_SHADOW).species[:4]
_TOLERANCE_PER_S, _LOOSEST = 1e-3, 1e-2  # of a step, for each second of `env.step_s`
# The short spans mend the long ones' rounding.
_SETTLING_S = np.array([1e7, 1e7, 1e5, 1e4, 1e4, 1e3, 1e3])
_GUESSED_RECOMBINATION_M3_S = 1e-13


def _scale(meaning: str, spread: float, by_day: bool = True) -> float:
    fitted = 1 / spread**2, spread**2
    return parameter(
        1.0, "1", meaning, allowed=(0, 1e3), fitted=fitted, by_day=by_day, spread_factor=spread
    )


@dataclass(frozen=True, kw_only=True)
class Scales(Parameters):
    """Factors on what the detailed chemistry knows least well."""

    section = "chemistry"

    hydrogen_scale: float = _scale("factor on H, which fills the store of HCO3-", 2.0)
    water_scale: float = _scale("factor on H2O, which makes the clusters", 1.4)
    smoke_scale: float = _scale("factor on meteoric smoke", 2.0, by_day=False)
    ion_recombination_scale: float = _scale("factor on the recombination of any two ions", 1.5)


@dataclass(frozen=True)
class Detailed:
    """A `Chemistry` that gives the four totals of the GPI scheme, and each ion within them."""

    scheme: Scheme
    scales: Scales = Scales()
    takes_sources: ClassVar[bool] = True
    takes_pool: ClassVar[bool] = True

    @cached_property
    def species(self) -> tuple[Species, ...]:
        """The totals carry the charge, so the waveguide takes three kinds of ion, not thirty."""
        each = (
            Species(result_name(ion), 0, f"{ion} density", self.scheme.mass_u(ion))
            for ion in self.scheme.ions
        )
        return *_TOTALS, *each

    def solve(
        self,
        env: Environment,
        production: Array,
        initial: Mapping[str, Array] | None,
        sources: Mapping[str, Array] | None = None,
        pool: Executor | None = None,
    ) -> dict[str, Array]:
        """Return the densities [m-3] by (time, point, altitude). `sources` part the total."""
        net, rates = once_in_air(env, _equations, self)
        drivers = self._drivers(env, production, sources or {})
        ions = [result_name(ion) for ion in self.scheme.ions]
        out = np.empty((len(ions) + 1, *drivers.shape[1:]))
        tolerance = min(_TOLERANCE_PER_S * env.step_s, _LOOSEST)

        def march(seconds: Array, forcing: Array, state: Array) -> None:
            if failed := kinetics.march(net, seconds, forcing, rates, state, tolerance, pool):
                when = env.time.flat[failed if state is out else 0]
                raise SolverError(
                    f"Chemistry: the reactions need more than {kinetics.MOST_STEPS} steps to reach "
                    f"{np.datetime_as_string(when, 's')}. Check their rates, and that production "
                    "is in m-3 s-1 and the air in m-3."
                )

        if initial is None:
            steady = np.zeros((len(out), _SETTLING_S.size + 1, out.shape[2]))
            total = drivers[len(LIGHTS) :, 0].sum(axis=0)
            steady[-1, 0] = np.sqrt(total / _GUESSED_RECOMBINATION_M3_S)
            march(_SETTLING_S, drivers[:, :1].repeat(steady.shape[1], axis=1), steady)
            out[:, 0] = steady[:, -1]
        else:
            out[:, 0] = [np.ravel(initial[name]) for name in (*ions, "electron")]
        march(np.diff(env.time.ravel()) / SECOND, drivers, out)
        found = dict(zip((*ions, "electron"), out.reshape(-1, *env.shape), strict=True))
        totals = {one.name: np.zeros(env.shape) for one in _TOTALS[1:]}
        for ion, name in zip(self.scheme.ions, ions, strict=True):
            totals[_total_of(ion)] += found[name]
        return found | totals

    def _drivers(self, env: Environment, production: Array, sources: Mapping[str, Array]) -> Array:
        """Return the two lights and each first ion's production, by (driver, time, cell)."""
        first_ions = self.scheme.first_ions
        ions = list(dict.fromkeys(first_ions.values()))
        drivers = np.zeros((len(LIGHTS) + len(ions), *env.shape))
        made = dict(zip(ions, drivers[len(LIGHTS) :], strict=True))
        for name in filter(sources.__contains__, first_ions):
            made[first_ions[name]] += sources[name]
        rest = production - drivers[len(LIGHTS) :].sum(axis=0)
        made[first_ions[OTHER_SOURCES]] += np.maximum(rest, LEAST_PRODUCTION, out=rest)
        drivers[0], drivers[1], _ = env.once(light_above, _SHADOW, env.sun_visible)
        return drivers.reshape(len(drivers), env.shape[0], -1)


@lru_cache(256)
def _total_of(ion: str) -> str:
    if charge(ion) < 0:
        return "negative_ion"
    return "cluster_ion" if atoms(ion).total() > 2 else "positive_ion"


def _terms(one: Reaction, ions: tuple[str, ...]) -> list[Term]:
    """Return a reaction's term; or for any pair of ions, each ion's loss to the others' sum."""
    driver = LIGHTS.index("hv" if "hv" in one.reactants else "uv")
    if ANY_POSITIVE in one.reactants:
        return [
            Term(row, NEGATIVE_IONS if charge(ion) > 0 else POSITIVE_IONS, driver, ((row, -1),))
            for row, ion in enumerate(ions)
        ]
    rows = {ion: row for row, ion in enumerate(ions)} | {ELECTRON: ELECTRONS}
    taken = [rows[name] for name in one.reactants if name in rows]
    changes = Counter(rows[name] for name in one.products if name in rows)
    changes.subtract(taken)
    return [Term(taken[0], [*taken, ONE][1], driver, tuple(sorted(changes.items())))]


def _gases(env: Environment, chemistry: Detailed) -> list[dict[str, Array]]:
    """Return the densities [m-3] of the gases by day and by night."""
    air, k, tabulated = env.air, chemistry.scales, {}
    for name, gas in chemistry.scheme.gases.items():
        amount = np.exp(np.interp(env.altitude_km, gas.altitude_km, np.log(gas.amounts)))
        tabulated[name] = amount * air["number_density"] if gas.is_ratio else amount
    scales = {"H": k.hydrogen_scale, "H2O": k.water_scale, "Smoke": k.smoke_scale}
    both = []
    for minor in minor_neutrals(air, env.altitude_km):
        known = {**air, **minor}
        gases = {name: known[key] for name, key in AIR_GASES.items()} | tabulated
        both.append({name: scales.get(name, 1.0) * density for name, density in gases.items()})
    return both


def _equations(env: Environment, chemistry: Detailed) -> tuple[Network, Array]:
    """Return the network, and its rates by (row, cell)."""
    scheme, temperature = chemistry.scheme, env.air["temperature"]
    both = _gases(env, chemistry)
    rates: dict[Term, Array] = defaultdict(lambda: np.zeros((2, *temperature.shape)))
    for one in scheme.reactions:
        day = night = one.constant(temperature)
        for name in filter(both[0].__contains__, one.reactants):
            day, night = day * both[0][name], night * both[1][name]
        dark = night * (one.bodies == len(one.reactants))
        scale = chemistry.scales.ion_recombination_scale if ANY_NEGATIVE in one.reactants else 1.0
        pair = scale * np.array([dark, day - dark])
        for term in _terms(one, scheme.ions):
            rates[term] += pair
    for driver, ion in enumerate(dict.fromkeys(scheme.first_ions.values()), len(LIGHTS)):
        rates[Term(ONE, ONE, driver, ((ELECTRONS, 1), (scheme.ions.index(ion), 1)))][1] = 1.0
    stacked = np.stack(list(rates.values()), axis=1).reshape(2 * len(rates), -1)
    steady = tuple(not gain.any() for _, gain in rates.values())
    positives = sum(charge(ion) > 0 for ion in scheme.ions)
    return _network(tuple(rates), steady, positives, len(scheme.ions)), stacked


_network = lru_cache(8)(network)
