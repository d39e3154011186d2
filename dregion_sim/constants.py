"""Physical constants (CODATA 2018), the Earth's size, and units."""

import math

import numpy as np

SECOND = np.timedelta64(1, "s")
DAY = np.timedelta64(1, "D")
M3_PER_CM3 = 1e-6
DB_PER_NEPER = 20 / math.log(10)

SPEED_OF_LIGHT_M_S = 299_792_458.0
BOLTZMANN_J_K = 1.380649e-23
GRAVITY_M_S2 = 9.80665
JOULE_PER_EV = 1.602176634e-19
JOULE_PER_KEV = 1e3 * JOULE_PER_EV
KEV_PER_MK = 0.08617333262
HC_KEV_NM = 1.239841984
HC_JOULE_NM = HC_KEV_NM * JOULE_PER_KEV
VACUUM_PERMITTIVITY_F_M = 8.8541878e-12
ELECTRON_CHARGE_TO_MASS_C_KG = 1.75882e11
ELECTRON_MASS_U = 5.48579909e-4
ION_MASS_U = 58_000 * ELECTRON_MASS_U  # of an ion that is given none: LWPC's, near that of O2
PLASMA_FREQUENCY_SQUARED_PER_DENSITY = 3182.607  # e**2 / (eps0 m), m3 s-2

MEAN_EARTH_RADIUS_M = 6371e3  # for sunlight's way through the air
WAVEGUIDE_EARTH_RADIUS_M = 6_366_197.0  # for paths and modes: LWPC's sphere, 40 000 km round
