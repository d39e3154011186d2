"""A day fitted to its recordings, as a result with its uncertainties."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dregion_sim import earth, formats
from dregion_sim.analysis.assimilation import forward
from dregion_sim.analysis.assimilation.fit import LEAST_RISE
from dregion_sim.analysis.assimilation.labels import with_fit
from dregion_sim.analysis.assimilation.network import MOST_MISFIT, Network, placed, up_to
from dregion_sim.analysis.assimilation.response import make_response
from dregion_sim.analysis.measure import MINUTE
from dregion_sim.analysis.recorded_path import Recorded, RecordedPath, recorded_paths
from dregion_sim.config import Config
from dregion_sim.config.keys import dotted
from dregion_sim.config.schema import SPAN_KEYS
from dregion_sim.constants import DAY
from dregion_sim.errors import InputError, warn
from dregion_sim.formats.series import cadence_s
from dregion_sim.formats.source import Paths, list_paths
from dregion_sim.jit import one_blas_thread
from dregion_sim.pipeline.model import Model, settings_and_model, with_physics
from dregion_sim.pipeline.route import find_paths, path_label, path_settings
from dregion_sim.pipeline.run import run
from dregion_sim.pipeline.solar import prepare_sun
from dregion_sim.progress import Progress, silent
from dregion_sim.sun import find_flares
from dregion_sim.times import duration, iso, parse_time

_MOST_HOURS = 36
_NO_KEYS = {"transmitters", "receiver", "paths", "step_s", *SPAN_KEYS}
_OVERHANG = 45 * MINUTE  # of a day's file into its neighbours, by its clock's error


def assimilate(
    recordings: Recorded | Sequence[Recorded],
    xray: Paths = (),
    *,
    until: Any = None,
    start: Any = None,
    end: Any = None,
    flip_phase: bool = False,
    overrides: Mapping[str, Any] | None = None,
    model: Model | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Fit a day's ionosphere to recordings, and with no flux given retrieve the flux too.

    Parameters
    ----------
    recordings : xarray.Dataset or RecordedPath, or a sequence of them
        From `read_recording` or `recorded_paths`, of any receivers. They need no calibration.
    xray : path or iterable of paths
        The measured X-ray flux. Nothing is downloaded.
    until : time, optional
        Later samples are not looked at, and the rest of that UTC day is a prediction.
    start, end : time, optional
        The span, of 36 hours at most. By default it is that of the recordings and the flux.
    flip_phase : bool
        The recorded phases fall in a flare.
    overrides : mapping, optional
        Keys of a run's config. ``xray.background`` sets the flux between retrieved flares.
    model : Model, optional
        The physics. Those of its parameters that have a spread and a fitted range, and that act
        by day, are the unknowns of each path.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done.

    Returns
    -------
    xarray.Dataset
        A result as from `simulate`, with the variables that ``docs/assimilate.md`` adds. If the
        fit does not explain a recording, there is a warning, and `explained` is false for it.
    """
    report = progress or silent
    config, network = fit_day(
        recordings, xray, until, start, end, flip_phase, overrides, model, report
    )
    sun, shifts = network.fitted_sun(), network.fit.ambient.mean(axis=0)
    if not network.flux_known:
        sun = replace(sun, flares=_retrieved_flares(sun.curve))
    mean = network.model.with_settings(forward.ambient_values(network.unknowns, shifts))
    own = [network.path_model(i) for i in range(len(network.recorded))]
    result = run(with_physics(config, mean), report, model=mean, sun=sun, path_models=own)
    with one_blas_thread():
        result = with_fit(result, network, report)
    if until is not None:
        result.attrs["until"] = iso(parse_time(until, day=_first_day(network.time)))
    for name, misfit in zip(result["path"].values, result["misfit"].values, strict=True):
        if np.isnan(misfit):
            warn(f"{name}: no usable samples while the whole path is sunlit, so it tells nothing.")
        elif misfit >= MOST_MISFIT:
            warn(
                f"{name}: the fit does not explain this recording: its errors are {misfit:.1f} "
                "times the usual ones, and it counts for less. Check the day, the stations, the "
                "clock and the sign of the phase."
            )
    return result


