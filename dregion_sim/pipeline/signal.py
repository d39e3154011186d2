"""From the profiles at a path's points to the amplitude and phase at its receiver."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dregion_sim.antenna import ellipse
from dregion_sim.arrays import Array
from dregion_sim.constants import SPEED_OF_LIGHT_M_S, WAVEGUIDE_EARTH_RADIUS_M
from dregion_sim.errors import SolverError
from dregion_sim.pipeline.route import Route
from dregion_sim.propagation import (
    Backend,
    Ionosphere,
    Ions,
    Waveguide,
    amplitude_db,
    wait_parameters,
)
from dregion_sim.propagation.ionosphere import LEAST_DENSITY_M3
from dregion_sim.propagation.waveguide import by_channel

_WIDEST_CUBIC_M = 400e3  # points further apart say nothing of the shape of the terminator
_PROFILES_AT_ONCE = 2000  # so that the work of finding h' and beta stays in the cache


@dataclass(frozen=True)
class Profiles:
    """What the waveguide takes of the ionosphere, by (step, point, altitude).

    Collisions that are the same everywhere are by altitude alone.
    """

    altitude_km: Array
    electron_density_m3: Array
    collision_frequency_hz: Array
    ions: tuple[Ions, ...] = ()

    def __len__(self) -> int:
        return len(self.electron_density_m3)

    @property
    def tables(self) -> list[Array]:
        """The density and then the collision frequency of each species, electrons first."""
        ions = (table for i in self.ions for table in (i.density_m3, i.collision_frequency_hz))
        return [self.electron_density_m3, self.collision_frequency_hz, *ions]

    def with_tables(self, tables: Sequence[Array]) -> "Profiles":
        """Return the same species with other `tables`."""
        each = zip(self.ions, tables[2::2], tables[3::2], strict=True)
        ions = tuple(Ions(density, i.charge, i.mass_u, nu) for i, density, nu in each)
        return Profiles(self.altitude_km, tables[0], tables[1], ions)

    def ionosphere(self) -> Ionosphere:
        """Return tables that have no axis of points as an `Ionosphere`."""
        return Ionosphere(1e3 * self.altitude_km, *self.tables[:2], ions=self.ions)

    @staticmethod
    def join(parts: Sequence["Profiles"], axis: int = 0) -> "Profiles":
        """Put several series on one grid one after another, or with `axis` 1 side by side."""
        shapes = [part.electron_density_m3.shape for part in parts]

        def joined(*each: Array) -> Array:
            if all(one.ndim == 1 and np.array_equal(one, each[0]) for one in each):
                return each[0]
            return np.concatenate(list(map(np.broadcast_to, each, shapes)), axis)

        return parts[0].with_tables(list(map(joined, *(part.tables for part in parts))))

    def wait(self) -> Array:
        """Return the electrons' h' [km] and beta [1/km], by (which, step, point)."""
        density, collisions = self.electron_density_m3, self.collision_frequency_hz
        tables = [a.reshape(-1, a.shape[-1]) if a.ndim > 1 else a for a in (density, collisions)]
        found = []
        for first in range(0, len(tables[0]), _PROFILES_AT_ONCE):
            some = (a[first : first + _PROFILES_AT_ONCE] if a.ndim > 1 else a for a in tables)
            found.append(wait_parameters(Ionosphere(1e3 * self.altitude_km, *some)))
        return np.hstack(found).reshape(2, *density.shape[:2])

    def waveguide(self, route: Route) -> Waveguide:
        """Return the series of waveguides. Densities are interpolated in the logarithm."""
        logs = []
        for density in self.tables[::2]:  # laid out so that each point's values lie together
            by_point = np.maximum(density.swapaxes(0, 1), LEAST_DENSITY_M3, order="C")
            logs.append(np.log(by_point, out=by_point).swapaxes(0, 1))

        def above(middle: float) -> Ionosphere:
            tables = []
            for log, nu in zip(logs, self.tables[1::2], strict=True):
                tables.append(np.exp(_smoothly_between(route, log, middle)))
                tables.append(route.between_points(nu, middle) if nu.ndim > 1 else nu)
            return self.with_tables(tables).ionosphere()

        return route.waveguide([above(middle) for middle in route.cell_m])

    def field(
        self, route: Route, backend: Backend, progress: Callable[[float], None] | None = None
    ) -> Array:
        """Return the complex field at the receiver, by (step, channel of its antenna)."""
        channels = by_channel(self.waveguide(route), progress)
        try:
            return np.transpose([backend.series(w, route.length_m, told) for w, told in channels])
        except SolverError as error:
            raise SolverError(f"{route.name}: {error}") from None


class Signal(NamedTuple):
    """Amplitude and phase by step, and the Wait parameters by (step, point)."""

    amplitude_db: Array
    phase_deg: Array
    hprime_km: Array
    beta_per_km: Array
    ellipse_deg: Array  # (step, 2): the tilt and ellipticity for crossed loops; else (step, 0)


def make_signal(route: Route, field: Array, wait: Array) -> Signal:
    """Return the signal that goes with `Profiles.field` and `Profiles.wait`."""
    each = np.atleast_2d(field.T)
    signal, *angles = ellipse(*each) if len(each) > 1 else each
    phase, shape = _continuous_phase_deg(signal, route, wait[0]), (len(angles), signal.size)
    return Signal(amplitude_db(signal), phase, wait[0], wait[1], np.reshape(angles, shape).T)


def signals(route: Route, backend: Backend, series: Sequence[Profiles]) -> list[Signal]:
    """Return the signal of each series. They are solved together, to share the solver's knots."""
    joined, edges = Profiles.join(series), np.cumsum([len(one) for one in series])[:-1]
    fields, waits = np.split(joined.field(route, backend), edges), np.split(joined.wait(), edges, 1)
    return [make_signal(route, *one) for one in zip(fields, waits, strict=True)]


