"""The sources on labelled arrays, for use outside a run."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dregion_sim.environment import Column, Environment
from dregion_sim.errors import InputError
from dregion_sim.ionization.cosmic_rays import CosmicRays
from dregion_sim.ionization.cross_sections import euv_cross_sections
from dregion_sim.ionization.parameters import IonizationParameters
from dregion_sim.ionization.ultraviolet import Euv, LymanAlpha, NightGlow
from dregion_sim.ionization.xray import XRays
from dregion_sim.labelled import check_same, values, variable

DEFAULTS = IonizationParameters()
_LOWEST_KM, _HIGHEST_KM = 20.0, 200.0


def production(
    air: xr.Dataset,
    zenith_deg: xr.DataArray,
    xray: xr.DataArray,
    euv: xr.Dataset,
    *,
    altitude_km: ArrayLike,
    parameters: IonizationParameters = DEFAULTS,
) -> xr.Dataset:
    """Return the ion-pair production rate of each source.

    Parameters
    ----------
    air : xarray.Dataset
        By (point, altitude), as from `dregion_sim.earth.neutral_air`.
    zenith_deg : xarray.DataArray
        Solar zenith angle by (time, point).
    xray : xarray.DataArray
        Photons m-2 s-1 in each bin, by (time, energy), with the bins' edges [keV] in the
        coordinates ``energy_lo`` and ``energy_hi``. Any bins within 1-100 keV will do.
    euv : xarray.Dataset
        ``photon_flux`` [m-2 s-1] by (time, band), on the 22 bands of Solomon & Qian (2005) with
        the coordinates ``wavelength_lo_nm`` and ``wavelength_hi_nm``, and with nothing that
        `xray` also holds; ``lyman_alpha`` [m-2 s-1] and ``f107`` [sfu] by time.
    altitude_km : array_like
        Heights wanted, from 20 to 200 km.
    parameters : IonizationParameters

    Returns
    -------
    xarray.Dataset
        ``xray``, ``euv``, ``lyman_alpha``, ``night_glow`` and ``cosmic_rays`` [m-3 s-1], float32,
        by (time, point, altitude).
    """
    env = checked_environment(air, zenith_deg, altitude_km, xray, euv)
    kinds = XRays, Euv, LymanAlpha, NightGlow, CosmicRays
    return _labelled([kind(parameters) for kind in kinds], env, zenith_deg)


def xray_production(
    air: xr.Dataset,
    zenith_deg: xr.DataArray,
    xray: xr.DataArray,
    *,
    altitude_km: ArrayLike,
    parameters: IonizationParameters = DEFAULTS,
) -> xr.DataArray:
    """Return the ``xray`` variable of `production` alone [m-3 s-1]; the arguments are the same."""
    env = checked_environment(air, zenith_deg, altitude_km, xray)
    return _labelled([XRays(parameters)], env, zenith_deg)["xray"]


def checked_environment(
    air: xr.Dataset,
    zenith_deg: xr.DataArray,
    altitude_km: ArrayLike,
    xray: Any = None,
    euv: Any = None,
) -> Environment:
    """Return as much of an environment as our sources read."""
    zenith, column = values(zenith_deg, "zenith_deg", ("time", "point"), high=180), Column(air)
    check_same("point", air=air.drop_vars("point", errors="ignore"), zenith_deg=zenith_deg)
    heights = np.array(altitude_km, dtype=float, ndmin=1)
    inside = (heights >= _LOWEST_KM) & (heights <= _HIGHEST_KM)
    if heights.ndim != 1 or heights.size == 0 or not inside.all():
        raise InputError(
            f"altitude_km must be a list of heights from {_LOWEST_KM:g} to {_HIGHEST_KM:g} km."
        )
    if xray is not None:
        values(xray, "xray", ("time", "energy"))
        check_same("time", xray=xray, zenith_deg=zenith_deg)
        low, high = (variable(xray, "xray", f"energy_{end}", ("energy",)) for end in ("lo", "hi"))
        order = np.argsort(low)
        if (high <= low).any() or (low[order][1:] < high[order][:-1] * (1 - 1e-6)).any():
            raise InputError("xray: energy_lo must lie below energy_hi, and bins must not overlap.")
        xray = xray.isel(energy=order).transpose("time", "energy").astype(float)
    if euv is not None:
        variable(euv, "euv", "photon_flux", ("time", "band"))
        check_same("time", euv=euv, zenith_deg=zenith_deg)
        for name in ("lyman_alpha", "f107"):
            variable(euv, "euv", name, ("time",))
        for name in ("wavelength_lo_nm", "wavelength_hi_nm"):
            given, known = (
                variable(euv, "euv", name, ("band",)),
                getattr(euv_cross_sections(), name),
            )
            if given.shape != known.shape or not np.allclose(given, known, rtol=1e-3):
                raise InputError(
                    f"euv: {name} is not that of the {known.size} bands of Solomon & Qian (2005), "
                    "for which the cross sections are tabulated."
                )
        euv = euv.transpose("time", ...)
    unknown: Any = dict.fromkeys(("time", "latitude_deg", "longitude_deg"))
    return Environment(
        **unknown,
        altitude_km=heights,
        zenith_deg=zenith[..., None],
        xray=xray,
        euv=euv,
        column=column,
    )


def altitude_coordinate(env: Environment) -> tuple[Any, ...]:
    """Return the heights of an environment, labelled."""
    return "altitude", env.altitude_km, {"units": "km", "long_name": "altitude"}


def _labelled(sources: list[Any], env: Environment, zenith_deg: xr.DataArray) -> xr.Dataset:
    coords = {k: v.variable for k, v in env.column.dataset.coords.items() if v.dims == ("point",)}
    coords |= {k: v.variable for k, v in zenith_deg.coords.items()}
    rates = {
        source.name: (
            ("time", "point", "altitude"),
            np.require(np.broadcast_to(source.production(env), env.shape), requirements="W"),
            {"units": "m-3 s-1", "long_name": f"ion-pair production by {source.long_name}"},
        )
        for source in sources
    }
    return xr.Dataset(rates, coords={**coords, "altitude": altitude_coordinate(env)})
