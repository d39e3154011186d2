"""The likeliest flux, hardness and ambient state, by Gauss-Newton on the paths' tables."""

from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, ndimage, sparse

from dregion_sim.analysis.assimilation.channel import Channel, inverse, smooth_kernel
from dregion_sim.analysis.assimilation.response import LAG_MINUTES, Response
from dregion_sim.analysis.assimilation.search import likeliest_levels
from dregion_sim.arrays import Array

_LEVEL_STEP = 0.08
# How freely the level leaves the searched one, and for how many minutes: where that bends sharply,
# anywhere in a flare, and in proportion to the flare.
_FREEDOM = (2.0, 2.0), (0.5, 15.0), (0.4, 45.0)
_HARDNESS_MINUTES = 20  # between its knots, and how long it lasts
_MOST_SHIFT, _TRUSTED = 4.0, 1.5  # from the prior, and from where the slopes were found
_MOST_HARDNESS = 3.0
_ITERATIONS, _SETTLED = 8, 0.5
Z90 = 1.645
_BASELINE, _EFFECT = 0.2, 0.12  # their errors in a flare, over the sizes of `Channel.sizes`
_UNTOLD = 0.2  # the error of ln(flux) that no path can show
LEAST_RISE = np.exp(Z90 * _UNTOLD)  # a smaller factor is within every interval of the flux
_BACKGROUND_FACTOR = 3.0
_TURN, _TURN_MINUTES = 1.0, 45  # a signal is near a turn if ln(flux) may be this much higher


