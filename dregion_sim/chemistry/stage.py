"""The GPI chemistry on labelled arrays, for use outside a run."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
import xarray as xr

from dregion_sim.arrays import Array
from dregion_sim.checks import check_choice, check_range
from dregion_sim.chemistry.gpi import Gpi
from dregion_sim.chemistry.lumping import Rates, cell_rates
from dregion_sim.chemistry.rates import Coefficients
from dregion_sim.chemistry.twilight import Lights, sunlight
from dregion_sim.errors import InputError
from dregion_sim.labelled import check_same, values, variable

_CELL = ("point", "altitude")
_ROUNDING = 2e-3  # of the ions in a result file
_GASES = "temperature", "number_density", "n2", "o2", "o"
_MINOR_GASES = "no", "co2", "h2o", "o3", "h", "o_day", "o_night"


def solve_chemistry(
    production: xr.DataArray,
    air: xr.Dataset,
    zenith_deg: xr.DataArray,
    *,
    coefficients: Coefficients,
    initial: xr.Dataset | None = None,
    step_s: float = 1.0,
    method: Literal["auto", "rk4"] = "auto",
) -> xr.Dataset:
    """Integrate the GPI equations (Glukhov, Pasko & Inan 1992, JGR 97, 16971) through time.

    Parameters
    ----------
    production : xarray.DataArray, (time, point, altitude)
        Ion pairs [m-3 s-1], taken as linear in time between samples. Altitude is in km.
    air : xarray.Dataset, (point, altitude)
        `temperature` [K], and `number_density`, `n2`, `o2` and `o` [m-3]. The minor gases of
        `dregion_sim.earth.neutral_air` are used if they are there. `summer_cluster_factor` is not.
    zenith_deg : xarray.DataArray, (time, point)
        Solar zenith angle. The sunlight that it gives is linear in time between samples.
    coefficients : Coefficients
        The rate coefficients.
    initial : xarray.Dataset, (point, altitude), optional
        Densities at the first time; by default the steady state. Stable ions may be left out.
        Given the last time of an earlier result, the run continues exactly as if it had not been
        broken.
    step_s : float
        The longest step [s] of "rk4", which is divided further wherever the chemistry is stiff.
        The tolerance of "auto" is in proportion to it.
    method : {"auto", "rk4"}
        "rk4" takes classical Runge-Kutta steps everywhere. "auto" takes implicit ones, as long as
        their error and the times of `production` allow.

    Returns
    -------
    xarray.Dataset, (time, point, altitude)
        `electron_density`, `negative_ion_density`, `positive_ion_density` and
        `cluster_ion_density` [m-3]. With five species, `stable_ion_density` is the part of the
        negative ions that is stable.
    """
    check_choice("method", method, ("auto", "rk4"))
    check_range("step_s", step_s, 1e-3, 3600)
    scheme, dims = Gpi(coefficients, method), ("time", *_CELL)
    q, light, rates = _inputs(production, air, zenith_deg, dims, coefficients)
    time = production["time"].values
    if time.dtype.kind != "M" or not (np.diff(time) > np.timedelta64(0, "s")).all():
        raise InputError("The times of production must be dates that increase.")
    first = None
    if initial is not None:
        names = [one.name for one in scheme.species]
        if "stable_ion_density" not in initial:
            initial = initial.assign(stable_ion_density=0 * production.isel(time=0, drop=True))
        given = _profiles(initial, "initial", [f"{name}_density" for name in names], production)
        first = dict(zip(names, given.values(), strict=True))
        _check_initial(*first.values())
    densities = scheme.march(time, q, light, rates, first, step_s)
    return _labelled(scheme, densities, dims, production)


def steady_state(
    production: xr.DataArray,
    air: xr.Dataset,
    zenith_deg: xr.DataArray,
    *,
    coefficients: Coefficients,
) -> xr.Dataset:
    """Return the densities at which every loss balances the production.

    The arguments and the result are those of `solve_chemistry`, but `time` may be left out. Each
    time is solved on its own.
    """
    scheme, dims = Gpi(coefficients), ("time", *_CELL) if "time" in production.dims else _CELL
    densities = scheme.steady(*_inputs(production, air, zenith_deg, dims, coefficients))
    return _labelled(scheme, densities, dims, production)


def _inputs(
    production: xr.DataArray,
    air: xr.Dataset,
    zenith_deg: xr.DataArray,
    dims: tuple[str, ...],
    k: Coefficients,
) -> tuple[Array, Lights, Rates]:
    q = values(production, "production", dims)
    altitude_km = variable(production, "production", "altitude", ("altitude",))
    zenith = values(zenith_deg, "zenith_deg", dims[:-1], high=180)
    for dim in dims[:-1]:
        check_same(dim, zenith_deg=zenith_deg, production=production)
    gases = _profiles(
        air, "air", [*_GASES, *(gas for gas in _MINOR_GASES if gas in air)], production
    )
    if (coldest := gases["temperature"].min()) < 50:
        raise InputError(f"air: temperature falls to {coldest:g}; it must be in K.")
    return q, sunlight(zenith, altitude_km, k), cell_rates(k, gases, altitude_km)


def _profiles(
    data: xr.Dataset, label: str, names: Iterable[str], production: xr.DataArray
) -> dict[str, Array]:
    found = {name: variable(data, label, name, _CELL) for name in names}
    for dim in _CELL:
        check_same(dim, production=production, **{label: data})
    return found


def _check_initial(
    electrons: Array, negative: Array, simple: Array, clusters: Array, stable: Array | float = 0
) -> None:
    if (
        np.abs(electrons + negative - simple - clusters) > _ROUNDING * (electrons + negative)
    ).any():
        raise InputError(
            "The initial densities are not neutral: electrons and negative ions must add up to the "
            "simple and cluster positive ions."
        )
    if (stable > (1 + _ROUNDING) * negative).any():
        raise InputError("initial: stable_ion_density exceeds negative_ion_density.")


def _labelled(
    scheme: Gpi, densities: dict[str, Array], dims: tuple[str, ...], like: xr.DataArray
) -> xr.Dataset:
    variables = {
        f"{name}_density": (dims, densities[name], {"units": "m-3", "long_name": long_name})
        for name, _, long_name, _ in scheme.species
    }
    return xr.Dataset(variables, coords=like.coords)
