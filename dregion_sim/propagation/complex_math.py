"""Complex arithmetic without the branches of Python's, so that the kernels' loops vectorise."""

import math

from dregion_sim.arrays import Array
from dregion_sim.jit import inline


@inline
def norm2(c: complex) -> float:
    """Return the squared modulus."""
    return c.real * c.real + c.imag * c.imag


@inline
def modulus(c: complex) -> float:
    """Return abs(c)."""
    return math.sqrt(norm2(c))


@inline
def inverse(c: complex) -> complex:
    """Return 1/c."""
    scale = 1 / norm2(c)
    return complex(c.real * scale, -c.imag * scale)


@inline
def get(parts: Array, at: int, apart: int) -> complex:
    """Return the number whose real part is at `at`, and whose imaginary part lies `apart` on."""
    return complex(parts[at], parts[at + apart])


@inline
def put(parts: Array, at: int, apart: int, value: complex) -> None:
    """Store a number for `get`."""
    parts[at], parts[at + apart] = value.real, value.imag
