"""The modes one by one: their constants, their profiles, and their parts of the signal."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from dregion_sim.antenna import Components, channels, ellipse
from dregion_sim.arrays import Array
from dregion_sim.constants import DB_PER_NEPER
from dregion_sim.errors import InputError
from dregion_sim.jit import one_blas_thread
from dregion_sim.propagation.modes.cell import Cell, SegmentModes, split_into_cells
from dregion_sim.propagation.modes.integrate import ground_waves, mode_function
from dregion_sim.propagation.modes.medium import GROUND_INDEX
from dregion_sim.propagation.modes.settings import ModeSettings
from dregion_sim.propagation.modes.short_paths import stretches
from dregion_sim.propagation.modes.solver import spreading, walk
from dregion_sim.propagation.modes.sweep import sweep
from dregion_sim.propagation.waveguide import (
    OnFraction,
    Waveguide,
    amplitude_db,
    checked_for_field,
    checked_for_series,
)

_FREQUENCY_NUDGE, _SINE_NUDGE = 1e-5, 1e-8
_OPEN_PART = 0.75  # of the height of the integration, which lies below the plasma
_LEAST = 1e-21  # stands for zero, where a logarithm is taken
_SAME_MODE = 0.2  # the least overlap of a mode with itself at the next step


@dataclass(frozen=True, eq=False)
class ModeTable:
    """The modes of a waveguide.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each mode of each segment. ``docs/modes.md`` defines the columns.
    waveguide : Waveguide
    """

    table: pd.DataFrame
    waveguide: Waveguide
    _profiles: dict[int, tuple[float, Array]] = field(repr=False)

    def height_gain(self, segment: int | None = None) -> xr.DataArray:
        """Return a segment's complex fields by (mode, component, altitude); by default the last's.

        Each mode is scaled to a horizontal Z0 H of 1 on the ground, so a TM mode's Ez is about 1.
        """
        segment = max(self._profiles) if segment is None else segment
        if segment not in self._profiles:
            first, last = min(self._profiles), max(self._profiles)
            raise InputError(f"segment must be a number from {first} to {last}, not {segment}.")
        spacing_m, profile = self._profiles[segment]
        hx, hy = profile[0, 3:5]
        scale = np.hypot(abs(hx), abs(hy)) * np.exp(1j * np.angle(ellipse(-hy, hx).major))
        names = self.table.loc[self.table["segment"] == segment, "name"].tolist()
        altitude = "altitude", np.arange(len(profile)) * spacing_m / 1e3, {"units": "km"}
        return xr.DataArray(
            (profile / scale).T,
            {"mode": names, "component": list(Components._fields), "altitude": altitude},
            ("mode", "component", "altitude"),
        )


def mode_table(
    waveguide: Waveguide,
    distance_m: ArrayLike,
    settings: ModeSettings | None = None,
    *,
    every_segment: bool = True,
) -> ModeTable:
    """Find the modes up to a distance [m], and each one's signal where its segment ends.

    The last segment ends at that distance; without `every_segment` the others are left out.

    Examples
    --------
    >>> from dregion_sim.propagation import Ionosphere, Segment
    >>> sea = Segment(0, 4.0, 81, 5e-5, 60, 90, Ionosphere.wait(74, 0.3))
    >>> modes = mode_table(Waveguide(24e3, 1e3, [sea]), 2000e3).table
    >>> modes["name"].tolist()[:3], round(float(modes["share"].sum()), 6)
    (['TM1', 'TE1', 'TM2'], 1.0)
    """
    end_m = checked_for_field(waveguide, distance_m).max()
    cells = _cells(waveguide, end_m, settings or ModeSettings())
    last, rows, profiles = sum(len(cell.segments) for cell in cells) - 1, [], {}
    for number, (cell, i, modes, amplitude) in enumerate(walk(cells, whole=True)):
        if number < last and not every_segment:
            continue
        assert modes.profile is not None
        start, length = cell.segments[i].start_m, cell.lengths_m[i]
        signal, gain = _signals(modes, amplitude, length)
        angle, order = np.arcsin(modes.sines), _slowest_first(modes)
        columns = {
            "segment": number,
            "start_km": start / 1e3,
            "mode": order.argsort() + 1,
            "name": _named(modes, [""] * order.size),
            "eigenangle_real_deg": np.degrees(angle.real),
            "eigenangle_imag_deg": np.degrees(angle.imag),
            **_constants(modes, waveguide),
            "group_v_over_c": _group_velocity(cell, i, modes.sines),
            **_polar("excitation", modes.excitation * gain),
            "te_fraction": _te_fraction(modes),
            **_polar("polarisation", _ratio(modes.profile[0, 3], modes.profile[0, 4])),
            **_polar("height_gain", _ratio(gain, modes.profile[0, 2])),
            "distance_km": (start + length) / 1e3,
            **_parts(signal * spreading(waveguide, start + length)),
        }
        rows.append(pd.DataFrame(columns).iloc[order])
        profiles[number] = cell.spacing_m, modes.profile[..., order]
    return ModeTable(pd.concat(rows, ignore_index=True), waveguide, profiles)


def mode_series(
    waveguide: Waveguide,
    distance_m: float,
    settings: ModeSettings,
    chains: list[range | list[int]],
    progress: OnFraction = None,
) -> pd.DataFrame:
    """Return a row for each time `step` and mode, with its part of the signal at a distance [m].

    A mode keeps its name along each of the `chains` of steps. The first chain starts where the
    names are given, and each other at a step that one before it holds.
    """
    distance = checked_for_series(distance_m)
    *before, last = cells = _cells(waveguide, distance, settings)
    report = progress or (lambda done: None)
    with one_blas_thread():
        for i, waves in enumerate(sweep(cells, len(before), waveguide.steps, False)):  # noqa: B007
            report(0.5 * (i + 1) / len(before))

        def solve(step: int) -> tuple[SegmentModes, Array]:
            *_, (_, _, modes, amplitude) = walk([last], True, step, waves[step] if before else None)
            return modes, _signals(modes, amplitude, last.lengths_m[-1])[0]

        rows: dict[int, dict[str, Any]] = {}
        strength = spreading(waveguide, distance)
        for chain in chains:
            earlier: SegmentModes | None = None
            names: list[str] = []
            for step in chain:
                modes, signal = solve(step)
                if step not in rows:
                    names = _named(modes, list(_inherited(modes, earlier, names)))
                    own = {"step": [step] * len(names), "name": names}
                    rows[step] = own | _constants(modes, waveguide) | _parts(signal * strength)
                    report(0.5 + 0.5 * len(rows) / waveguide.steps)
                earlier, names = modes, rows[step]["name"]
    ordered = [rows[step] for step in sorted(rows)]
    return pd.DataFrame({key: np.concatenate([row[key] for row in ordered]) for key in ordered[0]})


def _cells(waveguide: Waveguide, end_m: float, settings: ModeSettings) -> list[Cell]:
    widest = stretches(settings, waveguide.frequency_hz, np.array(end_m))[0][0]
    cells = split_into_cells(waveguide, end_m, widest)
    receivers = channels(waveguide.receiver_antenna)
    return [
        replace(c, transmitter=waveguide.transmitter_antenna, receivers=receivers) for c in cells
    ]


def _signals(modes: SegmentModes, amplitude: Array, length_m: float) -> tuple[Array, Array]:
    """Return each mode's term of the mode sum after a length, and the receiver's gain for it.

    Crossed loops count as the one loop that lies along the major axis of the sum.
    """
    arriving, gain = amplitude * np.exp(-modes.propagation_constant * length_m), modes.height_gain
    tilt = np.radians(ellipse(*gain @ arriving).tilt_deg) if len(gain) > 1 else 0.0
    gain = np.cos(tilt) * gain[0] + np.sin(tilt) * gain[-1]
    return arriving * gain, gain


def _slowest_first(modes: SegmentModes) -> Array:
    return np.argsort(-modes.sines.real, kind="stable")


def _constants(modes: SegmentModes, waveguide: Waveguide) -> dict[str, Array]:
    sine = modes.sines / GROUND_INDEX
    loss = -DB_PER_NEPER * waveguide.wavenumber * 1e6 * sine.imag
    return {"attenuation_db_per_1000km": loss, "v_over_c": 1 / sine.real}


def _ratio(a: Array, b: Array) -> Array:
    return a / np.where(b == 0, _LEAST, b)


def _polar(name: str, values: Array) -> dict[str, Array]:
    size = 20 * np.log10(np.maximum(abs(values), _LEAST))
    return {f"{name}_db": size.round(9) + 0, f"{name}_deg": np.angle(values, deg=True).round(9) + 0}


def _parts(signals: Array) -> dict[str, Array]:
    """Describe each mode's signal [V/m]. Its share is its part along the sum, over the sum."""
    relative = _ratio(signals, signals.sum())
    return {
        "amplitude_db": amplitude_db(np.maximum(abs(signals), _LEAST)),
        "phase_deg": np.angle(signals, deg=True),
        "relative_phase_deg": np.angle(relative, deg=True),
        "share": relative.real,
    }


