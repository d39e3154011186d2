"""Columns of gas between a point and the Sun, in spherical layers.

Integrating the real profile along the ray does the work of the Chapman function, for any
profile and beyond 90 degrees. The integral is linear in the densities, so its weights depend on
the geometry alone and are worked out once.
"""

import math
from functools import lru_cache

import numpy as np

from dregion_sim.arrays import Array
from dregion_sim.constants import MEAN_EARTH_RADIUS_M
from dregion_sim.environment import Environment
from dregion_sim.errors import InputError
from dregion_sim.ionization.interpolation import LocalCubic, Stencil
from dregion_sim.jit import kernel, vector_kernel
from dregion_sim.lanes import padded, zeros


def cosine_grid(by_day: int, twilight_step: float, lowest: float) -> Array:
    """Return rising cosines of the zenith angle up to 1, closest together near the horizon."""
    # The sinh's scale is the one whose first step above the horizon equals the step below it.
    scale = twilight_step
    for _ in range(50):
        scale = twilight_step * by_day / math.asinh(1 / scale)
    day = scale * np.sinh(np.linspace(0, math.asinh(1 / scale), by_day + 1))
    twilight = -twilight_step * np.arange(math.ceil(-lowest / twilight_step), 0, -1)
    return np.concatenate([twilight, day[:-1], [1.0]])


_ZENITH = LocalCubic(cosine_grid(by_day=36, twilight_step=0.005, lowest=-0.26))


def sunlit(cos_zenith: Array, altitude_km: Array) -> Array:
    """Tell where the Sun is above the horizon of the highest altitude."""
    ratio = MEAN_EARTH_RADIUS_M / (MEAN_EARTH_RADIUS_M + 1e3 * altitude_km.max())
    return cos_zenith > -math.sqrt(1 - ratio**2)


def vertical_columns(densities: Array, grid_km: Array, altitude_km: Array) -> Array:
    """Integrate densities by (..., grid level) upwards, to columns by (..., altitude)."""
    return np.maximum(densities @ _node_weights(grid_km, altitude_km)[-1].T, 0)


def rays(env: Environment, zenith_deg: Array) -> Stencil:
    """Return the places of zenith angles by (time, point, 1) among those of `SlantColumns`."""
    cosine = np.cos(np.radians(zenith_deg[..., 0]))
    return _ZENITH.in_sunlight(cosine, sunlit(cosine, env.altitude_km))


class SlantColumns:
    """The columns towards the Sun of densities by (point, gas, grid level), at set zenith angles.

    Each angle is worked out when it is first needed.
    """

    def __init__(self, densities: Array, grid_km: Array, altitude_km: Array) -> None:
        self._weights = _node_weights(grid_km, altitude_km)
        self._profiles = densities.astype(np.float32).reshape(-1, grid_km.size)
        self._known = np.zeros(len(self._weights), bool)
        shape = self._known.size, *densities.shape[:2], padded(altitude_km).size
        self._table = zeros(shape, np.float32)

    def table(self, stencil: Stencil) -> Array:
        """Return log2 of the amount per m2 by (angle, point, gas, padded altitude), for `blend`."""
        if (points := stencil.first.shape[1]) != self._table.shape[1]:
            raise InputError(f"air: it holds {self._table.shape[1]} points, not {points}.")
        used = np.bincount(stencil.first.ravel() + 1, minlength=self._known.size + 1)[1:]
        needed = np.convolve(used, np.ones(4))[: used.size] > 0
        for node in np.flatnonzero(needed & ~self._known):
            columns = self._profiles @ self._weights[node].T
            rows = self._table[node].reshape(len(columns), -1)
            np.log2(np.maximum(columns, 1e-30), out=rows[:, : columns.shape[1]])
            self._known[node] = True
        return self._table


def path_weights(grid_km: Array, altitude_km: Array, cos_zenith: Array) -> Array:
    """Return the lengths [m] by (zenith, altitude, grid level) that turn densities to columns.

    A ray that would meet the ground goes on through air as dense as at the surface. That is
    opaque to everything modelled here, and keeps the column continuous into the shadow.
    """
    weights = np.zeros((cos_zenith.size, altitude_km.size, grid_km.size))
    _fill_weights(
        MEAN_EARTH_RADIUS_M + 1e3 * grid_km,
        MEAN_EARTH_RADIUS_M + 1e3 * altitude_km,
        cos_zenith,
        weights,
    )
    return weights


def _node_weights(grid_km: Array, altitude_km: Array) -> Array:
    return _cached_weights(grid_km.tobytes(), altitude_km.tobytes())


@lru_cache(maxsize=4)
def _cached_weights(grid: bytes, altitude: bytes) -> Array:
    weights = path_weights(np.frombuffer(grid), np.frombuffer(altitude), _ZENITH.nodes)
    return weights.astype(np.float32)


@kernel
def _fill_weights(grid: Array, radii: Array, cosines: Array, weights: Array) -> None:
    for j in range(cosines.size):
        for i in range(radii.size):
            # Distances count from the point of the ray's line that is nearest the Earth's centre.
            start = radii[i] * cosines[j]
            nearest2 = max(radii[i] ** 2 - start**2, 0.0)
            row = weights[j, i]
            _add_leg(grid, nearest2, abs(start), math.inf, 1.0, row)
            if start < 0:
                _add_leg(grid, nearest2, 0.0, -start, 2.0, row)
                row[0] += 2 * math.sqrt(max(grid[0] ** 2 - nearest2, 0.0))


@vector_kernel
def _add_leg(
    grid: Array, nearest2: float, start: float, end: float, passes: float, row: Array
) -> None:
    """Two-point Gauss quadrature in each layer, of the cubic through the four nearest levels."""
    above = math.sqrt(max(grid[0] ** 2 - nearest2, 0.0))
    for layer in range(grid.size - 1):
        below, above = above, math.sqrt(max(grid[layer + 1] ** 2 - nearest2, 0.0))
        if below >= end:
            return
        low, high = max(below, start), min(above, end)
        if high <= low:
            continue
        k = min(max(layer - 1, 0), grid.size - 4)
        for offset in (0.21132486540518713, 0.7886751345948129):
            r = math.sqrt(nearest2 + (low + offset * (high - low)) ** 2)
            a, b, c, d = r - grid[k], r - grid[k + 1], r - grid[k + 2], r - grid[k + 3]
            length = 0.5 * passes * (high - low)
            row[k] += length * b * c * d / ((b - a) * (c - a) * (d - a))
            row[k + 1] += length * a * c * d / ((a - b) * (c - b) * (d - b))
            row[k + 2] += length * a * b * d / ((a - c) * (b - c) * (d - c))
            row[k + 3] += length * a * b * c / ((a - d) * (b - d) * (c - d))
