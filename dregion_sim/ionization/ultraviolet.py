"""Ionization by ultraviolet light: direct EUV and Lyman-alpha, and the glow of the night sky."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from dregion_sim.arrays import Array, dimmed, linear_in_time
from dregion_sim.environment import Environment, at_altitudes, once_in_air
from dregion_sim.ionization.columns import SlantColumns, rays, vertical_columns
from dregion_sim.ionization.cross_sections import GASES, euv_cross_sections
from dregion_sim.ionization.interpolation import Stencil, blend
from dregion_sim.ionization.parameters import AmbientSource
from dregion_sim.ionization.powers import LOG2_E, exp2
from dregion_sim.jit import inline, vector_kernel
from dregion_sim.lanes import SINGLES, Lanes, filled, padded, singles, some, store, where

_O2, _NO, _GAS_COUNT = GASES.index("o2"), GASES.index("no"), len(GASES)
_LOWEST_MEASURED_NO_KM = 74.0
_OPAQUE = 60.0  # optical depth beyond which nothing arrives

_NO_LYMAN_ALPHA_M2 = 2e-22  # ionization cross section of NO at 121.6 nm

# O2 has a window at Lyman-alpha, so its cross section varies across the line. The line's
# transmission is a sum of exponentials (Chabrillat & Kockarts 1997, GRL 24, 2659).
_LINE_SHARES = np.array([0.68431, 0.229841, 0.0865412])
_LINE_O2_M2 = np.array([8.22114e-25, 1.77556e-24, 8.22112e-25])

# Light scattered by the geocorona and the interplanetary gas, with the figures of the GLOW model
# (Solomon 2017). Lyman-alpha comes from the whole sky, so its mean path is twice the vertical.
_GLOW_LYMAN_ALPHA_M2_S = 5e13
_GLOW_LYMAN_ALPHA_O2_M2 = 2 * 8e-25
_GLOW_LINES_M2_S = np.array([1.5e11, 1.5e10, 1.5e10])  # 102.6, 58.4 and 30.4 nm
_GLOW_GASES = [GASES.index(gas) for gas in ("n2", "o2", "o")]
_GLOW_ABSORPTION_M2 = 1e-22 * np.array([[0, 1.6, 0], [23.1, 22.0, 10.2], [11.6, 16.0, 8.4]])
_GLOW_IONIZATION_M2 = 1e-22 * np.array([[0, 1.0, 0], [23.1, 22.0, 10.2], [11.6, 16.0, 8.4]])


class _Ultraviolet(AmbientSource):
    def _gases(self, env: Environment) -> Array:
        return once_in_air(env, _gases, self.parameters.no_scale, self.parameters.no_falloff_per_km)

    def _direct(self, env: Environment) -> tuple[Array, Array]:
        return env.once(_direct_sunlight, self._gases(env), env.euv, env.sun_visible)


class Euv(_Ultraviolet):
    """The Sun's light from 1 keV to 105 nm, on every gas."""

    name, long_name = "euv", "EUV and X-rays below 1 keV"

    def production(self, env: Environment) -> Array:
        """Return ion pairs [m-3 s-1]."""
        return self._direct(env)[0]


class LymanAlpha(_Ultraviolet):
    """The Sun's Lyman-alpha on nitric oxide, which makes the quiet D region by day."""

    name, long_name = "lyman_alpha", "direct Lyman-alpha"

    def production(self, env: Environment) -> Array:
        """Return ion pairs [m-3 s-1]."""
        return self._direct(env)[1]


class NightGlow(_Ultraviolet):
    """Scattered light, which shines at all hours."""

    name, long_name = "night_glow", "scattered ultraviolet light"

    def production(self, env: Environment) -> Array:
        """Return ion pairs [m-3 s-1]."""
        scale = self.parameters.night_lyman_alpha_scale
        return env.once(_night_glow, self._gases(env), env.euv, scale)


def _gases(env: Environment, no_scale: float, no_falloff_per_km: float) -> Array:
    """Return the densities [m-3] by (gas, point, level)."""
    gases = np.array([env.column[gas] for gas in GASES])
    below_km = np.maximum(_LOWEST_MEASURED_NO_KM - env.column.altitude_km, 0)
    gases[_NO] *= no_scale * np.exp(-no_falloff_per_km * below_km)
    return gases


class _Absorbers(NamedTuple):
    """The bands, from the one that O2 absorbs least, and then the terms of Lyman-alpha."""

    bands: Array  # the number of each in the spectrum
    halvings_m2: Array  # the cross sections over ln 2, by (band, gas)
    pairs_per_m: Array  # for one photon, by (point, band, padded altitude)


