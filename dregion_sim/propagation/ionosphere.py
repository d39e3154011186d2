"""The profiles of the waveguide's upper wall, and the usual formulas for them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from dregion_sim.arrays import Array
from dregion_sim.checks import check_number, check_range
from dregion_sim.constants import ELECTRON_MASS_U, ION_MASS_U, PLASMA_FREQUENCY_SQUARED_PER_DENSITY
from dregion_sim.errors import InputError

REFLECTING_CONDUCTIVITY = 2.5e5  # Wait's conductivity parameter, wp^2/nu, at h' [1/s]
LEAST_DENSITY_M3 = 1e-6  # stands for none, where a logarithm is taken
_MOST_DENSITY_M3 = 1e20
_HIGHEST_KM = 1000.0
_AIR_MASS_U, _AIR_POLARIZABILITY_A3 = 28.96, 1.72


def wait_collision_frequency(altitude_m: ArrayLike) -> Array:
    """Electron-neutral collision frequency [1/s] of Wait and Spies (1964, NBS Tech. Note 300)."""
    return 1.816e11 * np.exp(-0.15e-3 * np.asarray(altitude_m, dtype=float))


def kelley_collision_frequency(number_density_m3: Array, temperature_k: Array) -> Array:
    """Electron-neutral collision frequency [1/s] of Kelley (1989, The Earth's Ionosphere)."""
    return 5.4e-16 * number_density_m3 * np.sqrt(temperature_k)


def wait_density(altitude_m: ArrayLike, hprime_km: ArrayLike, beta_per_km: ArrayLike) -> Array:
    """Electron density [m-3] of the exponential profile of Wait and Spies (1964).

    `hprime_km` and `beta_per_km` broadcast together; altitude is the last axis of the result.
    """
    z = np.asarray(altitude_m, dtype=float) / 1e3
    hprime, beta = (np.asarray(a, dtype=float)[..., None] for a in (hprime_km, beta_per_km))
    return 1.4264e13 * np.exp(-0.15 * hprime + (beta - 0.15) * (z - hprime))


def langevin_collision_frequency(number_density_m3: Array, mass_u: float) -> Array:
    """Ion-neutral collision frequency [1/s], from the dipole that an ion induces (Banks 1966)."""
    reduced_u = mass_u * _AIR_MASS_U / (mass_u + _AIR_MASS_U)
    return 2.6e-15 * math.sqrt(_AIR_POLARIZABILITY_A3 * reduced_u) / mass_u * number_density_m3


def checked_altitudes(altitude_m: ArrayLike) -> Array:
    """Return the heights of a profile [m], if they are two or more and increase."""
    altitude = check_range("altitude_m", altitude_m, 0, 1e3 * _HIGHEST_KM)
    if altitude.ndim != 1:
        raise InputError(f"altitude_m must be one list of heights, not of shape {altitude.shape}.")
    if altitude.size < 2 or not (np.diff(altitude) > 0).all():
        raise InputError("the altitudes must be two or more, in order, with none repeated.")
    if altitude[-1] <= _HIGHEST_KM:
        raise InputError(
            f"altitude_m must be in metres, not km: its top is only {altitude[-1]:g} m."
        )
    return np.ascontiguousarray(altitude)


@dataclass(frozen=True, eq=False)
class Ions:
    """One kind of ion in an `Ionosphere`.

    Parameters
    ----------
    density_m3 : array, shape (z,) or that of the electron density
        At the ionosphere's altitudes [m-3]. Zero is allowed.
    charge : int
        In elementary charges, with its sign.
    mass_u : float
        In atomic mass units.
    collision_frequency_hz : array, shaped likewise, optional
        Ion-neutral collision frequency [1/s]. By default LWPC's, a fortieth of Wait's.
    """

    density_m3: Array
    charge: int
    mass_u: float = ION_MASS_U
    collision_frequency_hz: Array = None  # type: ignore[assignment]

    @property
    def electrons_each(self) -> float:
        """The number of electrons that add as much to wp^2 as one of these ions."""
        return self.charge**2 * ELECTRON_MASS_U / self.mass_u


@dataclass(frozen=True, eq=False)
class Ionosphere:
    """A profile of the plasma, or a series of them, linear in the logarithm between table rows.

    Parameters
    ----------
    altitude_m : array, shape (z,)
        Increasing heights [m].
    electron_density_m3 : array, shape (z,) or (time, z)
        Electron density [m-3]. Zero is allowed.
    collision_frequency_hz : array, shape (z,) or (time, z), optional
        Electron-neutral collision frequency [1/s]. Wait's by default.
    ions : sequence of Ions, optional
        None by default. The charges need not balance.
    """

    altitude_m: Array
    electron_density_m3: Array
    collision_frequency_hz: Array = None  # type: ignore[assignment]
    ions: Sequence[Ions] = field(default=(), kw_only=True)
    wait_parameters: tuple[Array, Array] | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        altitude = checked_altitudes(self.altitude_m)
        most = _MOST_DENSITY_M3 if self.wait_parameters is None else np.inf
        density = _table("electron_density_m3", self.electron_density_m3, 0, most, altitude)
        vars(self).update(altitude_m=altitude, electron_density_m3=density)
        collisions = self._collisions("collision_frequency_hz", self.collision_frequency_hz, 1.0)
        if not isinstance(self.ions, Sequence) or not all(isinstance(i, Ions) for i in self.ions):
            raise InputError("ions must be a list of Ions.")
        ions = tuple(self._checked(f"ions[{n}].", one) for n, one in enumerate(self.ions, 1))
        vars(self).update(collision_frequency_hz=collisions, ions=ions)

    def _like_electrons(self, name: str, given: ArrayLike, low: float, high: float) -> Array:
        values = _table(name, given, low, high, self.altitude_m)
        if values.ndim == 2 and values.shape != self.electron_density_m3.shape:
            raise InputError(
                f"{name} must be one profile, or as many as electron_density_m3: its shape is "
                f"{values.shape}, against {self.electron_density_m3.shape}."
            )
        return np.broadcast_to(values, self.electron_density_m3.shape)

    def _collisions(self, name: str, given: ArrayLike | None, share_of_wait: float) -> Array:
        if given is None:
            given = share_of_wait * wait_collision_frequency(self.altitude_m)
        return self._like_electrons(name, given, 1e-60, 1e13)

    def _checked(self, prefix: str, ions: Ions) -> Ions:
        if np.ndim(ions.charge) or ions.charge not in (-3, -2, -1, 1, 2, 3):
            raise InputError(f"{prefix}charge must be 1, 2 or 3, with a sign, not {ions.charge}.")
        return Ions(
            self._like_electrons(f"{prefix}density_m3", ions.density_m3, 0, _MOST_DENSITY_M3),
            int(ions.charge),
            check_number(f"{prefix}mass_u", ions.mass_u, 1, 1e4),
            self._collisions(f"{prefix}collision_frequency_hz", ions.collision_frequency_hz, 0.025),
        )

    @classmethod
    def wait(cls, hprime_km: ArrayLike, beta_per_km: ArrayLike) -> Ionosphere:
        """Return the Wait profile with these parameters, or a series if they are lists."""
        hprime = check_range("hprime_km", hprime_km, 40, 100)
        beta = check_range("beta_per_km", beta_per_km, 0.15, 2)
        for name, values in (("hprime_km", hprime), ("beta_per_km", beta)):
            if values.ndim > 1 or not values.size:
                raise InputError(
                    f"{name} must be a number or a list of them, not of shape {values.shape}. "
                    "Flatten a grid with ravel(), and reshape the result."
                )
        if hprime.size != beta.size and min(hprime.size, beta.size) > 1:
            raise InputError(
                f"hprime_km and beta_per_km must be equally long, not {hprime.size} and "
                f"{beta.size}. For a grid, give the flattened arrays of numpy.meshgrid."
            )
        hprime, beta = np.broadcast_arrays(hprime, beta)
        altitude = np.arange(30e3, 131e3, 2e3)
        return cls(altitude, wait_density(altitude, hprime, beta), wait_parameters=(hprime, beta))

    @property
    def steps(self) -> int:
        """The number of profiles."""
        return 1 if self.electron_density_m3.ndim == 1 else len(self.electron_density_m3)

    def at(self, step: int) -> Ionosphere:
        """Return one profile of the series. A single profile holds at every step."""
        if self.electron_density_m3.ndim == 1:
            return self
        step = step if self.steps > 1 else 0
        if not (isinstance(step, Integral) and -self.steps <= step < self.steps):
            raise InputError(f"step must be a whole number below {self.steps}, not {step}.")
        wait = self.wait_parameters
        return Ionosphere(
            self.altitude_m,
            self.electron_density_m3[step],
            self.collision_frequency_hz[step],
            ions=[
                Ions(i.density_m3[step], i.charge, i.mass_u, i.collision_frequency_hz[step])
                for i in self.ions
            ],
            wait_parameters=wait and (np.asarray(wait[0][step]), np.asarray(wait[1][step])),
        )


def species(ionosphere: Ionosphere) -> list[tuple[Array, Array]]:
    """Return the density and collision frequency of the electrons, and then of each kind of ion.

    An ion's density is given as that of the electrons with the same plasma frequency.
    """
    return [(ionosphere.electron_density_m3, ionosphere.collision_frequency_hz)] + [
        (i.electrons_each * i.density_m3, i.collision_frequency_hz) for i in ionosphere.ions
    ]


def conductivity_parameter(ionosphere: Ionosphere) -> Array:
    """Return Wait's wp^2/nu [1/s], summed over the species."""
    each = (density / collisions for density, collisions in species(ionosphere))
    return PLASMA_FREQUENCY_SQUARED_PER_DENSITY * reduce(np.add, each)


def _table(name: str, given: ArrayLike, low: float, high: float, altitude: Array) -> Array:
    """Return a profile or a series of them, as floats; single precision is kept."""
    if isinstance(given, np.ndarray) and given.dtype == np.float32 and given.size:
        values = np.asarray(given)
        check_range(name, (values.min(), values.max()), low, high)
    else:
        values = check_range(name, given, low, high)
    if values.ndim not in (1, 2) or values.shape[-1] != altitude.size or not values.size:
        shape = "" if values.ndim == 1 else f", or the shape (time, {altitude.size})"
        raise InputError(
            f"{name} needs {altitude.size} values, one per altitude{shape}, "
            f"not {values.size if values.ndim == 1 else values.shape}."
        )
    return values
