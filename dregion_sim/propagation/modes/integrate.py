"""Full-wave integration from the top to the ground, for `_LANES` angles at once.

Two independent solutions are carried down by RK4 and kept apart by Gram-Schmidt steps (Pitteway
1965, Phil. Trans. R. Soc. A 257, 219). Each complex quantity lies in a flat array as `_LANES` real
parts followed by `_LANES` imaginary parts. With the angle innermost and every offset a constant,
the compiler turns each lane loop into straight vector code.
"""

import cmath

import numpy as np

from dregion_sim.arrays import Array
from dregion_sim.jit import inline, vector_kernel
from dregion_sim.propagation.complex_math import get, inverse, norm2, put
from dregion_sim.propagation.modes.booker import top_admittance
from dregion_sim.propagation.modes.medium import (
    A11,
    A12,
    G,
    Row,
    Steps,
    isotropic_from,
    row_of,
    wave_matrix,
)

_LANES = 8
_MIX, _SINE = 8, 9  # slots 0-3 and 4-7 of the state hold the two solutions
_WIDTH = 2 * _LANES * 10
_NODES_UNMIXED = 6  # where one step crosses a layer, the solutions hardly turn towards each other

_Wave = tuple[complex, complex, complex, complex]


@inline
def _get(y: Array, slot: int, lane: int) -> complex:
    return get(y, 2 * _LANES * slot + lane, _LANES)


@inline
def _put(y: Array, slot: int, lane: int, value: complex) -> None:
    put(y, 2 * _LANES * slot + lane, _LANES, value)


@inline
def _get_wave(y: Array, slot: int, i: int) -> _Wave:
    return _get(y, slot, i), _get(y, slot + 1, i), _get(y, slot + 2, i), _get(y, slot + 3, i)


@inline
def _put_wave(y: Array, slot: int, i: int, e: _Wave, scale: float) -> None:
    _put(y, slot, i, complex(e[0].real * scale, e[0].imag * scale))
    _put(y, slot + 1, i, complex(e[1].real * scale, e[1].imag * scale))
    _put(y, slot + 2, i, complex(e[2].real * scale, e[2].imag * scale))
    _put(y, slot + 3, i, complex(e[3].real * scale, e[3].imag * scale))


@inline
def _power(e: _Wave) -> float:
    return norm2(e[0]) + norm2(e[1]) + norm2(e[2]) + norm2(e[3])


@inline
def _apply(t: Row, e: _Wave, coupled: bool) -> _Wave:
    if not coupled:
        return t[2] * e[3], e[2], t[4] * e[1], t[6] * e[0]
    return (
        t[0] * e[0] + t[1] * e[1] + t[2] * e[3],
        e[2],
        t[3] * e[0] + t[4] * e[1] + t[5] * e[3],
        t[6] * e[0] + t[7] * e[1] + t[8] * e[3],
    )


@inline
def _advance(e: _Wave, slope: _Wave, h: float) -> _Wave:
    """Return e + i h slope."""
    return (
        complex(e[0].real - h * slope[0].imag, e[0].imag + h * slope[0].real),
        complex(e[1].real - h * slope[1].imag, e[1].imag + h * slope[1].real),
        complex(e[2].real - h * slope[2].imag, e[2].imag + h * slope[2].real),
        complex(e[3].real - h * slope[3].imag, e[3].imag + h * slope[3].real),
    )


@inline
def _rk4(e: _Wave, t: tuple[Row, Row, Row], h: float, coupled: bool) -> _Wave:
    """Take a step, given T at its top, middle and bottom."""
    slope = _apply(t[0], e, coupled)
    result = _advance(e, slope, h / 6)
    slope = _apply(t[1], _advance(e, slope, h / 2), coupled)
    result = _advance(result, slope, h / 3)
    slope = _apply(t[1], _advance(e, slope, h / 2), coupled)
    result = _advance(result, slope, h / 3)
    return _advance(result, _apply(t[2], _advance(e, slope, h), coupled), h / 6)


