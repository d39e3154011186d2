"""What the Sun does during a run, gathered from files or made from a list of flares."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dregion_sim import earth, formats, sun
from dregion_sim.arrays import Array
from dregion_sim.config import Config
from dregion_sim.constants import DAY, SECOND
from dregion_sim.errors import InputError, warn
from dregion_sim.pipeline.clock import COARSE_STEP_S
from dregion_sim.pipeline.protons import ProtonInput
from dregion_sim.sun.channels import on_goes_r_response
from dregion_sim.sun.spectrum import XraySpectrum

MAX_SPAN_DAYS = 366
_UNDER_WAY = 1.25  # a flare is under way while the flux is this far above the quiet twin's
_TAIL_MARGIN = 30 * SECOND  # the non-thermal tail follows the flux's growth round each time
_SAME_FLARE = 600 * SECOND  # a place is that of the flare that peaks nearest to it, within this
_PLACE = ["north_deg", "west_deg"]
_STRAIGHT = 1e-3  # the most by which a minute's flux may leave a straight line
_CHANNELS = ("xray_long", "xray_short")


@dataclass(eq=False)
class SolarInput:
    """The Sun's light and its quiet twin, from `start` to `end`.

    `curve` and `quiet` are light curves on the same times, which are the centres of their samples.
    `indices` has one row for the noon of each day. `measured` holds the user's spectrum and its
    quiet twin, if there is one.
    """

    start: np.datetime64
    end: np.datetime64
    curve: xr.Dataset
    quiet: xr.Dataset
    flares: pd.DataFrame
    indices: xr.Dataset
    fine_step_s: int
    measured: tuple[xr.Dataset, xr.Dataset] | None = None
    files: list[Path] = field(default_factory=list)
    protons: ProtonInput | None = None

    def ap(self, time: Array) -> Array:
        """Return the daily Ap, changing evenly from one noon to the next."""
        days = self.indices.variables
        return np.interp(self._seconds(time), self._seconds(days["time"].values), days["ap"].values)

    def flare_place_deg(self, time: Array) -> Array:
        """Return how far north and west the latest flare is on the Sun; NaN if that is unknown."""
        known = self.flares.reindex(columns=["start", *_PLACE])
        places = np.vstack([[np.nan] * 2, known[_PLACE].to_numpy(float)])
        return places.T[:, np.searchsorted(known["start"].to_numpy("M8[ns]"), time, "right")]

    def channels(self, time: Array, quiet: bool = False) -> dict[str, Array]:
        """Return both channels at `time`, held at their first and last values beyond the data."""
        source = (self.quiet if quiet else self.curve).variables
        known, wanted = self._seconds(source["time"].values), self._seconds(time)
        first, last = np.searchsorted(known, wanted[[0, -1]])
        near = slice(max(first - 1, 0), last + 1)
        logs = {name: np.log(source[name].values[near]) for name in _CHANNELS}
        return {name: np.exp(np.interp(wanted, known[near], log)) for name, log in logs.items()}

    def filled(self, time: Array) -> Array:
        """Return whether the flux at each time leans on a sample that was filled in."""
        known = self._seconds(self.curve["time"].values)
        return np.interp(self._seconds(time), known, self.curve["filled"].values.astype(float)) > 0

    def flaring_s(self) -> Array:
        """Return the times [s from the start] between which a flare's flux is a straight line.

        They are its minutes, and the fine steps of each minute in which the flux bends.
        """
        known = self._seconds(self.curve["time"].values)
        active = (self.curve["xray_long"].values > 1.02 * self.quiet["xray_long"].values) * 1.0
        first = max(known[0], -2 * 86400) // self.fine_step_s * self.fine_step_s
        grid = np.arange(first, float(self._seconds(self.end)), self.fine_step_s).astype(np.int64)
        fine = grid[np.interp(grid, known, active) > 0]
        if self.measured or not fine.size:
            return fine
        minute, bent = fine // COARSE_STEP_S * COARSE_STEP_S, np.zeros(fine.size, bool)
        ends = np.union1d(minute, minute + COARSE_STEP_S)
        flux, at_ends = (self.channels(self.start + s * SECOND) for s in (fine, ends))
        for name in _CHANNELS:
            bent |= abs(np.interp(fine, ends, at_ends[name]) / flux[name] - 1) > _STRAIGHT
        return np.union1d(minute, fine[np.isin(minute, minute[bent])])

    def xray(self, time: Array, spectrum: XraySpectrum) -> tuple[xr.DataArray, xr.DataArray]:
        """Return the spectrum above 1 keV, and its quiet twin: the same object if they agree."""
        both = [sun.measured_xray_spectrum(one, self._inside(time)) for one in self.measured or ()]
        if resolved := [one.assign_coords(time=time) for one in both if one is not None]:
            return _shared(*resolved)
        wider = np.concatenate([time[:1] - _TAIL_MARGIN, time, time[-1:] + _TAIL_MARGIN])
        flaring, calm = self.channels(wider), self.channels(wider, quiet=True)
        quiet = self._labelled(wider, calm)
        twin = spectrum(quiet, quiet)[1:-1]
        if all(np.array_equal(flaring[name], calm[name]) for name in _CHANNELS):
            return twin, twin
        return spectrum(self._labelled(wider, flaring), quiet)[1:-1], twin

    def _labelled(self, time: Array, channels: dict[str, Array]) -> xr.Dataset:
        variables = {name: ("time", values) for name, values in channels.items()}
        return on_goes_r_response(xr.Dataset(variables, {"time": time}, self.curve.attrs))

    def euv(self, time: Array, xray: tuple[xr.DataArray, ...] | None) -> tuple[xr.Dataset, ...]:
        """Return the same below 1 keV. `xray` is needed only with a measured spectrum."""
        noons, wanted = self._seconds(self.indices["time"].values), self._seconds(time)
        inside = self._inside(time) if self.measured else time
        indices = xr.Dataset(
            {
                name: ("time", np.interp(wanted, noons, v.values))
                for name, v in self.indices.items()
            },
            coords={"time": inside},
        )
        spectrum = partial(
            sun.euv_spectrum, inside, indices, distance_au=earth.sun_distance_au(time)
        )
        if self.measured is None or xray is None:
            return (spectrum(),) * 2
        pairs = zip(self.measured, xray, strict=True)
        return _shared(*(spectrum(measured=m, xray=x).assign_coords(time=time) for m, x in pairs))

    def _seconds(self, time: Array | np.datetime64) -> Array:
        return np.asarray((time - self.start) / SECOND)

    def _inside(self, time: Array) -> Array:
        """Squeeze the spin-up into the last instants before the start, which a spectrum covers."""
        return np.where(time < self.start, self.start + (time - self.start) // 1_000_000, time)


def _shared(*two: Any) -> tuple[Any, Any]:
    return (two[0], two[0] if two[0].equals(two[1]) else two[1])


def prepare_sun(
    config: Config, *, download: bool = True, moment: np.datetime64 | None = None
) -> SolarInput:
    """Read or make everything that the run needs from the Sun, and settle its span.

    With no flux and no flares, the flux is downloaded; or else the Sun is quiet. If only one
    `moment` of the span is wanted, proton files need cover no more.
    """
    xray, files = config.xray, [*config.xray.files, *config.xray.flare_lists]
    files += [*config.euv.files, *config.activity.files, *config.protons.files]
    spectrum = None
    if config.euv.files:
        spectrum = formats.read_spectrum(config.euv.files, date_order=config.date_order)
    elif config.preset == "palit2026":
        warn(
            "The paper scales the EUV by SOHO/SEM. No SEM file is given (--euv), so F10.7 scales "
            "it, and it does not rise in flares."
        )

    flux = None
    if xray.files:
        flux = formats.read_xray(xray.files, scale=xray.scale, date_order=config.date_order)
    if spectrum is not None and (resolved := sun.light_curve_from_spectrum(spectrum)) is not None:
        if xray.files or xray.synthetic:
            warn(
                f"{_names(config.euv.files)}: this spectrum resolves the X-rays, so it drives them "
                "too. The X-ray light curve only marks the flares."
            )
        else:
            exposure = spectrum["exposure_s"].sel(time=resolved["time"])
            flux = resolved.assign(exposure_s=exposure)
            flux.attrs = {"source": _names(config.euv.files), "source_scale": "physical"}
    protons = None
    if config.protons.files:
        protons = formats.read_protons(config.protons.files, date_order=config.date_order)
    dated = flux is not None or config.start or xray.flares
    start, end = _span(config, flux if dated else protons)
    arriving = None
    if config.protons.given:
        span = (start, end) if moment is None else (moment, moment + SECOND)
        arriving = ProtonInput.of(config.protons, protons, *span)
    if flux is None and not xray.synthetic and download:
        downloads = [formats.download_xray(day) for day in _days(start, end)]
        files += downloads
        flux = formats.read_xray(downloads)

    table = formats.read_indices(config.activity.files) if config.activity.files else None
    noons = _days(start, end) + np.timedelta64(12, "h")
    indices = sun.activity_indices(
        noons, table=table, f107=config.activity.f107, ap=config.activity.ap
    )

    fine_step_s = min(config.grid.flare_step_s, math.ceil(config.step_s))
    if flux is None:
        curve, quiet, flares = _synthetic(config, start, end, indices, fine_step_s)
    else:
        flux = formats.fill_gaps(
            flux, start, end, max_gap_s=xray.max_gap_s, allow_long_gaps=xray.allow_long_gaps
        )
        curve = sun.complete_channels(_averaged(flux, start, end, fine_step_s))
        curve.attrs = flux.attrs | {"origin": "measured"}
        quiet, flares = sun.quiet_light_curve(curve), sun.find_flares(curve)
        if np.median(np.diff(curve["time"].values)) >= COARSE_STEP_S / 2 * SECOND:
            fine_step_s = max(config.grid.flare_step_s, COARSE_STEP_S // 2)
    measured = None if spectrum is None else (spectrum, sun.quiet_spectrum(spectrum, flares))
    found = SolarInput(
        start, end, curve, quiet, _placed(flares, config), indices, fine_step_s, measured, files
    )
    found.flares, found.protons = _felt(found), arriving
    if measured is None:
        return found
    try:  # find out now, not hours into the run, if a measured spectrum falls short
        ends = np.array([start, end - SECOND])
        found.euv(ends, found.xray(ends, XraySpectrum()))
    except InputError as error:
        raise InputError(f"{_names(config.euv.files)}: {error}") from None
    return found


def _placed(flares: pd.DataFrame, config: Config) -> pd.DataFrame:
    """Return the flares with the places on the Sun that the config gives some of them."""
    flares = flares.copy()
    for number, place in enumerate(config.xray.places, 1):
        apart = abs(flares["peak"] - place.peak)
        if not (apart <= _SAME_FLARE).any():
            warn(f"xray.places[{number}] is not used: no flare peaks near {place.peak}.")
            continue
        flares.loc[apart.idxmin(), _PLACE] = place.north_deg, place.west_deg
    return flares


def _felt(solar: SolarInput) -> pd.DataFrame:
    """Return the flares that peak in the span, and those that are under way at its ends."""
    flares, ends = solar.flares, np.array([solar.start, solar.end - SECOND])
    raised = (
        solar.channels(ends)["xray_long"] > _UNDER_WAY * solar.channels(ends, True)["xray_long"]
    )
    first, last = flares["peak"].searchsorted([solar.start, solar.end])
    begun = np.append(flares["start"].to_numpy(), np.datetime64("NaT"))
    first -= bool(first and raised[0] and not begun[first] < solar.start)
    last += bool(raised[1] and begun[last] < solar.end)
    return flares.iloc[first:last].reset_index(drop=True)


def _names(paths: tuple[Path, ...]) -> str:
    return ", ".join(str(path) for path in paths)


def _days(start: np.datetime64, end: np.datetime64) -> Array:
    return np.arange(start.astype("datetime64[D]"), (end - SECOND).astype("datetime64[D]") + DAY)


def _span(config: Config, flux: xr.Dataset | None) -> tuple[np.datetime64, np.datetime64]:
    """Take the span from the settings; what they leave open, from the flux; or else one day."""

    def given(value: datetime | None) -> np.datetime64 | None:
        return None if value is None else np.datetime64(value, "ns")

    start, end = given(config.start), given(config.end)
    if flux is not None:
        time, unit = flux["time"].values, f"{min(math.ceil(config.step_s), COARSE_STEP_S)}s"
        cadence = np.median(np.diff(time[-9:])) if time.size > 1 else SECOND
        first, last = (
            pd.Timestamp(t).round(unit).as_unit("ns").asm8 for t in (time[0], time[-1] + cadence)
        )
        start = first if start is None else start
        end = max(last, start + SECOND) if end is None else end
    if start is None and config.xray.flares:
        peaks = [np.datetime64(flare.peak, "D") for flare in config.xray.flares]
        start = min(peaks).astype("datetime64[ns]")
        end = (max(peaks) + DAY).astype("datetime64[ns]") if end is None else end
    if start is None:
        raise InputError(
            "Nothing says which day to simulate: give --date, or a flux file (--xray)."
        )
    end = start + DAY if end is None else end
    if not 0 < (end - start) / DAY <= MAX_SPAN_DAYS:
        raise InputError(
            f"The span from {start.astype('datetime64[s]')} to {end.astype('datetime64[s]')} must "
            f"be longer than zero and at most {MAX_SPAN_DAYS} days."
        )
    return start, end


def _averaged(
    flux: xr.Dataset, start: np.datetime64, end: np.datetime64, step_s: int
) -> xr.Dataset:
    """Stamp samples at their centres, and average those that fall within one step."""
    centres = (flux["time"].values - start) / SECOND + flux["exposure_s"].values / 2
    near = (centres > -3 * 86400) & (centres < (end - start) / SECOND + 3 * 86400)
    group = np.unique(np.round(centres[near] / step_s), return_inverse=True)[1]

    def mean(values: Array) -> Array:
        known = ~np.isnan(values[near])
        count = np.bincount(group, known)
        return np.bincount(group, np.where(known, values[near], 0)) / np.where(count, count, np.nan)

    variables = {name: ("time", mean(flux[name].values)) for name in _CHANNELS}
    variables["filled"] = "time", mean(flux["filled"].values * 1.0) >= 0.5
    time = start + np.round(mean(centres) * 1e3).astype("timedelta64[ms]")
    return xr.Dataset(variables, coords={"time": time})


def _synthetic(
    config: Config, start: np.datetime64, end: np.datetime64, indices: xr.Dataset, step_s: int
) -> tuple[xr.Dataset, xr.Dataset, pd.DataFrame]:
    xray = config.xray
    flares = [sun.Flare(np.datetime64(f.peak), f.flux, f.rise_s, f.decay_s) for f in xray.flares]
    for number, flare in enumerate(flares, 1):
        if not start <= flare.peak_time < end:
            warn(f"xray.flares[{number}] peaks outside the span that is simulated.")
    for path in xray.flare_lists:
        flares += _listed_flares(path, config, start, end)
    background = xray.background
    if background is None:  # it must leave room for the weakest flare
        background = sun.typical_background(float(indices["f107"].mean()))
        background = min([background, *(0.7 * flare.peak_flux_w_m2 for flare in flares)])
    lead_s = max(config.grid.spin_up_s, 3600)  # a flare is only found if its rise is there
    first = -(lead_s // step_s + 1) * step_s
    time = start + np.arange(first, (end - start) // SECOND + 3600, step_s) * SECOND
    curve = sun.synthetic_light_curve(time, flares, background_w_m2=background)
    quiet = sun.synthetic_light_curve(time, [], background_w_m2=background)
    curve["filled"] = "time", np.zeros(time.size, bool)
    curve.attrs = {"origin": "synthetic", "source_scale": "physical"}

    found = sun.find_flares(curve, min_flux_w_m2=background)
    peak, flux = (found[name].to_numpy(copy=True) for name in ("peak", "peak_flux_w_m2"))
    for flare in sorted(flares, key=lambda flare: flare.peak_flux_w_m2):
        same = abs(peak - flare.peak_time) <= 2 * COARSE_STEP_S * SECOND
        peak[same], flux[same] = flare.peak_time, flare.peak_flux_w_m2
    return curve, quiet, found.assign(peak=peak, peak_flux_w_m2=flux)


def _listed_flares(
    path: Path, config: Config, start: np.datetime64, end: np.datetime64
) -> list[sun.Flare]:
    table = formats.read_flares(
        path, scale=config.xray.scale, date_order=config.date_order, date=_days(start, end)[0]
    )
    if table.empty:
        warn(f"{path}: the list holds no flare.")
        return []
    untimed = table["peak"].isna()
    table.loc[untimed, "peak"] = (table["start"] + (table["end"] - table["start"]) / 2).fillna(
        table["start"]
    )
    if guessed := int((untimed & table["peak"].between(start, end)).sum()):
        warn(f"{path}: {guessed} flare(s) have no peak time; it is put between start and end.")
    if not table["peak"].between(start, end).any():
        covered = f"{table['peak'].min():%Y-%m-%d} to {table['peak'].max():%Y-%m-%d}"
        if end + DAY < table["peak"].min() or start - DAY > table["peak"].max():
            raise InputError(
                f"{path}: the list covers {covered}, not {start.astype('datetime64[D]')}."
            )
        warn(f"{path}: no flare of the list ({covered}) peaks in the span that is simulated.")
    flares = []
    for row in table[table["peak"].between(start - DAY, end + DAY)].to_dict("records"):
        typical = sun.Flare.from_event(row["start"], row["peak"], row["end"], row["peak_flux_w_m2"])
        rise_s, decay_s = (
            getattr(typical, key) if pd.isna(row.get(key)) else row[key]
            for key in ("rise_s", "decay_s")
        )
        flares.append(sun.Flare(typical.peak_time, typical.peak_flux_w_m2, rise_s, decay_s))
    return flares
