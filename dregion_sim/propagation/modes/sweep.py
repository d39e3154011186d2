"""The wave of every time step, carried from one end of a path through its cells.

Neighbouring cells meet nearly the same profiles in a day, and differ little in their field and
ground. So a *group* of them shares one `Regression`, which the first finds and the others amend.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from dregion_sim.arrays import Array
from dregion_sim.errors import DRegionError
from dregion_sim.propagation.modes.anchors import find_anchors
from dregion_sim.propagation.modes.cell import Cell
from dregion_sim.propagation.modes.knots import Regression, Solve
from dregion_sim.propagation.modes.short_paths import keeps_every_mode

_STEEP_STRETCH = 4.0  # the steepest modes change this much faster with the profile
_SURVIVAL_M = 1000e3
_GROUP = 8  # cells
FEW_STEPS = 30  # a series of no more gains nothing from groups, anchors or compact vectors
# The parts of a cell's tolerance for the knots and for the anchors.
_KNOTS, _ANCHORS = 0.85, 0.5
# A group's cells repeat each other's errors. So more knots are taken where that costs little:
_AMPLE_PER_CELL, _AMPLE = 20, 70
_ALIKE = 20  # on a path of more cells, what the carrying over leaves out adds up in one direction


class _Crossing(NamedTuple):
    """A cell, as seen by a sweep that runs from one end of the path towards the other."""

    cell: Cell
    from_receiver: bool
    first: bool  # whether the sweep's own terminal stands on it
    remaining_m: float  # from its far side to the other terminal

    def transfer(self, step: int) -> tuple[Array, Array]:
        """Return the cell's matrix, and rows that weigh an outgoing wave.

        On the first cell, the matrix has one more column: the wave that the terminal sends.
        """
        pieces = list(zip(self.cell.modes(step), self.cell.lengths_m, strict=True))
        if self.from_receiver:
            pieces = [(modes.reciprocal(), length) for modes, length in reversed(pieces)]
        left = right = np.empty(0)
        for i, (modes, length) in enumerate(pieces):
            right = (modes.conversion @ left) @ right if i else modes.conversion
            if self.first and not i:
                right = np.column_stack([right, modes.excitation])
            right = np.exp(-modes.propagation_constant * length)[:, None] * right
            left = modes.fields
        # An error matters as much as its mode survives on the way to the other terminal.
        survival = np.exp(-modes.propagation_constant.real * min(self.remaining_m, _SURVIVAL_M))
        return left @ right, np.multiply(survival[:, None], modes.conversion, order="C")


def sweep(cells: list[Cell], count: int, steps: int, from_receiver: bool) -> Iterator[Array]:
    """Yield the waves, by (step, basis), that leave each of `count` cells at one end of a path."""
    settings, ordered = cells[0].settings, cells[::-1] if from_receiver else cells
    lengths = np.array([sum(cell.lengths_m) for cell in ordered])
    crossings = [
        _Crossing(cell, from_receiver, i == 0, lengths[i + 1 :].sum())
        for i, cell in enumerate(ordered[:count])
    ]
    waves = np.ones((steps, 1), complex)
    if settings.every_step:
        for crossing in crossings:
            yield (waves := _exact(crossing, waves))
        return
    groups = _groups(crossings)
    while groups:
        group, done = groups.pop(0), 0
        try:
            for waves in _interpolated(group, waves, len(cells)):  # noqa: B020
                done += 1
                yield waves
        except DRegionError:  # the profile may be a neighbour's: let each cell answer for its own
            if len(group) == 1:
                raise
            groups[:0] = ([one] for one in group[done:])


def _exact(crossing: _Crossing, waves: Array) -> Array:
    out = []
    for step, wave in enumerate(waves):
        if step < crossing.cell.ionosphere.steps:  # a steady one is solved once
            matrix = crossing.transfer(step)[0][:, -wave.size :]
        out.append(matrix @ wave)
    return np.array(out)


def _groups(crossings: list[_Crossing]) -> list[list[_Crossing]]:
    """Split the cells into groups of one length and one kind of series."""

    def kind(crossing: _Crossing) -> Any:
        ionosphere, length_m = crossing.cell.ionosphere, sum(crossing.cell.lengths_m)
        if ionosphere.steps <= FEW_STEPS:
            return object()
        return round(length_m), ionosphere.altitude_m.tobytes(), len(ionosphere.ions)

    groups = []
    for alike in (list(some) for _, some in groupby(crossings, kind)):
        size = math.ceil(len(alike) / math.ceil(len(alike) / _GROUP))
        groups += [alike[i : i + size] for i in range(0, len(alike), size)]
    return groups


def _interpolated(group: list[_Crossing], waves: Array, cells: int) -> Iterator[Array]:
    """Yield the waves that leave each cell of a group, on a path of so many `cells`."""
    settings = group[0].cell.settings
    tolerance = settings.tolerance / math.sqrt(cells)  # the cells' errors add in quadrature
    carried = _KNOTS * tolerance * min(math.sqrt(_ALIKE / cells), 1)
    series = list(dict.fromkeys(one.cell.ionosphere for one in group))
    stretch = _STEEP_STRETCH if keeps_every_mode(settings) else 1.0
    anchors = find_anchors(series, stretch, _ANCHORS * tolerance * (len(waves) > FEW_STEPS))
    steps = np.concatenate([one.steps for one in anchors])
    owners = np.repeat(np.arange(len(series)), [one.steps.size for one in anchors])

    def solver(crossing: _Crossing, waves: Array) -> Solve:
        under = [crossing._replace(cell=replace(crossing.cell, ionosphere=one)) for one in series]

        def solve(knot: int) -> tuple[Array, Array, Array]:
            matrix, weights = under[owners[knot]].transfer(steps[knot])
            return matrix, waves[steps[knot]], weights

        return solve

    features = np.concatenate([one.features for one in anchors])
    ample = min(1 + _AMPLE_PER_CELL * (len(group) - 1), _AMPLE)
    fit = Regression(features, solver(group[0], waves), _KNOTS * tolerance, ample)
    for crossing in group:
        if crossing is not group[0]:
            fit.carry_over(solver(crossing, waves), carried)
        own, terms = series.index(crossing.cell.ionosphere), fit.terms
        if crossing.first:
            terms, fit.terms = terms[..., -1:].copy(), terms[..., :-1].copy()
        yield (waves := anchors[own].apply(fit.basis[:, owners == own].T, terms, fit.unit, waves))
