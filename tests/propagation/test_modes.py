"""The mode solver against physics, and in the situations that break other solvers."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import airy

from dregion_sim import InputError, SolverError
from dregion_sim.propagation import (
    Ionosphere,
    ModeSettings,
    ModeSolver,
    Segment,
    Waveguide,
    amplitude_db,
    wait_density,
    wait_parameters,
)
from dregion_sim.propagation.modes import cell as cells
from dregion_sim.propagation.modes import medium
from dregion_sim.propagation.modes.integrate import ground_waves, mode_function

SEA, LAND, ICE = (4, 81), (1e-3, 15), (1e-5, 5)
DAY, NIGHT = Ionosphere.wait(74, 0.3), Ionosphere.wait(85, 0.6)
FAR = np.arange(500e3, 4001e3, 250e3)
field = ModeSolver().field


def uniform(frequency=24e3, ionosphere=DAY, ground=SEA, b=(5e-5, 60, 80), cuts=(0,), power=1e3):
    return Waveguide(frequency, power, [Segment(x, *ground, *b, ionosphere) for x in cuts])


def relative(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


def test_a_mirror_above_a_perfect_ground_has_the_airy_modes():
    """Between conductors in a flattened guide, Ey is an Airy function that vanishes at both."""
    top = 70e3
    mirror = Ionosphere([0, top - 1, top, 100e3], [0, 0, 1e14, 1e14], np.full(4, 1e5))
    waveguide = uniform(ionosphere=mirror, ground=(1e7, 81), b=(0, 0, 0))
    settings = ModeSettings(top_conductivity_parameter_per_s=2.5e9, refinement=16)
    cell = cells.split_into_cells(waveguide, 1, settings)[0]
    sines, (_, _, wall) = cell.modes(0)[0].sines, cell.integration_steps(0, 1e3)
    scale = (waveguide.wavenumber / medium.ALPHA) ** (2 / 3)

    def condition(s):
        ends = -scale * (1 - s**2 + medium.ALPHA * (np.array([0, wall]) - 50e3))
        ai, _, bi, _ = airy(ends)
        return ai[0] * bi[1] - ai[1] * bi[0]

    grid = np.linspace(0.9, 1.003, 2000)
    changes = np.flatnonzero(np.diff(np.sign([condition(s) for s in grid])))
    expected = np.array([brentq(condition, grid[i], grid[i + 1]) for i in changes])
    assert expected.size == 4
    # The wall is not quite perfect: the wave enters it by some tens of metres.
    assert (np.abs(expected[:, None] - sines).min(axis=1) < 4e-3 * (1.01 - expected**2)).all()


@given(
    frequency=st.floats(5e3, 46e3),
    hprime=st.floats(55, 87),
    beta=st.floats(0.3, 0.8),
    ground=st.sampled_from([SEA, LAND, (1e-4, 10), ICE]),
    dip=st.floats(-90, 90),
    azimuth=st.floats(0, 360),
)
def test_no_significant_mode_is_missed(frequency, hprime, beta, ground, dip, azimuth):
    """Newton's method from a dense grid of guesses finds nothing that the search did not."""
    waveguide = uniform(frequency, Ionosphere.wait(hprime, beta), ground, (4.5e-5, dip, azimuth))
    cell, k = cells.split_into_cells(waveguide, 1, ModeSettings())[0], waveguide.wavenumber
    found = cell.modes(0)[0].sines
    steps = cell.integration_steps(0, cell.spacing_m)[0]
    permittivity = ground[1] - 1j * ground[0] / (2 * np.pi * frequency * 8.8541878e-12)
    limit = max(35e-6 / (8.686 * k), -1.1 * found.imag.max())
    roots = np.append(np.sqrt(1 - np.linspace(0.03, 0.85, 80) ** 2), [1.002, 1.01]) - 0.2j * limit
    for _ in range(20):
        pairs = np.column_stack([roots, roots + 1e-8]).ravel()
        value = mode_function(ground_waves(steps, pairs), pairs, permittivity)
        step = value[::2] * 1e-8 / (value[1::2] - value[::2])
        sane = np.abs(roots - step - 0.8) < 0.35
        roots, step = (roots - step)[sane], step[sane]
    roots = roots[(np.abs(step) < 1e-9) & (roots.real > 0.5) & (-roots.imag < limit)]
    assert roots.size > 0
    assert np.abs(roots[:, None] - found).min(axis=1).max() < 2e-5
    assert (found.imag < 0).all()
    assert (np.abs(found[:, None] - found) + np.eye(found.size)).min() > 1e-7


