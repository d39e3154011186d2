"""The array type, and small operations that the stages share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_SATURATED = 37.0  # the logistic function is 0 or 1 to rounding beyond this


def logistic(x: Array) -> Array:
    """Return 1 / (1 + exp(-x)): a smooth step, which is exactly 0 far below its middle."""
    step = np.asarray(np.clip(x, -_SATURATED, _SATURATED))
    np.exp(np.negative(step, out=step), out=step)
    step += 1
    return np.divide(x > -_SATURATED, step, out=step)


def dimmed(light: Array, share: Array | float) -> Array:
    """Return a share of some light or of its effect, in its type. All of it is the same array."""
    whole = np.ndim(share) == 0 and share == 1
    return light if whole else np.multiply(light, share, dtype=light.dtype, order="C")


def linear_in_time(base: Array, gain: Array, driver: Array) -> Array:
    """Return base + gain x driver as singles, for a driver by time and the others by cell.

    If the driver is steady, there is only one time.
    """
    driver = driver if np.ptp(driver) else driver[:1]
    found = np.multiply.outer(driver.astype(np.float32), gain.astype(np.float32))
    found += base.astype(np.float32)
    return found


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Return the rows that differ from the one before them, and each row's number among those."""
    new = np.append(True, (rows[1:] != rows[:-1]).any(axis=1))
    return rows[new], np.cumsum(new) - 1