def _absorbers(env: Environment, gases: Array) -> tuple[SlantColumns, _Absorbers]:
    table, only = euv_cross_sections(), np.eye(_GAS_COUNT)
    bands = np.argsort(table.absorption[_O2], kind="stable")
    absorption = np.vstack([table.absorption.T[bands], np.outer(_LINE_O2_M2, only[_O2])])
    on_no = np.outer(_NO_LYMAN_ALPHA_M2 * _LINE_SHARES, only[_NO])
    pairs = np.vstack([table.ion_pairs.T[bands], on_no]) @ at_altitudes(env, gases).swapaxes(0, 1)
    columns = SlantColumns(gases.swapaxes(0, 1), env.column.altitude_km, env.altitude_km)
    halvings = np.ascontiguousarray(LOG2_E * absorption, np.float32)
    return columns, _Absorbers(bands, halvings, padded(pairs))


def _direct_sunlight(
    env: Environment, gases: Array, light: xr.Dataset, visible: Array | float
) -> tuple[Array, Array]:
    """Return the production of EUV, and of Lyman-alpha on NO, by Beer-Lambert's law."""
    columns, (bands, halvings, pairs) = once_in_air(env, _absorbers, gases)
    flux, line = (light.variables[name].values for name in ("photon_flux", "lyman_alpha"))
    flux = np.broadcast_to(np.column_stack([flux[:, bands], line]), (env.shape[0], bands.size + 1))
    flux = flux.astype(np.float32, order="C")
    stencil = env.once(rays, env.zenith_deg)
    euv, lyman_alpha = np.zeros((2, *env.shape), np.float32)
    _absorb(columns.table(stencil), stencil, halvings, pairs, flux, euv, lyman_alpha)
    return dimmed(euv, visible), dimmed(lyman_alpha, visible)


@inline
def _arriving(halvings: Lanes) -> Lanes:
    return exp2(where(halvings < _OPAQUE * LOG2_E, -halvings, -math.inf))


@vector_kernel
def _absorb(
    log_columns: Array,
    stencil: Stencil,
    halvings_m2: Array,
    pairs_per_m: Array,
    flux: Array,
    euv: Array,
    lyman_alpha: Array,
) -> None:
    """Fill in the sunlit times and points. `flux` is by (time, band), and ends with Lyman-alpha."""
    (times, points, levels), (_, terms, width) = euv.shape, pairs_per_m.shape
    bands, columns = flux.shape[1] - 1, np.empty(_GAS_COUNT * SINGLES, np.float32)
    for time in range(times):
        for point in range(points):
            for level in range(0, levels if stencil.first[time, point] >= 0 else 0, SINGLES):
                for gas in range(_GAS_COUNT):
                    at, stride = (point * _GAS_COUNT + gas) * width, points * _GAS_COUNT * width
                    found = blend(log_columns, at + level, stride, stencil, time, point)
                    store(columns, gas * SINGLES, exp2(found))
                oxygen, at = singles(columns, _O2 * SINGLES), point * terms * width + level
                by_bands = by_line = filled(oxygen, 0.0)
                for band in range(bands):
                    depth = oxygen * halvings_m2[band, _O2]
                    if not some(depth < _OPAQUE * LOG2_E):
                        break
                    if flux[time, band] != 0:
                        for gas in range(_GAS_COUNT):
                            if gas != _O2:
                                depth += singles(columns, gas * SINGLES) * halvings_m2[band, gas]
                        pairs = singles(pairs_per_m, at + band * width) * flux[time, band]
                        by_bands += pairs * _arriving(depth)
                for term in range(bands, terms):
                    pairs = singles(pairs_per_m, at + term * width) * flux[time, bands]
                    by_line += pairs * _arriving(oxygen * halvings_m2[term, _O2])
                at = (time * points + point) * levels + level
                store(euv, at, by_bands, levels - level)
                store(lyman_alpha, at, by_line, levels - level)


def _night_glow(env: Environment, gases: Array, light: xr.Dataset, scale: float) -> Array:
    lines, on_no = once_in_air(env, _glow_absorbed, gases)
    flux = scale * _GLOW_LYMAN_ALPHA_M2_S * (1 + 0.002 * (light.variables["f107"].values - 65))
    return linear_in_time(lines, on_no, flux)


def _glow_absorbed(env: Environment, gases: Array) -> tuple[Array, Array]:
    """Return the production by the three lines, and that by one photon of Lyman-alpha per m2."""
    local = at_altitudes(env, gases)
    columns = vertical_columns(gases, env.column.altitude_km, env.altitude_km)
    arriving = _transmission(np.tensordot(_GLOW_ABSORPTION_M2, columns[_GLOW_GASES], 1))
    pairs_per_m = np.tensordot(_GLOW_IONIZATION_M2, local[_GLOW_GASES], 1)
    lines = np.tensordot(_GLOW_LINES_M2_S, arriving * pairs_per_m, 1)
    on_no = _NO_LYMAN_ALPHA_M2 * local[_NO] * _transmission(_GLOW_LYMAN_ALPHA_O2_M2 * columns[_O2])
    return lines, on_no


def _transmission(depth: Array) -> Array:
    """Return exp(-depth), which falls to exactly zero before the slow denormal numbers."""
    return np.where(depth < _OPAQUE, np.exp(-depth), 0.0)
