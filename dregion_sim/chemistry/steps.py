"""Time steps of the GPI equations for a block of cells: classical, or long and implicit.

A block is one flat array of `ROWS` rows of `CELLS` cells, which are taken a few lanes at a time.
A step is told the places in it of the forcing at its `start` and at its `end`.

The unknowns are electrons, light and stable negative ions, and simple positive ions; clusters are
what neutrality leaves.
"""

import math

from dregion_sim.arrays import Array
from dregion_sim.jit import inline, vector_kernel
from dregion_sim.lanes import (
    DOUBLES,
    Lanes,
    doubles,
    filled,
    greatest,
    larger,
    root,
    smaller,
    store,
    where,
)

Four = tuple[Lanes, Lanes, Lanes, Lanes]
# Production; the rates of detachment, clustering, stabilization and release; and of capture.
Forcing = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]
_Factors = tuple[Four, Four, Four, Lanes]

CELLS = 32
_SMOKE, VARYING = 4 * CELLS, 5 * CELLS  # the first rows are the 5 and the 20 of `Rates`
STATE, TRIAL = 25 * CELLS, 29 * CELLS  # 4 rows each
# Room for the forcing, 6 rows each: at the ends of an interval, and at those of a step within it.
EVEN, ODD, EARLY, LATE = range(33 * CELLS, 57 * CELLS, 6 * CELLS)
ROWS = 57

# The largest rate x step allowed. RK4 is stable up to 2.78; the linear reactions are held to less,
# because they follow every kink in the production.
_LINEAR_LIMIT = 1.0
_STABLE_LIMIT = 2.4
# A relative change c of the forcing in one step leaves an error near c (rate x step)**4 / 120.
_KINK_LIMIT = 2e-3
_SLIGHT = 1e-10  # an error in this part of the charge is not worth a shorter step


@inline
def _add(a: Four, scale: float, b: Four) -> Four:
    return (a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2], a[3] + scale * b[3])


@inline
def four(w: Array, at: int) -> Four:
    """Return lanes of four rows."""
    return (
        doubles(w, at),
        doubles(w, at + CELLS),
        doubles(w, at + 2 * CELLS),
        doubles(w, at + 3 * CELLS),
    )


@inline
def store_four(w: Array, at: int, y: Four) -> None:
    """Put lanes into four rows."""
    store(w, at, y[0])
    store(w, at + CELLS, y[1])
    store(w, at + 2 * CELLS, y[2])
    store(w, at + 3 * CELLS, y[3])


@inline
def _forcing(w: Array, at: int) -> Forcing:
    a, b, c, d = four(w, at)
    return a, b, c, d, doubles(w, at + 4 * CELLS), doubles(w, at + 5 * CELLS)


@inline
def _change(a: Forcing, b: Forcing) -> Forcing:
    return b[0] - a[0], b[1] - a[1], b[2] - a[2], b[3] - a[3], b[4] - a[4], b[5] - a[5]


@inline
def _between(a: Forcing, b: Forcing, part: float) -> Forcing:
    rest = 1.0 - part
    return (
        rest * a[0] + part * b[0],
        rest * a[1] + part * b[1],
        rest * a[2] + part * b[2],
        rest * a[3] + part * b[3],
        rest * a[4] + part * b[4],
        rest * a[5] + part * b[5],
    )


@inline
def _driven(y: Four, forcing: Forcing, smoke: Lanes) -> Four:
    """The terms of the right-hand side that are in proportion to the forcing."""
    electron, light, stable, positive = y
    q, detachment, clustering, stabilization, release, capture = forcing
    freed, held = detachment * light, stabilization * light
    released = release * stable - capture * electron * larger(smoke - stable, 0.0)
    return q + freed + released, -freed - held, held - released, q - clustering * positive


@inline
def _slope(w: Array, i: int, y: Four, forcing: Forcing) -> Four:
    """The right-hand side (Glukhov, Pasko & Inan 1992; Lehtinen & Inan 2007)."""
    electron, light, stable, positive = y
    attachment, a_d, a_c, a_i = four(w, i)
    e, n, x, p = _driven(y, forcing, doubles(w, _SMOKE + i))
    total = electron + (light + stable)
    return (
        e - electron * (attachment + a_c * total + (a_d - a_c) * positive),
        n + attachment * electron - light * (a_i * total),
        x - stable * (a_i * total),
        p - positive * (a_d * electron + a_i * (light + stable)),
    )


@vector_kernel
def classical_steps(w: Array, h: float, count: int, start: int, end: int) -> None:
    """Put the state after `count` classical Runge-Kutta steps of `h` seconds in the trial rows."""
    part = 1.0 / count
    for step in range(count):
        for i in range(0, CELLS, DOUBLES):
            y = four(w, (TRIAL if step else STATE) + i)
            a, b = _forcing(w, start + i), _forcing(w, end + i)
            middle = _between(a, b, (step + 0.5) * part)
            k1 = _slope(w, i, y, _between(a, b, step * part))
            k2 = _slope(w, i, _add(y, 0.5 * h, k1), middle)
            k3 = _slope(w, i, _add(y, 0.5 * h, k2), middle)
            k4 = _slope(w, i, _add(y, h, k3), _between(a, b, (step + 1.0) * part))
            mean = _add(_add(k1, 1.0, k4), 2.0, _add(k2, 1.0, k3))
            store_four(w, TRIAL + i, _add(y, h / 6.0, mean))


