"""Recordings and tables turned into the measurements that a calibration fits."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dregion_sim import formats
from dregion_sim.analysis.left_out import flagged_spans, left_out_notes
from dregion_sim.analysis.measure import (
    AFTER_PEAK,
    BEFORE_TREND,
    MEASURES,
    MINUTE,
    Change,
    Sunlit,
    baseline,
    flare_change,
    flare_window,
    path_zenith_deg,
    sunlit,
)
from dregion_sim.analysis.recorded_path import Trace, catalogue_name, recorded_paths
from dregion_sim.arrays import Array
from dregion_sim.config import Config, load_config
from dregion_sim.config.calibration import CalibrationConfig, FlareTable, Recording
from dregion_sim.config.keys import input_keys
from dregion_sim.constants import SECOND
from dregion_sim.errors import InputError, warn
from dregion_sim.formats.responses import read_responses
from dregion_sim.pipeline.clock import COARSE_STEP_S, make_clock
from dregion_sim.pipeline.coarse import coarse
from dregion_sim.pipeline.model import Model, with_physics
from dregion_sim.pipeline.prepared import PreparedPath
from dregion_sim.pipeline.route import find_paths
from dregion_sim.pipeline.signal import Signal
from dregion_sim.pipeline.solar import prepare_sun
from dregion_sim.progress import Progress
from dregion_sim.sun import Flare
from dregion_sim.times import DateOrder

# The error that counts as one unit of misfit: about what a good measurement can tell.
_SCALES = {"delta_amplitude_db": 0.5, "delta_phase_deg": 6.0, "delay_s": 60.0, "sunlit_db": 0.5}
_SCALES["phase_delay_s"] = _SCALES["delay_s"]
_RELATIVE_SCALE = 0.15  # for large changes, whose scale is at least this part of them
_LARGE_W_M2 = 1.5e-5  # about M1 on the operational scale
_CLEAR_DB = 0.8  # smaller recorded changes are lost in the noise
_TIMED_DB = 2.0  # and smaller ones than this have no clear peak
_SUNLIT_EVERY = 20  # minutes
_LEAST_SUNLIT = 9
_CELL_M, _TOLERANCE = 1000e3, 0.0025
_SURPRISING = "no signal", "constant fill", "useless phase"  # faults that a user is told of
_ALONE = 1200 * SECOND
_SAME_FLARE = pd.Timedelta(minutes=3)  # between its peak in a table and in a list
_UNLISTED_RISE = 600 * SECOND  # the least that is allowed for, if a flare's start is not known
_NEARLY = pd.Timedelta(minutes=10)  # a recording that comes this near to midnight reaches it


class _Measurement(NamedTuple):
    """One or more measured numbers, and the function that finds them in a modelled signal."""

    quantity: str
    values: Array
    model: Callable[[Signal], Any]
    flux_w_m2: float  # of the flare, if they belong to one


class Case:
    """One path on one day, in a coarse model, with what was measured on it.

    `time` holds the minutes of its span. `want` then prepares those that the measurements need.
    """

    def __init__(self, model: Model, config: Config, group: str | None) -> None:
        self.path = find_paths(config)[0]
        self._model = coarse(model, self.path.length_m, _CELL_M, _TOLERANCE)
        self.sun = sun = prepare_sun(with_physics(config, self._model))
        self._route = self._model.route(self.path, sun.start)
        self.group = group or self._route.name
        self.time = np.arange(sun.start, sun.end, COARSE_STEP_S * SECOND)
        self.measurements: list[_Measurement] = []

    def want(self, wanted: Array) -> Array:
        """Prepare the model for some of the minutes, and return them."""
        time, grid = self.time[wanted], self._model.settings.grid
        flaring_s = self.sun.flaring_s() - (time[0] - self.sun.start) // SECOND
        seconds = (time - time[0]) // SECOND
        clock = make_clock(time[0], seconds, grid, flaring_s)
        self.prepared = PreparedPath(self._model, self.sun, self._route, clock, keep=True)
        return time

    def add(
        self, quantity: str, values: Any, model: Callable[[Signal], Any], flux: float = 0
    ) -> None:
        """Add a measurement."""
        self.measurements.append(_Measurement(quantity, np.atleast_1d(values), model, flux))

    def table(self) -> pd.DataFrame:
        """Return a row for each measured number."""
        day = str(self.prepared.clock.start.astype("datetime64[D]"))
        rows = [
            (self.group, day, m.quantity, m.flux_w_m2 >= _LARGE_W_M2, v)
            for m in self.measurements
            for v in m.values
        ]
        table = pd.DataFrame(rows, columns=["group", "day", "quantity", "large", "recorded"])
        relative = table["quantity"].str.startswith("delta") * _RELATIVE_SCALE
        return table.assign(
            receiver=self.path.receiver.name,
            scale=np.maximum(table["quantity"].map(_SCALES), relative * table["recorded"].abs()),
        )

    def modelled(self, signal: Signal) -> Array:
        """Return the same numbers for a modelled signal."""
        return np.hstack([measurement.model(signal) for measurement in self.measurements])


def prepare_cases(settings: CalibrationConfig, model: Model, progress: Progress) -> list[Case]:
    """Read everything, and prepare each path and day that has something to fit."""
    makers: list[Callable[[Model, dict[str, Any]], Case]] = [
        partial(_from_recording, entry, settings) for entry in settings.recordings
    ]
    for entry in settings.flare_tables:
        rows = table_flares(entry, settings.run.get("date_order")).to_dict("records")
        makers += [partial(_row_case, entry, row) for row in rows]
    cases, inputs = [], input_keys(settings.run)
    for number, make in enumerate(makers, 1):
        cases.append(make(model, inputs))
        progress("reading", number / len(makers))
    return [case for case in cases if case.measurements]


def table_flares(entry: FlareTable, date_order: DateOrder = None) -> pd.DataFrame:
    """Return a table's rows for its transmitters, with the starts and ends that its lists add."""
    names, tables = [catalogue_name(name) for name in entry.transmitters], []
    for path in entry.files:
        rows = read_responses(path, operational=entry.scale == "operational", date_order=date_order)
        unnamed = names[0] if len(names) == 1 else ""
        rows["transmitter"] = [catalogue_name(name or unnamed) for name in rows["transmitter"]]
        tables.append(rows[rows["transmitter"].isin(names)])
        if tables[-1].empty:
            raise InputError(f"{path}: no row is for the transmitter {' or '.join(names)}.")
    table = pd.concat(tables, ignore_index=True)
    table = table.assign(**{name: pd.NaT for name in ("start", "end") if name not in table})
    if entry.flare_lists:
        lists = [formats.read_flares(path, date_order=date_order) for path in entry.flare_lists]
        listed = pd.concat(lists).dropna(subset="peak").groupby("peak").first()
        listed = listed.reindex(table["peak"], method="nearest", tolerance=_SAME_FLARE)
        listed.index = table.index
        table["start"] = table["start"].fillna(listed["start"][listed["start"] <= table["peak"]])
        table["end"] = table["end"].fillna(listed["end"][listed["end"] >= table["peak"]])
    return table


