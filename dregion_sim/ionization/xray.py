"""Folds X-ray spectra with the response table."""

import math
from functools import lru_cache

import numpy as np
import xarray as xr

from dregion_sim.arrays import Array, dimmed, distinct_rows
from dregion_sim.environment import Environment, at_altitudes, once_in_air
from dregion_sim.errors import InputError
from dregion_sim.ionization.columns import SlantColumns, rays, sunlit
from dregion_sim.ionization.cross_sections import ATOMIC_MASS_KG, ELEMENTS
from dregion_sim.ionization.interpolation import LocalCubic, Stencil, blend, limited_slope
from dregion_sim.ionization.parameters import AmbientSource
from dregion_sim.ionization.powers import LOG2_E, exp2, log2
from dregion_sim.ionization.response import bundled_table, equivalent_density, gauss_points
from dregion_sim.jit import inline, vector_kernel
from dregion_sim.lanes import (
    SINGLES,
    filled,
    floor,
    fours,
    larger,
    padded,
    singles,
    smaller,
    some,
    store,
    where,
)

_FAINTEST = 1e-18  # of a spectrum's strongest beam; with the table's floor, within float32

# Light scattered into the solid Earth's shadow is left out. The response fades away around this
# column, which a ray has crossed when it passes some 15 km above the ground.
_SHADOW_KG_M2 = 1e5
_LOG_SHADOW, _LOG_DARK = math.log2(_SHADOW_KG_M2), math.log2(5 * _SHADOW_KG_M2)


class XRays(AmbientSource):
    """The Sun's light from 1 to 100 keV, with what the air scatters and emits again."""

    name, long_name = "xray", "X-rays above 1 keV"

    def production(self, env: Environment) -> Array:
        """Return ion pairs [m-3 s-1]."""
        visible = env.sun_visible if env.xray_visible is None else env.xray_visible
        energy_ev = self.parameters.ion_pair_energy_ev
        return env.once(_production, env.xray, visible, env.flare_visible, energy_ev)


def _production(
    env: Environment,
    xray: xr.DataArray,
    visible: Array | float,
    flare_visible: Array | None,
    pair_energy_ev: float,
) -> Array:
    rate = _unhidden(env, xray, pair_energy_ev)
    if flare_visible is None or env.quiet_xray is None:
        return dimmed(rate, visible)
    calm = np.minimum(_unhidden(env, env.quiet_xray, pair_energy_ev), rate)
    return calm * visible + (rate - calm) * flare_visible


def _unhidden(env: Environment, xray: xr.DataArray, pair_energy_ev: float) -> Array:
    edges_kev = (
        xray.coords.variables[f"energy_{end}"].values.astype(float) for end in ("lo", "hi")
    )
    # The power absorbed is linear in the flux, which is the smaller array to divide.
    return absorbed_power(env, xray.values / pair_energy_ev, *edges_kev)


def absorbing_density(env: Environment) -> Array:
    """Return `equivalent_density` by (point, level)."""
    air = env.column
    oxygen = ATOMIC_MASS_KG[ELEMENTS.index("O")] * (2 * air["o2"] + air["o"])
    return equivalent_density(air["mass_density"], oxygen)


def absorbed_power(env: Environment, flux: Array, low_kev: Array, high_kev: Array) -> Array:
    """Return the X-ray power absorbed [eV m-3 s-1] by (time, point, altitude).

    `flux` is in photons m-2 s-1 by (time, bin), for rising bins from `low_kev` to `high_kev`.
    """
    spectra, which = distinct_rows(flux)
    beams = _as_beams(spectra, low_kev, high_kev)
    return _power(env, env.zenith_deg, beams, which, _solar_responses())


def beam_power(env: Environment, zenith_deg: Array, beams: Array, responses: Array) -> Array:
    """Return the same for `beams` by (time, beam), from `zenith_deg` by (time, point).

    `responses` holds each beam's row of a response table, or a weighted sum of rows.
    """
    return _power(env, zenith_deg[..., None], *distinct_rows(beams), _by_angle(responses))


