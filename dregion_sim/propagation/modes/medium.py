"""One profile turned into Runge-Kutta steps and the angle-free parts of the wave equation.

The time factor is exp(+iwt); x runs along the path and z up. With e = (Ex, -Ey, Z0 Hx, Z0 Hy)
and S the sine of the angle of incidence, de/dz = -ik T e (Clemmow and Heading 1954), where

        | S a11   S a12     0   1 - S^2 g |
    T = | 0       0         1   0         |
        | a31     a32 - S^2 0   S a34     |
        | a41     a42       0   S a44     |
"""

import math

import numpy as np

from dregion_sim.arrays import Array
from dregion_sim.constants import (
    ELECTRON_CHARGE_TO_MASS_C_KG,
    PLASMA_FREQUENCY_SQUARED_PER_DENSITY,
    SPEED_OF_LIGHT_M_S,
    WAVEGUIDE_EARTH_RADIUS_M,
)
from dregion_sim.jit import inline, vector_kernel
from dregion_sim.propagation.complex_math import inverse, modulus, norm2
from dregion_sim.propagation.ionosphere import LEAST_DENSITY_M3, REFLECTING_CONDUCTIVITY, Ionosphere

# Earth flattening (Pappert, Gossard and Rothmuller 1967): n^2 gains ALPHA (z - H).
ALPHA = 2 / WAVEGUIDE_EARTH_RADIUS_M
REFERENCE_HEIGHT_M = 50e3
GROUND_INDEX = math.sqrt(1 - ALPHA * REFERENCE_HEIGHT_M)

CEILING_M = 130e3
A11, A12, G, _A31, _A32, _A34, _A41, _A42, _A44 = range(9)
_MAX_SUBSTEPS = 200
_ISOTROPIC = 5e-7  # a coupling of the polarizations that is left out

# Height [m]; the logarithms of N [m-3] and nu [1/s], by (species, height); and each species'
# gyrofrequency over the electrons'. These come first, and an ion's N is its equal in electrons.
_Profile = tuple[Array, Array, Array, Array]
Steps = tuple[Array, Array, Array, Array]  # as `build_steps` returns them
Row = tuple[complex, ...]


def profile_of(ionosphere: Ionosphere, step: int, least_collisions_hz: float = 0.0) -> _Profile:
    """Return one time step as the kernels take it, with at least so many electron collisions."""
    row = min(step, ionosphere.steps - 1) if ionosphere.electron_density_m3.ndim == 2 else ...
    density = [np.maximum(ionosphere.electron_density_m3[row], LEAST_DENSITY_M3)]
    collisions = [np.maximum(ionosphere.collision_frequency_hz[row], least_collisions_hz)]
    for ions in ionosphere.ions:
        density.append(ions.electrons_each * np.maximum(ions.density_m3[row], LEAST_DENSITY_M3))
        collisions.append(ions.collision_frequency_hz[row])
    gyro = np.array([1.0, *(-ions.electrons_each / ions.charge for ions in ionosphere.ions)])
    return (
        ionosphere.altitude_m,
        np.log(np.array(density, float)),
        np.log(np.array(collisions, float)),
        gyro,
    )


@inline
def row_of(a: Array, j: int) -> Row:
    """Return row j of the coefficients."""
    return a[j, 0], a[j, 1], a[j, 2], a[j, 3], a[j, 4], a[j, 5], a[j, 6], a[j, 7], a[j, 8]


@inline
def wave_matrix(a: Row, s: complex, s2: complex) -> Row:
    """Return the nine elements of T that vary, row by row, for the sine `s` and its square."""
    return s * a[0], s * a[1], 1 - s2 * a[2], a[3], a[4] - s2, s * a[5], a[6], a[7], s * a[8]


@inline
def isotropic_from(a: Array) -> int:
    """Return the row from which, down to the ground, the magnetic field has no effect."""
    j = len(a)
    while j > 0:
        r = row_of(a, j - 1)
        total = norm2(r[A11]) + norm2(r[A12]) + norm2(r[_A31])
        if not total + norm2(r[_A34]) + norm2(r[_A42]) + norm2(r[_A44]) < _ISOTROPIC**2:
            break
        j -= 1
    return j


