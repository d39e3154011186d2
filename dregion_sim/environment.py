"""What sources of ionization and chemistries are given, and what they must offer."""

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import starmap
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dregion_sim import earth
from dregion_sim.arrays import Array
from dregion_sim.constants import ION_MASS_U, SECOND
from dregion_sim.errors import InputError
from dregion_sim.labelled import variable
from dregion_sim.times import parse_time

_T = TypeVar("_T")
_AIR_TOP_KM = 300.0  # EUV is absorbed up to here, so a lower top would let too much through


class Column(dict[str, Array]):
    """The neutral air from the ground to the exosphere: checked arrays by (point, level)."""

    def __init__(self, air: xr.Dataset) -> None:
        self.altitude_km = km = variable(air, "air", "altitude", ("altitude",))
        if km.size < 4 or (np.diff(km) <= 0).any() or km[0] > 0 or km[-1] < _AIR_TOP_KM:
            raise InputError(
                f"air: altitude must rise from 0 to at least {_AIR_TOP_KM:g} km, because sunlight "
                "crosses all of that."
            )
        self.dataset = air
        self._kept: dict[Any, Any] = {}

    def __missing__(self, name: str) -> Array:
        return self.setdefault(name, variable(self.dataset, "air", name, ("point", "altitude")))


@dataclass(frozen=True, kw_only=True, eq=False)
class Environment:
    """The conditions above some points, for a few hours.

    The arrays are shaped so that they broadcast together to (time, point, altitude).

    Attributes
    ----------
    time : numpy.ndarray of datetime64, shape (time, 1, 1)
        UTC. Production is taken as linear between these times.
    latitude_deg, longitude_deg : numpy.ndarray, shape (point, 1)
    distance_km : float, or numpy.ndarray of shape (point, 1)
        From the transmitter.
    altitude_km : numpy.ndarray, shape (altitude,)
    zenith_deg : numpy.ndarray, shape (time, point, 1)
        The solar zenith angle.
    sun_visible : float, or numpy.ndarray of shape (time, point, altitude)
        The share of the Sun's disc that the Moon leaves free. Its last axis may have one entry.
    xray_visible, flare_visible : None, or numpy.ndarray of shape (time, point, altitude)
        The same of the X-rays, and of their excess over `quiet_xray`. Each is None if it is the
        same as the one before.
    xray : xarray.DataArray
        The Sun's spectrum above 1 keV, as from `dregion_sim.sun.xray_spectrum`.
    quiet_xray : xarray.DataArray or None
        That spectrum without the flares.
    euv : xarray.Dataset
        Its spectrum below, as from `dregion_sim.sun.euv_spectrum`.
    ap : float, or numpy.ndarray of shape (time, 1, 1)
        The daily Ap, changing evenly from one noon to the next.
    protons : xarray.Dataset or None
        The solar protons of the settings: ``flux_pfu`` above each ``energy_mev``, and ``kp``.
    column : mapping
        What `air` holds, from the ground up, by (point, level) at ``column.altitude_km``.
    step_s : float
        The longest step that a chemistry should take.
    """

    time: Array
    latitude_deg: Array
    longitude_deg: Array
    distance_km: Array | float = 0.0
    altitude_km: Array
    zenith_deg: Array
    sun_visible: Array | float = 1.0
    xray_visible: Array | None = None
    flare_visible: Array | None = None
    xray: xr.DataArray
    quiet_xray: xr.DataArray | None = None
    euv: xr.Dataset
    ap: Array | float = 8.0
    protons: xr.Dataset | None = None
    column: Column
    step_s: float = 1.0
    _kept: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of times, points and altitudes."""
        return *self.zenith_deg.shape[:2], self.altitude_km.size

    @property
    def air(self) -> Mapping[str, Array]:
        """The variables of `dregion_sim.earth.neutral_air`, by (point, altitude)."""
        return once_in_air(self, _air_on_grid)

    @property
    def magnetic_field(self) -> tuple[Array, Array, Array]:
        """Its strength [T], dip and declination [degrees], each in the shape (point, 1)."""
        return self.once(_field, self.time, self.latitude_deg, self.longitude_deg)

    @property
    def geomagnetic_latitude_deg(self) -> Array:
        """The latitude in the centred dipole, in the shape (point, 1)."""
        return once_in_air(self, _geomagnetic_latitude)

    def seconds_since(self, time: Any = "1970-01-01") -> Array:
        """Return `time` in seconds since a UTC moment, in the shape (time, 1, 1)."""
        return (self.time - parse_time(time, name="seconds_since")) / SECOND

    def once(self, function: Callable[..., _T], *arguments: Any) -> _T:
        """Return ``function(self, *arguments)``, and keep it until the arguments change.

        The quiet twin, and each trial of a fit, share what is kept. So the arguments must hold all
        that may differ between them: `xray`, `euv`, what is visible, and the parameters. What can
        be hashed is compared by value, and arrays by identity.
        """
        return _kept_in(self._kept, self, function, arguments)


def once_in_air(env: Environment, function: Callable[..., _T], *arguments: Any) -> _T:
    """Do as `Environment.once` for a function that reads only the air and the altitudes.

    Its value is kept for as long as the air stays the same, which may be the whole run.
    """
    kept = env.column._kept.setdefault(env.altitude_km.tobytes(), {})
    return _kept_in(kept, env, function, arguments)


def _kept_in(kept: dict[Any, Any], env: Environment, function: Callable[..., _T], given: Any) -> _T:
    before, value = kept.get(function, (None, None))
    if before is None or not all(starmap(same_argument, zip(before, given, strict=True))):
        value = function(env, *given)
        kept[function] = given, value
    return value


def same_argument(a: Any, b: Any) -> bool:
    """Compare by value what can be hashed, and all else by identity."""
    return a is b or (isinstance(a, Hashable) and isinstance(b, Hashable) and a == b)


def in_sunlight(env: Environment, xray: xr.DataArray, euv: xr.Dataset, **more: Any) -> Environment:
    """Return an environment under another Sun, which shares what `once` has kept."""
    other = copy.copy(env)
    vars(other).update(xray=xray, euv=euv, **more)
    return other


def at_altitudes(env: Environment, profiles: Array) -> Array:
    """Interpolate what is by (..., level of the column) to the altitudes, in its logarithm."""
    levels = env.column.altitude_km
    place = np.interp(env.altitude_km, levels, np.arange(levels.size))
    below = np.minimum(place.astype(int), levels.size - 2)
    part = place - below
    if not part.any():
        return profiles[..., below]
    return profiles[..., below] ** (1 - part) * profiles[..., below + 1] ** part


def _air_on_grid(env: Environment) -> dict[str, Array]:
    return {str(name): at_altitudes(env, env.column[str(name)]) for name in env.column.dataset}


def _geomagnetic_latitude(env: Environment) -> Array:
    return variable(env.column.dataset, "air", "geomagnetic_latitude", ("point",), -90, 90)[:, None]


def _field(_: Environment, time: Array, latitude_deg: Array, longitude_deg: Array) -> Any:
    return earth.magnetic_field(time.flat[0], latitude_deg, longitude_deg)


class Source(Protocol):
    """A source of ionization. The result holds its rate as ``production_<name>``.

    It may also have `long_name`, which describes it, and `disturbance`. Unless that is false, the
    source is left out of the quiet twin, and the summary and the figure show when it acts.

    One that ionizes below the usual grid has `bottom_km`. Unless the settings say otherwise, the
    grid then reaches down to that, and the waveguide takes the ions.

    One that changes within a minute has ``times(latitude_deg, longitude_deg)``. That gives the UTC
    times, to a microsecond, at which its production above those points must also be found.
    """

    @property
    def name(self) -> str:
        """Letters, digits and underscores."""

    def production(self, env: Environment) -> ArrayLike:
        """Return the ion pairs in each m3 and second; it broadcasts to (time, point, altitude)."""


def is_disturbance(source: Any) -> bool:
    """Tell whether the quiet twin goes without a source."""
    return bool(getattr(source, "disturbance", True))


class Species(NamedTuple):
    """A kind of charged particle. The result holds it as ``<name>_density``.

    `charge` is in elementary charges; 0 marks a quantity that others already count. `mass_u` is an
    ion's, in atomic mass units.
    """

    name: str
    charge: int
    long_name: str = ""
    mass_u: float = ION_MASS_U


class Chemistry(Protocol):
    """Ion chemistry: from production to densities.

    It may also have `quiet`, another chemistry that the quiet twin takes in its place. If its
    `takes_sources` is true, `solve` also gets `sources`: the parts of the production, by name.
    If its `takes_pool` is true, it gets `pool`: the run's `Executor` or None. It may be running in
    that pool, so it must not wait for a job that has not begun.
    """

    @property
    def species(self) -> Sequence[Species]:
        """What `solve` gives. The waveguide takes the one named "electron", and ions if asked."""

    def solve(
        self, env: Environment, production: Array, initial: Mapping[str, Array] | None
    ) -> Mapping[str, ArrayLike]:
        """Return each species' density [m-3] by name; it broadcasts to (time, point, altitude).

        `production` is the sum of the sources, in that shape. `initial` holds the densities at the
        first time, by (point, altitude). If it is None, they are in balance with the production.
        There may be only one time.
        """