def _power(
    env: Environment, zenith_deg: Array, beams: Array, which: Array, responses: Array
) -> Array:
    """Return the power when `which` names each time's row of `beams`."""
    if which.size != env.shape[0]:
        raise InputError(f"xray: the spectrum has {which.size} times, not {env.shape[0]}.")
    stencil, strongest = env.once(rays, zenith_deg), beams.max(axis=1)
    columns, log_density = once_in_air(env, _absorber)
    beams = np.maximum(beams / np.where(strongest > 0, strongest, 1)[:, None], _FAINTEST)
    nodes = np.log2(bundled_table().slant_column_kg_m2)
    power = np.zeros(env.shape, dtype=np.float32)
    _look_up(
        responses,
        env.once(_table_angles, zenith_deg),
        (nodes[0], nodes[1] - nodes[0], nodes.size),
        np.ascontiguousarray(beams, np.float32),
        np.log2(np.maximum(strongest, 1e-300)),
        np.where(strongest[which] > 0, which, -1),
        columns.table(stencil),
        stencil,
        log_density,
        power,
    )
    return power


def _absorber(env: Environment) -> tuple[SlantColumns, Array]:
    density = absorbing_density(env)
    columns = SlantColumns(density[:, None], env.column.altitude_km, env.altitude_km)
    return columns, padded(np.log2(np.maximum(at_altitudes(env, density), 1e-300)))


def _table_angles(env: Environment, zenith_deg: Array) -> Stencil:
    cosine = np.cos(np.radians(zenith_deg[..., 0]))
    return _zenith_interpolation().in_sunlight(cosine, sunlit(cosine, env.altitude_km))


def _by_angle(responses: Array) -> Array:
    """Return responses by (zenith, beam, column), with whole groups of columns for `_fold`."""
    return padded(responses.swapaxes(0, 1), 4 * SINGLES)


@lru_cache(maxsize=1)
def _solar_responses() -> Array:
    return _by_angle(bundled_table().response_ev_m2_kg)


@inline
def _fold(responses: Array, angle: int, beams: Array, spectrum: int, folded: Array) -> None:
    """Put log2 of a spectrum's dose at one angle into `folded`, which is by (angle, column)."""
    count, width = responses.shape[1], responses.shape[2]
    for column in range(0, width, 4 * SINGLES):  # four sums at once keep the processor busy
        a = b = c = d = filled(singles(folded, 0), 0.0)
        for beam in range(count):
            at, share = (angle * count + beam) * width + column, beams[spectrum, beam]
            a += singles(responses, at) * share
            b += singles(responses, at + SINGLES) * share
            c += singles(responses, at + 2 * SINGLES) * share
            d += singles(responses, at + 3 * SINGLES) * share
        for i in range(4):
            store(folded, angle * width + column + i * SINGLES, log2((a, b, c, d)[i]))


@vector_kernel
def _look_up(
    responses: Array,
    angles: Stencil,
    nodes: tuple[float, float, int],
    beams: Array,
    log_scale: Array,
    which: Array,
    log_columns: Array,
    stencil: Stencil,
    log_density: Array,
    power: Array,
) -> None:
    """Fill in the power wherever there is light. A spectrum is folded only at the angles it meets.

    Logarithms are to the base 2. `nodes` holds that of the table's first column, their step and
    their number. `log_scale` is the factor on each spectrum, and `which` is -1 for none.
    """
    (times, points, levels), (lowest, step, count) = power.shape, nodes
    width, heights = responses.shape[2], log_density.shape[1]
    folded, row = np.empty(len(responses) * width, np.float32), np.empty(width, np.float32)
    held = np.empty(len(responses), np.int64)  # the spectrum that is folded at each angle
    for angle in range(len(held)):
        held[angle] = -1
    for cell in range(times * points):
        time, point = cell // points, cell % points
        spectrum, first = which[time], angles.first[time, point]
        if spectrum < 0 or first < 0:
            continue
        for angle in range(first, first + 4):
            if held[angle] != spectrum:
                _fold(responses, angle, beams, spectrum, folded)
                held[angle] = spectrum
        for column in range(0, width, SINGLES):
            store(row, column, blend(folded, column, width, angles, time, point))
        for level in range(0, levels, SINGLES):
            at = point * heights + level
            log_column = blend(log_columns, at, points * heights, stencil, time, point)
            x = smaller(larger(1.0, (log_column - lowest) * (1 / step)), count - 2)
            k = smaller(floor(x), count - 3)
            t, (a, b, c, d) = x - k, fours(row, -1, k)
            log_dose = b + 0.5 * t * (  # Catmull-Rom
                c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a))
            )
            if some(log_column > _LOG_SHADOW - 12):  # the fade is below rounding until then
                fade = LOG2_E * exp2(2 * (log_column - _LOG_SHADOW))
                log_dose = where(log_column > _LOG_DARK, -math.inf, log_dose - fade)
            found = exp2(log_dose + log_scale[spectrum] + singles(log_density, at))
            store(power, cell * levels + level, found, levels - level)


