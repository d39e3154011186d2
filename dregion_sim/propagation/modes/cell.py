"""The modes of a cell: neighbouring segments that differ only in their ground."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from dregion_sim.antenna import WHIP, Antenna
from dregion_sim.arrays import Array
from dregion_sim.constants import DB_PER_NEPER, SPEED_OF_LIGHT_M_S, VACUUM_PERMITTIVITY_F_M
from dregion_sim.errors import InputError, SolverError
from dregion_sim.jit import vector_kernel
from dregion_sim.propagation.ionosphere import Ionosphere
from dregion_sim.propagation.modes import height_gain, medium, short_paths
from dregion_sim.propagation.modes.settings import ModeSettings
from dregion_sim.propagation.modes.wave_vector import grid_spacing_m, projection, wave_vectors
from dregion_sim.propagation.waveguide import Segment, Waveguide

_LOWEST_REFLECTION_M = 25e3
_SINE_FADE = 0.03
_LOSS_FADE = 0.25
_FADE_LENGTH_M = 50e3


class SegmentModes(NamedTuple):
    """The modes of one segment."""

    sines: Array  # of each eigenangle, at the reference height
    propagation_constant: Array  # a mode varies as exp(-this * metres), besides the phase of light
    excitation: Array  # the amplitudes that the transmitter gives
    height_gain: Array  # (receivers, modes): what each receiving antenna takes of each mode
    fields: Array  # (basis, modes): each mode as a wave vector of unit length
    conversion: Array  # (modes, basis): the inverse, which takes a wave vector to amplitudes
    profile: Array | None = None  # (nodes, 6, modes): its components, if `whole` was asked for

    def reciprocal(self) -> SegmentModes:
        """Return the modes as a wave from the first receiver meets them."""
        ends = self.height_gain[0], self.excitation[None]
        return SegmentModes(
            self.sines, self.propagation_constant, *ends, self.conversion.T, self.fields.T
        )


@dataclass
class Cell:
    """Segments that share a magnetic field and an ionosphere, and so one root search.

    Its modes are coupled to a `transmitter` and some `receivers`, as if they stood on it.
    """

    frequency_hz: float
    settings: ModeSettings
    segments: list[Segment]
    lengths_m: list[float]
    ionosphere: Ionosphere
    nearest_m: float  # the least distance at which the field is wanted
    transmitter: Antenna = WHIP
    receivers: tuple[Antenna, ...] = (WHIP,)
    compact: bool = False  # whether its wave vectors are those of a compact `projection`

    @property
    def spacing_m(self) -> float:
        """The spacing of the grid of heights."""
        return grid_spacing_m(2 * math.pi * self.frequency_hz / SPEED_OF_LIGHT_M_S)

    def grounds(self) -> list[complex]:
        """Return the complex permittivity of each segment's ground."""
        omega_eps0 = 2 * math.pi * self.frequency_hz * VACUUM_PERMITTIVITY_F_M
        return [
            complex(s.ground_permittivity, -s.ground_conductivity_s_m / omega_eps0)
            for s in self.segments
        ]

    def modes(self, step: int, whole: bool = False) -> list[SegmentModes]:
        """Solve each segment at one time step; if `whole`, with the modes' profiles."""
        omega = 2 * math.pi * self.frequency_hz
        k = omega / SPEED_OF_LIGHT_M_S
        spacing, matrix = self.spacing_m, projection(k, self.settings.min_angle_deg, self.compact)
        each = self.grounds()
        grounds = list(dict.fromkeys(each))
        min_sine = math.sin(math.radians(self.settings.min_angle_deg)) - _SINE_FADE
        max_loss = self.settings.max_attenuation_db_per_1000km * 1e-6 / (DB_PER_NEPER * k)
        # A nearly collisionless top can put a branch point of the upgoing waves among the modes,
        # near the magnetic equator. Only then is the topmost plasma made more absorbing.
        for least_collisions in (0.0, 0.5 * omega, 2 * omega):
            steps, reflection, top = self.integration_steps(step, spacing, least_collisions)
            height = min(reflection + 3e3, top)
            sines, slopes, counts = short_paths.search(
                self.settings,
                self.nearest_m,
                steps,
                np.array(grounds),
                k,
                height,
                min_sine,
                max_loss,
            )
            if counts[0] >= 0:
                break
        else:
            raise self._failure("the search for modes did not converge.")
        if counts.min() == 0:
            raise self._failure(
                f"no waveguide mode at {self.frequency_hz:g} Hz has less than "
                f"{self.settings.max_attenuation_db_per_1000km:g} dB of attenuation in 1000 km."
            )

        sending = self._nodes_for((self.transmitter,), reflection, spacing)
        receiving = self._nodes_for(self.receivers, reflection, spacing)
        receiving = steps[1].size if whole else receiving
        solved = {}
        for ground, s, slope, n in zip(grounds, sines, slopes, counts, strict=True):
            s = s[:n].copy()
            fields, conversion, on_ground, numerators, waves, adjoint_waves = wave_vectors(
                steps, s, ground, matrix, top, spacing, sending, receiving
            )
            s0 = s / medium.GROUND_INDEX
            # Whips on the ground, which are the rule, need only Z0 Hy there.
            source, gains, profile = s0 * numerators[0], (s0 * on_ground)[None], None
            if sending:
                adjoint = (medium.adjoint_coefficients(steps[0]), *steps[1:])
                back = height_gain.components(adjoint, s, adjoint_waves, spacing)
                source = height_gain.gain(self.transmitter, back, spacing, sending=True)
                source *= height_gain.residue_scale(numerators, adjoint_waves[0])
            if receiving:
                profile = height_gain.components(steps, s, waves, spacing)
                gains = np.array([height_gain.gain(a, profile, spacing) for a in self.receivers])
            solved[ground] = SegmentModes(
                sines=s,
                propagation_constant=_propagation_constants(s, k, min_sine, max_loss),
                excitation=2 * np.sqrt(s) * source / slope[:n],
                height_gain=gains,
                fields=fields,
                conversion=conversion,
                profile=profile if whole else None,
            )
        return [solved[ground] for ground in each]

    def integration_steps(
        self, step: int, spacing_m: float, least_collisions_hz: float = 0.0
    ) -> tuple[medium.Steps, float, float]:
        """Return the integration plan at one time step, the reflection height and the top [m]."""
        first, omega = self.segments[0], 2 * math.pi * self.frequency_hz
        profile = medium.profile_of(self.ionosphere, step)
        altitude = short_paths.heights(self.settings, profile[0])
        profile = altitude, *profile[1:]
        dense = float(self.settings.top_conductivity_parameter_per_s)
        reflection, top = medium.find_heights(profile, omega, float(first.b_tesla), dense)
        if reflection < 0:
            raise self._failure(
                f"the ionosphere is too thin to reflect {self.frequency_hz:g} Hz "
                f"below {medium.CEILING_M / 1e3:g} km. Electron densities must be in m-3."
            )
        if reflection < _LOWEST_REFLECTION_M:
            raise self._failure(
                f"the ionosphere reflects below {_LOWEST_REFLECTION_M / 1e3:g} "
                "km, which leaves no waveguide. Check the altitudes and densities."
            )
        if top < 0:
            top = min(max(profile[0][-1], reflection), medium.CEILING_M)
        if least_collisions_hz:
            profile = altitude, *medium.profile_of(self.ionosphere, step, least_collisions_hz)[1:]
        dip, azimuth = math.radians(first.dip_deg), math.radians(first.azimuth_deg)
        level = math.cos(dip)
        field_t = first.b_tesla * np.array(
            [level * math.cos(azimuth), level * math.sin(azimuth), -math.sin(dip)]
        )
        refinement = float(self.settings.refinement)
        steps = medium.build_steps(profile, omega, field_t, top, spacing_m, refinement)
        return steps, reflection, top

    def _nodes_for(
        self, antennas: tuple[Antenna, ...], reflection_m: float, spacing_m: float
    ) -> int:
        """Return on how many grid nodes these antennas need every component."""
        if antennas == (WHIP,):
            return 0
        if (highest := max(one.altitude_km for one in antennas)) > reflection_m / 1e3:
            raise InputError(
                f"an antenna's altitude_km is {highest:g}, but it must be below the ionosphere, "
                f"which reflects at {reflection_m / 1e3:.1f} km in the segment at "
                f"{self.segments[0].start_m / 1e3:g} km."
            )
        return height_gain.nodes_needed(highest, spacing_m)

    def _failure(self, cause: str) -> SolverError:
        return SolverError(f"segment at {self.segments[0].start_m / 1e3:g} km: {cause}")


