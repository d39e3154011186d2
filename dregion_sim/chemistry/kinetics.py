"""Any `Network` of ion reactions in time, under error control.

Each row of a block holds `_CELLS` cells, which every operation takes together. Each cell still
takes its own steps, and owes nothing to its neighbours.
"""

import math
from concurrent.futures import Executor

import numpy as np

from dregion_sim.arrays import Array
from dregion_sim.chemistry.network import (
    DONE,
    ELECTRONS,
    NEGATIVE_IONS,
    ONE,
    PART,
    PER_S,
    POSITIVE_IONS,
    STATE,
    Network,
)
from dregion_sim.chemistry.threads import in_parts
from dregion_sim.jit import inline, vector_kernel
from dregion_sim.lanes import DOUBLES, Lanes, doubles, filled, larger, smaller, store, where, zeros

MOST_STEPS = 5000  # in one interval
_CELLS = 4 * DOUBLES
_LEAST_M3 = 1e-40  # keeps off denormal numbers
# Below this share of the positive ions, a density's error counts as it would at that share.
_ION_FLOOR, _ELECTRON_FLOOR = 1e-2, 1e-5


@inline
def _row(w: Array, row: int, i: int) -> Lanes:
    return doubles(w, row * _CELLS + i)


@inline
def _step(net: Network, w: Array) -> None:
    """Do the network's sums."""
    first, zero = 0, filled(doubles(w, 0), 0.0)
    for number in range(len(net.sums)):
        a = b = c = d = zero
        for n in range(np.uint64(first), np.uint64(net.sums[number, 1])):
            factor, i, j = net.factors[n], net.pairs[n, 0], net.pairs[n, 1]
            a += factor * _row(w, i, 0) * _row(w, j, 0)
            b += factor * _row(w, i, DOUBLES) * _row(w, j, DOUBLES)
            c += factor * _row(w, i, 2 * DOUBLES) * _row(w, j, 2 * DOUBLES)
            d += factor * _row(w, i, 3 * DOUBLES) * _row(w, j, 3 * DOUBLES)
        if net.sums[number, 2]:
            a, b, c, d = 1.0 / a, 1.0 / b, 1.0 / c, 1.0 / d
        at, first = net.sums[number, 0] * _CELLS, net.sums[number, 1]
        store(w, at, a)
        store(w, at + DOUBLES, b)
        store(w, at + 2 * DOUBLES, c)
        store(w, at + 3 * DOUBLES, d)


@inline
def _error(net: Network, w: Array, i: int) -> Lanes:
    """Return the greatest relative error. A density below zero is wrong by that much."""
    electrons, positive = net.size + ELECTRONS, net.size + POSITIVE_IONS
    total = larger(_row(w, STATE + positive, i), _row(w, net.new + positive, i))
    worst = filled(total, 0.0)
    for row in range(electrons + 1):
        floor, new = _ELECTRON_FLOOR if row == electrons else _ION_FLOOR, _row(w, net.new + row, i)
        size = larger(_row(w, STATE + row, i), new) + floor * total
        worst = larger(worst, larger(abs(_row(w, net.error + row, i)), -new) / size)
    return worst


@inline
def _neutralize(net: Network, w: Array, state: int, i: int) -> Lanes:
    """Clip at zero, sum the ions again, and scale away the net charge that rounding leaves.

    The result is 0, or NaN if any density is not finite.
    """
    end = state + net.size
    negative = positive = filled(doubles(w, 0), 0.0)
    for row in range(state, end + ELECTRONS):
        ion = larger(_row(w, row, i), _LEAST_M3)
        store(w, row * _CELLS + i, ion)
        if row < state + net.positives:
            positive += ion
        else:
            negative += ion
    electrons = larger(_row(w, end + ELECTRONS, i), _LEAST_M3)
    scale = (electrons + negative) / positive
    for row in range(state, state + net.positives):
        store(w, row * _CELLS + i, _row(w, row, i) * scale)
    store(w, (end + ELECTRONS) * _CELLS + i, electrons)
    store(w, (end + NEGATIVE_IONS) * _CELLS + i, negative)
    store(w, (end + POSITIVE_IONS) * _CELLS + i, electrons + negative)
    return 0.0 * scale * positive


