"""The ``assimilate`` command."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dregion_sim import analysis, formats, plots
from dregion_sim.cli import output as out
from dregion_sim.cli.options import (
    Changes,
    FlipPhase,
    Look,
    Plot,
    Reading,
    XrayScale,
    argument,
    assignments,
    flag,
    with_groups,
)
from dregion_sim.errors import InputError, warn
from dregion_sim.progress import Progress

if TYPE_CHECKING:
    import xarray as xr

_FITTED = "gain_db", "phase_offset_deg", "phase_drift_deg_per_h", "clock_offset_s"


@with_groups
def assimilate(
    *,
    recording: list[Path] = argument("RECORDING...", "Files or folders, of any receivers."),
    rx: list[str] | None = flag(
        "NAME|LAT,LON", "The receiver, if the files have none. Or one for each RECORDING."
    ),
    date: str | None = flag("DATE", "The day to take from a folder, or of a file that has none."),
    reading: Reading,
    flip_phase: FlipPhase = False,
    xray: list[Path] | None = flag("FILE", "X-ray flux. Repeatable. Without it, it is retrieved."),
    xray_scale: XrayScale = None,
    until: str | None = flag("UTC", "Look at no later sample, and predict the rest of the day."),
    start: str | None = flag("UTC", "Where the result starts."),
    end: str | None = flag("UTC", "Where it ends."),
    config: Path | None = flag("FILE", "A run's config, for its physics."),
    changes: Changes = None,
    output: Path | None = flag("FILE", "The result (HDF5).", "--output", "-o"),
    csv: Path | None = flag("FILE", "The signals and the flux as a table."),
    plot: Plot = None,
    goes: list[Path] | None = flag("FILE", "X-ray flux for the figure alone. Repeatable."),
    look: Look,
    as_json: out.AsJson = False,
) -> None:
    """Fit a day's ionosphere to recordings, and read the Sun's X-ray flux from them.

    Nothing is downloaded.

    Example: dregion-sim assimilate day.csv -o fit.h5 --csv fit.csv --plot fit.png
    """
    from dregion_sim import Model, results

    out.check_outputs([output, csv], [*recording, *(xray or ()), *(goes or ()), config], plot)
    save_figure = look.drawing(plot)
    if goes and not plot:
        raise InputError("--goes is for the figure: give --plot FILE. To fit with it, use --xray.")
    compared = replace(reading, date=None).xray(goes, xray_scale) if goes else None
    keys = {"xray.scale": xray_scale, "date_order": reading.date_order}
    keys = {key: value for key, value in keys.items() if value} | assignments(changes)
    model = Model.from_config(config) if config else None
    if not (output or csv or plot or as_json):
        warn("No output is named (-o, --csv, --plot), so only the summary is printed.")
    with out.progress_bars() as progress:
        recordings = _read(recording, rx or [], reading, (start, end), progress)
        span: dict[str, Any] = {"until": until, "start": start, "end": end}
        result = analysis.assimilate(
            recordings,
            xray or (),
            flip_phase=flip_phase,
            overrides=keys,
            model=model,
            progress=progress,
            **span,
        )
    if output is not None:
        results.save_result(result, output)
    if csv is not None:
        results.write_csv(result, csv)
    save_figure(lambda: plots.plot_assimilation(result, goes=compared))
    (out.print_json if as_json else _print)(_summary(result))


def _read(
    given: list[Path], receivers: list[str], reading: Reading, span: Any, progress: Progress
) -> list[xr.Dataset]:
    """Return a dataset for each receiver."""
    from dregion_sim.times import parse_day

    if len(receivers) > 1 and len(given) not in (1, len(receivers)):
        raise InputError("--rx: give it once, or once for each RECORDING, in their order.")
    pairs: Any = product(given, receivers)
    if len(given) == len(receivers):
        pairs = zip(given, receivers, strict=True)
    elif not receivers:
        pairs = [(path, place) for path in given for place in _receivers_in(path)]
    groups: dict[Reading, list[Path]] = {}
    for path, place in pairs:
        own = replace(reading, rx=place, date=None if path.is_dir() else reading.date)
        files = _of_the_day(path, own, reading.date, span, progress) if path.is_dir() else [path]
        groups.setdefault(replace(own, mask=None), []).extend(files)
    found: list[xr.Dataset] = []
    for own, files in groups.items():
        sites = [files] if own.rx or len(files) == 1 else _by_site(files, own)
        found += map(replace(own, mask=reading.mask).recording, sites)
    if reading.date and not any(span):  # a file of many days gives that one
        day = str(parse_day(reading.date, date_order=reading.keywords["date_order"]))[:10]
        found = [one.sel(time=slice(day, day)) for one in found]
    return found


def _receivers_in(path: Path) -> list[str | None]:
    """Return the receivers of a result that has several, and for any other file just None."""
    from dregion_sim import results
    from dregion_sim.results.selection import receivers

    with suppress(InputError), results.open_result(path) as stored:
        if len(sites := dict.fromkeys(receivers(stored))) > 1:
            return [f"{one.latitude_deg},{one.longitude_deg}" for one in sites]
    return [None]


def _of_the_day(
    folder: Path, reading: Reading, date: str | None, span: Any, progress: Progress
) -> list[Path]:
    """Return the files of a folder that touch the span, or else the day, if one is given."""
    import numpy as np

    from dregion_sim.times import parse_day, parse_time

    files = analysis.RecordingFolder(folder, reading.recording, progress)
    day = parse_day(date, name="--date") if date else files.days[0]
    hours = [1, 23] if date else [0, 24 + 24 * np.ptp(files.days).astype(int)]  # files overhang
    first, last = (
        parse_time(time, day=day, name=name) if time else day + np.timedelta64(hour, "h")
        for time, hour, name in zip(span, hours, ("start", "end"), strict=True)
    )
    if not (found := files.files(first, last)):
        raise InputError(f"{folder}: nothing was recorded on {first.astype('M8[D]')}.")
    return list(found)


def _by_site(files: list[Path], reading: Reading) -> list[list[Path]]:
    """Group files by the receiver that they name. Those that name none go with the first."""
    from dregion_sim.analysis.recorded_path import find_receiver
    from dregion_sim.earth.path import same_site
    from dregion_sim.formats.vlf.recording import NoSignalError

    sites: dict[Any, list[Path]] = {}
    unplaced: list[Path] = []
    for file in files:
        try:
            with warnings.catch_warnings(action="ignore"):  # they come again when it is used
                site = find_receiver(formats.read_recording(file, **reading.keywords).attrs)
        except NoSignalError:
            site = None
        (sites.setdefault(same_site(site, sites) or site, []) if site else unplaced).append(file)
    if unplaced and len(sites) > 1:
        raise InputError(f"{unplaced[0]}: it names no receiver. Give --rx for each RECORDING.")
    return [own + unplaced for own in sites.values()] or [unplaced]


def _summary(result: xr.Dataset) -> dict[str, Any]:
    def table(dim: str, *names: str) -> list[dict[str, Any]]:
        columns = zip(*(result[name].values for name in names), strict=True)
        return [dict(zip(names, row, strict=True)) for row in columns]

    paths = table("path", "path", "explained", "misfit", "rms_db", "rms_deg", *_FITTED)
    for i, row in enumerate(paths):
        values = zip(
            *(result[f"ambient{end}"].values[i] for end in ("", "_low", "_high")), strict=True
        )
        each = zip(result["parameter"].values, values, strict=True)
        row["ambient"] = {
            key: dict(zip(("value", "low", "high"), v, strict=True)) for key, v in each
        }
    names = {"peak_utc": "flare_peak", "flux_w_m2": "flare_flux_w_m2", "or_more": "flare_or_more"}
    names |= {f"flux_{end}_w_m2": f"flare_flux_{end}_w_m2" for end in ("low", "high")}
    flares = [
        {key: row[name] for key, name in names.items()} for row in table("flare", *names.values())
    ]
    time = result["time"].values
    return {
        "start_utc": time[0],
        "last_utc": time[-1],
        "until_utc": result.attrs.get("until"),
        "light_curve": result.light_curve,
        "explained": bool(
            result["explained"].where(result["misfit"].notnull(), True).all()
            and result["explained"].any()
        ),
        "unbounded_minutes": int(result["xray_or_more"].sum()),
        "paths": paths,
        "flares": flares,
    }


def _print(summary: dict[str, Any]) -> None:
    import pandas as pd

    first, last = (summary[key].astype("M8[s]") for key in ("start_utc", "last_utc"))
    print(f"{first}Z to {last}Z, {summary['light_curve']} light curve")
    if summary["until_utc"]:
        print(f"After {summary['until_utc']} it is a prediction.")
    out.print_columns(
        paths := summary["paths"],
        ("path", "{path}"),
        (
            "",
            lambda r: (
                "explained"
                if r["explained"]
                else "NOT explained"
                if r["misfit"] > 0
                else "no samples"
            ),
        ),
        ("misfit", "{misfit:.1f}"),
        ("RMS (dB)", "{rms_db:.2f}"),
        ("(deg)", "{rms_deg:.1f}"),
        ("gain (dB)", "{gain_db:+z.1f}"),
        ("drift (deg/h)", "{phase_drift_deg_per_h:+z.1f}"),
        ("clock (s)", "{clock_offset_s:+z.0f}"),
        left=2,
    )
    if summary["light_curve"] != "retrieved":
        print()
        cell = "{value:.3g} ({low:.2g} to {high:.2g})".format_map
        rows = [
            [row["path"], key, cell(one)] for row in paths for key, one in row["ambient"].items()
        ]
        return out.print_table(["path", "parameter", "fitted (90%)"], rows, 3)
    print()
    if summary["flares"]:
        bounds = "{flux_low_w_m2:class} to {flux_high_w_m2:class}", "{flux_low_w_m2:class} or more"
        out.print_columns(
            pd.DataFrame(summary["flares"]),
            ("peak (UTC)", "{peak_utc:minute}"),
            ("class", "{flux_w_m2:class}"),
            ("90% interval", lambda row: out.fill(bounds[row["or_more"]], row)),
            left=3,
        )
    else:
        print("No flare of class C1 or above is seen.")
    if minutes := summary["unbounded_minutes"]:
        print(f"In {minutes} minutes the recordings set no upper bound on the flux.")