def split_into_cells(
    waveguide: Waveguide, end_m: float, settings: ModeSettings, nearest_m: float | None = None
) -> list[Cell]:
    """Group the segments before `end_m`. A point on a boundary belongs to the segment before it."""
    reached = [s for s in waveguide.segments if s.start_m < end_m]
    lengths = iter(np.diff([*(s.start_m for s in reached), end_m]).tolist())
    overhead = attrgetter("ionosphere", "b_tesla", "dip_deg", "azimuth_deg")
    frequency_hz, nearest_m = waveguide.frequency_hz, nearest_m or end_m
    groups = [list(group) for _, group in groupby(reached, overhead)]
    return [
        Cell(frequency_hz, settings, g, [next(lengths) for _ in g], g[0].ionosphere, nearest_m)
        for g in groups
    ]


@vector_kernel
def _propagation_constants(sines: Array, k: float, min_sine: float, max_loss: float) -> Array:
    """Return them [1/m], damped at the edges of the search so that modes come and go smoothly."""
    out = np.empty(sines.size, np.complex128)
    for i in range(sines.size):
        steep = min((sines[i].real - min_sine) / (2 * _SINE_FADE), 1.0)
        lossy = min((1 + sines[i].imag / max_loss) / _LOSS_FADE, 1.0)
        damping = -math.log(steep * (2 - steep) * lossy * (2 - lossy)) / _FADE_LENGTH_M
        out[i] = 1j * k * (sines[i] * (1 / medium.GROUND_INDEX) - 1) + damping
    return out
