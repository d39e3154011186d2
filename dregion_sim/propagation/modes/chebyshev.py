"""All the complex roots of a function known at Chebyshev nodes (Boyd 2002, SIAM J. Numer. Anal.
40, 1666), found together by the iteration of Aberth (1973, Math. Comp. 27, 339)."""

import cmath
import math

import numpy as np

from dregion_sim.arrays import Array
from dregion_sim.jit import vector_kernel
from dregion_sim.propagation.complex_math import get, inverse, modulus, norm2, put

ORDER = 40
_ANGLES = np.pi * (np.arange(ORDER) + 0.5) / ORDER
NODES = np.cos(_ANGLES)
_TO_SERIES = np.cos(np.outer(np.arange(ORDER), _ANGLES)) * (2 / ORDER)
_TO_SERIES[0] /= 2
_ROUNDING = 3e-14

# Offsets into one flat work array, so that the loops over roots vectorise.
_X, _B1, _B2, _D1, _D2, _REPULSION, _WORK = (2 * ORDER * i for i in range(7))


@vector_kernel
def fit(values: Array) -> tuple[Array, float, float, float]:
    """Return the series through `values`, scaled to a largest value of 1.

    Also returns that scale, the size of the neglected terms, and the function's smallest local
    size, which those terms must stay far below.
    """
    scale = 0.0
    for i in range(ORDER):
        scale = max(scale, abs(values[i].real) + abs(values[i].imag))
    floor = 1.0
    for i in range(1, ORDER):
        floor = min(floor, norm2(values[i] * (1 / scale)) + norm2(values[i - 1] * (1 / scale)))
    series = np.empty(ORDER, np.complex128)
    for n in range(ORDER):
        real, imag = 0.0, 0.0
        for i in range(ORDER):
            real += _TO_SERIES[n, i] * values[i].real
            imag += _TO_SERIES[n, i] * values[i].imag
        series[n] = complex(real / scale, imag / scale)
    size = ORDER
    while size > 3 and norm2(series[size - 1]) + norm2(series[size - 2]) < _ROUNDING**2:
        size -= 1
    tail = math.sqrt(norm2(series[size - 1]) + 0.05 * norm2(series[size - 2])) + _ROUNDING / 10
    return series[:size], scale, tail, math.sqrt(floor)


@vector_kernel
def roots(series: Array, tail: float) -> tuple[Array, Array, Array]:
    """Return the roots of a series, its derivative at each, and an estimate of each root's error.

    The error is infinite for the false roots that truncation leaves round the interval.
    """
    degree, w = series.size - 1, np.zeros(_WORK)
    along = degree // 3  # so many start near the interval, and the rest on a ring round it
    for i in range(ORDER):
        z = cmath.rect(2.2, 2 * math.pi * (i + 0.3) / (degree - along))
        near = complex((2 * i + 1) / max(along, 1) - 1, -0.03)
        put(w, _X + i, ORDER, near if i < along else 0.5 * (z + inverse(z)))
    for _ in range(80):
        for i in range(_B1, _WORK):
            w[i] = 0.0
        for n in range(degree + degree % 2, 0, -2):  # Clenshaw's recurrence and its derivative
            real = 1.0 if n <= degree else 0.0  # two terms at once, of which the first may be none
            first, second = series[min(n, degree)] * real, series[n - 1]
            one, other = get(w, _X + n - 1, ORDER), get(w, _X + n - 2, ORDER)
            for i in range(ORDER):
                x, b1, d1 = get(w, _X + i, ORDER), get(w, _B1 + i, ORDER), get(w, _D1 + i, ORDER)
                b2 = first + (x + x) * b1 - get(w, _B2 + i, ORDER)
                d2 = b1 + b1 + (x + x) * d1 - get(w, _D2 + i, ORDER)
                put(w, _B1 + i, ORDER, second + (x + x) * b2 - b1)
                put(w, _D1 + i, ORDER, b2 + b2 + (x + x) * d2 - d1)
                put(w, _B2 + i, ORDER, b2)
                put(w, _D2 + i, ORDER, d2)
                g, h = x - one, x - other
                gg, hh = norm2(g) + 1e-100, norm2(h) + 1e-100  # a root's own term is zero
                both = 1 / (gg * hh)
                p, q = real * hh * both, gg * both
                repulsion = complex(g.real * p + h.real * q, -g.imag * p - h.imag * q)
                put(w, _REPULSION + i, ORDER, get(w, _REPULSION + i, ORDER) + repulsion)
        constant = series[0]
        for i in range(ORDER):  # the slope and the step replace the recurrence's first terms
            x, b1 = get(w, _X + i, ORDER), get(w, _B1 + i, ORDER)
            slope = b1 + x * get(w, _D1 + i, ORDER) - get(w, _D2 + i, ORDER)
            newton = (constant + x * b1 - get(w, _B2 + i, ORDER)) * inverse(slope)
            put(w, _D1 + i, ORDER, slope)
            put(w, _B1 + i, ORDER, newton * inverse(1 - newton * get(w, _REPULSION + i, ORDER)))
        worst = 0.0
        for i in range(degree):
            x, step = get(w, _X + i, ORDER), get(w, _B1 + i, ORDER)
            put(w, _X + i, ORDER, x - step)
            worst = max(worst, norm2(step) * (1.0 if norm2(x) < 4 else 1e-6))
        if worst < 1e-15:
            break
    found, slopes = np.empty(degree, np.complex128), np.empty(degree, np.complex128)
    error = np.empty(degree)
    for i in range(degree):
        x, slope = found[i], slopes[i] = get(w, _X + i, ORDER), get(w, _D1 + i, ORDER)
        # x = (z + 1/z) / 2 lies on an ellipse with its foci at -1 and 1, and the terms grow as z^n.
        right, left = modulus(x - 1), modulus(x + 1)
        axis = max(0.5 * (right + left), 1.0)
        growth = (axis + math.sqrt(axis * axis - 1)) ** degree
        error[i] = 0.5 * tail * growth / modulus(slope) + norm2(get(w, _B1 + i, ORDER))
        if not degree * error[i] < 0.1 * (math.sqrt(right * left) + 0.1):
            error[i] = np.inf
    return found, slopes, error
