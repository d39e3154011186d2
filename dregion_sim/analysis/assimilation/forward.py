"""Running a model for a fit: the unknowns of the day, and a Sun with a chosen light curve."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from dregion_sim import earth
from dregion_sim.analysis.measure import path_points
from dregion_sim.arrays import Array
from dregion_sim.checks import check_range
from dregion_sim.config import Config
from dregion_sim.constants import MEAN_EARTH_RADIUS_M, SECOND
from dregion_sim.parameters import Parameter
from dregion_sim.pipeline.clock import make_clock
from dregion_sim.pipeline.coarse import coarse
from dregion_sim.pipeline.ensemble import shifted
from dregion_sim.pipeline.model import Model
from dregion_sim.pipeline.prepared import PreparedPath
from dregion_sim.pipeline.solar import SolarInput, prepare_sun
from dregion_sim.sun.channels import complete_channels, light_curve

_CELL_M, _LEAST_CELLS, _TOLERANCE = 1000e3, 3, 0.005
_SPREADS = 0.5  # the prior's standard deviation, in a parameter's declared spreads
_REGION_M, _WORLDWIDE = 1500e3, 0.5  # how far the regional part of an unknown reaches; the rest
_FLARE_STEP_S = 30
_BACKGROUND_W_M2 = 1e-9, 1e-4
_FLOOR = 0.7  # of the typical background, since a retrieved flux can only lie above it

Unknowns = Mapping[str, Parameter]


def coarse_for(model: Model, path: earth.GreatCircle) -> Model:
    """Return the model at the resolution of a path's table."""
    return coarse(model, path.length_m, min(_CELL_M, path.length_m / _LEAST_CELLS), _TOLERANCE)


def ambient_unknowns(model: Model, flux_known: bool) -> dict[str, Parameter]:
    """Return the parameters that have a spread and that daytime recordings determine.

    With no flux given, the retrieved hardness takes the place of those of the spectrum.
    """
    return {
        key: one
        for key, one in model.parameters().items()
        if one.by_day and one.fitted and (one.spread_factor != 1 or one.spread_offset)
        if flux_known or not _solar(key)
    }


def _solar(key: str) -> bool:
    return key.startswith(("xray.", "spectrum."))


def ambient_values(unknowns: Unknowns, shifts: Array) -> dict[str, float]:
    """Return the parameters, each moved by so many standard deviations of its prior."""
    return {
        key: float(np.clip(shifted(one, _SPREADS * shift), *one.allowed))
        for (key, one), shift in zip(unknowns.items(), shifts, strict=True)
    }


def ambient_prior(unknowns: Unknowns, paths: list[earth.GreatCircle]) -> Array:
    """Return the covariance of the shifts, by (path and unknown) on both axes.

    Paths share an unknown as far as they cross the same region. All share those of the Sun.
    """
    north, east = np.radians([path_points(path) for path in paths]).swapaxes(0, 1)
    places = np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    cosine = np.einsum("xpi,xqj->pqij", places, places)
    near = np.exp((cosine - 1) * (MEAN_EARTH_RADIUS_M / _REGION_M) ** 2).mean(axis=(2, 3))
    regional = _WORLDWIDE + (1 - _WORLDWIDE) * near / np.sqrt(np.outer(*[near.diagonal()] * 2))
    solar = np.array([_solar(key) for key in unknowns], float)
    shared = np.kron(regional, np.diag(1 - solar)) + np.kron(np.ones_like(near), np.diag(solar))
    return shared + 1e-4 * np.eye(len(shared))


def steady_sun(config: Config) -> SolarInput:
    """Return the Sun that a retrieval puts its flares on. The config may set its flux."""
    sun = prepare_sun(config, download=False)
    if config.xray.background:
        check_range("xray.background", config.xray.background, *_BACKGROUND_W_M2)
        return sun
    xray = config.xray.model_copy(update={"background": _FLOOR * sun.curve["xray_long"].item(0)})
    return prepare_sun(config.model_copy(update={"xray": xray}))


def sun_with(sun: SolarInput, time: Array, long: Array, short: Array) -> SolarInput:
    """Return a steady Sun with flares on it: these two channels [W m-2]."""
    curve, quiet = light_curve(time, long, short), light_curve(time, *sun.channels(time).values())
    curve["filled"] = "time", np.zeros(time.size, bool)
    curve.attrs = {"origin": "retrieved", "source_scale": "physical"}
    return replace(sun, curve=curve, quiet=quiet, fine_step_s=_FLARE_STEP_S)


def flaring_sun(
    sun: SolarInput, time: Array, long: Array, hardness: Array | float = 0.0
) -> SolarInput:
    """Return that for a long channel alone. `hardness` is ln(short / usual short) in its flares."""
    quiet_long, quiet_short = sun.channels(time).values()
    before = time[:1] - 120 * SECOND  # a quiet sample, from which the background is told
    known = {"xray_long": ("time", np.append(quiet_long[0], long))}
    usual = complete_channels(xr.Dataset(known, {"time": np.append(before, time)}))
    own = np.maximum(usual["xray_short"].values[1:] - quiet_short, 0) * (long > quiet_long)
    return sun_with(sun, time, long, quiet_short + own * np.exp(hardness))


def prepared_at(
    model: Model, sun: SolarInput, path: earth.GreatCircle, time: Array, keep: bool = False
) -> PreparedPath:
    """Return a path that is ready to give its profiles at some whole seconds."""
    flaring_s = sun.flaring_s() - (time[0] - sun.start) // SECOND
    clock = make_clock(time[0], (time - time[0]) // SECOND, model.settings.grid, flaring_s)
    return PreparedPath(model, sun, model.route(path, sun.start), clock, keep)