@lru_cache(maxsize=1)
def _zenith_interpolation() -> LocalCubic:
    return LocalCubic(bundled_table().cos_zenith)


def _as_beams(flux: Array, low_kev: Array, high_kev: Array) -> Array:
    """Share each bin's photons among the table's beams, as a power law that fits its neighbours.

    A thermal spectrum falls by a large factor across a bin while the penetration rises, so the
    bin's centre alone would not do.
    """
    owner, offset, width, to_beams = _quadrature(low_kev.tobytes(), high_kev.tobytes())
    log_width = np.log(high_kev / low_kev)
    slope = limited_slope(flux / log_width, np.log(low_kev * high_kev) / 2)
    shape = width * np.exp(np.clip(slope[:, owner] * offset, -300, 300))
    totals = np.add.reduceat(shape, np.searchsorted(owner, np.arange(low_kev.size)), axis=1)
    return (shape * (flux / totals)[:, owner]) @ to_beams


@lru_cache(maxsize=4)
def _quadrature(low: bytes, high: bytes) -> tuple[Array, Array, Array, Array]:
    """Gauss points within the bins, and the matrix that takes them to the table's beams.

    Each point has a bin, an offset from that bin's centre and a width, both in ln(energy).
    """
    table = bundled_table()
    low_kev, high_kev, edges = np.frombuffer(low), np.frombuffer(high), table.energy_edges_kev
    if low_kev[0] < edges[0] * (1 - 1e-6) or high_kev[-1] > edges[-1] * (1 + 1e-6):
        raise InputError(
            f"xray: the bins run from {low_kev[0]:g} to {high_kev[-1]:g} keV, but the response "
            f"table covers only {edges[0]:g} to {edges[-1]:g} keV."
        )
    pieces = [
        np.array([lo, *edges[(edges > lo * (1 + 1e-6)) & (edges < hi * (1 - 1e-6))], hi])
        for lo, hi in zip(low_kev, high_kev, strict=True)
    ]
    energy = np.concatenate([gauss_points(piece) for piece in pieces])
    width = np.concatenate([np.diff(np.log(piece)) for piece in pieces]).repeat(2)
    owner = np.repeat(np.arange(low_kev.size), [2 * (piece.size - 1) for piece in pieces])

    # Linear in ln(energy) between beams, but never across an absorption edge.
    to_beams = np.zeros((energy.size, table.energy_kev.size))
    side, beam_side = (
        np.searchsorted(table.absorption_edges_kev, values) for values in (energy, table.energy_kev)
    )
    for beam in range(table.energy_kev.size):
        peers, points = np.flatnonzero(beam_side == beam_side[beam]), side == beam_side[beam]
        to_beams[points, beam] = np.interp(
            np.log(energy[points]), np.log(table.energy_kev[peers]), 1.0 * (peers == beam)
        )
    to_beams[to_beams < 1e-9] = 0  # rounding must not leak soft photons into harder beams
    return owner, np.log(energy / np.sqrt(low_kev * high_kev)[owner]), width, to_beams