@inline
def _interpolate(z: float, profile: _Profile, species: int, row: int) -> tuple[float, float, int]:
    """Return wp^2, nu and the table row at height z, searching from `row`."""
    altitude, log_density, log_nu, _ = profile
    last = altitude.size - 2
    while row > 0 and z < altitude[row]:
        row -= 1
    while row < last and z > altitude[row + 1]:
        row += 1
    width = altitude[row + 1] - altitude[row]
    rise = min(z - altitude[row], width)
    density_slope = (log_density[species, row + 1] - log_density[species, row]) / width
    nu_slope = (log_nu[species, row + 1] - log_nu[species, row]) / width
    if rise < 0:  # below the table the conductivity must die away
        density_slope = max(density_slope, 0.0)
        nu_slope = min(max(nu_slope, -0.2e-3), -0.12e-3)
    density = math.exp(log_density[species, row] + density_slope * rise)
    nu = math.exp(log_nu[species, row] + nu_slope * rise)
    return PLASMA_FREQUENCY_SQUARED_PER_DENSITY * density, nu, row


@inline
def _fill(
    out: Array, j: int, z: float, profile: _Profile, row: int, omega: float, y: Array
) -> tuple[float, int]:
    """Write the coefficients for the susceptibility M of Budden (1955) into row j.

    Returns wp^2 of all species together, and the table row.
    """
    y1, y2, y3 = y[0], y[1], y[2]
    total, d, turn, diagonal = 0.0, 0j, 0j, complex(ALPHA * (z - REFERENCE_HEIGHT_M))
    for species in range(profile[3].size):
        plasma, nu, row = _interpolate(z, profile, species, row)
        u, gyro = complex(1.0, -nu / omega), profile[3][species]
        denominator = u * (u * u - gyro * gyro * (y1 * y1 + y2 * y2 + y3 * y3))
        own = denominator.conjugate() * (-plasma / (omega * omega * norm2(denominator)))
        total += plasma
        d += own * (gyro * gyro)
        turn += 1j * u * own * gyro
        diagonal += own * u * u
    m12, m21 = -d * (y1 * y2) - turn * y3, -d * (y1 * y2) + turn * y3
    m13, m31 = -d * (y1 * y3) + turn * y2, -d * (y1 * y3) - turn * y2
    m23, m32 = -d * (y2 * y3) - turn * y1, -d * (y2 * y3) + turn * y1
    g = inverse(1 + diagonal - d * (y3 * y3))
    out[j, A11] = -m31 * g
    out[j, A12] = m32 * g
    out[j, G] = g
    out[j, _A31] = m23 * m31 * g - m21
    out[j, _A32] = 1 + diagonal - d * (y2 * y2) - m23 * m32 * g
    out[j, _A34] = m23 * g
    out[j, _A41] = 1 + diagonal - d * (y1 * y1) - m13 * m31 * g
    out[j, _A42] = m32 * m13 * g - m12
    out[j, _A44] = -m13 * g
    return total, row


@inline
def _vertical_index(a: Array, j: int) -> float:
    """Estimate the largest vertical refractive index at row j, for grazing waves."""
    squared = max(modulus(a[j, _A41] * (1 - a[j, G])), modulus(a[j, _A32] - 1))
    squared += math.sqrt(modulus(a[j, _A31] * a[j, _A42] * (1 - a[j, G])))
    return math.sqrt(squared) + modulus(a[j, A11] + a[j, _A44])


@vector_kernel
def _first_height(profile: _Profile, conductivity: float, min_plasma: float, start: float) -> float:
    """Return the lowest height where wp^2/nu and wp^2 both reach their limits, or else -1."""
    low, high, row = start, -1.0, 0
    for _ in range(int(CEILING_M / 1e3) + 30):  # a climb in kilometres, then a bisection
        z = low + 1e3 if high < 0 else 0.5 * (low + high)
        if z > CEILING_M or 0 <= high - low < 0.01:
            break
        plasma, nu, row = _interpolate(z, profile, 0, row)
        if plasma >= max(conductivity * nu, min_plasma):
            high = z
        else:
            low = z
    return high


