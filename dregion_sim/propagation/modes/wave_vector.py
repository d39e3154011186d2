"""The wave between segments as a vector: Z0 Hy and Ey against height, in a few smooth functions.

A segment splits that vector into its own modes, by the overlap with its adjoint modes (Pappert and
Smith 1972, Radio Sci. 7, 275).
"""

import math
from functools import lru_cache

import numpy as np

from dregion_sim.arrays import Array
from dregion_sim.jit import inline, vector_kernel
from dregion_sim.lanes import DOUBLES, doubles, filled, store
from dregion_sim.propagation.complex_math import get, inverse, norm2
from dregion_sim.propagation.modes.integrate import mode_fields
from dregion_sim.propagation.modes.medium import Steps, adjoint_coefficients

_TOP_M = 105e3
_TOP_FADE_M = 2e3


def grid_spacing_m(k: float) -> float:
    """Return the spacing of the grid of heights, for the wavenumber `k` [1/m]."""
    return 1e3 / math.ceil(k * 1e3 / 0.55)


@lru_cache(maxsize=32)
def projection(k: float, min_angle_deg: float, compact: bool) -> Array:
    """Return the matrix that takes samples on the grid to the amplitudes of the functions.

    They are polynomials. A `compact` set has the fewest functions that hold waves of a limited
    steepness (Slepian 1978, Bell Syst. Tech. J. 57, 1371), and so a little more error.
    """
    x = np.linspace(-1, 1, round(_TOP_M / grid_spacing_m(k)) + 1)
    weight = np.ones(x.size)
    weight[:4] = 251 / 720, 299 / 240, 211 / 240, 739 / 720  # Gregory's end correction
    root, band = np.sqrt(weight)[:, None], 0.5 * k * _TOP_M * math.cos(math.radians(min_angle_deg))
    if compact:
        count = math.ceil(2 * band / math.pi) + 9
        overlaps = root * np.sinc((count - 4) / 2 * (x[:, None] - x)) * root.T
        orthonormal = np.linalg.eigh(overlaps)[1][:, -count:]
    else:
        polynomials = np.polynomial.legendre.legvander(x, math.ceil(band) + 8)
        orthonormal = np.linalg.qr(root * polynomials)[0]
    return np.ascontiguousarray((root * orthonormal).T)


@inline
def _project(matrix: Array, samples: Array, top_m: float, spacing_m: float) -> Array:
    """Turn the fields of `mode_fields` into wave vectors by (basis, mode).

    The fields fade out below the top, so that nothing jumps when it passes a grid node.
    """
    (nodes, width), last = samples.shape, len(matrix) - 1
    sums = np.empty((last + 4, width))
    for first in range(0, width, DOUBLES):
        for f in range(0, last + 1, 4):  # four functions at once keep the processor busier
            g, h, i, left = min(f + 1, last), min(f + 2, last), min(f + 3, last), width - first
            a = b = c = d = filled(doubles(samples, 0, width), 0.0)
            for node in range(nodes):
                fade = min((top_m - spacing_m * node) / _TOP_FADE_M, 1.0)
                x = fade * doubles(samples, node * width + first, left)
                a, b = a + matrix[f, node] * x, b + matrix[g, node] * x
                c, d = c + matrix[h, node] * x, d + matrix[i, node] * x
            found = a, b, c, d
            for j in range(4):
                store(sums, (f + j) * width + first, found[j], left)
    modes = width // 4
    out = np.empty((2 * len(matrix), modes), np.complex128)
    for row in range(len(out)):
        for m in range(modes):
            out[row, m] = get(sums[row // 2], row % 2 * 2 * modes + m, modes)
    return out


@inline
def _conversion(fields: Array, adjoints: Array) -> Array:
    """Return (A F)^-1 A, for the modes F and the adjoint modes A, by Gauss-Jordan elimination.

    Solving with the modes' own overlaps makes a boundary between equal segments exactly
    transparent, whatever the quadrature error.
    """
    size, modes = fields.shape
    rows = np.zeros((modes, modes + size), np.complex128)
    for m in range(modes):
        for b in range(size):
            weight = rows[m, modes + b] = adjoints[b, m]
            for n in range(modes):
                rows[m, n] += weight * fields[b, n]
    out, pivot = np.empty((modes, size), np.complex128), np.empty(modes + size, np.complex128)
    for n in range(modes):
        best = n
        for m in range(n + 1, modes):
            if norm2(rows[m, n]) > norm2(rows[best, n]):
                best = m
        scale = inverse(rows[best, n])
        for i in range(pivot.size):
            pivot[i], rows[best, i] = rows[best, i] * scale, rows[n, i]
        for m in range(modes):
            weight, row = rows[m, n], rows[m]
            for i in range(pivot.size):
                row[i] = pivot[i] if m == n else row[i] - weight * pivot[i]
    for m in range(modes):
        for b in range(size):
            out[m, b] = rows[m, modes + b]
    return out


@vector_kernel
def wave_vectors(
    steps: Steps,
    sines: Array,
    ground: complex,
    matrix: Array,
    top_m: float,
    spacing_m: float,
    sending: int,
    receiving: int,
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Return the modes as wave vectors of unit length, and the inverse of those.

    Then come the modes' Z0 Hy on the ground, and the `numerators` and `waves` of `mode_fields` on
    `receiving` nodes, all for that length; and the adjoint modes' waves on `sending` nodes.
    """
    nodes = min(steps[1].size, matrix.shape[1])
    whole, mirrored = sending, True
    guide = adjoint_coefficients(steps[0]), steps[1], steps[2], steps[3]
    while True:  # first the adjoint modes; in a loop, so that the code is compiled only once
        samples, numerators, waves = mode_fields(
            guide, sines, ground, nodes, min(whole, nodes), mirrored
        )
        fields = _project(matrix, samples, top_m, spacing_m)
        if not mirrored:
            break
        adjoints, adjoint_waves = fields, waves
        guide, whole, mirrored = steps, receiving, False
    on_ground = np.empty(sines.size, np.complex128)
    for m in range(sines.size):
        size = 0.0
        for b in range(len(fields)):
            size += norm2(fields[b, m])
        size = math.sqrt(size)
        on_ground[m] = get(samples[0], m, sines.size) * (1 / size)
        for i in range(2):
            numerators[i, m] *= size
        for b in range(len(fields)):
            fields[b, m] *= 1 / size
        for node in range(len(waves)):
            for i in range(4):
                waves[node, i, m] *= 1 / size
    conversion = _conversion(fields, adjoints)
    return fields, conversion, on_ground, numerators, waves, adjoint_waves
