"""What the population's flares do to each path.

Each flare is a run of its own in a coarse model. All the profiles of a path then go to the mode
solver together, and share its knots.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from dregion_sim import earth, sun
from dregion_sim.analysis.measure import MEAN_SUN, path_zenith_deg, sunlit
from dregion_sim.arrays import Array
from dregion_sim.batch.training.population import Day
from dregion_sim.constants import SECOND
from dregion_sim.environment import Column
from dregion_sim.pipeline.clock import make_clock
from dregion_sim.pipeline.coarse import coarse
from dregion_sim.pipeline.model import Model
from dregion_sim.pipeline.prepared import PreparedPath
from dregion_sim.pipeline.signal import Profiles, signals
from dregion_sim.pipeline.solar import SolarInput
from dregion_sim.sun.channels import light_curve, typical_short

# The moments of a flare, in rise and in decay times from its peak; then two more, in seconds.
_RISING = np.array([-3, -2.45, -2.1, -1.75, -1.4, -1.05, -0.75, -0.45, -0.15])
_DECAYING, _AFTERWARDS_S = np.array([0, 0.1, 0.2, 0.35, 0.6, 0.9, 1.3, 2, 3, 5]), (480, 1800)
_PIVOT_KM = 70.0  # about which a profile is stretched
_CELL_M, _LEAST_CELLS, _MOST_CELLS = 500e3, 2, 10
_TOLERANCE = 0.01  # 0.09 dB and 0.6 degrees, which is below a receiver's noise
_NO_LIST = pd.DataFrame()
_LEAD_S = 3600  # a flare has not begun this long before its first moment


def _coarse_model(model: Model, path: earth.GreatCircle) -> Model:
    """Return the model in which a path's flares are simulated. Its days stand for any day."""
    model = model.with_settings({"eclipse": False})
    cells = min(max(math.ceil(path.length_m / _CELL_M), _LEAST_CELLS), _MOST_CELLS)
    return coarse(model, path.length_m, path.length_m / cells + 1, _TOLERANCE)


def simulate_days(
    days: Sequence[Day], model: Model, paths: Sequence[earth.GreatCircle], field_date: np.datetime64
) -> xr.Dataset:
    """Return the flux and each path's signal at some moments of every flare.

    By (flare, moment): `time`, `from_peak_s`, `flux_w_m2`, and `rising`, which holds until the
    ionosphere is lowest. By (flare, moment, path, quantity), with amplitude [dB] and phase
    [degrees] as the quantities: `change`, against the same day without the flare, and `drift`,
    which is how far that day has moved since the first moment. Both are NaN for a path that is dark
    at the flare's peak.
    """
    flares = [(day, k) for day in days for k in range(day.peak_time.size)]
    peak_time = np.concatenate([day.peak_time for day in days])
    from_peak_s = np.array([_offsets_s(*flare) for flare in flares])
    time = peak_time[:, None] + from_peak_s * SECOND
    step_s = _coarse_model(model, paths[0]).settings.grid.flare_step_s
    suns = [_sun(*flare, moments, step_s) for flare, moments in zip(flares, time, strict=True)]
    change, drift = np.full((2, *time.shape, len(paths), 2), np.nan)
    lowering = np.zeros(time.shape)
    for i, path in enumerate(paths):
        lit = np.flatnonzero(sunlit(path_zenith_deg(path, peak_time), MEAN_SUN))
        if lit.size == 0:
            continue
        base = _coarse_model(model, path)
        route, series = base.route(path, field_date), []
        air: dict[int, dict[int, Column]] = {id(day): {} for day in days}
        for j in lit:
            (day, k), solar = flares[j], suns[j]
            seconds = from_peak_s[j] - from_peak_s[j, 0]
            clock = make_clock(solar.start, seconds, base.settings.grid, solar.flaring_s())
            prepared = PreparedPath(base, solar, route, clock, columns=air[id(day)])
            both = prepared.profiles(base.with_settings(day.physics(k, i)), twin=True)
            series += [_moved(one, day.lift_km[k, i], day.stretch[k, i]) for one in both]
        found = signals(route, base.solver(), series)
        signal = np.array([np.column_stack(one[:2]) for one in found])
        signal -= signal[:, :1]
        change[lit, :, i], drift[lit, :, i] = signal[::2] - signal[1::2], signal[1::2]
        hprime_km = np.array([one.hprime_km.mean(axis=1) for one in found])
        lowering[lit] += hprime_km[1::2] - hprime_km[::2]
    by_moment, by_path = ("flare", "moment"), ("flare", "moment", "path", "quantity")
    flux = [one.channels(t)["xray_long"] for one, t in zip(suns, time, strict=True)]
    return xr.Dataset(
        {
            "peak_time": ("flare", peak_time),
            "peak_flux_w_m2": ("flare", np.concatenate([day.peak_flux_w_m2 for day in days])),
            "time": (by_moment, time),
            "from_peak_s": (by_moment, from_peak_s),
            "flux_w_m2": (by_moment, flux),
            "rising": (by_moment, np.arange(time.shape[1]) <= lowering.argmax(axis=1)[:, None]),
            "change": (by_path, change),
            "drift": (by_path, drift),
        }
    )


def _offsets_s(day: Day, k: int) -> Array:
    decaying = _DECAYING * day.decay_s[k]
    moments = _RISING * day.rise_s[k], decaying, decaying[-1] + np.array(_AFTERWARDS_S)
    return np.concatenate(moments).round().astype(np.int64)


def _sun(day: Day, k: int, moments: Array, step_s: int) -> SolarInput:
    """Return one of a day's flares, with a short channel of its own hardness."""
    start, end, background = moments[0], moments[-1], day.background_w_m2[k]
    first = start - _LEAD_S // step_s * step_s * SECOND
    time = np.union1d(np.arange(first, end + 2 * step_s * SECOND, step_s * SECOND), moments)
    flare = sun.Flare(day.peak_time[k], day.peak_flux_w_m2[k], day.rise_s[k], day.decay_s[k])
    curve = sun.synthetic_light_curve(time, [flare], background_w_m2=background)
    long, calm = curve["xray_long"].values, np.full(time.size, background)
    own, own_short = long - calm, curve["xray_short"].values - typical_short(calm)
    # The hardness multiplies the odds of short over long, so that the ratio saturates.
    harder = day.hardness[k] * own / np.maximum(own + (day.hardness[k] - 1) * own_short, 1e-30)
    curve = light_curve(time, long, typical_short(calm) + own_short * harder)
    quiet = light_curve(time, calm, typical_short(calm))
    return SolarInput(start, end, curve, quiet, _NO_LIST, day.indices, step_s)


def _moved(profiles: Profiles, lift_km: float, stretch: float) -> Profiles:
    """Lift and stretch the electrons, in the logarithm; a profile's ends are continued straight."""
    heights = profiles.altitude_km
    origin = _PIVOT_KM + (heights - lift_km - _PIVOT_KM) / stretch
    place = (origin - heights[0]) / (heights[1] - heights[0])
    below = np.clip(np.floor(place).astype(int), 0, heights.size - 2)
    log = np.log(np.maximum(profiles.electron_density_m3, 1e-6))
    moved = log[..., below] + (log[..., below + 1] - log[..., below]) * (place - below)
    return replace(profiles, electron_density_m3=np.exp(moved).astype(np.float32))
