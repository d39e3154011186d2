"""The integrator against SciPy, analytic limits and its own invariants."""

import dataclasses
import platform
import re

import numba
import numpy as np
import pymsis
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import odeint
from scipy.special import expit

from dregion_sim import jit
from dregion_sim.chemistry import (
    COEFFICIENT_SETS,
    Coefficients,
    coefficients,
    solve_chemistry,
    steady_state,
    steps,
)
from dregion_sim.chemistry.lumping import cell_rates
from dregion_sim.chemistry.twilight import sunlight, ultraviolet
from dregion_sim.errors import InputError, SolverError

HEIGHTS = np.array([40, 46, 52, 58, 62, 65, 67, 69, 72, 78, 85, 92, 100, 110, 125, 140.0])
DEFAULT, FOUR = coefficients(), coefficients("four-species")


def make_air(heights=HEIGHTS):
    msis = pymsis.calculate(np.datetime64("2020-03-20T12"), 0, 20, heights, 130, 130, [[4] * 7])
    gas = np.nan_to_num(msis.reshape(-1, 11).astype(float)).T
    fields = {"temperature": gas[10], "number_density": gas[1:8].sum(axis=0)}
    fields |= {"n2": gas[1], "o2": gas[2], "o": gas[3]}
    air = xr.Dataset({k: ("altitude", v) for k, v in fields.items()}, {"altitude": heights})
    return air.expand_dims(point=1)


AIR = make_air()


def labelled(seconds, q, zenith, air=AIR):
    """The three inputs for one point."""
    time = np.datetime64("2020-03-20", "ns") + np.asarray(seconds) * np.timedelta64(1, "s")
    q = np.broadcast_to(q, (time.size, air.sizes["altitude"]))[:, None].astype(float)
    coords = {"time": time, "altitude": air["altitude"].values}
    zenith = np.broadcast_to(zenith, time.shape)[:, None]
    return (
        xr.DataArray(q, coords, ("time", "point", "altitude")),
        air,
        xr.DataArray(zenith, {"time": time}, ("time", "point")),
    )


def night_to_x45(seconds, noise=0.0):
    """Night, a sunrise twice as fast as the equator's, and then an X45 flare."""
    seconds = np.asarray(seconds)
    zenith = np.interp(seconds, [0, 2400, 3000], [104, 84, 20])
    density = AIR["number_density"].values[0]
    slant = 30 / np.logaddexp(0, 30 * np.cos(np.radians(zenith)))[:, None]
    lag = seconds[:, None] - 3600
    flare = 0.1 + 450 * np.exp(-np.where(lag < 0, np.minimum((lag / 120) ** 2, 50), lag / 400))
    flare *= 1 + noise * np.random.default_rng(0).standard_normal(flare.shape)
    q = 4e-18 * density + 1e5 * expit((HEIGHTS - 90) / 3)
    for peak_km, rate in ((115, 3e9), (98, 1e9 * flare), (78, 1e6), (60, 3e6 * flare**1.3)):
        depth = density / np.exp(np.interp(peak_km, HEIGHTS, np.log(density)))
        q = q + rate * depth * np.exp(1 - np.minimum(depth * slant, 80))
    return labelled(seconds, q, zenith)


def published_rates(air, zenith, k):
    """The rates of a set of constant coefficients, written out afresh in the papers' units."""
    t = air["temperature"].values[0]
    n, n2, o2, o = (air[name].values[0] / 1e6 for name in ("number_density", "n2", "o2", "o"))
    attach = k.attachment_n2_cm6_s * o2 * n2
    attach += k.attachment_o2_cm6_s * 300 / t * np.exp(-600 / t) * o2**2
    dark = k.detachment_cm3_s * n + k.oxygen_detachment_cm3_s * o
    dark += k.thermal_detachment_cm3_s * np.exp(-k.thermal_detachment_k / t) * n
    a_d = k.recombination_cm3_s * (300 / t) ** k.recombination_exponent
    a_i = k.ion_recombination_cm3_s + k.ion_recombination_cm6_s * n
    ray = (6371 + HEIGHTS) * np.sin(np.radians(zenith.values)) - 6371
    lit = expit((ray - k.screening_height_km) / k.screening_width_km)
    built_up = expit((k.twilight_zenith_deg - zenith.values) / k.twilight_width_deg)
    sun = built_up * np.where(zenith > 90, lit, 1)
    varying = dark + k.photodetachment_per_s * sun, k.clustering_cm6_s * n**2
    varying += k.stabilization_cm6_s * n**2, k.stable_photodetachment_per_s * sun, 0
    return (attach, a_d, k.cluster_recombination_cm3_s, a_i, 0), np.broadcast_arrays(*varying)