@dataclass(eq=False)
class Fit:
    """The state of a fit, which `search` and `improve` move.

    Attributes
    ----------
    level, hardness : by minute
        The level is as in `Response`. Hardness and ambient are in standard deviations of the prior.
    ambient : by (path, unknown)
    covariance
        Of the hardness at its knots and then of the ambient state, after `improve`.
    """

    responses: list[Response]
    channels: list[Channel]
    prior: Array
    flux_known: bool
    unfitted: Array  # a covariance of the ambient state, which the fit may not use and leaves as is
    level: Array = field(init=False)
    ambient: Array = field(init=False)
    covariance: Array = field(init=False)
    centre: Array | float = 0.0  # the ambient state at which the tables were made
    lag_minutes: float = LAG_MINUTES  # of the level behind the flux

    def __post_init__(self) -> None:
        count, self._ends = self.responses[0].lit.size, self.responses[0].levels[[0, -1]]
        self.level = np.full(count, self._ends[int(self.flux_known)])
        self.ambient = np.zeros((len(self.responses), len(self.prior) // len(self.responses)))
        knots = np.arange(0 if self.flux_known else (count - 1) // _HARDNESS_MINUTES + 2)
        hats = np.maximum(1 - abs(np.arange(count)[:, None] / _HARDNESS_MINUTES - knots), 0)
        self._hats, self._knots = sparse.csr_array(hats), np.zeros(knots.size)
        self.covariance = linalg.block_diag(np.exp(-abs(knots[:, None] - knots) / 2), self.prior)
        self._precision = np.linalg.inv(self.covariance)
        self._unfitted = linalg.block_diag(np.zeros((knots.size,) * 2), self.unfitted)
        self.covariance += self._unfitted
        self._free, self._searched = np.arange(0), np.zeros(0)
        self._freedom: Array = np.zeros((0, 0))
        self._levels = np.arange(self._ends[0], self._ends[1], _LEVEL_STEP)

    @property
    def hardness(self) -> Array:
        """See the class."""
        return self._hats @ self._knots

    def shifts(self, path: int) -> Array:
        """Return a path's unknowns as its table takes them."""
        ambient = self.ambient[path][:, None] + 0 * self.level
        return ambient if self.flux_known else np.vstack([ambient, self.hardness])

    def signals(self) -> list[tuple[Array, Array, Array]]:
        """Return each path's `Response.signal`."""
        return [one.signal(self.level, self.shifts(i)) for i, one in enumerate(self.responses)]

    def sizes(self) -> list[tuple[Array, Array]]:
        """Return each channel's `Channel.sizes`."""
        now = self.signals()
        return [c.sizes(self.responses[c.path], self.level, now[c.path][0]) for c in self.channels]

    def _tables(self) -> list[Array]:
        """Return each channel's quantity by (minute, level)."""
        paths = [r.on_levels(self._levels, self.shifts(i)) for i, r in enumerate(self.responses)]
        return [one.of(paths[one.path]) for one in self.channels]

    def search(self) -> None:
        """Find the flares afresh, and set the level free in them.

        The prior on light curves acts in the search alone. Here it would shrink every flare, and
        make up for that with the hardness and the model's error.
        """
        self._knots = 0 * self._knots
        wanders = [wander for wander, _ in self.sizes()]
        found = likeliest_levels(self.channels, self._tables(), wanders, self._levels)
        raised = found - self._ends[0]
        smooth = ndimage.gaussian_filter1d(raised, 1.5, mode="nearest", truncate=3)
        sharp = ndimage.gaussian_filter1d(abs(raised - smooth), 1.5, mode="nearest")
        broad = np.tanh(2 * ndimage.gaussian_filter1d(raised, 3, mode="nearest"))
        self._free = free = np.flatnonzero(smooth > 0)
        self.level = self._ends[0] + smooth
        self._searched, covariance = self.level[free], 1e-5 * np.eye(free.size)
        for shape, (size, minutes) in zip((sharp, broad, smooth), _FREEDOM, strict=True):
            alike = smooth_kernel((free[:, None] - free) / minutes)
            covariance += size**2 * np.outer(shape[free], shape[free]) * alike
        self._freedom = np.linalg.inv(covariance)

    def weigh(self, learn: bool) -> None:
        """Set the channels' errors at the present state, and if asked learn their sizes there."""
        now = self.signals()
        for one, sizes in zip(self.channels, self.sizes(), strict=True):
            one.weigh(sizes, one.residual(now[one.path][0]) if learn else None)

    def _move(self, place: Array) -> Array:
        level, self._knots, ambient = np.split(
            place, np.cumsum([self._free.size, self._knots.size])
        )
        self.level[self._free] = level.clip(*self._ends)
        self._knots = self._knots.clip(-_MOST_HARDNESS, _MOST_HARDNESS)
        away = (ambient.reshape(self.ambient.shape) - self.centre).clip(-_TRUSTED, _TRUSTED)
        self.ambient = (self.centre + away).clip(-_MOST_SHIFT, _MOST_SHIFT)
        return self._place()

    def _place(self) -> Array:
        return np.concatenate([self.level[self._free], self._knots, self.ambient.ravel()])

    def _slopes(self, one: Channel, by_unknown: Array) -> sparse.csr_array:
        """Return a channel's slopes in the hardness's knots and the ambient state, by minute."""
        slopes, ambient = one.of(by_unknown).T, np.zeros((self.level.size, *self.ambient.shape))
        ambient[:, one.path] = slopes[:, : self.ambient.shape[1]]
        hardness = self._hats if self.flux_known else self._hats.multiply(slopes[:, -1:])
        return sparse.hstack([hardness, sparse.csr_array(ambient.reshape(len(slopes), -1))], "csr")

    def improve(self) -> float:
        """Go to the nearest best state, and return its cost: -2 ln(posterior) and a constant."""
        precision = linalg.block_diag(self._freedom, self._precision)
        mean = np.append(self._searched, np.zeros(len(self._precision)))

        def cost(place: Array) -> float:
            away, now = self._move(place) - mean, self.signals()
            misses = (one.residual(now[one.path][0]) for one in self.channels)
            each = zip(self.channels, misses, strict=True)
            return away @ precision @ away + sum(miss @ c.precision @ miss for c, miss in each)

        least = cost(self._place())
        for _ in range(_ITERATIONS):
            place, now = self._place(), self.signals()
            normal, downhill = precision.copy(), precision @ (mean - place)
            for one in self.channels:
                signal, by_level, by_unknown = now[one.path]
                in_level = sparse.diags_array(one.of(by_level), format="csc")[:, self._free]
                slopes = sparse.hstack([in_level, self._slopes(one, by_unknown)], "csr")[one.rows]
                weighted = slopes.T @ one.precision
                normal += slopes.T @ weighted.T
                downhill += weighted @ one.residual(signal)
            step = np.linalg.solve(normal, downhill)
            trials = (cost(place + stride * step) for stride in 0.4 ** np.arange(5))
            if (lower := next((one for one in trials if one < least), None)) is None:
                self._move(place)
                break
            gain, least = least - lower, lower
            if gain < _SETTLED:
                break
        if normal.size:
            self.covariance = inverse(normal)[self._free.size :, self._free.size :] + self._unfitted
        return least

    def improve_from(self, starts: Array) -> None:
        """Go to the best of the states that `improve` reaches from several ambient ones."""
        ends, first = [], self._place()
        for start in starts:
            self._move(np.append(first[: first.size - start.size], start))
            ends.append((self.improve(), self._place()))
        self._move(min(ends, key=lambda end: end[0])[1])

    def spread(self, one: Channel, by_unknown: Array) -> Array:
        """Return the standard deviation that hardness and ambient state leave in a channel."""
        slopes = self._slopes(one, by_unknown).toarray()
        return np.sqrt(((slopes @ self.covariance) * slopes).sum(axis=1))

    def ambient_covariance(self, path: int) -> Array:
        """Return the covariance of one path's unknowns."""
        first = self._knots.size + path * (count := self.ambient.shape[1])
        return self.covariance[first : first + count, first : first + count]

    def hardness_sd(self) -> Array:
        """Return that of the hardness."""
        hats, count = self._hats.toarray(), self._knots.size
        return np.sqrt(((hats @ self.covariance[:count, :count]) * hats).sum(axis=1))

    def _ahead(self, values: Array) -> Array:
        """Move what belongs to the levels back to the minutes of the flux that caused them."""
        minutes = np.arange(values.size)
        return np.interp(minutes + self.lag_minutes, minutes, values)

    def flux(self) -> Array:
        """Return the long-channel flux [W m-2] that the level follows."""
        return np.exp(self._ahead(self.level))

    def interval(self) -> tuple[Array, Array, Array]:
        """Return the flux's 90% interval [W m-2], and where the recordings set no upper bound.

        In each minute the level is moved along the tables until the recordings could tell. A slope
        would not do: it vanishes where a signal saturates or turns.
        """
        distance = np.maximum(self._distances() / Z90**2, 1e-12)
        away, reach = self._levels - self.level[:, None], []
        for side in (-1, 1):  # between the levels, the distance grows as a square
            beyond = np.where((distance > 1) & (side * away > 0), abs(away), np.inf)
            first, there = beyond.min(axis=1), distance[range(len(away)), beyond.argmin(axis=1)]
            reach.append(np.maximum(first / np.sqrt(there), first - _LEVEL_STEP))
        # A signal that has been near a turn may since be on its far branch.
        near = np.convolve(reach[1] > _TURN, np.ones(_TURN_MINUTES))[: len(away)] > 0
        allowed = (distance <= 1) & near[:, None]
        reach[1] = np.maximum(reach[1], (allowed * away).max(axis=1))
        unbounded = np.isinf(reach[1]) | allowed[:, -1]
        flux, (background, top) = np.exp(self.level), np.exp(self._ends)
        down, up = np.hypot(reach, Z90 * _UNTOLD)
        below = np.hypot(flux * -np.expm1(-down), background * (1 - 1 / _BACKGROUND_FACTOR))
        above = np.hypot(flux * np.expm1(up), background * (_BACKGROUND_FACTOR - 1))
        low = np.maximum(flux - below, background / _BACKGROUND_FACTOR)
        high = np.where(unbounded, top, flux + above).clip(flux, np.maximum(top, flux))
        return (
            np.exp(self._ahead(np.log(low))),
            np.exp(self._ahead(np.log(high))),
            self._ahead(unbounded) > 0,
        )

    def _distances(self) -> Array:
        """Return the chi-square of each level against the fitted one, by (minute, level)."""
        now, count = self.signals(), len(self.channels)
        floor = np.full(self.level.size, self._ends[0])
        quiet = [one.signal(floor, self.shifts(i)) for i, one in enumerate(self.responses)]
        changes = np.zeros((self.level.size, count, self._levels.size))
        slopes = np.zeros((self.level.size, count, len(self.covariance)))
        each = zip(self.channels, self._tables(), self.sizes(), strict=True)
        for i, (one, table, (wander, effect)) in enumerate(each):
            (signal, _, by_unknown), rows = now[one.path], one.rows
            errors = np.hypot(_BASELINE * wander, _EFFECT * effect)[rows]
            errors = np.hypot(errors, one.white / 2)[:, None]
            change = (table - one.of(signal)[:, None])[rows]
            if one.is_phase:
                at = abs(self._levels - self.level[rows, None]).argmin(axis=1)
                change -= 360 * np.round(change[np.arange(rows.size), at, None] / 360)
            changes[rows, i] = change / errors
            in_flare = self._slopes(one, by_unknown - quiet[one.path][2]).toarray()
            slopes[rows, i] = in_flare[rows] / errors
        covariance = np.eye(count) + slopes @ self.covariance @ slopes.swapaxes(1, 2)
        return (changes * np.linalg.solve(covariance, changes)).sum(axis=1)
