"""The Wait profile that reflects most like a given one.

Profiles are compared by their complex reflection coefficients at 20 kHz, for vertical
polarization, without a magnetic field, at incidence cosines of 0.1, 0.15 and 0.2. That is how VLF
measurements of h' and beta see the ionosphere, and it is steadier than any local slope.
"""

import math
from functools import cache

import numpy as np

from dregion_sim.arrays import Array
from dregion_sim.constants import PLASMA_FREQUENCY_SQUARED_PER_DENSITY, SPEED_OF_LIGHT_M_S
from dregion_sim.errors import InputError, SolverError
from dregion_sim.jit import vector_kernel
from dregion_sim.propagation.complex_math import get, inverse, norm2, put
from dregion_sim.propagation.ionosphere import Ionosphere, wait_collision_frequency, wait_density

_OMEGA = 2 * math.pi * 20e3
_K = _OMEGA / SPEED_OF_LIGHT_M_S
_COSINES = np.array([0.1, 0.15, 0.2])
_GRID_M = np.arange(30e3, 121e3, 1e3)
_OPAQUE = 400.0  # a layer with |1 - n^2| beyond this lets nothing through, and is capped
_HPRIME_KM, _BETA_PER_KM = np.arange(40.0, 111.0), np.geomspace(0.08, 2.0, 60)
_X_PER_DENSITY = PLASMA_FREQUENCY_SQUARED_PER_DENSITY / _OMEGA**2
_TURNS_PER_KM = 2e3 * _K * _COSINES  # of the reflection's phase with the height of reflection
_TURNED = np.exp(1j * _TURNS_PER_KM * _HPRIME_KM[:, None])

# Offsets into one flat work array, so that the loops over profiles vectorise.
_LANES = 32
_X, _Z, _LEVEL, _LIT, _E, _H, _N2, _WORK = (_LANES * i for i in (0, 1, 2, 3, 4, 6, 8, 12))


def wait_parameters(ionosphere: Ionosphere) -> tuple[Array, Array]:
    """Return h' [km] and beta [1/km] of the Wait profile that reflects most like each profile.

    Only the electrons count.

    Examples
    --------
    >>> hprime, beta = wait_parameters(Ionosphere.wait(74.3, 0.32))
    >>> round(float(hprime), 1), round(float(beta), 2)
    (74.3, 0.32)
    """
    if not isinstance(ionosphere, Ionosphere):
        raise InputError(f"ionosphere must be an Ionosphere, not {type(ionosphere).__name__}.")
    density, altitude = ionosphere.electron_density_m3, ionosphere.altitude_m
    collisions = ionosphere.collision_frequency_hz
    if collisions.ndim == 2 and not collisions.strides[0]:  # the same for every profile
        collisions = collisions[0]
    reflection, guess_m = _reflect(altitude, np.atleast_2d(density), np.atleast_2d(collisions))
    if not (np.isfinite(guess_m).all() and np.isfinite(reflection).all()):
        raise SolverError("a profile is too thin to reflect VLF waves, so it has no h' and beta.")
    hprime, beta = _fit(reflection, guess_m / 1e3, _table())
    return hprime.reshape(density.shape[:-1]), beta.reshape(density.shape[:-1])


def _reflect(altitude_m: Array, density: Array, collisions: Array) -> tuple[Array, Array]:
    """Return the reflection coefficients at the ground, and the height where n^2 departs from 1."""
    grid = _GRID_M[(altitude_m[0] <= _GRID_M) & (altitude_m[-1] >= _GRID_M)]
    if grid.size < 2:
        raise SolverError("a profile must cover some of the heights from 30 to 120 km.")
    place = np.interp(grid, altitude_m, np.arange(altitude_m.size))
    row = np.minimum(place.astype(int), altitude_m.size - 2)

    def on_grid(values: Array) -> Array:
        """Return the values by (height, profile)."""
        if (place == row).all():
            return np.ascontiguousarray(values.T[row], float)
        values = np.maximum(values.T, 1e-30, dtype=float)
        return np.ascontiguousarray(
            values[row] * (values[row + 1] / values[row]) ** (place - row)[:, None]
        )

    at_bottom, level = _reflection(on_grid(density), on_grid(collisions))
    return at_bottom * np.exp(-2j * _K * _COSINES * grid[0]), grid[0] + level * 1e3


