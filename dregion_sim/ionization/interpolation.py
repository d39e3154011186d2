"""Interpolation with a continuous slope, as weights that can be applied to any table."""

from typing import NamedTuple

import numpy as np

from dregion_sim.arrays import Array
from dregion_sim.jit import inline
from dregion_sim.lanes import Lanes, singles


class Stencil(NamedTuple):
    """By (time, point): the first of four nodes, or -1 in the dark; and the weight of each."""

    first: Array
    shares: Array


class LocalCubic:
    """Cubic Hermite interpolation whose slopes are those of parabolas through three nodes.

    A value depends on four neighbouring nodes only, so a table need only be worked out where it
    is used. Beyond the ends the outermost parabola continues.
    """

    def __init__(self, nodes: Array) -> None:
        self.nodes = nodes
        identity = np.eye(nodes.size)
        slope = np.gradient(identity, nodes, axis=0, edge_order=2)
        width = np.diff(nodes)[:, None]
        step, left, right = np.diff(identity, axis=0), slope[:-1] * width, slope[1:] * width
        powers = np.stack(
            [identity[:-1], left, 3 * step - 2 * left - right, left + right - 2 * step], axis=1
        )
        self._first = np.clip(np.arange(nodes.size - 1) - 1, 0, nodes.size - 4)
        used = self._first[:, None, None] + np.arange(4)
        self._powers = np.take_along_axis(powers, used, axis=2).transpose(1, 2, 0).copy()

    def stencil(self, x: Array) -> tuple[Array, Array]:
        """Return, for each `x`, the first of its four nodes and their weights."""
        interval = np.searchsorted(self.nodes[1:-1], x)
        low = self.nodes[interval]
        t = (x - low) / (self.nodes[interval + 1] - low)
        a, b, c, d = self._powers.take(interval, axis=-1)  # each by node and x
        return self._first[interval], np.moveaxis(a + t * (b + t * (c + t * d)), 0, -1)

    def in_sunlight(self, cos_zenith: Array, lit: Array) -> Stencil:
        """Return the stencil of some cosines as kernels take it."""
        first, shares = self.stencil(cos_zenith)
        return Stencil(np.where(lit, first, -1), np.ascontiguousarray(shares, np.float32))


@inline
def blend(table: Array, at: int, stride: int, stencil: Stencil, time: int, point: int) -> Lanes:
    """Interpolate lanes of a table, which lie at `at` for the first node and `stride` apart."""
    at += stencil.first[time, point] * stride
    found = singles(table, at) * stencil.shares[time, point, 0]
    for node in range(1, 4):
        found += singles(table, at + node * stride) * stencil.shares[time, point, node]
    return found


def limited_slope(values: Array, centres: Array, axis: int = -1) -> Array:
    """Return the slope of ln(values) in each cell, limited so that lines and steps do not ring.

    This is van Leer's monotonised central difference. Beside an empty cell the slope is zero.
    """
    values = np.moveaxis(values, axis, -1)
    if centres.size < 2:
        return np.moveaxis(np.zeros_like(values), -1, axis)
    filled = values > 0
    steps = np.diff(np.log(np.where(filled, values, 1.0))) / np.diff(centres)
    steps *= filled[..., 1:] & filled[..., :-1]
    left = np.concatenate([steps[..., :1], steps], axis=-1)
    right = np.concatenate([steps, steps[..., -1:]], axis=-1)
    limit = 2 * np.minimum(np.abs(left), np.abs(right)) * (left * right > 0)
    return np.moveaxis(np.clip((left + right) / 2, -limit, limit), -1, axis)