@inline
def _step(y: Array, a: Array, at: int, h: float, scale: float, coupled: bool) -> None:
    a0, a1, a2 = row_of(a, at), row_of(a, at + 1), row_of(a, at + 2)
    for i in range(_LANES):
        s = _get(y, _SINE, i)
        s2 = s * s
        t = wave_matrix(a0, s, s2), wave_matrix(a1, s, s2), wave_matrix(a2, s, s2)
        _put_wave(y, 0, i, _rk4(_get_wave(y, 0, i), t, h, coupled), scale)
        _put_wave(y, 4, i, _rk4(_get_wave(y, 4, i), t, h, coupled), scale)
        _put(y, _MIX, i, 0j)


@vector_kernel
def _descend(steps: Steps, isotropic: int, y: Array, trace: Array) -> None:
    """Carry the state `y` to the ground, storing it at the grid nodes that `trace` has room for."""
    a, substeps, phase, damping = steps
    at = 0
    for node in range(substeps.size - 1, -1, -1):
        # Taking a multiple of one solution from the other leaves the determinant unchanged, and
        # the damping is the same at every angle, so the mode function stays analytic.
        for left in range(substeps[node] - 1, -1, -1):
            scale = 1.0 if left else damping[node]
            if at < isotropic:
                _step(y, a, at, phase[node], scale, True)
            else:
                _step(y, a, at, phase[node], scale, False)
            at += 2
        if substeps[node] > 1 or node % _NODES_UNMIXED == 0:
            for i in range(_LANES):
                u, v = _get_wave(y, 0, i), _get_wave(y, 4, i)
                dot = u[0].conjugate() * v[0] + u[1].conjugate() * v[1]
                dot += u[2].conjugate() * v[2] + u[3].conjugate() * v[3]
                weight = 1 / _power(u)
                mix = complex(dot.real * weight, dot.imag * weight)
                v = v[0] - mix * u[0], v[1] - mix * u[1], v[2] - mix * u[2], v[3] - mix * u[3]
                _put_wave(y, 4, i, v, 1.0)
                _put(y, _MIX, i, mix)
        if node < trace.shape[0]:
            for i in range(_WIDTH):
                trace[node, i] = y[i]


@inline
def _load(y: Array, sines: Array, admittance: Array, first: int) -> None:
    for i in range(_LANES):
        j = min(first + i, sines.size - 1)
        _put_wave(y, 0, i, (1 + 0j, 0j, admittance[j, 0], admittance[j, 2]), 1.0)
        _put_wave(y, 4, i, (0j, 1 + 0j, admittance[j, 1], admittance[j, 3]), 1.0)
        _put(y, _SINE, i, sines[j])


@vector_kernel
def ground_waves(steps: Steps, sines: Array) -> Array:
    """Return both solutions at the ground for each sine, shape (sines, 8). Any ground fits them."""
    admittance, isotropic = top_admittance(steps[0], sines), isotropic_from(steps[0])
    out = np.empty((sines.size, 8), np.complex128)
    y, no_trace = np.empty(_WIDTH), np.empty((0, _WIDTH))
    for first in range(0, sines.size, _LANES):
        _load(y, sines, admittance, first)
        _descend(steps, isotropic, y, no_trace)
        for i in range(min(_LANES, sines.size - first)):
            for slot in range(8):
                out[first + i, slot] = _get(y, slot, i)
    return out


@inline
def _boundary(u: _Wave, v: _Wave, s: complex, ground: complex) -> _Wave:
    """Return the 2x2 matrix of ground conditions; `ground` is its complex permittivity."""
    r = cmath.sqrt(ground - s * s)
    vertical, horizontal = r * inverse(ground), inverse(r)
    return (
        u[0] + vertical * u[3],
        v[0] + vertical * v[3],
        u[1] + horizontal * u[2],
        v[1] + horizontal * v[2],
    )


@vector_kernel
def mode_function(waves: Array, sines: Array, ground: complex) -> Array:
    """Return the determinant of the ground conditions: Budden's (1962) zeros, with no poles."""
    out = np.empty(sines.size, np.complex128)
    for i in range(sines.size):
        u = waves[i, 0], waves[i, 1], waves[i, 2], waves[i, 3]
        v = waves[i, 4], waves[i, 5], waves[i, 6], waves[i, 7]
        b = _boundary(u, v, sines[i], ground)
        out[i] = b[0] * b[3] - b[1] * b[2]
    return out


