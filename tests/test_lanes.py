import numba
import numpy as np
import pytest

from dregion_sim import lanes
from dregion_sim.ionization.powers import exp2, log2
from dregion_sim.lanes import (
    doubles,
    exponent,
    filled,
    floor,
    fours,
    greatest,
    larger,
    power_of_two,
    root,
    singles,
    smaller,
    some,
    store,
    where,
)


def in_doubles(given, out, left):
    x, y = doubles(given, 1), doubles(given, 9, left)
    store(out, 0, (x + y) * 2 - 1.5 / x - -y)
    store(out, 8, where(x < y, larger(x, 0.5), smaller(0.5, y)))
    store(out, 16, root(abs(x)) + floor(y) + filled(x, greatest(y)), left)
    return some(x > 5.0), some(x > 50.0)


def in_singles(given, out):
    x = singles(given, 3)
    a, b, c, d = fours(given, 1, floor(x))
    store(out, 0, a + 2 * b + 4 * c - d)
    store(out, 16, power_of_two(exponent(x)), 11)


@pytest.mark.parametrize("left", [-2, 0, 1, 7, 8, 20])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_compiled_doubles_are_those_of_numpy(left, dtype, compiled=numba.njit(in_doubles)):  # noqa: B008
    given, (ours, expected) = (
        np.random.default_rng(1).normal(3, 5, 30).astype(dtype),
        np.zeros((2, 30)),
    )
    assert compiled(given, ours, left) == in_doubles(given, expected, left) == (True, False)
    np.testing.assert_allclose(ours, expected, rtol=1e-13)
    assert np.count_nonzero(ours[16:]) == np.clip(left, 0, 8)


def test_compiled_singles_are_those_of_numpy():
    given = np.random.default_rng(2).uniform(0.01, 30, 40).astype(np.float32)
    ours, expected = np.zeros((2, 32), np.float32)
    numba.njit(in_singles)(given, ours)
    in_singles(given, expected)
    np.testing.assert_allclose(ours, expected, atol=1e-4)
    assert ours[26] > 0 and not ours[27:].any()


def test_an_array_that_is_not_contiguous_is_refused():
    with pytest.raises(numba.TypingError):
        numba.njit(in_singles)(np.ones(80, np.float32)[::2], np.zeros(32, np.float32))


def test_padded_rows_begin_on_cache_lines():
    found = lanes.padded(np.arange(34.0).reshape(2, 17))
    assert found.ctypes.data % 64 == 0
    assert found[1].tolist() == [*range(17, 34), *[33] * 15]


@numba.njit
def powers(x, raised, logarithms):
    for at in range(0, x.size, 16):
        store(raised, at, exp2(singles(x, at)))
        store(logarithms, at, log2(singles(raised, at)))


def test_powers_of_two_and_their_logarithms():
    x = np.linspace(-125, 125, 16_000, dtype=np.float32)
    x[:5] = -np.inf, -127, 200, np.inf, np.nan
    raised, logarithms = np.empty((2, x.size), np.float32)
    powers(x, raised, logarithms)
    np.testing.assert_array_equal(raised[:5], [0, 0, np.inf, np.inf, np.nan])
    np.testing.assert_allclose(raised[5:], np.exp2(x[5:].astype(float)), rtol=3e-7)
    np.testing.assert_allclose(logarithms[5:], np.log2(raised[5:].astype(float)), 1e-7, 2e-7)
