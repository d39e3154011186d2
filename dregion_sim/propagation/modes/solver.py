"""The bundled back end: the mode sum along a segmented waveguide."""

import dataclasses
import itertools
import math
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context

import numpy as np
from numpy.typing import ArrayLike

from dregion_sim.antenna import Antenna, Components, channels, ellipse, moment
from dregion_sim.arrays import Array
from dregion_sim.constants import WAVEGUIDE_EARTH_RADIUS_M
from dregion_sim.errors import SolverError
from dregion_sim.jit import compiling_beside, one_blas_thread
from dregion_sim.propagation.ionosphere import Ionosphere
from dregion_sim.propagation.modes.anchors import find_anchors
from dregion_sim.propagation.modes.cell import Cell, SegmentModes, split_into_cells
from dregion_sim.propagation.modes.knots import Regression
from dregion_sim.propagation.modes.search import find_modes
from dregion_sim.propagation.modes.settings import ModeSettings
from dregion_sim.propagation.modes.short_paths import keeps_every_mode, stretches
from dregion_sim.propagation.modes.sweep import FEW_STEPS, sweep
from dregion_sim.propagation.modes.wave_vector import wave_vectors
from dregion_sim.propagation.waveguide import (
    OnFraction,
    Waveguide,
    by_channel,
    checked_for_field,
    checked_for_series,
    share,
)


@dataclasses.dataclass(frozen=True)
class ModeSolver:
    """Waveguide-mode theory with full-wave reflection and mode conversion.

    Examples
    --------
    >>> from dregion_sim.propagation import Ionosphere, Segment, Waveguide, amplitude_db
    >>> sea = Segment(0, 4.0, 81, 5e-5, 60, 90, Ionosphere.wait(74, 0.3))
    >>> field = ModeSolver().field(Waveguide(24e3, 1e3, [sea]), [2000e3])
    >>> 40 < float(amplitude_db(field)[0]) < 50
    True
    """

    settings: ModeSettings = dataclasses.field(default_factory=ModeSettings)
    takes_antennas = True

    def field(self, waveguide: Waveguide, distance_m: ArrayLike) -> Array:
        """Return the receiving antenna's complex signal [V/m] at each distance [m]."""
        distance = checked_for_field(waveguide, distance_m)
        sums = _mode_sums(waveguide, distance, self.settings, channels(waveguide.receiver_antenna))
        return _received(sums) * spreading(waveguide, distance)

    def components(self, waveguide: Waveguide, distance_m: ArrayLike) -> Components:
        """Return all six components at each distance [m], at the receiving antenna's height."""
        distance = checked_for_field(waveguide, distance_m)
        height = waveguide.receiver_antenna.altitude_km
        probes = tuple(Antenna.component(name, height) for name in Components._fields)
        sums = _finite(_mode_sums(waveguide, distance, self.settings, probes))
        return Components(*sums * spreading(waveguide, distance))

    def series(self, waveguide: Waveguide, distance_m: float, progress: OnFraction = None) -> Array:
        """Return that signal [V/m] at one distance [m], at each time step."""
        distance = checked_for_series(distance_m)
        parts = stretches(self.settings, waveguide.frequency_hz, np.array(distance))
        sums = [
            sum(
                weight * _series_sum(guide, distance, limits, share(report, i, len(parts)))
                for i, (limits, weight) in enumerate(parts)
            )
            for guide, report in by_channel(waveguide, progress)
        ]
        return _received(np.array(sums)) * spreading(waveguide, distance)


@contextmanager
def compiling_the_search() -> Iterator[None]:
    """Have another process compile the two largest kernels, if they need it."""
    with compiling_beside(_call_the_largest, find_modes, wave_vectors) as started:
        if started:  # those that come after them would be compiled with the other core idle
            unit = np.eye(2, dtype=complex)
            (anchors,) = find_anchors([Ionosphere.wait([70, 71], 0.3)], 1.0, 0.0)
            fit = Regression(anchors.features, lambda knot: (unit, unit[knot], unit), 1.0, 1)
            anchors.apply(fit.basis.T, fit.terms, fit.unit, unit)
        yield


def _call_the_largest() -> None:
    """Call them with arguments of the right types, whose values mean nothing."""
    steps = np.ones((3, 9), complex), np.ones(1, np.int64), np.ones(1), np.ones(1)
    find_modes(steps, np.ones(1, complex), 5e-4, 70e3, 0.5, 0.01, False)
    wave_vectors(steps, np.ones(1, complex), 1j, np.ones((1, 1)), 1e3, 1e3, 0, 0)


