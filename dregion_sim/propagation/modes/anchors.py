"""A series of profiles as a path through a space of features, and the corners of that path.

From one time step to the next a profile hardly changes. So a cell's matrix is built only at the
corners, or *anchors*, and the steps between them take it from the straight line.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dregion_sim.arrays import Array
from dregion_sim.jit import inline, vector_kernel
from dregion_sim.propagation.ionosphere import (
    REFLECTING_CONDUCTIVITY,
    Ionosphere,
    conductivity_parameter,
)

_LENGTH = 2.8  # the change of profile that is one unit of the features
_LEVELS = (0.04, 1.0), (1.0, 0.8), (20.0, 0.3)  # conductivity over that at h', and its weight
# A feature is left out if it varies less than this, or than that share of another at its height.
_LEAST_CHANGE, _LEAST_SHARE = 1e-4, 0.2
_BEND = 0.5  # how much a matrix curves along a straight line, against its slope
_SLANT = 0.02  # of a line's length, the most that a step lies off it: a weak flare keeps its shape
_LONGEST = 128  # steps from one anchor to the next
_BLOCK = 64  # matrices built at once


class Anchors(NamedTuple):
    """The corners of one series."""

    steps: Array
    features: Array  # by (anchor, feature)
    parts: Array  # by step: how far it lies from the anchor before it towards the next

    def apply(self, weights: Array, terms: Array, unit: float, waves: Array) -> Array:
        """Multiply each step's wave by its matrix: at an anchor, a sum of `terms` times `unit`."""
        if self.steps.size == 1:
            return waves @ np.tensordot(unit * weights[0], terms, 1).T
        out = np.empty((len(waves), terms.shape[1]), complex)
        flat, weights = terms.reshape(len(terms), -1).view(np.float32), weights.astype(np.float32)
        for first in range(0, len(weights) - 1, _BLOCK):
            block = slice(first, first + _BLOCK + 1)
            matrices = (weights[block] @ flat).reshape(-1, terms.shape[1], 2 * terms.shape[2])
            _multiply(matrices, self.steps[block], self.parts, unit, waves.view(float), out)
        return out


def find_anchors(series: Sequence[Ionosphere], stretch: float, tolerance: float) -> list[Anchors]:
    """Return those of some series on one grid of heights, with features that can be compared.

    Conductivity acts linearly while it is small and is hidden once the wave is reflected, so it is
    passed through a saturating function: low down, where grazing waves turn; at the reflection
    level; and more weakly higher up, where the night-time wave still reaches.
    All features are multiplied by `stretch`.
    """
    ratios = [np.atleast_2d(conductivity_parameter(one)) for one in series]
    low = np.min([one.min(axis=0) for one in ratios], axis=0)
    high = np.max([one.max(axis=0) for one in ratios], axis=0)
    level, weight = np.transpose(_LEVELS)[..., None]
    level = level * REFLECTING_CONDUCTIVITY
    weight = weight * np.sqrt(np.gradient(series[0].altitude_m) / 1e3)
    change = weight * (high / (high + level) - low / (low + level))
    varies = change > np.maximum(_LEAST_CHANGE, _LEAST_SHARE * change.max(axis=0))
    which, height = np.nonzero(varies)
    level, weight = np.array([level[which, 0], weight[varies] * stretch / _LENGTH], np.float32)
    height = height.astype(np.uint32)
    return [Anchors(*_corners(one, height, level, weight, tolerance)) for one in ratios]


@inline
def _straight(features: Array, first: int, last: int, tolerance: float, parts: Array) -> bool:
    """Place the steps between two on the line that joins those, and tell if they are near it."""
    start, end, square = features[first], features[last], np.float32(1e-30)
    for i in range(start.size):
        square += (end[i] - start[i]) * (end[i] - start[i])
    allowed = min(tolerance, _SLANT * np.sqrt(square))
    for step in range(first + 1, last):
        here, along, away = features[step], np.float32(0), np.float32(0)
        for i in range(start.size):
            along += (here[i] - start[i]) * (end[i] - start[i])
            away += (here[i] - start[i]) * (here[i] - start[i])
        part = parts[step] = along / square
        if np.sqrt(abs(away - part * along)) + _BEND * square * abs(part * (1 - part)) > allowed:
            return False
    return True


@vector_kernel
def _corners(
    conductivity: Array, height: Array, level: Array, weight: Array, tolerance: float
) -> tuple[Array, Array, Array]:
    """Return the fields of `Anchors`. Each line is made as long as the tolerance allows."""
    count = len(conductivity)
    features = np.empty((count, -(-height.size // 16) * 16), np.float32)  # whole vectors
    for step in range(count):
        row = features[step]
        for i in range(height.size):
            row[i] = min(conductivity[step, height[i]], 1e30)
        for i in range(height.size):
            row[i] *= weight[i] / (row[i] + level[i])
        for i in range(height.size, features.shape[1]):
            row[i] = 0.0
    steps, parts = np.empty(count, np.int64), np.empty(count, np.float32)
    steps[0], parts[0], found, reach = 0, 0.0, 1, 1
    while steps[found - 1] < count - 1:
        first = steps[found - 1]
        reach = min(reach + reach // 2 + 1, _LONGEST, count - 1 - first)
        while reach > 1 and not _straight(features, first, first + reach, tolerance, parts):
            reach -= max(reach // 5, 1)
        steps[found], parts[first + reach] = first + reach, 0.0
        found += 1
    for i in range(found):
        for j in range(features.shape[1]):
            features[i, j] = features[steps[i], j]
    return steps[:found], features[:found], parts


@vector_kernel
def _multiply(
    matrices: Array, anchors: Array, parts: Array, unit: float, waves: Array, out: Array
) -> None:
    """Do the steps from the first of `anchors` to the last, in single precision.

    The complex numbers in `matrices` and `waves` are pairs of reals.
    """
    size = waves.shape[1]
    real, imag = np.empty(size, np.float32), np.empty(size, np.float32)
    before = 0
    for step in range(anchors[0], anchors[-1] + 1):
        if before + 1 < anchors.size and step == anchors[before + 1]:
            before += 1
        after, part = min(before + 1, anchors.size - 1), parts[step]
        wave, total = waves[step], 1e-300
        for j in range(size):
            total += abs(wave[j])
        for j in range(0, size, 2):
            x, y = wave[j] / total, wave[j + 1] / total
            real[j], real[j + 1], imag[j], imag[j + 1] = x, -y, y, x
        total *= unit
        for i in range(0, matrices.shape[1], 2):  # two rows at once keep the processor busier
            a, b = matrices[before, i], matrices[after, i]
            c, d = matrices[before, i + 1], matrices[after, i + 1]
            p = q = r = s = np.float32(0)
            for j in range(size):
                upper, lower = a[j] + part * (b[j] - a[j]), c[j] + part * (d[j] - c[j])
                p, q = p + upper * real[j], q + upper * imag[j]
                r, s = r + lower * real[j], s + lower * imag[j]
            out[step, i] = complex(p * total, q * total)
            out[step, i + 1] = complex(r * total, s * total)
