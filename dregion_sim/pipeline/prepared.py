"""The chain from the Sun to the densities above a path, a few hours at a time."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from dregion_sim import earth
from dregion_sim.arrays import Array
from dregion_sim.constants import DAY
from dregion_sim.environment import Column, Environment, in_sunlight, is_disturbance
from dregion_sim.pipeline.clock import COARSE_STEP_S, Clock
from dregion_sim.pipeline.disturbances import Log
from dregion_sim.pipeline.model import Model, profiles
from dregion_sim.pipeline.route import Route
from dregion_sim.pipeline.shadow import shadow
from dregion_sim.pipeline.signal import Profiles
from dregion_sim.pipeline.solar import SolarInput
from dregion_sim.pipeline.spectra import Spectra
from dregion_sim.pipeline.timing import Stopwatch, helper_pool

_SAME_STATE = 1e-4  # once the twin is this close to the run in every density, it rejoins it
_DAYS_KEPT = 2
_DAWN_DEG = 91.0, 101.0  # the zenith angles at which the shadow ends 1 and 120 km up
_DAWN_LOOK_S, _DAWN_MEMORY_S = 240, 1800

_Densities = Mapping[str, Array]


class Stages(NamedTuple):
    """A few hours of a run. The arrays are by (time, point, altitude)."""

    env: Environment
    production: Mapping[str, Array]
    densities: _Densities
    quiet_densities: _Densities


class _Forcing(NamedTuple):
    env: Environment
    production: Mapping[str, Array]
    total: Array

    @classmethod
    def of(cls, model: Model, env: Environment, quiet: bool) -> Self:
        rates = model.production(env, quiet=quiet)
        first, second, *others = [*rates.values()] + [np.zeros((), np.float32)] * (2 - len(rates))
        total = np.add(first, second, out=np.empty(env.shape, np.float32))
        for rate in others:
            total += rate
        return cls(env, rates, total)


@dataclass(eq=False)
class PreparedPath:
    """One path under one Sun, with what does not depend on the model's parameters.

    `model` gives the grid, and the model that each method takes gives the physics. With
    `keep`, the environments stay in memory, and so does each source's last rate. Paths with the
    same points and days may share their `columns` of air.
    """

    model: Model
    sun: SolarInput
    route: Route
    clock: Clock
    keep: bool = False
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    columns: dict[int, Column] = field(default_factory=dict)
    log: Log = field(default_factory=Log, init=False)  # of the disturbances in `model`
    _environments: dict[Any, Environment] = field(default_factory=dict, init=False)
    _spectra: Spectra = field(init=False)

    def __post_init__(self) -> None:
        place = self.route.latitude_deg, self.route.longitude_deg
        clock = _through_dawn(self.clock, self.model.time_grid.twilight_step_s, *place)
        self.clock = clock.following(self.model.sources, *place)
        self._spectra = Spectra(self.clock.utc(self.clock.forcing_s))

    def stages(
        self, model: Model, twin: bool = True, pool: Executor | None = None
    ) -> Iterator[Stages]:
        """Yield the pieces, which share their end points. `pool` works ahead, and helps."""
        if model.air != self.model.air:
            fresh = replace(self, model=self.model.with_air(model.air), columns={})
            yield from fresh.stages(model, twin, pool)
            return
        pool, pieces = pool or helper_pool(), self.clock.pieces()
        state = self._from_iri(model) if model.settings.chemistry.initial == "iri" else None
        upcoming = pool.submit(self._forcing, model, pieces[0], twin)
        quiet_state, other = state, twin and getattr(model.chemistry, "quiet", None)
        calm_model = model.with_chemistry(other) if other else model
        for i in range(len(pieces)):
            (run, calm), job = upcoming.result(), None
            if other or calm.total is not run.total or quiet_state is not state:
                job = pool.submit(self._solve, calm_model, calm, quiet_state, pool)
            if i + 1 < len(pieces):
                upcoming = pool.submit(self._forcing, model, pieces[i + 1], twin)
            densities = self._solve(model, run, state, pool)
            quiet = densities if job is None else job.result()
            state, quiet_state = ({k: v[-1] for k, v in d.items()} for d in (densities, quiet))
            if all(np.allclose(quiet_state[k], v, _SAME_STATE, 1.0) for k, v in state.items()):
                quiet_state = state
            yield Stages(run.env, run.production, densities, quiet)

    def steps(
        self, model: Model, twin: bool = True, pool: Executor | None = None
    ) -> Iterator[tuple[Stages, Array, Array]]:
        """Yield the pieces that hold signal times, with the numbers of those and their rows."""
        times, first = self.clock.utc(self.clock.signal_s), 0
        for piece in self.stages(model, twin, pool):
            time = piece.env.time.ravel()
            last = int(np.searchsorted(times, time[-1], side="right"))
            if last > first:
                yield piece, np.arange(first, last), np.searchsorted(time, times[first:last])
            first = last

    def profiles(self, model: Model, twin: bool = False) -> list[Profiles]:
        """Return the profiles at the signal times: the run's, and if asked the twin's."""
        pieces = [
            [
                profiles(model, one.env, d, rows)
                for d in (one.densities, one.quiet_densities)[: 1 + twin]
            ]
            for one, _, rows in self.steps(model, twin)
        ]
        return [Profiles.join(parts) for parts in zip(*pieces, strict=True)]

    def _from_iri(self, model: Model) -> _Densities:
        """Return IRI's electrons at the first time, among the ions of the steady state."""
        steady = self._solve(model, self._forcing(model, self.clock.forcing_s[:1], False)[0], None)
        return _with_electrons(model, {name: v[0] for name, v in steady.items()}, self._iri)

    def _solve(
        self,
        model: Model,
        forcing: _Forcing,
        state: _Densities | None,
        pool: Executor | None = None,
    ) -> _Densities:
        env, rates, total = forcing
        with self.stopwatch("chemistry"):
            return model.densities(env, total, state, rates, pool)

    def _forcing(self, model: Model, seconds: Array, twin: bool) -> tuple[_Forcing, _Forcing]:
        """Return the forcing of the run and of the twin. They share their total if they agree."""
        with self.stopwatch("earth"):
            dark = self._environments.get(span := (seconds[0], seconds[-1])) or self._environment(
                seconds
            )
            if self.keep:
                self._environments[span] = dark
        with self.stopwatch("sun"):
            xray = dark.once(self._spectra.xray, self.sun, model.spectrum)
            euv = dark.once(self._spectra.euv, self.sun, xray if self.sun.measured else None)
            shade = shadow(dark, self.sun, model)
        with self.stopwatch("ionization"):
            lit = in_sunlight(dark, xray[0], euv[0], quiet_xray=xray[1], **shade)
            run = calm = _Forcing.of(model, lit, quiet=False)
            disturbed = shade or any(map(is_disturbance, model.sources))
            if twin and (disturbed or xray[0] is not xray[1] or euv[0] is not euv[1]):
                calm = _Forcing.of(
                    model, in_sunlight(dark, xray[1], euv[1], quiet_xray=xray[1]), True
                )
                if not shade and np.array_equal(calm.total, run.total):
                    calm = calm._replace(total=run.total)
            if twin and model is self.model:
                self.log.note(run.env, model.sources, run.production, calm.total)
            return run, calm

    def _environment(self, seconds: Array) -> Environment:
        """Return all but the Sun's light."""
        time, grid, unlit = self.clock.utc(seconds), self.model.settings.grid, None
        north, east = self.route.latitude_deg, self.route.longitude_deg
        ap, protons = self.sun.ap(time), self.sun.protons
        return Environment(
            time=time[:, None, None],
            latitude_deg=north[:, None],
            longitude_deg=east[:, None],
            distance_km=self.route.point_m[:, None] / 1e3,
            altitude_km=grid.altitude_km,
            zenith_deg=earth.solar_zenith_deg(time, north, east)[..., None],
            xray=unlit,  # type: ignore[arg-type]
            euv=unlit,  # type: ignore[arg-type]
            ap=ap[:, None, None],
            protons=protons.at(time, ap) if protons else None,
            column=self._air(time[time.size // 2]),
            step_s=grid.chemistry_step_s,
        )

    def _air(self, time: np.datetime64) -> Column:
        """Return the air, changing evenly from one noon to the next."""
        noons = self.sun.indices.variables["time"].values
        day, part = divmod(float(np.clip((time - noons[0]) / DAY, 0, noons.size - 1)), 1)
        air = self._noon_air(int(day))
        if part == 0:
            return air
        later = self._noon_air(int(day) + 1)
        mixed = {k: (1 - part) * air[str(k)] + part * later[str(k)] for k in air.dataset}
        return Column(air.dataset.transpose("point", "altitude").copy(data=mixed))

    def _noon_air(self, day: int) -> Column:
        if day not in self.columns:
            self.columns.pop(day - _DAYS_KEPT, None)
            place = self.route.latitude_deg, self.route.longitude_deg
            self.columns[day] = Column(
                self.model.neutral_air(self.sun.indices.isel(time=day), *place)
            )
        return self.columns[day]

    @cached_property
    def _iri(self) -> Array:
        """IRI's electron density at the first time, by (point, altitude); NaN below its floor."""
        time = self.clock.utc(self.clock.forcing_s)[0]
        day = self.sun.indices.sel(time=time, method="nearest")
        place = (
            self.route.latitude_deg,
            self.route.longitude_deg,
            self.model.settings.grid.altitude_km,
        )
        indices = {name: float(day[name]) for name in ("f107", "f107_mean", "ap")}
        return earth.iri_electron_density(time, *place, **indices).values


def _through_dawn(clock: Clock, step_s: int, latitude_deg: Array, longitude_deg: Array) -> Clock:
    """Return a clock with finer forcing while the Earth's shadow sinks through the D region.

    The light then grows manyfold in a minute, and a straight line would bring it early.
    """
    first, last = max(clock.forcing_s[0], -_DAWN_MEMORY_S), clock.forcing_s[-1]
    if step_s >= COARSE_STEP_S:
        return clock
    looks = np.arange(first // _DAWN_LOOK_S, last // _DAWN_LOOK_S + 2) * _DAWN_LOOK_S
    zenith = earth.solar_zenith_deg(clock.utc(looks), latitude_deg, longitude_deg)
    (low, high), before, after = _DAWN_DEG, zenith[:-1], zenith[1:]
    dawn = ((after < before) & (after < high) & (before > low)).any(axis=1)
    fine = np.add.outer(looks[:-1][dawn], np.arange(0, _DAWN_LOOK_S, step_s))
    fine = fine[(fine > first) & (fine < last)]
    return replace(clock, forcing_s=np.union1d(clock.forcing_s, fine))


def _with_electrons(model: Model, steady: _Densities, electrons: Array) -> _Densities:
    """Put these electrons into a steady state, wherever they are known.

    IRI has no negative or cluster ions. The negative ions stay as they are, and the positive ions
    keep their proportions and are scaled to neutrality.
    """
    electrons = np.where(electrons > 0, electrons, steady["electron"])
    negative = [one for one in model.chemistry.species if one.charge < 0 and one.name != "electron"]
    ions = sum(-one.charge * steady[one.name] for one in negative)
    scale = (electrons + ions) / (steady["electron"] + ions)
    positive = {s.name: steady[s.name] * scale for s in model.chemistry.species if s.charge > 0}
    return {**steady, **positive, "electron": electrons}
