"""The figures of Palit et al. 2026: production, density and delay above one point of a path."""

from itertools import cycle

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from dregion_sim import sun
from dregion_sim.arrays import Array
from dregion_sim.errors import InputError
from dregion_sim.plots import style as look
from dregion_sim.plots.style import ALTITUDE, COLOURS, DASHED, DENSITY, literal, style
from dregion_sim.results import density_response
from dregion_sim.results.selection import profiles_at

_LARGE_FLARE_W_M2 = 1e-5
_MOST_FLARES, _MOST_SMALL_FLARES = 6, 3
_TIMED_EXCESS = 0.01  # of the density; in less, the chemistry's own error moves the peak
_SOURCES = {
    "xray": ("X-rays", COLOURS[1]),
    "euv": ("EUV", COLOURS[0]),
    "lyman_alpha": ("Lyman-α on NO", COLOURS[2]),
    "night_glow": ("scattered light", COLOURS[5]),
    "cosmic_rays": ("cosmic rays", COLOURS[3]),
}
_PRODUCTION_KM = (100, 90, 80, 70)
_DENSITY_KM = (70, 80, 90, 100, 120)
_SPECIES_KM = 70
_PRODUCTION = "Production (m$^{-3}$ s$^{-1}$)"
_OTHER_COLOURS = (COLOURS[4], COLOURS[6], "#882255", "#999933")  # for a user's sources


@style
def plot_production(
    result: xr.Dataset, *, path: str | None = None, distance_km: float | None = None
) -> Figure:
    """Draw the ion-pair production by source, as in figures 7 to 11 of Palit et al. 2026.

    It is shown against time at four heights, and against height at the peak of the largest sunlit
    flare, or else at the highest Sun. The arguments are those of `results.density_response`.
    """
    point = profiles_at(result, path, distance_km)
    time, altitude = point["time"].values, point["altitude"].values
    sources, figure = _sources(point), look.new_figure(9, 7)
    total = sources[0][0]
    grid = figure.add_gridspec(len(_PRODUCTION_KM), 2, width_ratios=(2.3, 1))
    for row, level in enumerate(_levels(altitude, _PRODUCTION_KM)):
        axes = figure.add_subplot(grid[row, 0], sharex=figure.axes[0] if row else None)
        for rate, line in sources:
            if rate[:, level].any():
                axes.plot(time, rate[:, level], **line)
        top = total[:, level].max() or 1.0
        axes.set(yscale="log", ylim=(top / 2e4, top * 2), ylabel=_PRODUCTION)
        axes.set_title(f"{altitude[level]:g} km", loc="left")
        axes.tick_params(labelbottom=row == len(_PRODUCTION_KM) - 1)
    look.time_axis(axes, time)

    step, what = strongest_sunlight(point)
    axes = figure.add_subplot(grid[:, 1])
    for rate, line in sources:
        if rate[step].any():
            axes.plot(rate[step], altitude, **line)
    top = total[step].max() or 1.0
    axes.set(xscale="log", xlim=(top / 1e7, top * 2), ylim=altitude[[0, -1]])
    axes.set(xlabel=_PRODUCTION, ylabel=ALTITUDE)
    axes.set_title(
        f"{what} at {_clock(time[step], time)}, zenith {point['zenith_deg'].values[step]:.0f}°",
        loc="left",
    )
    look.figure_legend(figure, figure.axes)
    return finished(figure, point, "Ion-pair production")