@pytest.mark.parametrize("ionosphere", [DAY, NIGHT], ids=["day", "night"])
def test_reciprocity(ionosphere):
    """Swapping the ends, with the field along the path reversed, gives the same signal."""
    parts = [(0, SEA, ionosphere), (900e3, LAND, DAY), (1600e3, SEA, Ionosphere.wait(68, 0.4))]
    length = 2500e3
    forward = [Segment(x, *ground, 5e-5, 50, 70, i) for x, ground, i in parts]
    starts = [0, length - 1600e3, length - 900e3]
    back = [
        replace(s, start_m=x, azimuth_deg=110) for s, x in zip(forward[::-1], starts, strict=True)
    ]
    a, b = (field(Waveguide(24e3, 1e3, segments), length) for segments in (forward, back))
    assert relative(a, b) < 0.01


@pytest.mark.parametrize("ionosphere", [DAY, NIGHT], ids=["day", "night"])
def test_a_frequency_sweep_is_smooth(ionosphere):
    def sweep(frequency):
        values = np.array([field(uniform(f, ionosphere), [600e3, 700e3, 800e3]) for f in frequency])
        return values, np.linalg.norm(values, axis=1)

    frequency = np.arange(5e3, 60.01e3, 100)
    values, size = sweep(frequency)
    # A jump would stand out in a high difference, and would not shrink with the frequency step.
    roughness = np.linalg.norm(np.diff(values, 6, axis=0), axis=1) / size[3:-3]
    for worst in frequency[3:-3][np.argsort(roughness)[-4:]]:
        values, size = sweep(np.arange(worst - 100, worst + 100, 2))
        assert (np.linalg.norm(np.diff(values, axis=0), axis=1) / size[1:]).max() < 0.02


@pytest.mark.parametrize("ionosphere", [DAY, NIGHT], ids=["day", "night"])
@pytest.mark.parametrize("pieces", [2, 50])
def test_cutting_a_uniform_path_changes_nothing(ionosphere, pieces):
    whole = uniform(ionosphere=ionosphere)
    cuts = np.linspace(0, 4000e3, pieces, endpoint=False)
    # Each piece gets its own copy of the profile, so that each is solved and converted anew.
    segments = [replace(whole.segments[0], start_m=x, ionosphere=replace(ionosphere)) for x in cuts]
    assert relative(field(replace(whole, segments=segments), FAR), field(whole, FAR)) < 1e-9


def test_a_terminator_converges_as_segments_shorten():
    def across(step):
        starts = np.arange(0, 4000e3, step)
        night = 0.5 + 0.5 * np.tanh((starts + step / 2 - 2000e3) / 400e3)
        segments = [
            Segment(x, *SEA, 5e-5, 60, 80, Ionosphere.wait(74 + 11 * n, 0.3 + 0.3 * n))
            for x, n in zip(starts, night, strict=True)
        ]
        return field(Waveguide(24e3, 1e3, segments), FAR)

    coarse, fine, finest = across(100e3), across(50e3), across(25e3)
    assert relative(coarse, finest) < 0.02
    assert relative(fine, finest) < relative(coarse, finest) / 2


def test_the_field_does_not_depend_on_the_other_distances():
    waveguide = uniform(ionosphere=Ionosphere.wait(67, 0.4))
    dense = field(waveguide, np.arange(10e3, 3000e3, 1e3))
    assert field(waveguide, 1500e3)[0] == pytest.approx(dense[1490], rel=1e-12)
    assert field(waveguide, 400e3)[0] == pytest.approx(dense[390], rel=1e-12)


def test_power_changes_the_amplitude_alone():
    weak, strong = field(uniform(), FAR), field(uniform(power=1e6), FAR)
    np.testing.assert_allclose(amplitude_db(strong) - amplitude_db(weak), 30, atol=1e-9)
    np.testing.assert_allclose(np.angle(strong / weak), 0, atol=1e-12)


def test_the_phase_advances_when_the_ionosphere_comes_down():
    """One mode is left at 15 kHz, with v/c = 1 + (c/4fh)^2 / 2 - h/2a (Wait 1962)."""
    high, low = (field(uniform(15e3, Ionosphere.wait(h, 0.5)), 9000e3) for h in (71, 70))
    wavelength_km = 299_792.458 / 15e3
    expected = 360 * 9000 / wavelength_km * (wavelength_km**2 / (16 * 70.5**3) + 1 / (2 * 6366))
    assert np.angle(low / high, deg=True)[0] == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize("ionosphere", [DAY, NIGHT], ids=["day", "night"])
def test_the_integration_is_converged(ionosphere):
    waveguide = uniform(ionosphere=ionosphere)
    finer = ModeSolver(ModeSettings(refinement=4)).field(waveguide, FAR)
    assert relative(field(waveguide, FAR), finer) < 2e-3