def listed_flare(row: Mapping[str, Any]) -> Flare:
    """Return the flare of a table's row. A peak on a whole minute stands for its middle."""
    flare = Flare.from_event(row["start"], row["peak"], row["end"], row["peak_flux_w_m2"])
    whole = flare.peak_time == flare.peak_time.astype("M8[m]")
    return replace(flare, peak_time=flare.peak_time + whole * MINUTE // 2)


def flare_run(flare: Flare, start: Any = None) -> dict[str, Any]:
    """Return the settings that model one flare, and the time before its `start` if given."""
    peak = flare.peak_time.astype("M8[m]")
    first = peak - 25 * MINUTE if pd.isna(start) else np.datetime64(start, "m") - BEFORE_TREND
    keys = {"flux": flare.peak_flux_w_m2, "peak": flare.peak_time}
    keys |= {"rise_s": flare.rise_s, "decay_s": flare.decay_s}
    return {"start": first, "end": peak + AFTER_PEAK + 2 * MINUTE, "xray.flares": [keys]}


def _config(entry: Recording | FlareTable, run: dict[str, Any], keys: dict[str, Any]) -> Config:
    """Return a case's settings. Its stations keep the run's antennas, unless it has its own."""
    antennas = {key: value for key, value in run.items() if "antenna" in key.split(".")}
    if entry.antenna:
        antennas = {key: value for key, value in antennas.items() if key.startswith("transmitters")}
        antennas["receiver.antenna"] = entry.antenna.model_dump()
    return load_config(run, keys | antennas)


def _row_case(entry: FlareTable, row: Mapping[str, Any], model: Model, run: dict[str, Any]) -> Case:
    """Return the case of one row of `table_flares`."""
    flare = listed_flare(row)
    keys = {"transmitters": row["transmitter"], "receiver": entry.receiver}
    case = Case(model, _config(entry, run, keys | flare_run(flare, row["start"])), entry.group)
    start, peak = row["start"].to_datetime64(), flare.peak_time
    if np.isnat(start):
        start = min([*case.sun.flares["start"].to_numpy(), peak - _UNLISTED_RISE])
    measure, drift = MEASURES[entry.measure]
    time = case.want(flare_window(case.time, start, peak, drift))
    amplitude = partial(measure, time, start=start, peak=peak)
    phase = partial(amplitude, kind=drift)
    for quantity, modelled in (
        ("delta_amplitude_db", partial(_size, amplitude, 0)),
        ("delta_phase_deg", partial(_size, phase, 1)),
        ("phase_delay_s", partial(_delay, phase, 1)),
    ):
        if np.isfinite(row.get(quantity, np.nan)):
            case.add(quantity, row[quantity], modelled, flare.peak_flux_w_m2)
    return case


def _from_recording(
    entry: Recording, settings: CalibrationConfig, model: Model, run: dict[str, Any]
) -> Case:
    recording = formats.read_recording(
        entry.files,
        position=entry.receiver,
        date=entry.date,
        clock_offset_s=entry.clock_offset_s,
        zero_level=entry.zero_level,
        phase_period_deg=entry.phase_period_deg,
        transmitter=entry.transmitters,
        date_order=run.get("date_order"),
    )
    recording = formats.mask_recording(recording, entry.mask)
    one, *others = paths = recorded_paths(recording, flip_phase=entry.flip_phase)
    if others:
        names = ", ".join(path.name for path in paths)
        raise InputError(f"{one.source}: it holds {names}; choose one with `transmitter`.")
    if one.receiver is None:
        raise InputError(
            f"{one.source}: the file does not say where it was recorded; give `receiver`."
        )
    transmitter: dict[str, Any] = {"name": one.name}
    if np.isfinite(one.frequency_hz):
        transmitter["frequency_hz"] = one.frequency_hz
    keys = {
        "transmitters": [transmitter],
        "receiver": entry.receiver or [one.receiver.latitude_deg, one.receiver.longitude_deg],
        "xray": {"files": list(entry.xray), "flare_lists": list(entry.flare_lists)},
    }
    case = Case(model, _config(entry, run, keys | _span(one.time, run)), entry.group)
    spans = flagged_spans({one.name: one}, case.time[0], case.time[-1])
    for note in left_out_notes(spans[spans["reason"].isin(_SURPRISING)]):
        warn(f"{one.source}: {note}")
    _measure(case, one.trace(case.time), settings, entry.use_delays)
    if not case.measurements:
        warn(f"{one.source}: it has no clear flare and no sunlit hours, so it is left out.")
    return case


def _span(time: Array, given: Mapping[str, Any]) -> dict[str, str]:
    """Return a recording's main day, less the hours that it lacks, for which no flux is needed."""
    day = pd.Timestamp(time[time.size // 2]).floor("D")
    first, last = pd.Timestamp(time[0]).floor("min"), pd.Timestamp(time[-1]).ceil("min")
    span = {"date": f"{day:%Y-%m-%d}"}
    if "start" not in given and first > day + _NEARLY:
        span["start"] = f"{first:%H:%M}"
    if "end" not in given and first < last < day + pd.Timedelta(days=1) - _NEARLY:
        span["end"] = f"{last:%H:%M}"
    return span


def _measure(case: Case, trace: Trace, settings: CalibrationConfig, use_delays: bool) -> None:
    time, zenith = case.time, path_zenith_deg(case.path, case.time)
    lit = high = sunlit(zenith)
    if settings.flare_zenith_deg:
        high = sunlit(zenith, Sunlit(settings.flare_zenith_deg, None))
    starts, peaks, fluxes = (
        case.sun.flares[k].to_numpy() for k in ("start", "peak", "peak_flux_w_m2")
    )
    clear = []
    for start, peak, flux in zip(starts, peaks, fluxes, strict=True):
        rivals = (peaks > start - _ALONE) & (peaks < peak + _ALONE) & (fluxes > flux)
        alone = high[np.searchsorted(time, peak).clip(max=time.size - 1)] and not rivals.any()
        change = flare_change(time, trace.amplitude_db, start, peak)
        alone = alone and np.unique(trace.gain[flare_window(time, start, peak)]).size == 1
        if flux >= settings.least_flux_w_m2 and alone and abs(change.size) >= _CLEAR_DB:
            clear.append((start, peak, flux, change))
    level = lit & np.isfinite(trace.amplitude_db) & (np.arange(time.size) % _SUNLIT_EVERY == 0)
    level &= trace.gain == np.bincount(trace.gain, level).argmax()  # one offset must serve
    level &= level.sum() >= _LEAST_SUNLIT
    wanted = np.any([level, *(flare_window(time, *flare[:2]) for flare in clear)], axis=0)
    if not wanted.any():
        return
    kept = case.want(wanted)
    if level.any():
        case.add("sunlit_db", _centred(level, trace), partial(_centred, level[wanted]))
    for start, peak, flux, change in clear:
        # Taken at the time of the recorded extreme, the change is smooth in the parameters.
        around = flare_window(time, start, peak)
        during = around & (time >= start)
        at = time[during][np.nanargmax(trace.amplitude_db[during] * np.sign(change.size))]
        case.add("delta_amplitude_db", change.size, partial(_change_at, kept, start, at), flux)
        largest = partial(flare_change, kept, start=start, peak=peak)
        if use_delays and abs(change.size) >= _TIMED_DB and np.isfinite(change.delay_s):
            case.add("delay_s", change.delay_s, partial(_delay, largest, 0), flux)
        if np.isfinite(trace.phase_deg[around]).all() and np.ptp(trace.stretch[around]) == 0:
            size = flare_change(time, trace.phase_deg, start, peak).size
            case.add("delta_phase_deg", size, partial(_size, largest, 1), flux)


def _centred(steps: Array, signal: tuple[Array, ...]) -> Array:
    return signal[0][steps] - signal[0][steps].mean()


def _size(measure: Callable[[Array], Change], index: int, signal: Signal) -> float:
    return measure(signal[index]).size


def _delay(measure: Callable[[Array], Change], index: int, signal: Signal) -> float:
    delay = measure(signal[index]).delay_s
    return float(AFTER_PEAK / SECOND) if np.isnan(delay) else delay


def _change_at(time: Array, start: np.datetime64, at: np.datetime64, signal: Signal) -> float:
    return float((signal[0] - baseline(time, signal[0], start))[time == at][0])