def _te_fraction(modes: SegmentModes) -> Array:
    assert modes.profile is not None
    power = (abs(modes.profile[: int(_OPEN_PART * len(modes.profile))]) ** 2).sum(axis=0)
    return power[1] / (power[1] + power[4])


def _named(modes: SegmentModes, names: list[str]) -> list[str]:
    """Give each mode without a name the first that is free in its family, slowest first."""
    horizontal = _te_fraction(modes) > 0.5
    for i in _slowest_first(modes):
        family = (f"{'TE' if horizontal[i] else 'TM'}{n + 1}" for n in range(len(names)))
        names[i] = names[i] or next(name for name in family if name not in names)
    return names


def _inherited(
    modes: SegmentModes, earlier: SegmentModes | None, names: list[str]
) -> Iterator[str]:
    """Yield the name of the earlier mode that each one continues, or "" if it is new."""
    from scipy.optimize import linear_sum_assignment

    found = {}
    if earlier is not None:
        there, back = modes.conversion @ earlier.fields, earlier.conversion @ modes.fields
        overlap = abs(there * back.T)
        pairs = zip(*linear_sum_assignment(overlap, maximize=True), strict=True)
        found = {new: names[old] for new, old in pairs if overlap[new, old] > _SAME_MODE}
    return (found.get(i, "") for i in range(modes.sines.size))


def _group_velocity(cell: Cell, segment: int, sines: Array) -> Array:
    """Return d omega / d(k Re S0), over c, from how Newton's step moves with the frequency."""

    def newton(factor: float) -> tuple[Array, Array]:
        other = replace(cell, frequency_hz=cell.frequency_hz * factor)
        steps, both = (
            other.integration_steps(0, cell.spacing_m)[0],
            np.append(sines, sines + _SINE_NUDGE),
        )
        value = mode_function(ground_waves(steps, both), both, other.grounds()[segment])
        at, beside = np.split(value, 2)
        return -_SINE_NUDGE * at / (beside - at), steps[1]

    here, plan = newton(1.0)
    for nudge in (_FREQUENCY_NUDGE, -_FREQUENCY_NUDGE):
        there, other_plan = newton(1 + nudge)
        if np.array_equal(plan, other_plan):  # else the change of steps would count as dispersion
            break
    return GROUND_INDEX / (sines + (there - here) / nudge).real