@vector_kernel
def find_heights(
    profile: _Profile, omega: float, b_tesla: float, top: float
) -> tuple[float, float]:
    """Return the reflection height and the height where the integration starts [m].

    The start is where wp^2/nu reaches `top` and the plasma is also dense enough to stop one
    magneto-ionic wave. It moves continuously with the profile. Either height is negative if the
    profile does not reach it. Only the electrons count.
    """
    dense = 1.5 * omega * (omega + ELECTRON_CHARGE_TO_MASS_C_KG * b_tesla)
    reflection = _first_height(profile, REFLECTING_CONDUCTIVITY, 0.1 * dense, 0.0)
    return reflection, _first_height(profile, top, dense, max(reflection - 1, 0.0))


@vector_kernel
def build_steps(
    profile: _Profile,
    omega: float,
    field_t: Array,
    top_m: float,
    spacing_m: float,
    refinement: float,
) -> Steps:
    """Plan the integration from `top_m` down a grid of `spacing_m`, sub-stepping where needed.

    Returns
    -------
    coefficients : complex array, shape (2 steps + 1, 9)
        At the ends and middles of the steps, from the top down.
    substeps, phase, damping : arrays, shape (nodes,)
        For the layer that ends at each grid node, counted from the ground: the number of steps,
        k times their length, and a factor that keeps the growing waves within range.
    """
    k = omega / SPEED_OF_LIGHT_M_S
    y = -ELECTRON_CHARGE_TO_MASS_C_KG * field_t / omega
    nodes = math.ceil(top_m / spacing_m)
    edge = np.empty((nodes + 1, 9), np.complex128)
    substeps = np.empty(nodes, np.int64)
    phase, damping = np.empty(nodes), np.empty(nodes)
    row, total = 0, 0
    below, below_plasma = 0.0, 0.0
    for j in range(nodes + 1):
        z = min(j * spacing_m, top_m)
        plasma, row = _fill(edge, j, z, profile, row, omega, y)
        index = _vertical_index(edge, j)
        if j > 0:
            depth = z - (j - 1) * spacing_m
            largest = max(index, below)
            # Errors made deep in the plasma hardly come back out, so longer steps do there.
            allowed = min(0.2 + 0.12 * largest, 1.1)
            g0, g1 = edge[j - 1, G], edge[j, G]
            change = modulus(g1 - g0) / min(modulus(g0), modulus(g1)) * min(modulus(g1), 1.0)
            steep = abs(math.log(plasma / below_plasma)) * min(largest, 1.0)
            need = max(k * depth * largest / allowed, change / 0.25, steep / 0.5)
            count = min(max(math.ceil(refinement * max(need, 0.999)), 1), _MAX_SUBSTEPS)
            substeps[j - 1] = count
            phase[j - 1] = k * depth / count
            damping[j - 1] = math.exp(-0.5 * k * depth * min(index, below))
            total += count
        below, below_plasma = index, plasma
    coefficients = np.empty((2 * total + 1, 9), np.complex128)
    at = 0
    for j in range(nodes, -1, -1):
        for i in range(9):
            coefficients[at, i] = edge[j, i]
        at += 1
        if j > 0:
            for half in range(1, 2 * substeps[j - 1]):
                z = min(j * spacing_m, top_m) - 0.5 * half * phase[j - 1] / k
                row = _fill(coefficients, at, z, profile, row, omega, y)[1]
                at += 1
    return coefficients, substeps, phase, damping


@vector_kernel
def adjoint_coefficients(a: Array) -> Array:
    """Return the coefficients of the adjoint guide, whose field has its x part reversed."""
    out = np.empty_like(a)
    for j in range(a.shape[0]):
        out[j, G], out[j, _A32], out[j, _A41] = a[j, G], a[j, _A32], a[j, _A41]
        out[j, A11], out[j, _A44] = -a[j, _A44], -a[j, A11]
        out[j, A12], out[j, _A34] = a[j, _A34], a[j, A12]
        out[j, _A31], out[j, _A42] = -a[j, _A42], -a[j, _A31]
    return out