@inline
def _cross(net: Network, w: Array, ratios: Array, interval: float, tolerance: float) -> bool:
    """Cross an interval, or say that it failed. The whole of it is tried first."""
    for i in range(_CELLS):
        w[DONE, i], w[PART, i] = 0.0, 1.0
    for _ in range(MOST_STEPS):
        for i in range(0, _CELLS, DOUBLES):
            store(w, PER_S * _CELLS + i, 1.0 / (interval * _row(w, PART, i)))
        _step(net, w)
        for i in range(0, _CELLS, DOUBLES):
            ratio = _error(net, w, i) / tolerance
            ratio = smaller(math.inf, ratio + _neutralize(net, w, net.new, i))  # NaN is infinite
            store(ratios, i, ratio)
            stays = where(_row(w, DONE, i) < 1.0, ratio, math.inf) > 1.0
            for row in range(net.size + ONE):
                kept = where(stays, _row(w, STATE + row, i), _row(w, net.new + row, i))
                store(w, (STATE + row) * _CELLS + i, kept)
        busy = False
        for i in range(_CELLS):
            done, part = w[DONE, i], w[PART, i]
            if done < 1.0 and ratios[i] <= 1.0:
                done = w[DONE, i] = 1.0 if part == 1.0 - done else done + part
            if done < 1.0:
                part *= min(max(0.8 * (ratios[i] + 1e-9) ** (-1 / 3), 0.05), 6.0)
                busy, w[PART, i] = True, part if done + 1.1 * part <= 1.0 else 1.0 - done
        if not busy:
            return True
    return False


@inline
def _take(w: Array, row: int, source: Array, at: int, left: int) -> None:
    for i in range(0, _CELLS, DOUBLES):
        store(w, row * _CELLS + i, doubles(source, at + i, left - i))


@vector_kernel
def _march(
    net: Network,
    intervals: Array,
    drivers: Array,
    rates: Array,
    out: Array,
    tolerance: float,
    w: Array,
    first: int,
    last: int,
) -> int:
    """Take the blocks from `first` to before `last` through time, one after another, in `w`."""
    (rows, times, cells), ratios = out.shape, np.empty(_CELLS)
    for cell in range(first * _CELLS, last * _CELLS, _CELLS):
        for row in range(len(rates)):
            _take(w, net.rates + row, rates, row * cells + cell, cells - cell)
        for row in range(rows):
            _take(w, STATE + row, out, row * times * cells + cell, cells - cell)
        for i in range(0, _CELLS, DOUBLES):
            _neutralize(net, w, STATE, i)
        for t in range(times):
            for row in range(2 * len(drivers) if t else 0):
                at = (row % len(drivers) * times + t - 1 + row // len(drivers)) * cells + cell
                _take(w, net.drivers + row, drivers, at, cells - cell)
            if t and not _cross(net, w, ratios, intervals[t - 1], tolerance):
                return t
            for row in range(rows):
                for i in range(0, _CELLS, DOUBLES):
                    at = (row * times + t) * cells + cell + i
                    store(out, at, _row(w, STATE + row, i), cells - cell - i)
    return 0


def march(
    net: Network,
    intervals: Array,
    drivers: Array,
    rates: Array,
    out: Array,
    tolerance: float,
    pool: Executor | None,
) -> int:
    """Fill `out`, by (row, time, cell), from its first time. Return the time that fails, or 0.

    `out` has the ions and the electrons, and `rates` is by (row, cell) as in `Network`. `drivers`
    is by (driver, time, cell), and linear between the times.
    """

    def some(first: int, last: int) -> int:
        w = zeros((net.rows, _CELLS), float)
        w[STATE + net.size + ONE] = 1.0
        return _march(net, intervals, drivers, rates, out, tolerance, w, first, last)

    return in_parts(some, -(-out.shape[2] // _CELLS), pool)
