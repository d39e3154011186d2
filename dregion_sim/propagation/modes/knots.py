"""A matrix at many profiles, from its values at a few of them: the knots.

A cell acts on the wave vector as a matrix, built from its mode constants, that depends smoothly
on the electron profile and not on time as such. So the matrix is interpolated between *profiles*,
by kernel regression: morning and evening, a flare's rise and its decay, and the quiet twin all
share knots, and no mode needs to be identified from one knot to the next.

Knots are chosen greedily, each at the profile that those before it cover worst (De Marchi,
Schaback and Wendland 2005, Adv. Comput. Math. 23, 317). Each new knot is first predicted from the
others, and the search ends once several such worst cases in a row meet the error bound.
"""

import math
from collections.abc import Callable

import numpy as np

from dregion_sim.arrays import Array
from dregion_sim.jit import vector_kernel
from dregion_sim.propagation.complex_math import norm2

_PASSES = 3  # worst cases in a row that must meet the bound
_NUGGET = 1e-9
_STRICTEST = 0.2  # of the tolerance, for the very first knots
_KNOTS_PER_PASS = 25  # carrying over many knots takes more passes

# Gives a profile's matrix, a wave for its last columns, and rows that weigh the outgoing wave.
Solve = Callable[[int], tuple[Array, Array, Array]]


class Regression:
    """The matrices of some profiles, as `unit` times sums of `terms` with the weights in `basis`.

    `features` describes them, by (profile, feature). Errors are relative to the outgoing wave.
    While the knots are fewer than `ample`, the tolerance is tighter in proportion.
    """

    def __init__(self, features: Array, solve: Solve, tolerance: float, ample: float) -> None:
        count, features = len(features), np.ascontiguousarray(features.T)
        variance, scale = np.ones(count), np.ones(count)
        self.basis: Array = np.empty((min(count, 128), count))  # a pivoted Cholesky factor
        self._knots: list[tuple[int, float]] = []  # each with its own term's weight there
        knot, passes, bound = 0, 0, tolerance
        while variance[knot] > 0 and (passes < _PASSES or variance[knot] * scale[knot] >= bound**2):
            n, (matrix, *rest) = len(self._knots), solve(knot)
            if n == 0:
                self.terms: Array = np.empty((len(self.basis), *matrix.shape), np.complex64)
                self.unit = float(abs(matrix).max()) or 1.0
            elif n == len(self.basis):
                self.basis, self.terms = (np.concatenate([a, a]) for a in (self.basis, self.terms))
            self._knots.append((knot, norm := math.sqrt(variance[knot] + _NUGGET)))
            self.terms[n] = 0
            error = self._correct(n, matrix, *rest)
            bound = tolerance * min(max((n + 1) / ample, _STRICTEST), 1)
            passes = passes + 1 if error <= bound else 0
            knot = _extend(self.basis, n, features, variance, scale, knot, norm, error)
        self.basis, self.terms = self.basis[: n + 1], self.terms[: n + 1]
        self._ages = np.zeros(n + 1)  # how often each term has been carried over unsolved

    def carry_over(self, solve: Solve, tolerance: float) -> None:
        """Change to a like matrix, by solving the knots again in order until they stop changing.

        The later terms are small, and so their own small change can be left out. But it has grown
        with every carrying over, and a term that was solved since shows only a part of that.
        """
        self._ages += 1
        passes, oldest = 0, self._ages[-1]
        for n, (knot, _) in enumerate(self._knots):
            error = self._correct(n, *solve(knot)) * oldest / self._ages[n]
            passes, self._ages[n] = passes + 1 if error <= tolerance else 0, 0
            if passes >= max(_PASSES, len(self._knots) // _KNOTS_PER_PASS):
                return

    def _correct(self, n: int, matrix: Array, wave: Array, weights: Array) -> float:
        """Change term n so that the sum at its knot is `matrix`; return the error that it had."""
        terms = self.terms.reshape(len(self.terms), -1).view(np.float32)
        given = matrix.ravel().view(float)
        return _amend(terms, self.unit, self.basis, n, *self._knots[n], given, wave, weights)


@vector_kernel
def _amend(
    terms: Array,
    unit: float,
    basis: Array,
    n: int,
    knot: int,
    norm: float,
    matrix: Array,
    wave: Array,
    weights: Array,
) -> float:
    """Do `Regression._correct`. Each of `terms`, and `matrix`, is flat, with pairs of reals."""
    change = np.empty(matrix.size, np.float32)
    for i in range(change.size):
        change[i] = matrix[i] / unit - norm * terms[n, i]
    for j in range(n):
        weight = np.float32(basis[j, knot])
        for i in range(change.size):
            change[i] -= weight * terms[j, i]
    for i in range(change.size):
        terms[n, i] += change[i] / norm
    rows = weights.shape[1]
    true, missed = np.empty(rows, np.complex128), np.empty(rows, np.complex128)
    for i in range(rows):
        at, a, b = (i + 1) * (matrix.size // rows) - 2 * wave.size, 0j, 0j
        for j in range(wave.size):
            a += complex(matrix[at + 2 * j], matrix[at + 2 * j + 1]) * wave[j]
            b += complex(change[at + 2 * j], change[at + 2 * j + 1]) * wave[j]
        true[i], missed[i] = a * (1 / unit), b
    size = error = 0.0
    for m in range(len(weights)):
        a = b = 0j
        for i in range(rows):
            a, b = a + weights[m, i] * true[i], b + weights[m, i] * missed[i]
        size, error = size + norm2(a), error + norm2(b)
    return math.sqrt(error / size)


@vector_kernel
def _extend(
    basis: Array,
    n: int,
    features: Array,
    variance: Array,
    scale: Array,
    knot: int,
    norm: float,
    error: float,
) -> int:
    """Add the basis function of `knot` as row n, and return where the largest error is expected.

    `variance` is what the knots leave unexplained at each profile (the squared power function), and
    `scale` the squared error per unit of it. The knot's own error sets that where it explains much.
    """
    row = basis[n]
    for t in range(row.size):
        row[t] = 1.0
    for f in range(features.shape[0]):
        here = np.float64(features[f, knot])
        for t in range(row.size):
            row[t] += (features[f, t] - here) ** 2
    for t in range(row.size):
        row[t] = 1 / np.sqrt(row[t])
    for j in range(n):
        here = basis[j, knot]
        for t in range(row.size):
            row[t] -= basis[j, t] * here
    found = (error / norm) ** 2
    for t in range(row.size):
        row[t] /= norm
        explained = min(row[t] ** 2 / (abs(variance[t]) + _NUGGET), 1.0)
        scale[t] += (found - scale[t]) * explained * (0.7 if found < scale[t] else 1.0)
        variance[t] -= row[t] ** 2
    variance[knot], largest = 0.0, 0.0
    for t in range(row.size):
        if variance[t] * scale[t] > largest:
            knot, largest = t, variance[t] * scale[t]
    return knot
