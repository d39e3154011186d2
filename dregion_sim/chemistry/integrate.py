"""March the GPI equations through time, a block of neighbouring cells at once."""

import math
from concurrent.futures import Executor

import numpy as np

from dregion_sim.arrays import Array
from dregion_sim.chemistry import steps as s
from dregion_sim.chemistry.lumping import Rates
from dregion_sim.chemistry.steps import CELLS
from dregion_sim.chemistry.threads import in_parts
from dregion_sim.chemistry.twilight import Lights
from dregion_sim.jit import inline, vector_kernel
from dregion_sim.lanes import DOUBLES, doubles, larger, smaller, store, zeros

# Production never falls below this [m-3 s-1], so that no density decays into denormal numbers.
LEAST_PRODUCTION = 1e-30
MOST_SUB_STEPS = 200_000
_TOLERANCE_PER_S = 2.5e-5  # of the implicit steps, for each second of the classical step
_LOOSEST = 3e-3
_TILE = 4  # times that a block takes in one go, while its neighbours' rows are still in the cache


@inline
def _cross_implicitly(w: Array, interval: float, start: int, end: int, tolerance: float) -> bool:
    """Cross an interval in steps as long as the tolerance allows, or say that it failed.

    The whole interval is tried first, so that nothing but the densities carries over to the next.
    """
    done, reached, early, late = 0.0, 1.0, start, end
    for _ in range(MOST_SUB_STEPS):
        part = reached - done
        error = s.implicit_step(w, part * interval, early, late)
        if error <= tolerance:
            if reached == 1.0:
                return True
            for i in range(0, 4 * CELLS, DOUBLES):
                store(w, s.STATE + i, doubles(w, s.TRIAL + i))
            done, early = reached, late
        part *= min(max(0.8 * (error / tolerance + 1e-9) ** (-1 / 3), 0.02), 5.0)
        reached = done + part if done + 1.1 * part < 1.0 else 1.0
        late = s.EARLY if early == s.LATE else s.LATE
        for i in range(0, 6 * CELLS, DOUBLES):
            between = (1.0 - reached) * doubles(w, start + i) + reached * doubles(w, end + i)
            store(w, late + i, between)
    return False


@vector_kernel
def _cross_classically(w: Array, interval: float, start: int, end: int, step_s: float) -> bool:
    """Cross an interval in steps of at most `step_s`, or say that it is too stiff."""
    steps = max(1, math.ceil(interval / step_s - 1e-9))
    parts = s.classical_parts(w, interval, interval / steps, start, end)
    if not parts < MOST_SUB_STEPS:
        return False
    count = steps * max(1, math.ceil(parts))
    s.classical_steps(w, interval / count, count, start, end)
    return True


@vector_kernel
def _march(
    intervals: Array,
    production: Array,
    light: Lights,
    blocks: Array,
    first: int,
    out: Array,
    step_s: float | None,
    tolerance: float | None,
) -> int:
    """Take blocks, of the cells from `first` on, through time. Return the time that fails, or 0.

    One of `step_s` and `tolerance` is None, so that numba compiles only the method that is used.
    """
    times, cells = len(production), production.size // len(production)
    for begin in range(0, times, _TILE):
        for number in range(len(blocks)):
            w, cell = blocks[number], first + number * CELLS
            for t in range(begin, min(begin + _TILE, times)):
                start, end = (s.EVEN, s.ODD) if t % 2 else (s.ODD, s.EVEN)
                _force(w, end, production, light, t * cells + cell, cells - cell)
                if t == 0:
                    continue
                seconds = intervals[t - 1]
                if step_s is not None and not _cross_classically(w, seconds, start, end, step_s):
                    return t
                if tolerance is not None and not _cross_implicitly(
                    w, seconds, start, end, tolerance
                ):
                    return t
                _report(w, out, t * cells + cell, cells - cell)
    return 0


@inline
def _force(w: Array, end: int, production: Array, light: Lights, at: int, left: int) -> None:
    """Put at `end` the forcing from a place in the arrays, where `left` cells are to come."""
    for i in range(0, CELLS, DOUBLES):
        store(w, end + i, larger(doubles(production, at + i, left - i), LEAST_PRODUCTION))
        seen = doubles(light[0], at + i, left - i)
        ultraviolet = doubles(light[1], at + i, left - i)
        whole = doubles(light[2], at + i, left - i)
        for row in range(5):
            dark, a, b, c = s.four(w, s.VARYING + 4 * row * CELLS + i)
            store(w, end + (row + 1) * CELLS + i, dark + a * seen + b * ultraviolet + c * whole)


@inline
def _report(w: Array, out: Array, at: int, left: int) -> None:
    """Give the five densities, and go on from them just as a new run would.

    The clipping acts only on errors in a negligible part of the charge.
    """
    for i in range(0, CELLS, DOUBLES):
        electron, light, stable, positive = s.four(w, s.TRIAL + i)
        electron, stable = larger(electron, 0.0), larger(stable, 0.0)
        ions = larger(light, 0.0) + stable
        positive = smaller(larger(positive, 0.0), electron + ions)
        s.store_four(w, s.STATE + i, (electron, ions - stable, stable, positive))
        found = electron, ions, positive, larger(electron + ions - positive, 0.0), stable
        for species in range(5):
            store(out, species * (out.size // 5) + at + i, found[species], left - i)


def _blocks(rates: Rates, densities: Array) -> Array:
    """Return the blocks of `steps`. The last is filled up with repeats of its last cell."""
    electron, ions, positive, _, stable = densities
    varying = rates.varying.swapaxes(0, 1).reshape(-1, *electron.shape)
    rows = np.concatenate([rates.fixed, varying, [electron, ions - stable, stable, positive]])
    count = -(-electron.size // CELLS)
    rows = rows.reshape(len(rows), -1).take(np.arange(count * CELLS), axis=1, mode="clip")
    blocks = zeros((count, s.ROWS, CELLS), float)
    blocks[:, : len(rows)] = rows.reshape(len(rows), count, CELLS).swapaxes(0, 1)
    return blocks.reshape(count, -1)


def integrate(
    seconds: Array,
    production: Array,
    light: Lights,
    rates: Rates,
    out: Array,
    step_s: float,
    classical: bool,
    pool: Executor | None,
) -> int:
    """Fill the five densities of `out` from their first time. Return the time that fails, or 0.

    `seconds` holds the length of each interval. The other arrays are by (time, point, altitude).
    """
    tolerance = None if classical else min(_TOLERANCE_PER_S * step_s, _LOOSEST)
    production = np.require(production, np.result_type(production, np.float32), ["C", "W"])
    blocks = _blocks(rates, out[:, 0])
    method = step_s if classical else None, tolerance

    def some(first: int, last: int) -> int:
        return _march(seconds, production, light, blocks[first:last], first * CELLS, out, *method)

    return in_parts(some, len(blocks), pool)
