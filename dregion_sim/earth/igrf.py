"""IGRF's series. ppigrf has the coefficients, but would read and interpolate them at each call."""

import datetime as dt
from bisect import bisect_left
from functools import cache
from pathlib import Path

import numpy as np

from dregion_sim.arrays import Array

_REFERENCE_RADIUS_KM = 6371.2


@cache
def history() -> tuple[list[dt.datetime], Array]:
    """Return the epochs, and the Gauss coefficients g - ih [nT] by (epoch, degree, order)."""
    from ppigrf.ppigrf import shc_fn

    lines = Path(shc_fn).read_text("utf-8").splitlines()
    _, years, *rows = (line for line in lines if not line.startswith("#"))
    table = np.loadtxt(rows)
    (degree, order), values = table[:, :2].T.astype(int), table[:, 2:].T
    found = np.zeros((len(values), degree.max() + 1, degree.max() + 1), complex)
    found[:, degree[order >= 0], order[order >= 0]] = values[:, order >= 0]
    found[:, degree[order < 0], -order[order < 0]] -= 1j * values[:, order < 0]
    return [dt.datetime(int(float(year)), 1, 1) for year in years.split()], found


def coefficients(date: dt.datetime) -> Array:
    """Return g - ih [nT] by (degree, order), at a date within the epochs."""
    epochs, found = history()
    i = max(bisect_left(epochs, date), 1)
    share = (date - epochs[i - 1]) / (epochs[i] - epochs[i - 1])
    return found[i - 1] + share * (found[i] - found[i - 1])


def field(date: dt.datetime, radius_km: Array, colatitude: Array, longitude: Array) -> Array:
    """Return the field [nT] up, south and east, at geocentric angles [rad] off the poles."""
    gauss, cos, sin = coefficients(date), np.cos(colatitude), np.sin(colatitude)
    order = np.arange(len(gauss))[:, None]
    turns, total = np.exp(1j * order * longitude), np.zeros((3, cos.size))
    # Schmidt's functions of the last two degrees, by (order, point).
    last, before = (order == 0) * np.ones_like(cos), np.zeros(turns.shape)
    for n in range(1, len(gauss)):
        m, now = order[: n + 1], np.zeros(turns.shape)
        root, root_before = np.sqrt(n**2 - m**2), np.sqrt((n - 1) ** 2 - m[:n] ** 2)
        now[:n] = ((2 * n - 1) * cos * last[:n] - root_before * before[:n]) / root[:n]
        now[n] = sin * last[n - 1] * (np.sqrt(1 - 0.5 / n) if n > 1 else 1)
        value = now[: n + 1]
        slope = (n * cos * value - root * last[: n + 1]) / sin
        wave = gauss[n, : n + 1, None] * turns[: n + 1]
        parts = (n + 1) * value * wave.real, -slope * wave.real, m * value * wave.imag / sin
        total += (_REFERENCE_RADIUS_KM / radius_km) ** (n + 2) * np.sum(parts, axis=1)
        last, before = now, last
    return total
