"""One step of a network of ion reactions, worked out once as a list of sums of products.

The step is that of the Rosenbrock method RODAS3 (Sandu et al. 1997, Atmos. Environ. 31, 3459), with
the exact Jacobian. Every number in it is a row of one array, which `kinetics` fills with cells.

The unknowns are the positive ions, the negative ions, the electrons, and the two sums of ions. The
sums keep the Jacobian sparse although every ion recombines with every other.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dregion_sim.arrays import Array

ELECTRONS, NEGATIVE_IONS, POSITIVE_IONS, ONE = -4, -3, -2, -1  # the last rows of a state
# The first rows: the parts of the interval that are done and in this step, and 1 / the step [s-1].
DONE, PART, PER_S, STATE = range(4)

_Product = tuple[float, int, int]  # a factor, and two rows
_Vector = list[list[_Product]]  # a sum for each unknown


class Term(NamedTuple):
    """A flux, rate x state[a] x state[b], and the change of each ion and of the electrons by it.

    The rate is linear in the row `driver` of what changes with time.
    """

    a: int
    b: int
    driver: int
    changes: tuple[tuple[int, int], ...]


class Network(NamedTuple):
    """The sums that make a step, and where in the `rows` their inputs and results begin.

    A state has `size` rows, with `positives` ions first. The step takes that at `STATE` to `new`,
    with an `error`. The `drivers` are given at the start and then at the end of the interval, and
    the `rates` of the terms in the dark and then for each unit of their drivers.
    """

    size: int
    positives: int
    new: int
    error: int
    drivers: int
    rates: int
    rows: int
    sums: Array  # the row of each, the end of its products, and whether it is inverted
    pairs: Array  # the rows of each product
    factors: Array


class _Sums:
    """Collects the sums in the order in which they must be done."""

    def __init__(self, size: int) -> None:
        self.rows, self.one = STATE + size, STATE + size + ONE
        self.sums: list[tuple[int, int, bool]] = []
        self.products: list[_Product] = []

    def room(self, count: int) -> range:
        self.rows += count
        return range(self.rows - count, self.rows)

    def add(
        self, products: Iterable[_Product], row: int | None = None, invert: bool = False
    ) -> int:
        """Return the row that gets a sum: a new one, unless it is given."""
        row = self.room(1)[0] if row is None else row
        self.products += products
        self.sums.append((row, len(self.products), invert))
        return row

    def mix(self, *parts: tuple[float, Sequence[int]], rows: Sequence[int] = ()) -> list[int]:
        """Return the rows of a linear combination of vectors."""
        places = rows or self.room(len(parts[0][1]))
        return [
            self.add([(factor, vector[i], self.one) for factor, vector in parts], places[i])
            for i in range(len(parts[0][1]))
        ]


class _Solver:
    """The LU factors of a sparse matrix. Each pivot is the diagonal entry that makes least work.

    That is Markowitz's rule. `entries` holds the products that make each entry, and gains the fill.
    """

    def __init__(self, sums: _Sums, entries: dict[tuple[int, int], list[_Product]]) -> None:
        self.sums, left = sums, sorted({i for i, _ in entries})
        self.pivots: dict[int, int] = {}  # the row of each one's inverse, in their order
        self.lower: dict[int, dict[int, int]] = defaultdict(dict)
        self.upper: dict[int, dict[int, int]] = {}

        def beside(k: int) -> tuple[list[int], list[int]]:
            others = [i for i in left if i != k]
            return [i for i in others if (i, k) in entries], [
                j for j in others if (k, j) in entries
            ]

        while left:
            k = min(left, key=lambda k: math.prod(map(len, beside(k))))
            rows, columns = beside(k)
            left.remove(k)
            self.pivots[k] = sums.add(entries[k, k], invert=True)
            self.upper[k] = {j: sums.add(entries[k, j]) for j in columns}
            for i in rows:
                row = self.lower[i][k] = sums.add(entries[i, k])
                sums.add([(1, row, self.pivots[k])], row)
                for j in columns:
                    entries.setdefault((i, j), []).append((-1, row, self.upper[k][j]))

    def solve(self, *sides: _Vector, x: Sequence[int]) -> None:
        """Put into the rows `x` the solution for the sum of some right-hand sides."""
        for k in self.pivots:
            known = [(-1, entry, x[j]) for j, entry in self.lower[k].items()]
            self.sums.add(itertools.chain(*(side[k] for side in sides), known), x[k])
        for k, inverse in reversed(self.pivots.items()):
            if known := [(-1, entry, x[j]) for j, entry in self.upper[k].items()]:
                self.sums.add([(1, x[k], self.sums.one), *known], x[k])
            self.sums.add([(1, x[k], inverse)], x[k])


def _with_totals(term: Term, positives: int, size: int) -> Term:
    """Return a term with its rows counted from 0, and with what it does to the sums of ions."""
    changes = {row % size: change for row, change in term.changes}
    kinds = {POSITIVE_IONS: range(positives), NEGATIVE_IONS: range(positives, size + ELECTRONS)}
    changes |= {size + k: sum(changes.get(row, 0) for row in rows) for k, rows in kinds.items()}
    felt = tuple((row, change) for row, change in changes.items() if change)
    return Term(term.a % size, term.b % size, term.driver, felt)


def network(given: Sequence[Term], steady: Sequence[bool], positives: int, ions: int) -> Network:
    """Work out the step. `steady` marks the terms whose rates do not follow their drivers."""
    size, count = ions - ELECTRONS, 1 + max(term.driver for term in given)
    terms, unknowns = [_with_totals(term, positives, size) for term in given], range(size - 1)
    s, y = _Sums(size), range(STATE, STATE + size)
    new, k4, now, then = (s.room(rows) for rows in (size, size, count, count))
    dark, gain, paired = (s.room(len(terms)) for _ in range(3))
    k1, k2, k3 = (s.room(len(unknowns)) for _ in range(3))
    varying = [r for r in range(len(terms)) if not steady[r]]

    def slope(rates: dict[int, int], state: Sequence[int]) -> _Vector:
        found: _Vector = [[] for _ in unknowns]
        for r, rate in rates.items():
            a, b, _, changes = terms[r]
            each = rate if b not in unknowns else s.add([(1, rate, state[b])], paired[r])
            for row, change in changes:
                found[row].append((change, each, state[a] if a in unknowns else s.one))
        return found

    def times(factor: float, vector: Sequence[int], row: int = s.one) -> _Vector:
        return [[(factor, vector[i], row)] for i in unknowns]

    # The rates at the start of the step, their changes in it, and the rates at its end.
    whole = s.mix((1, then), (-1, now))
    begun = [s.add([(1, a, s.one), (1, b, DONE)]) for a, b in zip(now, whole, strict=True)]
    moved = [s.add([(1, row, PART)]) for row in whole]
    first = dict(enumerate(dark)) | {
        r: s.add([(1, dark[r], s.one), (1, gain[r], begun[terms[r].driver])]) for r in varying
    }
    change = {r: s.add([(1, gain[r], moved[terms[r].driver])]) for r in varying}

    matrix: dict[tuple[int, int], list[_Product]] = {(i, i): [(2, PER_S, s.one)] for i in unknowns}
    for r, (a, b, _, changes) in enumerate(terms):
        for (row, amount), (by, other) in itertools.product(changes, ((a, b), (b, a))):
            if by in unknowns:
                matrix.setdefault((row, by), []).append((-amount, first[r], y[other]))
    lu = _Solver(s, matrix)

    f = [s.add(products) for products in slope(first, y)]
    drift = [s.add(products) for products in slope(change, y)]
    lu.solve(times(1, f), times(0.5, drift), x=k1)
    lu.solve(times(1, f), times(1.5, drift), times(4, k1, PER_S), x=k2)
    last = first | {
        r: s.mix((1, [first[r]]), (1, [row]), rows=[row])[0] for r, row in change.items()
    }
    carried = s.mix((1, k1), (-1, k2), rows=k2)
    s.mix((2, k1), (1, y), rows=new)
    lu.solve(slope(last, new), times(1, carried, PER_S), x=k3)
    s.mix((1, k3), (1, new), rows=new)
    lu.solve(slope(last, new), times(1, carried, PER_S), times(-8 / 3, k3, PER_S), x=k4)
    s.mix((1, k4[:-1]), (1, new), rows=new)

    products, places = np.array(s.products), (new[0], k4[0], now[0], dark[0], s.rows)
    lists = np.array(s.sums, np.int32), products[:, 1:].astype(np.int32), products[:, 0].copy()
    return Network(size, positives, *places, *lists)