def _smoothly_between(route: Route, values: Array, distance_m: float) -> Array:
    """Interpolate by the cubic through the four nearest points, held between its two neighbours.

    Straight lines would put corners in the terminator, which ripple the signal as it moves.
    """
    points = route.point_m
    if points.size < 4 or points[1] - points[0] > _WIDEST_CUBIC_M:
        return route.between_points(values, distance_m)
    place = float((distance_m - points[0]) / (points[1] - points[0]))
    before = min(int(place), points.size - 2)
    first = min(max(before - 1, 0), points.size - 4)
    four = range(first, first + 4)
    weights = [math.prod((place - j) / (i - j) for j in four if j != i) for i in four]
    cubic = np.tensordot(np.array(weights, values.dtype), values.swapaxes(0, 1)[first:][:4], 1)
    one, other = values[:, before], values[:, before + 1]
    np.maximum(cubic, np.minimum(one, other), out=cubic)
    return np.minimum(cubic, np.maximum(one, other), out=cubic)


def first_mode_advance(route: Route, hprime_km: Array) -> Array:
    """Return roughly how fast the first mode's phase gains on that of light [rad/m].

    Its speed is v/c = 1 + (c/4fh)^2 / 2 - h/2a (Wait 1962, ch. 9).
    """
    assert route.transmitter.frequency_hz is not None
    wavelength, height = SPEED_OF_LIGHT_M_S / route.transmitter.frequency_hz, hprime_km * 1e3
    excess_speed = (wavelength / (4 * height)) ** 2 / 2 - height / (2 * WAVEGUIDE_EARTH_RADIUS_M)
    return 2 * np.pi / wavelength * excess_speed


def _continuous_phase_deg(field: Array, route: Route, hprime_km: Array) -> Array:
    """Return the phase of a field through time, with no jumps of a whole turn.

    In a large flare the phase on a long path can move by more than half a turn between steps. So
    the unwrapping is done on what is left after taking out the first mode's phase, estimated from
    `hprime_km` by (time, point).
    """
    guide = route.length_m * first_mode_advance(route, hprime_km).mean(axis=1)
    guide -= guide[0]
    return np.degrees(guide + np.unwrap(np.angle(field) - guide))
