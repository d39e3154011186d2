"""The scheme of Glukhov, Pasko & Inan (1992, JGR 97, 16971), in time and in the steady state."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dregion_sim.arrays import Array
from dregion_sim.chemistry.integrate import LEAST_PRODUCTION, MOST_SUB_STEPS, integrate
from dregion_sim.chemistry.lumping import Rates, cell_rates
from dregion_sim.chemistry.rates import Coefficients
from dregion_sim.chemistry.twilight import Lights, sunlight
from dregion_sim.constants import SECOND
from dregion_sim.earth.seasons import seasons
from dregion_sim.environment import Environment, Species, once_in_air
from dregion_sim.errors import InputError, SolverError

_MOST_PRODUCTION = 1e20
_MOST_ITERATIONS = 100
_SPECIES = (
    Species("electron", -1, "electron density"),
    Species("negative_ion", -1, "negative ion density", 60.0),  # CO3- and NO3-
    Species("positive_ion", 1, "simple positive ion density", 31.0),  # NO+ and O2+
    Species("cluster_ion", 1, "positive cluster ion density", 55.0),  # H+(H2O)3
    Species("stable_ion", 0, "stable part of the negative ion density"),
)


@dataclass(frozen=True)
class Gpi:
    """The scheme as a `Chemistry`. The fields are those of `solve_chemistry`."""

    coefficients: Coefficients
    method: str = "auto"
    takes_pool: ClassVar[bool] = True

    @property
    def species(self) -> tuple[Species, ...]:
        """Four, or five if negative ions become stable."""
        k = self.coefficients
        stores = k.stabilization_cm6_s, k.hydrogen_scale, k.nitrate_scale, k.smoke_scale
        return _SPECIES[: 5 if any(stores) else 4]

    def solve(
        self,
        env: Environment,
        production: Array,
        initial: Mapping[str, Array] | None,
        pool: Executor | None = None,
    ) -> dict[str, Array]:
        """Return the densities [m-3] by (time, point, altitude)."""
        light = env.once(light_above, self.coefficients, env.sun_visible)
        day = env.time.flat[0].astype("M8[D]")
        rates = once_in_air(env, _rates, self.coefficients, day, tuple(env.latitude_deg.flat))
        return self.march(env.time.ravel(), production, light, rates, initial, env.step_s, pool)

    def steady(self, production: Array, light: Lights, rates: Rates) -> dict[str, Array]:
        """Return the densities in balance with a production by (..., point, altitude)."""
        found = _balance(production.astype(float), light, rates)
        return {one.name: density for one, density in zip(self.species, found, strict=False)}

    def march(
        self,
        time: Array,
        production: Array,
        light: Lights,
        rates: Rates,
        initial: Mapping[str, Array] | None,
        step_s: float,
        pool: Executor | None = None,
    ) -> dict[str, Array]:
        """Return the densities by (time, point, altitude), from those at the first time."""
        if {one.shape for one in light} != {production.shape} or len(production) != time.size:
            raise InputError(f"Chemistry: production must have the shape {light[0].shape}.")
        if (most := production.max()) > _MOST_PRODUCTION:
            raise SolverError(
                f"Chemistry: a production of {most:.3g} would ionize the air itself. Check that it "
                "is in m-3 s-1."
            )
        out = np.empty((len(_SPECIES), *production.shape))
        if initial is None:
            initial = self.steady(production[0], (light[0][0], light[1][0], light[2][0]), rates)
        for row, one in zip(out, _SPECIES, strict=True):
            row[0] = initial[one.name] if one in self.species else 0.0
        seconds, classical = np.diff(time) / SECOND, self.method == "rk4"
        failed = time.size > 1 and integrate(
            seconds, production, light, rates, out, float(step_s), classical, pool
        )
        if failed or not np.isfinite(out[:, -1]).all():
            raise SolverError(
                f"Chemistry: the equations need more than {MOST_SUB_STEPS} sub-steps in a step by "
                f"{np.datetime_as_string(time[failed or -1], 's')}. Check that production is in "
                "m-3 s-1 and the air in m-3."
            )
        return {one.name: row for one, row in zip(self.species, out, strict=False)}


def light_above(env: Environment, k: Coefficients, uncovered: Array | float) -> Lights:
    """Return the `sunlight` of an environment."""
    return sunlight(env.zenith_deg[..., 0], env.altitude_km, k, uncovered)


def _rates(
    env: Environment, k: Coefficients, day: np.datetime64, north_deg: tuple[float, ...]
) -> Rates:
    return cell_rates(k, env.air, env.altitude_km, seasons(day, np.c_[[*north_deg]]).summer)


def _balance(q: Array, light: Lights, rates: Rates) -> tuple[Array, ...]:
    """Find the total charge at which the positive ions add up to it.

    Each species follows from that total in closed form. The logarithm of the sum over the total
    falls smoothly with that of the total, so the secant method finds its zero in a few steps.
    """
    q, (attachment, a_d, a_c, a_i, smoke) = np.maximum(q, LEAST_PRODUCTION), rates.fixed
    detachment, clustering, stabilization, release, capture = (
        dark + sum(gain * share for gain, share in zip(gains, light, strict=True))
        for dark, *gains in rates.varying.swapaxes(0, 1)
    )
    here, miss = np.log(q / a_i) / 2 + 1, np.zeros_like(q)
    step, slope = np.full_like(q, -1.0), np.full_like(q, -2.0)
    for number in range(_MOST_ITERATIONS):
        here += step
        total = np.exp(here)
        neutralized = a_i * total
        light_ions = attachment / (detachment + stabilization + neutralized)  # for each electron
        # The stable ions x balance where (total - x) (filling + catching (smoke - x)) = loss x.
        filling, catching = (
            rate / (1 + light_ions) for rate in (light_ions * stabilization, capture)
        )
        loss = release + neutralized
        catching = catching * (total * filling < smoke * (loss + filling))
        gain = filling + catching * smoke
        half = (gain + loss + catching * total) / 2
        held = total * gain / (half + np.sqrt(np.maximum(half**2 - catching * total * gain, 0)))
        gain = filling + catching * np.maximum(smoke - held, 0)
        electron = total * loss / (loss + gain) / (1 + light_ions)
        ions = light_ions * electron + held
        positive = q / (clustering + a_d * electron + a_i * ions)
        cluster = positive * clustering / (a_c * electron + a_i * ions)
        before, miss = miss, np.log((positive + cluster) / total)
        if np.abs(miss).max() < 1e-13:
            break
        np.divide(miss - before, step, out=slope, where=(np.abs(step) > 1e-9) & (number > 0))
        step = -miss / np.minimum(slope, -1.5)
    else:
        raise SolverError(
            f"Chemistry: no steady state is found in {_MOST_ITERATIONS} iterations. Check that "
            "production is in m-3 s-1 and the air in m-3."
        )
    scale = (electron + ions) / (positive + cluster)
    return electron, ions, positive * scale, cluster * scale, held
