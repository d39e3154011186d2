"""A matrix at many profiles, from its values at a few of them: the knots.

A cell acts on the wave vector as a matrix, built from its mode constants, that depends smoothly
on the electron profile and not on time as such. So the matrix is interpolated between *profiles*,
by kernel regression: morning and evening, a flare's rise and its decay, and the quiet twin all
share knots, and no mode needs to be identified from one knot to the next.

Knots are chosen greedily, each at the profile that those before it cover worst (De Marchi,
Schaback and Wendland 2005, Adv. Comput. Math. 23, 317). Each new knot is first predicted from the
others, and the search ends once several such worst cases in a row meet the error bound.
"""

from collections.abc import Callable

import numpy as np

from dregion_sim.arrays import Array
from dregion_sim.jit import vector_kernel
from dregion_sim.propagation.complex_math import norm2

_PASSES = 3  # worst cases in a row that must meet the bound
_NUGGET = 1e-9

# Gives a profile's matrix, a wave for its last columns, and rows that weigh the outgoing wave.
Solve = Callable[[int], tuple[Array, Array, Array]]


class Regression:
    """The matrices of some profiles, as `unit` times sums of `terms` with the weights in `basis`.

    `features` describes them, by (profile, feature). Errors are relative to the outgoing wave.
    """

    def __init__(self, features: Array, solve: Solve, tolerance: float) -> None:
        count, features = len(features), np.ascontiguousarray(features.T)
        variance, scale = np.ones(count), np.ones(count)
        basis: Array = np.empty((min(count, 128), count))  # Newton's: a pivoted Cholesky factor
        self._knots: list[tuple[int, float]] = []
        knot = passes = 0
        while variance[knot] > 0 and (
            passes < _PASSES or variance[knot] * scale[knot] >= tolerance**2
        ):
            n, (matrix, wave, weights) = len(self._knots), solve(knot)
            if n == 0:
                self.terms: Array = np.empty((len(basis), *matrix.shape), np.complex64)
                self.unit = float(abs(matrix).max()) or 1.0
            elif n == len(basis):
                basis, self.terms = (np.concatenate([a, a]) for a in (basis, self.terms))
            self.terms[n], norm = 0, np.sqrt(variance[knot] + _NUGGET)
            error = _correct(
                self.terms, self.unit, basis[:n, knot].copy(), norm, matrix, wave, weights
            )
            passes = passes + 1 if error <= tolerance else 0
            self._knots.append((knot, norm))
            knot = _extend(basis, n, features, variance, scale, knot, norm, error)
        self.basis, self.terms = basis[: len(self._knots)], self.terms[: len(self._knots)]

    def carry_over(self, solve: Solve, tolerance: float) -> None:
        """Change to a like matrix, by solving the knots again in order until they stop changing.

        The later terms are small, and so their own small change can be left out.
        """
        passes = 0
        for n, (knot, norm) in enumerate(self._knots):
            error = _correct(self.terms, self.unit, self.basis[:n, knot].copy(), norm, *solve(knot))
            if (passes := passes + 1 if error <= tolerance else 0) == _PASSES:
                return


@vector_kernel
def _correct(
    terms: Array,
    unit: float,
    before: Array,
    norm: float,
    matrix: Array,
    wave: Array,
    weights: Array,
) -> float:
    """Change the term after those that `before` weighs, so that the sum gives `matrix`.

    `norm` is that term's own weight. Returns the error that the sum had.
    """
    n, (rows, columns) = before.size, matrix.shape
    flat = terms.reshape(len(terms), -1).view(np.float32)
    total = np.zeros(flat.shape[1], np.float32)
    for j in range(n + 1):
        weight, term = np.float32(before[j] if j < n else norm), flat[j]
        for i in range(total.size):
            total[i] += weight * term[i]
    true, missed = np.zeros(rows, np.complex128), np.zeros(rows, np.complex128)
    given, term = matrix.ravel().view(np.float64), flat[n]
    for i in range(total.size):
        total[i] = given[i] / unit - total[i]
        term[i] += total[i] / norm
    change = total.view(np.complex64)
    for i in range(rows):
        first, a, b = (i + 1) * columns - wave.size, 0j, 0j
        for j in range(wave.size):
            a += matrix[i, columns - wave.size + j] * wave[j]
            b += change[first + j] * wave[j]
        true[i], missed[i] = a * (1 / unit), b
    size = error = 0.0
    for row in weights:
        a = b = 0j
        for i in range(rows):
            a, b = a + row[i] * true[i], b + row[i] * missed[i]
        size, error = size + norm2(a), error + norm2(b)
    return np.sqrt(error / size)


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
