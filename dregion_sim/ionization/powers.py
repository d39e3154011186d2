"""Powers of two and their logarithms in lanes of singles, to about 2e-7."""

import math

from dregion_sim.jit import inline
from dregion_sim.lanes import Lanes, exponent, floor, larger, power_of_two, smaller

LOG2_E = math.log2(math.e)


@inline
def exp2(x: Lanes) -> Lanes:
    """Return 2**x by Taylor's series about the nearest whole power. It is 0 below 2**-126."""
    whole = floor(smaller(larger(-127.0, x + 0.5), 128.0))
    r = (larger(x, -127.0) - whole) * (1 / LOG2_E)
    series = 1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720)))
    return (1.0 + r * (1.0 + r * (0.5 + r * series))) * power_of_two(whole)


@inline
def log2(x: Lanes) -> Lanes:
    """Return log2 of normal numbers, from ln m = 2 artanh((m - 1) / (m + 1)) for m near 1."""
    whole = exponent(x * math.sqrt(2))
    near = x * power_of_two(-whole)
    s = (near - 1.0) / (near + 1.0)
    s2 = s * s
    return whole + 2 * LOG2_E * s * (1.0 + s2 * (1 / 3 + s2 * (1 / 5 + s2 * (1 / 7))))