@style
def plot_density(
    result: xr.Dataset, *, path: str | None = None, distance_km: float | None = None
) -> Figure:
    """Draw the electron density and the flares' excess, as in figures 12 and 13 of that paper.

    Each is shown against time and height, and against time at five heights. A user's own model
    gets a further panel, with each of its species. The arguments are those of `plot_production`.
    """
    point = profiles_at(result, path, distance_km)
    time, altitude = point["time"].values, point["altitude"].values
    density, quiet = point["electron_density"].values, point["quiet_electron_density"].values
    excess = density - quiet
    count = 5 if point.attrs.get("own_model") else 4
    figure, panels = look.time_panels(time, 8, 0.5 + 2.25 * count, [1] * count)
    edges = look.time_edges(time)
    for axes, values, decades, name in (
        (panels[0], density, 6, "Electron density"),
        (panels[2], excess, 4, "Excess density"),
    ):
        top = max(float(values.max()), 10.0**decades)
        norm = LogNorm(top / 10**decades, top)
        altitude_map(axes, edges - (edges[1] - edges[0]) / 2, altitude, values, norm, name, "min")
    levels = _levels(altitude, _DENSITY_KM)
    for level, colour in zip(levels, COLOURS, strict=False):
        label = f"{altitude[level]:g} km"
        panels[1].plot(time, quiet[:, level], color=colour, lw=0.8, ls=DASHED)
        panels[1].plot(time, density[:, level], color=colour, label=label)
        panels[3].plot(time, excess[:, level], color=colour, label=label)
    panels[1].set(yscale="log", ylabel=DENSITY)
    panels[1].set_ylim(bottom=max(density[:, levels].min(), density[:, levels].max() / 1e6) / 2)
    panels[1].set_title(f"Dashed: without {look.disturbances(point.attrs)}", loc="left")
    panels[3].set_ylabel("Excess density (m$^{-3}$)")
    for axes in panels[1], panels[3]:
        look.legend_beside(axes, handlelength=1.2)
    for axes in panels[4:]:
        _species(axes, point.sel(altitude=_SPECIES_KM, method="nearest"))

    response = density_response(result, path=path, distance_km=distance_km)
    response = response.isel(flare=_large_flares(response)).dropna(
        "flare", subset=["excess_height_km"]
    )
    heights = response["excess_height_km"].values
    panels[2].plot(response["flare_peak"].values, heights, "+", color=COLOURS[0], ms=7)
    title = f"With the {look.disturbances(point.attrs)}, less without them"
    if heights.size:
        title += f". Crosses: largest at {', '.join(f'{h:.1f}' for h in heights)} km"
    panels[2].set_title(title if excess.max() > 0 else "No flare adds anything here", loc="left")
    return finished(figure, point, "Electron density")


@style
def plot_delay(
    result: xr.Dataset, *, path: str | None = None, distance_km: float | None = None
) -> Figure:
    """Draw the delay of the density peak against height, as in figure 14 of that paper.

    There is a curve for each sunlit M or X flare (the six largest), or else for the three largest
    sunlit flares. The delay of the VLF amplitude is marked, with a dot at the lowest height where
    the density's falls to it. Heights where a flare adds under 1% are left out, unless it adds no
    more anywhere. The figures are those of `density_response`, and the arguments those of
    `plot_production`.
    """
    point = profiles_at(result, path, distance_km)
    response = density_response(result, path=path, distance_km=distance_km)
    response = response.isel(flare=_large_flares(response))
    if not response["density_delay_s"].notnull().any():
        raise InputError(
            f"There is no delay to draw: no flare in daylight brings the density above "
            f"{place(point)} to a peak within the span. Try another point (--distance-km)."
        )
    figure = look.new_figure(6.5, 5.5)
    axes, altitude = figure.subplots(), response["altitude"].values
    for i, colour in zip(range(response.sizes["flare"]), COLOURS, strict=False):
        flare = response.isel(flare=i)
        delay, signal = flare["density_delay_s"].values, flare["amplitude_delay_s"].item()
        quiet = point["quiet_electron_density"].sel(time=flare["flare_peak"], method="nearest")
        timed = np.isfinite(delay) & (flare["excess_density"] >= _TIMED_EXCESS * quiet).values
        if timed.any():
            delay = np.where(timed, delay, np.nan)
        label = (
            f"{sun.flux_to_class(flare['flare_flux_w_m2'].item())} at "
            f"{_clock(response['flare_peak'].values[i], point['time'].values)}, "
            f"zenith {flare['zenith_deg'].item():.0f}°"
        )
        if np.isfinite(signal):
            label += f"; VLF {signal:z.0f} s"
            axes.axvline(signal, color=colour, lw=0.8, ls=DASHED)
            for k in np.flatnonzero((delay[:-1] > signal) & (delay[1:] <= signal))[:1]:
                part = (signal - delay[k]) / (delay[k + 1] - delay[k])
                height = altitude[k] + part * (altitude[k + 1] - altitude[k])
                axes.plot(signal, height, "o", color=colour, mec="black", ms=7, zorder=3)
        axes.plot(delay, altitude, color=colour, label=label)
    axes.set(xlabel="Delay after the 0.1–0.8 nm peak (s)", ylabel=ALTITUDE, ylim=altitude[[0, -1]])
    axes.set_title("Curves: peak of the excess density. Dashed: VLF amplitude", loc="left")
    axes.legend(loc="upper right", frameon=True, edgecolor="none")
    return finished(figure, point, "Delay")