def walk(
    cells: list[Cell], whole: bool = False, step: int = 0, wave: Array | None = None
) -> Iterator[tuple[Cell, int, SegmentModes, Array]]:
    """Yield each segment's cell, its place there, its modes and their amplitudes at its start.

    The first is entered by `wave`, or else holds the transmitter.
    """
    for cell in cells:
        for i, modes in enumerate(cell.modes(step, whole)):
            amplitude = modes.excitation if wave is None else modes.conversion @ wave
            yield cell, i, modes, amplitude
            travelled = np.exp(-modes.propagation_constant * cell.lengths_m[i])
            wave = modes.fields @ (amplitude * travelled)


def _mode_sums(
    waveguide: Waveguide, distance: Array, settings: ModeSettings, receivers: tuple[Antenna, ...]
) -> Array:
    """Return the mode sum by (receiver, distance), with the modes that each distance needs."""
    total = np.zeros((len(receivers), distance.size), complex)
    for limits, weight in stretches(settings, waveguide.frequency_hz, distance):
        here = weight > 0
        total[:, here] += weight[here] * _sums_within(waveguide, distance[here], limits, receivers)
    return total


def _sums_within(
    waveguide: Waveguide, distance: Array, settings: ModeSettings, receivers: tuple[Antenna, ...]
) -> Array:
    cells = split_into_cells(waveguide, distance.max(), settings, distance.min())
    cells[0].transmitter = waveguide.transmitter_antenna
    for cell in cells:
        cell.receivers = receivers
    total = np.empty((len(receivers), distance.size), complex)
    for cell, i, modes, amplitude in walk(cells):
        into = distance - cell.segments[i].start_m
        here = (into > 0) & (into <= cell.lengths_m[i])
        travelled = np.exp(np.outer(modes.propagation_constant, -into[here]))
        total[:, here] = (amplitude * modes.height_gain) @ travelled
    return total


def _series_sum(
    waveguide: Waveguide, distance: float, settings: ModeSettings, progress: OnFraction
) -> Array:
    """Return the mode sum of a whip or a loop at each time step."""
    cells = split_into_cells(waveguide, distance, settings)
    if len(cells) == 1:
        cells = _halves(cells[0])
    cells[0].transmitter = waveguide.transmitter_antenna
    cells[-1].receivers = (waveguide.receiver_antenna,)
    if waveguide.steps > FEW_STEPS and not (settings.every_step or keeps_every_mode(settings)):
        cells = [dataclasses.replace(cell, compact=True) for cell in cells]
    done, abandoned = itertools.count(1), threading.Event()

    # One sweep carries the transmitter's wave to the middle of the path. By reciprocity, a
    # second carries the receiver's sensitivity back there, and the signal is their product.
    def to_middle(from_receiver: bool) -> Array:
        count = (len(cells) + from_receiver) // 2
        for waves in sweep(cells, count, waveguide.steps, from_receiver):  # noqa: B007
            if abandoned.is_set():
                break
            if progress:
                progress(next(done) / len(cells))
        return waves

    with one_blas_thread(), ThreadPoolExecutor(1) as pool:
        try:
            if settings.threads == 1:
                halves = to_middle(False), to_middle(True)
            else:
                backward = pool.submit(copy_context().run, to_middle, True)  # keeps np.errstate
                halves = to_middle(False), backward.result()
        finally:
            abandoned.set()
    return np.einsum("ti,ti->t", *halves)


def _halves(cell: Cell) -> list[Cell]:
    """Cut a cell in two, in the middle of its first segment."""
    half = cell.lengths_m[0] / 2
    return [
        dataclasses.replace(cell, segments=cell.segments[:1], lengths_m=[half]),
        dataclasses.replace(cell, lengths_m=[half, *cell.lengths_m[1:]]),
    ]


def _finite(mode_sums: Array) -> Array:
    if not np.isfinite(mode_sums).all():
        raise SolverError(
            "the mode sum is not finite; the ionosphere is outside the solver's range."
        )
    return mode_sums


def _received(mode_sums: Array) -> Array:
    """Return an antenna's signal from the sums of its channels."""
    signal = ellipse(*mode_sums).major if len(_finite(mode_sums)) > 1 else mode_sums[0]
    if not signal.all():
        raise SolverError(
            "the mode sum is zero: the receiving antenna lies in a null of the transmitter's, or "
            "the ionosphere is outside the solver's range."
        )
    return signal


def spreading(waveguide: Waveguide, distance_m: ArrayLike) -> Array:
    """Return the dipole's strength [V/m], spread over a sphere (Pappert and Ferguson 1986).

    The focus at the antipode advances the phase by a quarter of a turn.
    """
    strength = 682.2408e-6 * math.sqrt(waveguide.frequency_hz / 1e3 * waveguide.power_w / 1e3)
    strength *= moment(waveguide.transmitter_antenna, waveguide.wavenumber)
    sine = np.sin(np.divide(distance_m, WAVEGUIDE_EARTH_RADIUS_M))
    return strength * np.where(sine > 0, 1, 1j) / np.sqrt(abs(sine))