def lumped_rates(air, zenith, k):
    """The same for a set that follows the minor gases; test_lumping.py checks those rates."""
    fixed, varying = cell_rates(k, {name: air[name].values[0] for name in air}, HEIGHTS)
    light = np.insert(sunlight(zenith.values[:, 0], HEIGHTS, k), 0, 1, axis=0)
    varying = np.einsum("lrz,ltz->rtz", varying, light) * np.c_[[1, 1, 1, 1, 1e6]][..., None]
    return fixed * np.c_[[1, 1e6, 1e6, 1e6, 1e-6]], varying


def with_scipy(production, air, zenith, k, first):
    """The published equations in their own units, with every species an unknown of its own."""
    rates = lumped_rates if k.smoke_scale else published_rates
    (attach, a_d, a_c, a_i, smoke), varying = rates(air, zenith, k)
    forcing = np.stack([production.values[:, 0] / 1e6, *varying], 1)
    seconds = (production["time"] - production["time"][0]).values / np.timedelta64(1, "s")

    def slope(y, now):
        j = min(seconds.searchsorted(now, "right"), seconds.size - 1)
        part = (now - seconds[j - 1]) / (seconds[j] - seconds[j - 1])
        now = forcing[j - 1] + part * (forcing[j] - forcing[j - 1])
        q, detach, cluster, hold, release, capture = now
        e, m, p, c, x = y.reshape(-1, 5).T
        flow = attach * e - detach * m
        freed = release * x - capture * e * np.maximum(smoke - x, 0)
        return np.array(
            [
                q - flow + freed - a_d * e * p - a_c * e * c,
                flow - hold * m - a_i * m * (p + c),
                q - cluster * p - a_d * e * p - a_i * (m + x) * p,
                cluster * p - a_c * e * c - a_i * (m + x) * c,
                hold * m - freed - a_i * x * (p + c),
            ]
        ).T.ravel()

    y = np.zeros((HEIGHTS.size, 5))
    y[:, : len(first)] = first.to_array().values[:, 0].T / 1e6
    y[:, 1] -= y[:, 4]
    y = odeint(
        slope, y.ravel(), seconds, ml=4, mu=4, rtol=1e-8, atol=1e-25, tcrit=seconds, mxstep=10**5
    )
    y = y.reshape(seconds.size, -1, 5) * 1e6
    y[..., 1] += y[..., 4]
    return y[..., :4]


UNEVEN = np.cumsum(np.resize([60, 60, 1, 7, 30, 60, 2, 45], 140))


@pytest.mark.parametrize(
    ("k", "seconds", "noise"),
    [
        pytest.param(DEFAULT, np.arange(0, 4500, 30), 0.0, id="default"),
        pytest.param(DEFAULT, UNEVEN, 0.0, id="uneven"),
        pytest.param(DEFAULT, np.arange(3400, 3550), 0.03, id="noisy-1-s"),
        pytest.param(FOUR, np.arange(0, 4500, 60), 0.0, id="four"),
        pytest.param(coefficients("gpi"), np.arange(0, 4500, 60), 0.0, id="gpi"),
        pytest.param(coefficients("five-species"), np.arange(0, 4500, 60), 0.0, id="five"),
        pytest.param(
            coefficients(
                "four-species",
                oxygen_detachment_cm3_s=2.5e-10,
                photodetachment_per_s=2,
                screening_height_km=55,
            ),
            np.arange(0, 4500, 60),
            0.0,
            id="oxygen",
        ),
    ],
)
def test_both_methods_agree_with_a_stiff_solver_from_night_to_x45(k, seconds, noise):
    inputs = night_to_x45(seconds, noise)
    results = [solve_chemistry(*inputs, coefficients=k, method=m) for m in ("auto", "rk4")]
    exact = with_scipy(*inputs, k, results[0].isel(time=0))
    for result in results:
        ours = result.to_array().values[:4, :, 0].transpose(1, 2, 0)
        assert ours.min() > 0
        # Clusters are what neutrality leaves, and at 140 km that is little more than its rounding.
        rounding = 1e-13 * exact.sum(-1, keepdims=True) * [0, 0, 0, 1]
        assert (np.abs(ours - exact) < 1e-4 * exact + rounding).all()
        np.testing.assert_allclose(ours[..., :2].sum(-1), ours[..., 2:].sum(-1), rtol=1e-15)