def strongest_sunlight(point: xr.Dataset) -> tuple[int, str]:
    """Return the step and the class of the largest sunlit flare, or else the highest Sun."""
    peaks, fluxes = point["flare_peak"].values, point["flare_flux_w_m2"].values
    steps = np.abs(point["time"].values[:, None] - peaks).argmin(axis=0)
    sunlit = np.flatnonzero(point["zenith_deg"].values[steps] < 90)
    step, what = int(point["zenith_deg"].values.argmin()), "Highest Sun"
    if sunlit.size:
        largest = sunlit[fluxes[sunlit].argmax()]
        step, what = int(steps[largest]), sun.flux_to_class(fluxes[largest])
    return step, what


def _large_flares(response: xr.Dataset) -> Array:
    """The numbers of the flares worth drawing, in order of time."""
    flux = response["flare_flux_w_m2"].values
    order = np.argsort(-flux, kind="stable")
    sunlit = order[response["zenith_deg"].values[order] < 90]
    large = sunlit[flux[sunlit] >= _LARGE_FLARE_W_M2][:_MOST_FLARES]
    return np.sort(large if large.size else sunlit[:_MOST_SMALL_FLARES])


def _levels(altitude: Array, wanted_km: tuple[float, ...]) -> list[int]:
    return list(dict.fromkeys(int(np.abs(altitude - height).argmin()) for height in wanted_km))


def _sources(point: xr.Dataset) -> list[tuple[Array, dict]]:
    """The total production and that of each source in the result, with the look of its line."""
    lines, others = [], cycle(_OTHER_COLOURS)
    for key, rate in point.items():
        if (name := str(key).removeprefix("production_")) != key:
            label, colour = _SOURCES.get(name) or (literal(name).lstrip("_"), next(others))
            lines.append((rate.values, {"color": colour, "lw": 1.1, "label": label}))
    total = sum((rate for rate, _ in lines), np.zeros(point["electron_density"].shape))
    return [(total, {"color": "0.75", "lw": 3.5, "label": "total"}), *lines]


def _species(axes: Axes, level: xr.Dataset) -> None:
    axes.set_prop_cycle(color=COLOURS)
    for key, density in level.items():
        name = str(key).removesuffix("_density")
        if name != key and not name.startswith("quiet_") and (density > 0).any():
            axes.plot(level["time"].values, density.values, label=literal(name).replace("_", " "))
    axes.set(yscale="log", ylabel="Density (m$^{-3}$)")
    axes.set_title(f"Each species at {level['altitude'].item():g} km", loc="left")
    look.legend_beside(axes, handlelength=1.2)


def altitude_map(
    axes: Axes, edges: Array, altitude: Array, values: Array, norm: LogNorm, name: str, extend: str
) -> None:
    """Colour a density by (time, altitude). Step i runs from ``edges[i]`` to ``edges[i + 1]``."""
    half = (altitude[1] - altitude[0]) / 2
    heights = np.append(altitude - half, altitude[-1] + half)
    mesh = axes.pcolormesh(
        edges, heights, np.maximum(values.T, 1e-3), norm=norm, cmap="magma", rasterized=True
    )
    beside = axes.inset_axes((1.012, 0, 0.018, 1))
    axes.figure.colorbar(mesh, cax=beside, extend=extend, label=f"{name} (m$^{{-3}}$)")
    axes.set(ylabel=ALTITUDE, ylim=altitude[[0, -1]])
    axes.grid(False)


def _clock(when: np.datetime64, time: Array) -> str:
    one_day = time[0].astype("datetime64[D]") == time[-1].astype("datetime64[D]")
    return pd.Timestamp(when).strftime("%H:%M" if one_day else "%m-%d %H:%M")


def place(point: xr.Dataset) -> str:
    """Return the latitude and longitude of a result's point in words."""
    north, east = point["latitude_deg"].item(), (point["longitude_deg"].item() + 180) % 360 - 180
    return f"{abs(north):.1f}°{'NS'[north < 0]} {abs(east):.1f}°{'EW'[east < 0]}"


def finished(figure: Figure, point: xr.Dataset, subject: str) -> Figure:
    """Give the figure of one point its grid lines and its title."""
    for axes in figure.axes:
        if not axes.collections:
            axes.grid(True)
    title = (
        f"{subject} above {place(point)}, {point['distance_km'].item():.0f} km along "
        f"{point['path'].item()}\n"
        f"{look.date_span(point['time'].values)}, {point.attrs['light_curve']} light curve"
    )
    look.entitle(figure, title, point.attrs)
    return figure