def fit_day(
    recordings: Recorded | Sequence[Recorded],
    xray: Paths = (),
    until: Any = None,
    start: Any = None,
    end: Any = None,
    flip_phase: bool = False,
    overrides: Mapping[str, Any] | None = None,
    model: Model | None = None,
    progress: Progress = silent,
) -> tuple[Config, Network]:
    """Do the fitting of `assimilate`, and return the settings of its run with the fit."""
    given: Any = recordings if isinstance(recordings, Sequence) else [recordings]
    given = [part for one in given for part in (one if isinstance(one, list | tuple) else [one])]
    if not given or not all(
        isinstance(one, xr.Dataset | RecordedPath) and len(getattr(one, "time", ()))
        for one in given
    ):
        raise InputError("recordings must be datasets from read_recording, or recorded paths.")
    extent = np.sort(np.concatenate([np.asarray(one.time)[[0, -1]] for one in given]))[[0, -1]]
    day = _first_day(extent)
    until, start, end = (
        None if value is None else parse_time(value, day=day, name=name)
        for name, value in (("until", until), ("start", start), ("end", end))
    )
    recorded = _paths(given, until, flip_phase)
    ends = _one_name_each([placed(one) for one in recorded])
    files = list_paths(xray) if xray else []
    keys = path_settings(ends) | {"absorption.enabled": True, "xray.files": files}
    if fixed := dotted(overrides or {}).keys() & _NO_KEYS:
        raise InputError(f"{fixed.pop()}: the recordings, --start and --end set this, not a key.")
    keys |= overrides or {}
    if until is not None:
        extent[1] = (until - MINUTE).astype("M8[D]") + DAY - MINUTE
    config, model = settings_and_model(None, keys | _span(extent, start, end), model)
    if config.xray.files:
        flux = formats.read_xray(
            config.xray.files, scale=config.xray.scale, date_order=config.date_order
        )
        config = config.model_copy(update=_span(_covered(extent, flux), start, end))
    flux_known = bool(config.xray.files or config.xray.flares or config.xray.flare_lists)
    sun = prepare_sun(config) if flux_known else forward.steady_sun(config)
    time = np.arange(sun.start, sun.end, MINUTE)
    unknowns, responses = forward.ambient_unknowns(model, flux_known), []
    with one_blas_thread():
        for number, path in enumerate(find_paths(config)):
            progress("tables", number / len(recorded))
            responses.append(make_response(model, sun, path, time, unknowns, flux_known))
        progress("tables", 1.0)
        network = Network(model, sun, time, recorded, responses, flux_known)
        steps = network.solve, *[network.retabulate] * flux_known, network.correct
        for number, step in enumerate(steps if network.fit.channels else ()):
            progress("fitting", number / len(steps))
            step()
        progress("fitting", 1.0)
    return config, network


def _retrieved_flares(curve: xr.Dataset) -> pd.DataFrame:
    """List the flares of a retrieved light curve.

    A faint rise counts only if it is seen to end: without that, it may be the fit's own wander.
    """
    flares = find_flares(curve)
    before = curve["xray_long"].sel(time=flares["start"].to_numpy(), method="nearest").values
    ended = flares["end"] < curve["time"].values[-1] - MINUTE
    return flares[ended | (flares["peak_flux_w_m2"] >= LEAST_RISE * before)].reset_index(drop=True)


def _first_day(time: Any) -> np.datetime64:
    return min(time[0] + _OVERHANG, time[-1]).astype("M8[D]")


def _paths(given: list[Any], until: Any, flip_phase: bool) -> list[RecordedPath]:
    """Return the paths up to a time. A dataset is cut before its faults are looked for."""
    found = []
    for one in given:
        if until is not None:
            one = up_to(one, until) if isinstance(one, RecordedPath) else one.sel(time=slice(until))
        if one.time.size:
            found += recorded_paths(one, flip_phase=flip_phase)
    if not found:
        raise InputError(f"until: nothing was recorded by {iso(until)}.")
    return found


def _one_name_each(
    ends: list[tuple[earth.Station, earth.Station]],
) -> list[tuple[earth.Station, earth.Station]]:
    """Make one station of those that share a name and a site, and refuse a path given twice."""
    transmitters = {tx.name: tx for tx, _ in ends[::-1]}
    sites: list[earth.Station] = []
    joined = []
    for tx, rx in ends:
        if (site := earth.path.same_site(rx, [s for s in sites if s.name == rx.name])) is None:
            taken = any(one.name == rx.name for one in sites)
            position = f"{rx.latitude_deg:.8g},{rx.longitude_deg:.8g}"
            sites.append(site := replace(rx, name=position) if taken else rx)
        if (pair := (transmitters[tx.name], site)) in joined:
            raise InputError(f"{path_label(*pair)} is given twice. Read its files together.")
        joined.append(pair)
    return joined


def _covered(extent: Any, flux: xr.Dataset) -> Any:
    """Return the part of a span that the flux covers, to within its cadence."""
    time = flux["time"].values
    step = max(duration(cadence_s(time)), MINUTE)
    first, last = max(extent[0], time[0] - MINUTE / 2), min(extent[1], time[-1] + step - MINUTE)
    if first >= last:
        raise InputError(
            f"{flux.source}: the flux runs from {iso(time[0])} to {iso(time[-1])}, but the "
            f"recordings from {iso(extent[0])} to {iso(extent[1])}."
        )
    return first, last


def _span(extent: Any, start: Any, end: Any) -> dict[str, Any]:
    """Return the config's start and end, in whole minutes."""
    first = (extent[0] + MINUTE - np.timedelta64(1, "ms") if start is None else start).astype(
        "M8[m]"
    )
    last = (extent[1] + MINUTE if end is None else end).astype("M8[m]")
    if not 3 * MINUTE <= last - first <= 60 * _MOST_HOURS * MINUTE:
        raise InputError(
            f"The span from {iso(first)} to {iso(last)} must last from 3 minutes to {_MOST_HOURS} "
            "hours. Choose a day (--date), or a start and an end (--start, --end)."
        )
    return {"start": first.item(), "end": last.item()}