@vector_kernel
def mode_fields(
    steps: Steps, sines: Array, ground: complex, nodes: int, whole: int, adjoint: bool
) -> tuple[Array, Array, Array]:
    """Return each mode's fields on the lowest `nodes` grid nodes, and its response to a source.

    Returns
    -------
    fields : array, shape (nodes, 4 modes)
        The real and then the imaginary parts of Z0 Hy, and then of -Ey; or, if `adjoint`, of the
        fields that pair with them: -Ez and -Z0 Hz.
    numerators : complex array, shape (2, modes)
        The multiple of each mode that a unit jump of Ex, or of -Ey, at the ground gives, times
        the mode function. Divided by that function's derivative, it is the residue at the mode.
    waves : complex array, shape (whole, 4, modes)
        Ex, -Ey, Z0 Hx and Z0 Hy on the lowest `whole` of those nodes.
    """
    a, substeps, _, damping = steps
    admittance, isotropic = top_admittance(a, sines), isotropic_from(a)
    fields = np.empty((nodes, 4 * sines.size))
    numerators = np.empty((2, sines.size), np.complex128)
    waves = np.empty((whole, 4, sines.size), np.complex128)
    y, trace = np.empty(_WIDTH), np.empty((nodes, _WIDTH))
    x, pair = np.zeros(4 * _LANES), np.empty(4 * _LANES)
    for first in range(0, sines.size, _LANES):
        count = min(_LANES, sines.size - first)
        _load(y, sines, admittance, first)
        _descend(steps, isotropic, y, trace)
        for i in range(count):
            u, v = _get_wave(y, 0, i), _get_wave(y, 4, i)
            b = _boundary(u, v, sines[first + i], ground)
            # The null vector, from the row that rounding harms least, in units of each solution.
            size_u, size_v = _power(u), _power(v)
            upper = norm2(b[1]) * size_u + norm2(b[0]) * size_v
            lower = norm2(b[3]) * size_u + norm2(b[2]) * size_v
            x1, x2 = (b[1], -b[0]) if upper > lower else (b[3], -b[2])
            scale = max(upper, lower) ** -0.5
            x1, x2 = x1 * scale, x2 * scale
            w1, w2 = x1.conjugate() * size_u, x2.conjugate() * size_v
            numerators[0, first + i] = w1 * b[3] - w2 * b[2]
            numerators[1, first + i] = w2 * b[0] - w1 * b[1]
            _put(x, 0, i, x1)
            _put(x, 1, i, x2)
        at = a.shape[0] - 1
        for node in range(nodes):
            state = trace[node]
            a11, a12, g, scale = a[at, A11], a[at, A12], a[at, G], damping[node]
            at -= 2 * substeps[node]
            for i in range(count if node < whole else 0):
                x1, x2 = _get(x, 0, i), _get(x, 1, i)
                for j in range(4):
                    waves[node, j, first + i] = _get(state, j, i) * x1 + _get(state, 4 + j, i) * x2
            for i in range(_LANES):
                x1, x2 = _get(x, 0, i), _get(x, 1, i)
                u, v, s = _get_wave(state, 0, i), _get_wave(state, 4, i), _get(state, _SINE, i)
                e1, e2, e4 = u[0] * x1 + v[0] * x2, u[1] * x1 + v[1] * x2, u[3] * x1 + v[3] * x2
                _put(pair, 0, i, g * s * e4 - a11 * e1 - a12 * e2 if adjoint else e4)
                _put(pair, 1, i, s * e2 if adjoint else e2)
                _put(x, 0, i, (x1 - _get(state, _MIX, i) * x2) * scale)
                _put(x, 1, i, x2 * scale)
            for part in range(4):
                for i in range(count):
                    fields[node, part * sines.size + first + i] = pair[part * _LANES + i]
    return fields, numerators, waves
