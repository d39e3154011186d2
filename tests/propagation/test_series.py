"""The interpolated time series against a solve at every step."""

import numpy as np
import pytest

from dregion_sim import SolverError, simulate
from dregion_sim.propagation import Ionosphere, ModeSettings, ModeSolver, Segment, Waveguide
from dregion_sim.propagation.modes import cell


def sunrise(steps=300, cells=5):
    segments = []
    for i in range(cells):
        night = 0.5 - 0.5 * np.tanh(np.linspace(-5, 5, steps) - i / 2)
        profiles = Ionosphere.wait(72 + 13 * night, 0.35 + 0.25 * night)
        segments.append(Segment(i * 400e3, 4, 81, 5e-5, 60 - i, 80, profiles))
        if i == 2:
            segments.append(Segment(i * 400e3 + 150e3, 1e-3, 15, 5e-5, 60 - i, 80, profiles))
    return Waveguide(22e3, 1e3, segments)


@pytest.mark.parametrize("cells", [1, 2, 5])
def test_two_sweeps_meet_in_the_plain_mode_sum(cells):
    waveguide = sunrise(4, cells)
    series = ModeSolver(ModeSettings(every_step=True)).series(waveguide, 2000e3)
    plain = [ModeSolver().field(waveguide.at(step), 2000e3)[0] for step in range(4)]
    np.testing.assert_allclose(series, plain, rtol=1e-9)


def test_few_steps_are_solved_and_the_tolerance_controls_the_error(monkeypatch):
    waveguide, solved, solve = sunrise(), [], cell.Cell.modes
    exact = ModeSolver(ModeSettings(every_step=True)).series(waveguide, 2000e3)
    monkeypatch.setattr(cell.Cell, "modes", lambda *a: solved.append(1) or solve(*a))
    counts = []
    for tolerance in (3e-2, 3e-3, 1e-3):
        solved.clear()
        fast = ModeSolver(ModeSettings(tolerance=tolerance)).series(waveguide, 2000e3)
        assert np.abs(fast - exact).max() < 3 * tolerance * np.abs(exact).max()
        counts.append(len(solved) / 5)
    assert counts[0] < counts[1] < counts[2]
    assert counts[1] < 40


def guide(series, frequency_hz=22e3, cell_m=150e3):
    grounds = [(4, 81), (1e-3, 15), (1e-2, 15)]
    segments = [
        Segment(i * cell_m, *grounds[i % 3], 5e-5, 60 - i, 80 + i, one)
        for i, one in enumerate(series)
    ]
    return Waveguide(frequency_hz, 1e3, segments), len(series) * cell_m


def both_ways(waveguide, distance):
    each = ModeSettings(), ModeSettings(every_step=True)
    return [ModeSolver(settings).series(waveguide, distance) for settings in each]


def test_a_cell_takes_most_of_its_knots_from_its_neighbour(monkeypatch):
    waveguide, distance = guide([one.ionosphere for one in sunrise(200, 8).segments][1:])
    solved, solve = [], cell.Cell.modes
    fast, exact = both_ways(waveguide, distance)
    assert np.abs(fast - exact).max() < 0.006 * np.abs(exact).max()
    monkeypatch.setattr(
        cell.Cell, "modes", lambda c, step: solved.append(c.segments[0].start_m) or solve(c, step)
    )
    ModeSolver().series(waveguide, distance)
    counts = np.unique(solved, return_counts=True)[1]
    assert counts[1:-1].mean() < 0.6 * counts[[0, -1]].mean()


@pytest.mark.parametrize("seed", range(3))
def test_no_single_step_is_smoothed_away(seed):
    rng, series = np.random.default_rng(seed), []
    for _ in range(4):
        hprime, beta = 72 + np.cumsum(rng.normal(0, 0.02, 60)), np.full(60, 0.35)
        hprime[rng.integers(60)] -= rng.uniform(0.5, 10)
        beta[rng.integers(60) :] += rng.uniform(0.02, 0.1)
        series.append(Ionosphere.wait(hprime, beta))
    fast, exact = both_ways(*guide(series))
    assert np.abs(fast - exact).max() < 0.006 * np.abs(exact).max()


def test_a_wave_too_faint_for_single_precision_is_carried_all_the_same():
    falling = Ionosphere.wait(np.linspace(56, 55.98, 40), 0.3)
    fast, exact = both_ways(*guide([falling] * 2, 3e3, 19_000e3))
    assert np.abs(exact).max() < 1e-60
    np.testing.assert_allclose(fast, exact, rtol=0.01)


def test_a_profile_that_fails_is_blamed_on_its_own_cell_and_not_on_a_neighbour():
    series = [Ionosphere.wait(np.linspace(70, 74, 40), 0.3) for _ in range(6)]
    thin = series[2].electron_density_m3.copy()
    thin[7] *= 1e-12
    series[2] = Ionosphere(series[2].altitude_m, thin)
    with pytest.raises(SolverError, match="segment at 300 km: the ionosphere is too thin"):
        ModeSolver().series(*guide(series))


def test_threads_change_nothing():
    one, two = (ModeSolver(ModeSettings(threads=n)).series(sunrise(), 2000e3) for n in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_a_steady_ionosphere_among_changing_ones():
    changing = sunrise(50, 2).segments
    steady = Segment(800e3, 4, 81, 5e-5, 55, 80, Ionosphere.wait(74, 0.3))
    waveguide, done = Waveguide(22e3, 1e3, (*changing, steady)), []
    series = ModeSolver().series(waveguide, 1500e3, done.append)
    assert series[17] == pytest.approx(ModeSolver().field(waveguide.at(17), 1500e3)[0], rel=0.01)
    assert done[-1] == 1


@pytest.mark.parametrize(
    ("tx", "rx", "date", "flares"),
    [
        ("DHO", "Belgrade", "2016-03-20", ["M3@05:30", "X10@11:00", "C6@14:00"]),
        ("VTX", "Kolkata", "2023-08-01", ["X10@04:00", "M1@12:30"]),
    ],
)
def test_a_day_with_an_x10_and_both_terminators(tx, rx, date, flares):
    day = {"tx": tx, "rx": rx, "date": date, "xray.flares": flares, "grid.segment_km": 400}
    fast = simulate(day | {"profiles": False})
    exact = simulate(day | {"profiles": False, "propagation.every_step": True})
    for twin in ("", "quiet_"):
        amplitude = exact[f"{twin}amplitude_db"].to_series()
        db = np.abs(fast[f"{twin}amplitude_db"] - exact[f"{twin}amplitude_db"]).values.ravel()
        deg = np.abs(fast[f"{twin}phase_deg"] - exact[f"{twin}phase_deg"]).values.ravel()
        assert np.mean((db <= 0.05) & (deg <= 0.5)) >= 0.95
        clear = (amplitude > amplitude.rolling(61, center=True, min_periods=1).max() - 15).values
        assert db[clear].max() <= 0.3
        assert deg[clear].max() <= 3