@vector_kernel
def classical_parts(w: Array, interval: float, h: float, start: int, end: int) -> float:
    """How many parts a step of `h` needs in the stiffest cell, anywhere in the coming interval."""
    per_step, worst = h / (interval * _KINK_LIMIT), 0.0
    for i in range(0, CELLS, DOUBLES):
        electron, light, stable, positive = four(w, STATE + i)
        attachment, a_d, a_c, a_i = four(w, i)
        total = electron + light + stable
        cluster = total - positive
        a, b = _forcing(w, start + i), _forcing(w, end + i)
        q = larger(a[0], b[0])
        loss = electron * (a_d * positive + a_c * cluster) + a_i * (light + stable) * total
        # The charge grows no faster than now, and no further than the slowest loss allows.
        ceiling = root(q / smaller(smaller(a_d, a_c), a_i))
        most = total + larger(0.0, smaller(interval * (q - loss), ceiling - total))
        recombination = (larger(a_c, a_d) + a_d + a_i) * most + a_c * cluster

        exchange = attachment + larger(a[1] + a[3] + a[4], b[1] + b[3] + b[4])
        exchange += larger(a[5], b[5]) * (doubles(w, _SMOKE + i) + electron)
        linear = larger(exchange, larger(a[2], b[2]))
        change = abs(b[0] - a[0]) / q + abs(b[1] - a[1]) / (larger(a[1], b[1]) + 1e-100)
        response = linear + 2.0 * loss / (total + 1e-100)
        limit = larger(linear / _LINEAR_LIMIT, (linear + recombination) / _STABLE_LIMIT)
        fastest = larger(root(root(change * per_step)) * response, limit)
        worst = max(worst, greatest(smaller(math.inf, fastest)))  # NaN counts as infinite
    return h * worst


@inline
def _factor(w: Array, i: int, y: Four, shift: float, forcing: Forcing) -> _Factors:
    """The LU factors of `shift` less the Jacobian, with the pivots inverted."""
    e, n, x, p = y
    attachment, a_d, a_c, a_i = four(w, i)
    _, detachment, clustering, stabilization, release, capture = forcing
    caught = capture * larger(doubles(w, _SMOKE + i) - x, 0.0)
    release = where(caught > 0.0, release + capture * e, release)
    total = e + (n + x)
    neutral = shift + a_i * total
    # The simple positive ions touch only the electrons' equation, so they go first.
    pp = 1.0 / (shift + clustering + (a_d * e + a_i * (n + x)))
    ep, pe, pn = (a_d - a_c) * e * pp, a_d * p, a_i * p
    ee = 1.0 / (shift + caught + (attachment + a_c * total + (a_d - a_c) * p) + a_c * e - ep * pe)
    by_ions = a_c * e - ep * pn
    en, ex = by_ions - detachment, by_ions - release
    ne, xe = (a_i * n - attachment) * ee, (a_i * x - caught) * ee
    nn = 1.0 / (neutral + detachment + stabilization + a_i * n - ne * en)
    nx, xn = a_i * n - ne * ex, (a_i * x - stabilization - xe * en) * nn
    xx = 1.0 / (neutral + release + a_i * x - xe * ex - xn * nx)
    return (ee, en, ex, ep), (ne, nn, nx, pe), (xe, xn, xx, pn), pp


@inline
def _solve(lu: _Factors, b: Four) -> Four:
    (ee, en, ex, ep), (ne, nn, nx, pe), (xe, xn, xx, pn), pp = lu
    e = b[0] - ep * b[3]
    n = b[1] - ne * e
    x = (b[2] - xe * e - xn * n) * xx
    n = (n - nx * x) * nn
    e = (e - ex * x - en * n) * ee
    return e, n, x, (b[3] - pn * (n + x) - pe * e) * pp


@vector_kernel
def implicit_step(w: Array, h: float, start: int, end: int) -> float:
    """Put the state after `h` seconds in the trial rows, and return its greatest relative error.

    The method is the L-stable Rosenbrock method of third order RODAS3 (Sandu et al. 1997, Atmos.
    Environ. 31, 3459).
    """
    per_s, worst = 1.0 / h, filled(doubles(w, 0), 0.0)
    for i in range(0, CELLS, DOUBLES):
        y, first, last = four(w, STATE + i), _forcing(w, start + i), _forcing(w, end + i)
        lu = _factor(w, i, y, 2.0 * per_s, first)
        f, drift = _slope(w, i, y, first), _driven(y, _change(first, last), doubles(w, _SMOKE + i))
        k1 = _solve(lu, _add(f, 0.5, drift))
        k2 = _solve(lu, _add(_add(f, 1.5, drift), 4.0 * per_s, k1))
        y, carried = _add(y, 2.0, k1), _add(k1, -1.0, k2)
        k3 = _solve(lu, _add(_slope(w, i, y, last), per_s, carried))
        y = _add(y, 1.0, k3)
        k4 = _solve(lu, _add(_slope(w, i, y, last), per_s, _add(carried, -8.0 / 3.0, k3)))
        y = _add(y, 1.0, k4)
        store_four(w, TRIAL + i, y)
        total, added = y[0] + (y[1] + y[2]), k4[0] + k4[1] + k4[2]
        floor = _SLIGHT * abs(total) + 1e-3
        negative = larger(
            abs(k4[0]) / (larger(y[0], 0.0) + floor),
            (abs(k4[1]) + abs(k4[2])) / (larger(y[1] + y[2], 0.0) + floor),
        )
        positive = larger(
            abs(added - k4[3]) / (larger(total - y[3], 0.0) + floor),
            abs(k4[3]) / (larger(y[3], 0.0) + floor),
        )
        worst = larger(worst, smaller(math.inf, larger(positive, negative)))  # NaN is infinite
    return greatest(worst)