@vector_kernel
def _reflection(density: Array, collisions: Array) -> tuple[Array, Array]:
    """Carry Ex and Z0 Hy down through uniform layers, one round each grid height (Wait 1962).

    `collisions` has a column for each profile, or one for them all.
    """
    (heights, profiles), each = density.shape, collisions.shape[1] > 1
    out, level = np.empty((profiles, 3), np.complex128), np.empty(profiles)
    layers, w = np.empty((heights, 4 * _LANES)), np.empty(_WORK)
    for first in range(0, profiles, _LANES):
        count, top = min(_LANES, profiles - first), -1
        for i in range(_LANES):
            w[_LEVEL + i], w[_LIT + i], w[_X + i], w[_Z + i] = np.inf, 1.0, 1e30, 1.0
        lit = 1.0
        while lit and top < heights - 1:  # climb until every profile has been opaque
            top, lit = top + 1, 0.0
            x, z, layer = density[top, first:], collisions[top, first * each :], layers[top]
            for i in range(count):
                w[_X + i], w[_Z + i] = x[i], z[i] if each else z[0]
            for i in range(_LANES):
                here, loss = w[_X + i] * _X_PER_DENSITY, w[_Z + i] / _OMEGA
                size = math.sqrt(1 + loss * loss)
                w[_LEVEL + i] = min(w[_LEVEL + i], top if here > 0.5 * size else np.inf)
                w[_LIT + i] *= here < _OPAQUE * size
                lit += w[_LIT + i]
                strength = min(here, _OPAQUE * size) / (size * size)
                put(w, _N2 + i, _LANES, complex(1 - strength, -strength * loss))
                put(w, _N2 + 2 * _LANES + i, _LANES, inverse(get(w, _N2 + i, _LANES)))
            for i in range(4 * _LANES):
                layer[i] = w[_N2 + i]
        for angle in range(3):
            cosine = _COSINES[angle]
            s2 = 1 - cosine**2
            for i in range(_LANES):
                wave = np.sqrt(get(layers[top], i, _LANES) - s2)
                put(w, _E + i, _LANES, wave if wave.imag <= 0 else -wave)
                put(w, _H + i, _LANES, get(layers[top], i, _LANES))
            for j in range(top - 1, -1, -1):
                kh, layer = _K * (1e3 if j else 0.5e3), layers[j]
                for i in range(4 * _LANES):
                    w[_N2 + i] = layer[i]
                for i in range(_LANES):
                    n2, e, h = (
                        get(w, _N2 + i, _LANES),
                        get(w, _E + i, _LANES),
                        get(w, _H + i, _LANES),
                    )
                    u = (n2 - s2) * (kh * kh)
                    # i tan(k q h) / q is `upper` over `lower`, a Pade approximant in (k q h)^2
                    upper = (1 + u * (u * (1 / 945) - 1 / 9)) * (1j * kh)
                    lower = 1 + u * (u * (1 / 63) - 4 / 9)
                    across = 1 - s2 * get(w, _N2 + 2 * _LANES + i, _LANES)
                    put(w, _E + i, _LANES, lower * e + upper * across * h)
                    put(w, _H + i, _LANES, lower * h + upper * n2 * e)
            for i in range(count):
                e, h = get(w, _E + i, _LANES), get(w, _H + i, _LANES)
                out[first + i, angle] = (cosine * h - e) / (cosine * h + e)
                level[first + i] = w[_LEVEL + i]
    return out, level


@cache
def _table() -> Array:
    """Reflection coefficients of Wait profiles, referred to h', by (h', beta, angle)."""
    density = wait_density(_GRID_M, _HPRIME_KM[:, None], _BETA_PER_KM).reshape(-1, _GRID_M.size)
    collisions = wait_collision_frequency(_GRID_M)[None]
    table = _reflect(_GRID_M, density, collisions)[0].reshape(_HPRIME_KM.size, -1, 3)
    return table * _TURNED[:, None]


@vector_kernel
def _fit(reflection: Array, guess_km: Array, table: Array) -> tuple[Array, Array]:
    """Match each profile to the table by Gauss-Newton steps in h' and the table's beta index."""
    hprime, beta = np.empty(guess_km.size), np.empty(guess_km.size)
    rows, columns = table.shape[0] - 1.001, table.shape[1] - 1.001
    for p in range(guess_km.size):
        h, b = min(max(guess_km[p] + 3 - _HPRIME_KM[0], 0.0), rows), columns / 2
        for _ in range(40):
            i, j = int(h), int(b)
            hh, hb, bb, hr, br = 0.0, 0.0, 1e-12, 0.0, 0.0
            for angle in range(3):
                turn = _TURNS_PER_KM[angle]
                phase = turn * (h - i)  # so small that short series do
                p2 = phase * phase
                cosine, sine = 1 - p2 / 2 * (1 - p2 / 12), phase * (1 - p2 / 6 * (1 - p2 / 20))
                low, low_slope = table[i, j, angle], table[i, j + 1, angle] - table[i, j, angle]
                high = table[i + 1, j, angle]
                high_slope = table[i + 1, j + 1, angle] - high
                low, high = low + low_slope * (b - j), high + high_slope * (b - j)
                value = low + (high - low) * (h - i)
                miss = reflection[p, angle] * _TURNED[i, angle] * complex(cosine, sine) - value
                by_h = high - low - 1j * turn * value
                by_b = low_slope + (high_slope - low_slope) * (h - i)
                hh += norm2(by_h)
                hb += (by_h * by_b.conjugate()).real
                bb += norm2(by_b)
                hr += (miss * by_h.conjugate()).real
                br += (miss * by_b.conjugate()).real
            step = min(max((hh * br - hb * hr) / (hh * bb - hb * hb), -10.0), 10.0)
            step = min(max(b + step, 0.0), columns) - b
            rise = min(max((hr - hb * step) / hh, -4.0), 4.0)
            h, b = min(max(h + rise, 0.0), rows), b + step
            if abs(rise) + abs(step) < 2e-3:
                break
        hprime[p] = h + _HPRIME_KM[0]
        beta[p] = _BETA_PER_KM[0] * (_BETA_PER_KM[1] / _BETA_PER_KM[0]) ** b
    return hprime, beta
