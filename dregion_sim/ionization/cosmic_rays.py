"""Ionization by galactic cosmic rays (Heaps 1978, Planet. Space Sci. 26, 513)."""

import numpy as np
import xarray as xr

from dregion_sim.arrays import Array, linear_in_time
from dregion_sim.environment import Environment
from dregion_sim.ionization.parameters import AmbientSource, IonizationParameters

_EQUATOR_PER_S = 1.74e-18
_F107_RANGE = (70.0, 200.0)  # taken for solar minimum and maximum
_POLEWARD_PER_S = (2.84e-17, 1.93e-17)  # the active Sun's wind keeps more of the rays out
_KNEE_DEG = 53.0  # poleward of it the air, not the field, sets the weakest ray that counts


class CosmicRays(AmbientSource):
    """(A + B sin(latitude)**4) N, which holds above about 30 km."""

    name, long_name = "cosmic_rays", "galactic cosmic rays"

    def production(self, env: Environment) -> Array:
        """Return ion pairs [m-3 s-1]."""
        return env.once(_production, env.euv, self.parameters)


def _production(env: Environment, light: xr.Dataset, k: IonizationParameters) -> Array:
    sine = np.sin(np.radians(np.minimum(np.abs(env.geomagnetic_latitude_deg), _KNEE_DEG)))
    poleward = np.interp(light.variables["f107"].values, _F107_RANGE, _POLEWARD_PER_S)
    density = k.cosmic_ray_scale * env.air["number_density"]
    gain = k.poleward_cosmic_ray_scale * sine**4 * density
    return linear_in_time(_EQUATOR_PER_S * density, gain, poleward)