@pytest.mark.parametrize("name", COEFFICIENT_SETS)
def test_chunks_equal_one_unbroken_run(name):
    q, air, zenith = night_to_x45(UNEVEN)
    k = coefficients(name)
    whole = solve_chemistry(q, air, zenith, coefficients=k)
    state = None
    for chunk in (slice(0, 31), slice(30, 31), slice(30, 108), slice(107, None)):
        part = solve_chemistry(q[chunk], air, zenith[chunk], coefficients=k, initial=state)
        xr.testing.assert_identical(part, whole.isel(time=chunk))
        state = part.isel(time=-1)


@pytest.mark.parametrize("name", COEFFICIENT_SETS)
@pytest.mark.parametrize("zenith", [30, 96, 150])
def test_the_steady_state_stays_put(name, zenith):
    inputs = labelled([0, 3600], np.geomspace(1e5, 1e9, HEIGHTS.size), zenith)
    steady = steady_state(*inputs, coefficients=coefficients(name))
    result = solve_chemistry(*inputs, coefficients=coefficients(name))
    for species in list(result)[:4]:
        np.testing.assert_allclose(result[species], steady[species], rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("how", [{"method": "rk4"}, {"method": "auto", "step_s": 1e-3}])
def test_without_ions_it_is_the_square_law(how):
    k = coefficients(
        "four-species",
        attachment_n2_cm6_s=0,
        attachment_o2_cm6_s=0,
        clustering_cm6_s=0,
        recombination_exponent=0,
    )
    seconds, q, alpha = np.arange(0, 600, 30), 1e8, 4e-13
    empty = 0 * steady_state(*labelled([0], q, 0), coefficients=k).isel(time=0)
    result = solve_chemistry(*labelled(seconds, q, 0), coefficients=k, initial=empty, **how)
    exact = np.sqrt(q / alpha) * np.tanh(np.sqrt(q * alpha) * seconds)
    np.testing.assert_allclose(result["electron_density"][:, 0, 3], exact, rtol=1e-8)


def test_the_implicit_step_is_of_third_order():
    def densities(count):
        w = np.zeros((steps.ROWS, steps.CELLS))
        state, trial, early, late = (
            row // steps.CELLS for row in (steps.STATE, steps.TRIAL, steps.EARLY, steps.LATE)
        )
        w[:5].T[:], w[state:trial].T[:] = (0.7, 0.3, 1, 0.2, 2), (1, 0.5, 0.4, 0.3)
        forcing = np.linspace((1, 0.5, 3, 0.2, 0.1, 0.4), (3, 1.5, 2, 0.6, 0.3, 0.1), count + 1)
        for n in range(count):
            w[early : early + 6].T[:], w[late : late + 6].T[:] = forcing[n : n + 2]
            steps.implicit_step(w.ravel(), 1 / count, steps.EARLY, steps.LATE)
            w[state:trial] = w[trial : trial + 4]
        return w[state:trial, 0]

    coarse, fine = (np.linalg.norm(densities(count) - densities(4096)) for count in (64, 128))
    np.testing.assert_allclose(coarse / fine, 8, rtol=0.1)


def test_points_do_not_mix():
    q, air, zenith = night_to_x45(np.arange(0, 4500, 60))
    factors = xr.DataArray([1.0, 0.1, 3.0, 1.5, 0.5], dims="point")
    many = q[:, 0] * factors, air.isel(point=0) * factors**0.1, zenith[:, 0] + 5 * factors
    together = solve_chemistry(*many, coefficients=DEFAULT)
    alone = solve_chemistry(*(x.isel(point=[2]) for x in many), coefficients=DEFAULT)
    xr.testing.assert_allclose(together.isel(point=[2]), alone, rtol=1e-4, atol=1e-3)


@given(st.integers(0, 2**32 - 1), st.sampled_from(list(COEFFICIENT_SETS)))
def test_wild_production_leaves_densities_finite_neutral_and_not_negative(seed, name):
    rng = np.random.default_rng(seed)
    q = 10 ** rng.uniform(-3, 12, (12, HEIGHTS.size)) * (rng.random((12, 1)) > 0.3)
    inputs = labelled(np.cumsum(rng.integers(1, 61, 12)), q, rng.uniform(0, 180, 12))
    e, n, p, c = solve_chemistry(*inputs, coefficients=coefficients(name)).to_array().values[:4]
    assert min(e.min(), n.min(), p.min(), c.min()) >= 0
    np.testing.assert_allclose(e + n, p + c, rtol=1e-14, equal_nan=False)
    slowest = min(1e-7, coefficients(name).ion_recombination_cm3_s) / 1e6
    assert (e + n).max() <= 1.001 * np.sqrt(q.max() / slowest) + 1e-6


def test_darkness_makes_no_denormal_numbers():
    q = np.array([[1e8], [0], [0]])
    result = solve_chemistry(*labelled([0, 60, 7200], q, 150), coefficients=DEFAULT).to_array()
    assert result.where(result > 0).min() > 1e-150


def test_the_shadow_reaches_low_heights_first():
    def electrons(zenith, **overrides):
        k = coefficients("four-species", twilight_zenith_deg=180, **overrides)
        return steady_state(*labelled([0], 1e6, zenith), coefficients=k)["electron_density"][0, 0]

    # At 96 degrees the rays to 46 and 85 km dip to 11 and 50 km.
    assert electrons(96).sel(altitude=46) < 0.05 * electrons(80).sel(altitude=46)
    assert electrons(96).sel(altitude=85) > 0.999 * electrons(80).sel(altitude=85)
    xr.testing.assert_allclose(electrons(96, screening_height_km=150)[:11], electrons(150)[:11])


@pytest.mark.parametrize(("zenith", "share"), [(20, 1), (80, 0.5), (82, 1 / (1 + np.e))])
def test_twilight_weakens_photodetachment_by_a_logistic_function(zenith, share):
    inputs = labelled([0], 1e6, zenith)
    gradual = coefficients(
        "four-species", photodetachment_per_s=1, twilight_zenith_deg=80, twilight_width_deg=2
    )
    plain = coefficients("four-species", photodetachment_per_s=share, twilight_zenith_deg=180)
    states = (steady_state(*inputs, coefficients=k) for k in (gradual, plain))
    xr.testing.assert_allclose(*states, rtol=1e-8)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize(
    ("function", "arguments"),
    [(steps.classical_steps, (1.0, 1)), (steps.implicit_step, (1.0,))],
)
def test_the_steps_vectorise(function, arguments):
    fresh = numba.njit(error_model="numpy", fastmath=jit._FASTMATH)(function.py_func)
    fresh(np.zeros(steps.ROWS * steps.CELLS), *arguments, steps.EVEN, steps.ODD)
    kinds = re.findall(r"(?:mul|fn?m(?:add|sub)\d+)([ps])d", fresh.inspect_asm(fresh.signatures[0]))
    assert kinds.count("p") > 5 * kinds.count("s")


def test_ozone_screens_the_ultraviolet_light_from_below():
    light = ultraviolet(np.array([0, 80, 90, 93, 96, 105.0]), np.array([40, 60, 80.0]))
    assert (np.diff(light, axis=0) <= 0).all() and (np.diff(light[:5], axis=1) > 0).all()
    # Overhead, 4e15 molecules in a cm2 lie above 60 km; at 96 degrees the ray to 80 km dips to 45.
    assert light[0, 1] == pytest.approx(np.exp(-4e15 * 5.6e-18), abs=0.01)
    assert light[2, 2] > 0.95 > 0.1 > light[4, 2] and not light[5].any()


def test_a_partial_eclipse_dims_the_detaching_light_and_brings_no_night():
    zenith, air = np.array([30.0]), {name: AIR[name].values for name in AIR}
    fixed, varying = cell_rates(DEFAULT, air, HEIGHTS)
    light = (np.insert(sunlight(zenith, HEIGHTS, DEFAULT, seen), 0, 1, axis=0) for seen in (1, 0.3))
    whole, dimmed = (np.einsum("lrpz,lpz->rpz", varying, one) for one in light)
    np.testing.assert_allclose(whole[0] - dimmed[0], 0.7 * DEFAULT.photodetachment_per_s)
    np.testing.assert_array_equal(dimmed[1:3], whole[1:3])
    assert np.abs(dimmed[4] * fixed[4]).max() < 1e-12  # smoke captures nothing


def test_a_mistyped_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'five-species'"):
        coefficients("five_species")
    with pytest.raises(InputError, match="Did you mean 'photodetachment_per_s'"):
        coefficients(photodetachment=1.0)


@pytest.mark.parametrize("field", [field.name for field in dataclasses.fields(Coefficients)])
def test_every_coefficient_is_checked_and_takes_effect(field):
    for bad in (-1.0, np.nan, 1e9, "1", True):
        with pytest.raises(InputError, match=field):
            coefficients(**{field: bad})
    base = coefficients(
        clustering_cm6_s=1e-31,
        stabilization_cm6_s=1e-35,
        detachment_cm3_s=3e-17,
        oxygen_detachment_cm3_s=1e-10,
        recombination_exponent=0.5,
        thermal_detachment_k=4500,
        twilight_zenith_deg=93,
        twilight_width_deg=2,
    )
    if field == "summer_cluster_factor":  # it needs a place and a date: see test_lumping.py
        return
    changed = dataclasses.replace(base, **{field: 1.2 * getattr(base, field)})
    old, new = (
        steady_state(*labelled([0, 1], 1e6, [60, 95]), coefficients=k) for k in (base, changed)
    )
    assert np.abs(new / old - 1).to_array()[:4].max() > 1e-3


def test_bad_input_is_named():
    q, air, zenith = labelled([0, 10, 20], 1e6, 30)
    state = steady_state(q[0], air, zenith[0], coefficients=DEFAULT)
    good = {"production": q, "air": air, "zenith_deg": zenith, "coefficients": DEFAULT}
    for change, message in [
        ({"production": q.where(q["altitude"] != 52)}, "production is nan at .*altitude 52"),
        ({"production": -q}, "not negative"),
        ({"production": q[0]}, "must be a DataArray by"),
        ({"production": q[::-1], "zenith_deg": zenith[::-1]}, "increase"),
        ({"air": air.drop_vars("o2")}, "air has no .o2."),
        ({"air": air.assign_coords(altitude=HEIGHTS + 1)}, "differ in their altitudes"),
        ({"air": air.assign(temperature=air["o2"] * 0)}, "must be in K"),
        ({"zenith_deg": zenith[:2]}, "differ in their times"),
        ({"zenith_deg": zenith + 180}, "from 0 to 180"),
        ({"initial": state.assign(electron_density=state["electron_density"] * 0 - 1)}, "is -1"),
        ({"initial": state.assign(electron_density=state["electron_density"] * 2)}, "not neutral"),
        ({"method": "rk"}, "Did you mean 'rk4'"),
        ({"step_s": 0}, "step_s"),
    ]:
        with pytest.raises(InputError, match=message):
            solve_chemistry(**good | change)
    with pytest.raises(SolverError, match="m-3 s-1"):
        solve_chemistry(q * 1e20, air, zenith, coefficients=DEFAULT)


def test_a_steady_state_that_does_not_converge_is_refused(monkeypatch):
    monkeypatch.setattr("dregion_sim.chemistry.gpi._MOST_ITERATIONS", 2)
    with pytest.raises(SolverError, match="no steady state"):
        steady_state(*night_to_x45(np.arange(0, 120, 60)), coefficients=DEFAULT)