def test_a_collisionless_top_near_the_equator_is_solved():
    waveguide = uniform(38.16e3, Ionosphere.wait(88.4, 0.37), b=(4.03e-5, -12.1, 198.5))
    nearby = uniform(38.16e3, Ionosphere.wait(88.4, 0.45), b=(4.03e-5, -12.1, 198.5))
    assert abs(np.median(amplitude_db(field(waveguide, FAR) / field(nearby, FAR)) - 120)) < 3


def test_a_table_equals_the_wait_profile_that_it_samples():
    altitude = np.arange(50e3, 110e3, 5e3)
    table = Ionosphere(altitude, wait_density(altitude, 74, 0.3))
    assert relative(field(uniform(ionosphere=table), FAR), field(uniform(), FAR)) < 1e-4


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: uniform(1e3, Ionosphere.wait(83, 0.5)), "frequency_hz must lie between 3000"),
        (lambda: Ionosphere([60e3, 70e3], [-1, 1e9]), "electron_density_m3 .* not -1"),
        (lambda: Ionosphere([60e3, 70e3], [np.nan, 1e9]), "electron_density_m3 .* not nan"),
        (lambda: Ionosphere([70e3, 70e3], [1e8, 1e9]), "altitudes"),
        (lambda: Ionosphere([60, 90], [1e8, 1e10]), "altitude_m must be in metres, not km"),
        (lambda: Ionosphere([[60e3, 90e3]], [1e8, 1e10]), "altitude_m must be one list"),
        (lambda: Ionosphere([60e3, 90e3], ["a", "b"]), "electron_density_m3 must be numbers"),
        (lambda: Ionosphere([60e3, 90e3], np.ones((2, 5))), r"m3 .* \(time, 2\), not \(2, 5\)"),
        (lambda: Ionosphere([60e3, 90e3], [1, 2], np.ones((3, 2))), "collision_frequency_hz must"),
        (lambda: Ionosphere.wait(*np.meshgrid([70, 74], [0.3, 0.4])), "hprime_km .* Flatten"),
        (lambda: Ionosphere.wait(70, [[0.3], [0.4]]), "beta_per_km .* Flatten"),
        (lambda: Ionosphere.wait([70, 72, 74], [0.3, 0.4]), "equally long, not 3 and 2"),
        (lambda: Ionosphere.wait([], 0.3), "hprime_km must be a number or a list"),
        (lambda: Ionosphere.wait("high", 0.3), "hprime_km must be numbers"),
        (lambda: Ionosphere.wait([70, 72], 0.3).at(2), "step must be a whole number below 2"),
        (lambda: uniform(ionosphere=(74, 0.3)), "ionosphere must be an Ionosphere"),
        (lambda: wait_parameters([1e8, 1e9]), "ionosphere must be an Ionosphere"),
        (lambda: uniform(b=(5e-5, [50, 60], 80)), "dip_deg must be one number"),
        (lambda: uniform([20e3, 24e3]), "frequency_hz must be one number"),
        (lambda: Waveguide(24e3, 1e3, uniform().segments[0]), "segments must be a list"),
        (lambda: field(uniform(), ["far"]), "distance_m must be numbers"),
        (lambda: uniform(cuts=(10e3,)), "start at 0"),
        (lambda: uniform(cuts=(0, 5e5, 4e5)), "beyond the one before"),
        (lambda: uniform(b=(0.5, 60, 80)), "b_tesla"),
        (lambda: field(uniform(), [0]), "distance_km"),
        (lambda: field(uniform(), [20_000e3]), "distance_km"),
        (lambda: ModeSolver().series(uniform(), [1e6, 2e6]), "one distance"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(("density", "message"), [(1e3, "too thin"), (1e16, "no waveguide")])
def test_a_profile_that_makes_no_guide_is_refused(density, message):
    with pytest.raises(SolverError, match=message):
        field(uniform(ionosphere=Ionosphere([40e3, 100e3], [density, density])), FAR)


@given(hprime=st.floats(52, 92), beta=st.floats(0.2, 0.9))
def test_wait_parameters_recover_a_wait_profile(hprime, beta):
    found = wait_parameters(Ionosphere.wait(hprime, beta))
    assert found[0] == pytest.approx(hprime, abs=0.05)
    assert found[1] == pytest.approx(beta, rel=0.01)


def test_wait_parameters_see_conductivity_not_density():
    """Twice the collisions halve wp^2/nu, which raises h' by ln 2 / beta."""
    altitude = np.arange(40e3, 111e3, 1e3)
    profile = Ionosphere(altitude, wait_density(altitude, 70, 0.4))
    doubled = Ionosphere(altitude, profile.electron_density_m3, 2 * profile.collision_frequency_hz)
    assert wait_parameters(doubled)[0] == pytest.approx(70 + np.log(2) / 0.4, abs=0.1)
