"""The ``run`` command."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from dregion_sim import plots, process
from dregion_sim.cli import output as out
from dregion_sim.cli.disturbances import print_disturbances
from dregion_sim.cli.ionosphere import Densities, ProtonFiles
from dregion_sim.cli.options import (
    Change,
    Look,
    Overrides,
    Plot,
    argument,
    flag,
    switch,
    with_groups,
)
from dregion_sim.errors import warn

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@with_groups
def run(
    config: Path | None = argument(
        "[CONFIG]", "A TOML file, a bundled example's name, or a result file to repeat.", None
    ),
    *,
    date: str | None = flag("DATE", "The UTC day."),
    overrides: Overrides,
    xray: list[Path] | None = flag(
        "FILE", "X-ray flux. Repeatable. With no flux and no flares, the day is downloaded."
    ),
    flare: list[str] | None = flag("CLASS@TIME", "A synthetic flare. Repeatable."),
    flare_list: list[Path] | None = flag("FILE", "Synthetic flares from an event list."),
    euv: list[Path] | None = flag("FILE", "Measured EUV or a spectrum. Repeatable."),
    indices: list[Path] | None = flag("FILE", "F10.7 and Ap. Repeatable."),
    protons: ProtonFiles = None,
    density: Densities = None,
    quiet_density: list[Path] | None = flag("FILE", "Those of the quiet twin. Repeatable."),
    allow_gaps: bool = switch("--allow-gaps", "Interpolate across long gaps in the flux."),
    backend: str | None = flag("NAME", "modes or lwpc."),
    ensemble: int | None = flag("N", "Also run N members with the uncertain parameters varied."),
    absorption: bool = switch(
        "--absorption", "Also find the HF absorption, at absorption.frequency_hz (10 MHz)."
    ),
    output: Path | None = flag("FILE", "The result (HDF5).", "--output", "-o"),
    csv: Path | None = flag("FILE", "The signals as a table."),
    plot: Plot = None,
    change: Change = False,
    look: Look,
    as_json: out.AsJson = False,
) -> None:
    """Simulate the D region and the VLF signal through a day.

    Flags override the config, and are enough without one.

    Example: dregion-sim run --date 2025-01-05 --tx VTX --rx Kolkata --flare M4.1@02:39 -o m4.h5
    """
    with process.without_numba_extras():
        from dregion_sim import results
        from dregion_sim.pipeline.repeat import recorded_inputs
        from dregion_sim.pipeline.run import run as simulate

    keys = {
        "date": date,
        "xray.files": xray,
        "xray.flares": flare,
        "xray.flare_lists": flare_list,
        "xray.allow_long_gaps": allow_gaps or None,
        "protons.files": protons,
        "protons.allow_long_gaps": allow_gaps or None,
        "euv.files": euv,
        "activity.files": indices,
        "density.files": density,
        "density.quiet_files": quiet_density,
        "propagation.backend": backend,
        "ensemble.members": ensemble,
        "absorption.enabled": absorption or None,
    }
    settings = overrides.load(config, keys)
    inputs = settings.xray.files + settings.xray.flare_lists + settings.euv.files
    inputs += settings.density.files + settings.density.quiet_files + settings.ground_map.files
    inputs += settings.activity.files + settings.protons.files
    out.check_outputs([output, csv], [config, *inputs], plot)
    save_figure = look.drawing(plot, change)
    if not (output or csv or plot or as_json):
        warn("No output is named (-o, --csv, --plot), so only the summary is printed.")

    recorded = recorded_inputs(config, settings)
    if not (output or plot):
        settings = settings.model_copy(update={"profiles": False})
    with out.progress_bars() as progress:
        result = simulate(settings, progress, file=output, recorded=recorded)
    if csv is not None:
        results.write_csv(result, csv)
    with results.open_result(output) if output and plot else result as whole:
        save_figure(lambda: plots.plot_day(whole, change=change))
    flares, others = results.flare_summary(result), results.disturbance_summary(result)
    if as_json:
        times = result["time"].values
        summary = {"start_utc": times[0], "last_utc": times[-1], "steps": times.size}
        summary |= {"light_curve": result.light_curve, "paths": _paths(result), "flares": flares}
        summary["disturbances"] = others
        if settings.absorption.enabled:
            frequency = settings.absorption.frequency_hz
            summary["absorption"] = {"frequency_hz": frequency, "largest": _largest_loss(result)}
        out.print_json(summary)
    else:
        _print_summary(result, flares, settings.density.files)
        print_disturbances(others)
        if settings.absorption.enabled:
            _print_absorption(result, flares)


def _paths(result: xr.Dataset) -> pd.DataFrame:
    columns = ["path", "frequency_hz", "power_w", "length_km"]
    return result[columns[1:]].to_dataframe().reset_index()[columns]


def _largest_loss(result: xr.Dataset) -> list[dict[str, Any]]:
    """Return the HF absorption at the middle of each path, when it is largest."""
    from dregion_sim.results.selection import middle_point
    from dregion_sim.results.summary import HF_COLUMNS

    rows = []
    for name in result["path"].values:
        point = result[list(HF_COLUMNS)].isel(point=middle_point(result, name))
        worst = point.isel(time=point["hf_absorption_db"].values.argmax())
        figures = {key: worst[key].item() for key in HF_COLUMNS}
        rows.append(
            {"path": str(name), "time_utc": worst["time"].values.astype("M8[s]").item()} | figures
        )
    return rows


def _print_absorption(result: xr.Dataset, flares: pd.DataFrame) -> None:
    print(
        f"\nHF absorption at {result['hf_frequency_hz'].item() / 1e6:g} MHz, vertically up and "
        "down at the middle of each path. HAF is the frequency that loses 1 dB."
    )
    largest = [
        row | {"peak_utc": row["time_utc"], "flare_class": "largest"}
        for row in _largest_loss(result)
    ]
    out.print_columns(
        flares.to_dict("records") + largest,
        ("path", "{path}"),
        ("UTC", "{peak_utc:minute}"),
        ("", "{flare_class}"),
        ("loss (dB)", "{hf_absorption_db:.2f}"),
        ("quiet (dB)", "{quiet_hf_absorption_db:.2f}"),
        ("D-RAP (dB)", "{drap_absorption_db:.2f}"),
        ("HAF (MHz)", lambda row: f"{row['haf_hz'] / 1e6:.1f}"),
        ("D-RAP (MHz)", lambda row: f"{row['drap_haf_hz'] / 1e6:.1f}"),
        left=3,
    )


def _print_summary(result: xr.Dataset, flares: pd.DataFrame, tables: tuple[Path, ...]) -> None:
    from dregion_sim.formats.source import name_files
    from dregion_sim.formats.xray.flux import OPERATIONAL_LONG
    from dregion_sim.results.summary import REMARKS

    first, last = result["time"].values[[0, -1]].astype("datetime64[s]")
    cause = (
        f"densities from {name_files(tables)}" if tables else f"{result.light_curve} light curve"
    )
    print(f"{first}Z to {last}Z, {result.sizes['time']} steps, {cause}")
    for path in _paths(result).itertuples():
        print(
            f"{path.path}: {path.length_km:.0f} km, {path.frequency_hz / 1e3:g} kHz, "
            f"{path.power_w / 1e3:g} kW"
        )
    if flares.empty and tables:
        signals = result[["amplitude_db", "phase_deg"]]
        for name, one in signals.groupby("path"):
            low, high = one.min(), one.max()
            print(
                f"{name}: {low.amplitude_db:.2f} to {high.amplitude_db:.2f} dB, "
                f"{low.phase_deg:.1f} to {high.phase_deg:.1f} degrees"
            )
        return
    if flares.empty:
        print("No flare of class C1 or above.")
        return
    operational = result.xray_source_scale == "operational"
    print()
    out.print_columns(
        flares.assign(old_w_m2=OPERATIONAL_LONG * flares["flux_w_m2"]),
        ("path", "{path}"),
        ("peak (UTC)", "{peak_utc:minute}"),
        ("class", "{flare_class} ({old_w_m2:class})" if operational else "{flare_class}"),
        ("zenith", "{zenith_deg:.0f}"),
        ("dA (dB)", "{delta_amplitude_db:+z.2f}"),
        ("dphi (deg)", "{delta_phase_deg:+z.1f}"),
        ("delay (s)", "{delay_s:z.0f}"),
        ("of phase", "{phase_delay_s:z.0f}"),
        ("recovery (s)", "{recovery_s:.0f}"),
        ("lowest h' (km)", "{lowest_hprime_km:.1f}"),
        ("", "{remarks}"),
        left=3,
    )
    for word, meaning in REMARKS.items():
        if flares["remarks"].str.contains(word).any():
            print(f"{word}: {meaning}.")
    if operational:
        print("Classes are on the physical scale; in brackets, on the old operational one.")
