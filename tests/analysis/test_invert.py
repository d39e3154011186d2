"""The inversion, against plain solves, LWPC and real flares."""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dregion_sim import Model, earth, load_config
from dregion_sim.analysis.inversion.fit import Fit, estimate
from dregion_sim.analysis.inversion.invert import invert, invert_change
from dregion_sim.analysis.inversion.reference import quiet_profiles, track_beta
from dregion_sim.analysis.inversion.result import Inversion, frame, peaks
from dregion_sim.analysis.inversion.table import wait_table
from dregion_sim.analysis.inversion.track import Tracker, _moves, _spread, follow
from dregion_sim.errors import DRegionWarning, InputError
from dregion_sim.formats import read_recording
from dregion_sim.pipeline.route import find_paths
from dregion_sim.plots import plot_inversion_map
from dregion_sim.propagation import Ionosphere, ModeSolver

GRIDS = Path(__file__).parents[1] / "propagation" / "grids"
NOON, MINUTE = np.datetime64("2020-07-01T11:00:00"), np.timedelta64(60, "s")
QUIET = 74.0, 0.30
PATH = "--tx", "DHO", "--rx", "Belgrade"


def settings(tx="DHO", rx="Belgrade", **more):
    return load_config({"tx": tx, "rx": rx, "date": "2020-07-01", **more})


def table_of(config, when=NOON):
    return wait_table(find_paths(config)[0], when, Model.from_config(config))


def lwpc_ground(name):
    return [
        {
            "start_km": one["start_km"],
            "conductivity_s_m": one["ground_conductivity_s_m"],
            "permittivity": one["ground_permittivity"],
        }
        for one in json.loads((GRIDS / f"{name}_segments.json").read_text())["segments"]
    ]


@pytest.fixture(scope="module")
def table():
    return table_of(settings())


@pytest.fixture(scope="module")
def long_table():
    return table_of(settings("NAA", "Nancay", ground=lwpc_ground("naa_nancay")))


def solved(table, profiles):
    """Changes from plain solves on a simulation's route, with the phase unwrapped along them."""
    route = Model.from_config().route(table.path, NOON)
    guides = (route.waveguide([Ionosphere.wait(*p)] * len(route.field)) for p in (QUIET, *profiles))
    field = np.array([ModeSolver().field(guide, route.length_m)[0] for guide in guides])
    phase = np.degrees(np.unwrap(np.angle(field / field[0])))
    return np.column_stack([20 * np.log10(np.abs(field / field[0])), phase])[1:]


def tabulated(table, profile):
    line = [table.at(*point)[0] for point in np.linspace(QUIET, profile, 60)]
    phase = np.degrees(np.unwrap(np.imag(line)))
    return 20 / np.log(10) * (line[-1] - line[0]).real, phase[-1] - phase[0]


@pytest.fixture(scope="module")
def flare(table):
    """Ninety minutes of a large flare that passes the amplitude's maximum, and its signal."""
    minutes = np.arange(90)
    shape = (1 - np.exp(-((minutes / 5) ** 2))) * np.exp(-((minutes / 38) ** 2))
    truth = np.column_stack([74 - 12 * shape, 0.30 + 0.17 * shape])
    return NOON + minutes * MINUTE, truth, solved(table, truth)


def test_truth_off_the_grid_is_recovered_or_listed(table):
    truths = np.random.default_rng(0).uniform((58, 0.27), (75, 0.56), (30, 2))
    unique = 0
    for truth in truths:
        change = solved(table, [truth])[0]
        assert tabulated(table, truth) == pytest.approx(change, abs=0.3)
        found = estimate(Fit(table, QUIET, *change))
        if found.status == "unique":
            unique += 1
            assert found.hprime_km == pytest.approx(truth[0], abs=0.3)
            assert found.beta_per_km == pytest.approx(truth[1], abs=0.02)
        assert any(
            abs(one.hprime_km - truth[0]) < 2 * one.hprime_error_km
            and abs(one.beta_per_km - truth[1]) < 2 * one.beta_error_per_km
            for one in (found, *found.rivals)
        )
    assert unique >= 6


@pytest.mark.parametrize(("tx", "rx", "share"), [("DHO", "Belgrade", 0.4), ("NAA", "Nancay", 0.9)])
def test_the_grids_of_lwpc(tx, rx, share):
    name = f"{tx}_{rx}".lower()
    table = table_of(settings(tx, rx, ground=lwpc_ground(name)))
    grid = pd.read_csv(GRIDS / f"{name}.csv").query("reliable == 1").to_numpy()[:, :4]
    quiet = grid[(grid[:, :2] == QUIET).all(axis=1)][0]
    misses = []
    for hprime, beta, db, deg in grid:
        turns = round((tabulated(table, (hprime, beta))[1] - deg + quiet[3]) / 360)
        found = estimate(Fit(table, QUIET, db - quiet[2], deg - quiet[3] + 360 * turns))
        if found.status.startswith("unique"):
            misses.append((found.hprime_km - hprime, found.beta_per_km - beta))
    assert len(misses) >= share * len(grid)
    assert (np.abs(misses) <= (0.5, 0.03)).all()


def test_the_stated_errors_are_the_scatter_under_noise(long_table):
    truth, rng = (63.0, 0.40), np.random.default_rng(1)
    changes = tabulated(long_table, truth) + rng.normal(0, (0.2, 2), (150, 2))
    found = pd.DataFrame(vars(estimate(Fit(long_table, QUIET, *one))) for one in changes)
    assert found["hprime_km"].std() == pytest.approx(found["hprime_error_km"].mean(), rel=0.25)
    assert found["beta_per_km"].std() == pytest.approx(found["beta_error_per_km"].mean(), rel=0.25)
    one = estimate(Fit(long_table, QUIET, *tabulated(long_table, truth)))
    density = np.log(1.43e13) - 0.15 * found["hprime_km"]
    density += (found["beta_per_km"] - 0.15) * (70 - found["hprime_km"])
    assert np.log(one.density_error_factor()) == pytest.approx(density.std(), rel=0.25)


def test_the_quiet_error_is_what_a_wrong_reference_does(table):
    change = tabulated(table, (70.0, 0.36))
    given, *moved = (estimate(Fit(table, q, *change)) for q in (QUIET, (74.1, 0.3), (74, 0.302)))
    shift = 10 * np.hypot(*(one.hprime_km - given.hprime_km for one in moved))
    assert given.hprime_quiet_error_km == pytest.approx(shift, rel=0.25)


def test_a_wrapped_phase_leaves_the_truth_among_the_rivals(long_table):
    db, deg = tabulated(long_table, (56.0, 0.36))
    assert deg > 180
    assert estimate(Fit(long_table, QUIET, db, deg)).status == "unique if unwrapped"
    found = estimate(Fit(long_table, QUIET, db, deg - 360))
    (truth,) = (one for one in (found, *found.rivals) if one.turns == 1)
    assert (truth.hprime_km, truth.beta_per_km) == pytest.approx((56, 0.36), abs=0.005)
    assert found.status != "unique"


@given(st.floats(-100, 100) | st.just(np.nan), st.floats(-1e4, 1e4))
def test_any_change_gives_a_profile_that_fits_or_says_that_none_does(table, db, deg):
    found = estimate(Fit(table, QUIET, db, deg))
    if found.status == "no fit":
        assert np.isnan(found.hprime_km) and found.misfit > 3
    else:
        assert found.hprime_error_km > 0 and found.misfit < 4
        assert np.isfinite([found.density_m3(), found.hprime_quiet_error_km]).all()


def test_amplitude_alone_lies_on_the_flare_track_with_wide_errors(table):
    truth = 72.0, float(track_beta(72.0, QUIET))
    db, deg = tabulated(table, truth)
    alone, both = (estimate(Fit(table, QUIET, db, phase)) for phase in (np.nan, deg))
    assert alone.status == "amplitude only"
    assert (alone.hprime_km, alone.beta_per_km) == pytest.approx(truth, abs=0.05)
    assert alone.beta_error_per_km > 2 * both.beta_error_per_km


def test_the_track_is_continuous_through_noise_and_gaps(table, flare):
    time, truth, changes = flare
    changes = changes + np.random.default_rng(2).normal(0, (0.05, 0.5), changes.shape)
    changes[40], changes[50] = np.nan, (30, 0)
    tracker = Tracker(table, QUIET)
    live = [tracker.update(when, *change) for when, change in zip(time, changes, strict=True)]
    for track in (live, follow(table, time, np.tile(QUIET, (90, 1)), changes, (0.2, 2.0))):
        assert (track[40].status, track[50].status) == ("no data", "no fit")
        miss = np.delete([(one.hprime_km, one.beta_per_km) for one in track] - truth, [40, 50], 0)
        assert (np.abs(miss) < (0.7, 0.04)).all()


def test_the_track_stays_on_its_branch_where_a_lone_sample_would_not(table):
    truth = np.column_stack([np.linspace(74, 52, 35), np.linspace(0.30, 0.50, 35)])
    changes = [tabulated(table, one) for one in truth]
    tracker = Tracker(table, QUIET)
    live = [tracker.update(NOON + i * MINUTE, *one).hprime_km for i, one in enumerate(changes)]
    alone = [estimate(Fit(table, QUIET, *one)).hprime_km for one in changes]
    assert np.abs(alone - truth[:, 0]).max() > 2
    assert np.abs(live - truth[:, 0]).max() < 0.5


def test_a_wrong_reference_gives_a_poor_fit_and_no_leap_of_a_turn(long_table):
    truth = np.linspace(QUIET, (60, 0.62), 25)
    tracker = Tracker(long_table, (74.0, 0.31))
    when = NOON + 180 * MINUTE
    track = [
        tracker.update(when + i * MINUTE, *tabulated(long_table, p)) for i, p in enumerate(truth)
    ]
    assert track[-1].status == "poor fit"
    assert np.abs([one.hprime_km for one in track] - truth[:, 0]).max() < 2


@pytest.mark.parametrize("minutes", [0.25, 1.0, 7.0])
def test_the_sweeps_find_the_cheapest_move(minutes):
    total = np.random.default_rng(3).uniform(0, 30, _moves((0, 0), minutes).shape) ** 2
    for node in ((0, 0), (150, 20), (300, 45)):
        cheapest = (total + _moves(node, minutes)).min()
        assert _spread(total, minutes)[node] == pytest.approx(cheapest)


def test_the_tracker_at_rest_and_at_night(table):
    tracker = Tracker(table)
    for phase in (0, None):
        rest = tracker.update(NOON, 0, phase)
        assert rest.hprime_km == pytest.approx(rest.quiet_hprime_km, abs=0.05)
    assert tracker.update(NOON + 720 * MINUTE, 1, 10).status == "night"


def test_the_quiet_reference_is_the_published_one():
    def reference(latitude, when):
        ends = earth.Station("a", latitude, -2.5), earth.Station("b", latitude, 2.5)
        return quiet_profiles(earth.great_circle(*ends), np.array([when], "M8[s]"), None)[0]

    assert reference(10, "2025-03-21T12:07") == pytest.approx((70.6, 0.39), abs=0.02)
    assert reference(52.5, "2015-07-25T12:06") == pytest.approx((72.8, 0.345), abs=0.02)


def test_the_cache_serves_only_what_is_whole_and_the_same(tmp_path, monkeypatch):
    monkeypatch.setenv("DREGION_SIM_CACHE", str(tmp_path))
    calls = []

    def series(self, waveguide, *_):
        calls.append(waveguide)
        return np.full(waveguide.steps, len(calls) + 1j)

    monkeypatch.setattr(ModeSolver, "series", series)
    sea = {"ground": [{"kind": "sea"}]}
    first = table_of(settings(**sea))
    assert np.array_equal(table_of(settings(**sea)).field, first.field) and len(calls) == 1
    (file,) = tmp_path.iterdir()

    def newer(stored):
        stored.attrs["format_version"] = 2

    def altered(stored):
        stored["real"][3, 3] = 0

    for spoil in (newer, altered):
        with h5py.File(file, "r+") as stored:
            spoil(stored)
        table_of(settings(**sea))
    file.write_bytes(file.read_bytes()[:999])
    table_of(settings(**sea))
    assert len(calls) == 4
    table_of(settings(ground=[{"kind": "ice"}]))
    table_of(settings(rx="44.9,20.4", **sea))
    table_of(settings({"name": "DHO", "frequency_hz": 23e3}, **sea))
    table_of(settings(**sea), np.datetime64("1990-01-01"))
    assert len(calls) == 8
    monkeypatch.setenv("DREGION_SIM_CACHE", str(file / "not a folder"))
    assert table_of(settings(**sea)).field.shape == first.field.shape


def test_a_corner_that_cannot_be_solved_is_left_out():
    station = {"latitude_deg": 1, "longitude_deg": 80, "frequency_hz": 45.9e3}
    with pytest.warns(DRegionWarning, match="cannot be solved"):
        table = table_of(settings(station, "4,80.5", ground=[{"kind": "sea"}]))
    assert table.left_out[-1, 0] and not table.left_out[:150].any()
    found = estimate(Fit(table, QUIET, *tabulated(table, (68.0, 0.4))))
    assert min(abs(one.hprime_km - 68) for one in (found, *found.rivals)) < 0.3


@pytest.fixture(scope="module")
def recording(flare, tmp_path_factory):
    """The flare on a drifting receiver, in the layout of `run --csv`, beside a steady path."""
    time = NOON + np.arange(-7200, 14400, 10).astype("m8[s]")
    minutes = (time - NOON) / MINUTE
    db, deg = (np.interp(minutes, np.arange(90), one, 0, 0) for one in flare[2].T)
    noise = np.random.default_rng(4).normal(0, (0.03, 0.3), (time.size, 2))
    signal = np.column_stack([db + 50, (deg + 0.1 * minutes) % 360]) + noise
    rows = [
        pd.DataFrame(values, columns=["amplitude_db", "phase_deg"]).assign(time_utc=time, path=name)
        for name, values in (("DHO-Belgrade", signal), ("ICV-Belgrade", 40 + noise))
    ]
    file = tmp_path_factory.mktemp("invert") / "day.csv"
    pd.concat(rows).to_csv(file, index=False)
    return file


def test_a_recording_gives_a_track_a_table_and_figures(cli, recording, flare):
    outputs = "--csv", "track.csv", "--plot", "track.png", "--map", "map.png"
    done = cli("invert", recording, "--rx", "Belgrade", "--quiet", "74,0.3", "--json", *outputs)
    peak = json.loads(done.out)["estimates"][0]
    assert peak["path"] == "DHO-Belgrade"
    assert peak["hprime_km"] == pytest.approx(flare[1][:, 0].min(), abs=0.7)
    series = pd.read_csv("track.csv").set_index("path")
    track = series.loc["DHO-Belgrade", "hprime_km"].dropna().to_numpy()
    assert np.diff(track).max() < 0.8  # no jump back when the detector ends the flare
    during = series.loc["DHO-Belgrade"].query("time_utc >= '2020-07-01T11:00'")[:90]
    assert np.abs(during["hprime_km"].to_numpy() - flare[1][:, 0]).max() < 1
    assert set(series.loc["ICV-Belgrade", "status"]) <= {"quiet", "no data"}
    assert Path("track.png").stat().st_size > 20_000 < Path("map.png").stat().st_size


@pytest.mark.parametrize(
    ("hprime_km", "shown_km"),
    [([73.9, 79, 74], 79), ([73.9, 72, 79], 72), ([74.1, 73.7, np.nan], 73.7)],
)
def test_a_quiet_minute_does_not_stand_for_a_flare_whose_track_rises(hprime_km, shown_km):
    series = pd.DataFrame({"hprime_km": hprime_km}).reindex(columns=frame([]).columns)
    series = series.assign(event="a", path="b", quiet_hprime_km=74, hprime_error_km=0.5, misfit=1)
    assert peaks(series)["hprime_km"].tolist() == [shown_km]


def test_a_recording_of_amplitude_alone_and_a_choice_of_transmitters(cli, recording):
    pd.read_csv(recording).drop(columns="phase_deg").to_csv("amplitude.csv", index=False)
    done = cli("invert", "amplitude.csv", *PATH, "--tx", "icv", "--json")
    (peak,) = json.loads(done.out)["estimates"]
    assert peak["status"] == "amplitude only" and peak["hprime_km"] < peak["quiet_hprime_km"] - 2
    assert "not NAA" in cli("invert", "amplitude.csv", *PATH, "--tx", "NAA").err


def test_a_masked_span_is_not_inverted_and_is_named(cli, recording):
    done = cli("invert", recording, *PATH, "--mask", "11:30/11:35", "--json", "--plot", "track.png")
    found = json.loads(done.out)
    status = {one["time_utc"][11:16]: one["status"] for one in found["series"]}
    assert status["11:32"] == "no data" and status["11:20"] != "no data"
    assert found["left_out"][0]["reason"] == "masked" and "masked at 2020-07-01 11:30" in done.err


def test_a_models_ground_and_solver_make_the_table():
    class Linear:
        """A phase of 3 degrees for each km that h' falls, and 20 dB for each unit of beta."""

        def series(self, waveguide, distance_m, progress=None):
            assert {one.ground_conductivity_s_m for one in waveguide.segments} == {4.0}
            hprime, beta = waveguide.segments[0].ionosphere.wait_parameters
            return 10**beta * np.exp(-1j * np.radians(3 * hprime))

    model = replace(Model.from_config({"ground": [{"kind": "sea"}]}), backend=Linear())
    found = invert_change("DHO", "Belgrade", 2.0, 15.0, model=model).estimates.iloc[0]
    assert (found["hprime_km"], found["beta_per_km"]) == pytest.approx((69, 0.40), abs=0.005)


def test_numbers_on_the_command_line(cli, table):
    db, deg = tabulated(table, (70.0, 0.36))
    numbers = "invert", *PATH, "--delta-amplitude", db, "--altitude", 74
    shown = cli(*numbers, "--delta-phase", deg, "--plot", "table.png").out
    assert "70.0 +- " in shown and "0.360 +- " in shown
    done = cli(*numbers, "--delta-phase", -deg, "--flip-phase", "--json")
    (found,) = json.loads(done.out)["estimates"]
    wait = 1.43e13 * np.exp(-0.15 * 70 + (0.36 - 0.15) * 4)
    assert found["electron_density_m3"] == pytest.approx(wait, rel=0.01)


def test_no_fit_and_night_are_said(cli, table):
    done = cli("invert", *PATH, "--delta-amplitude", 25, "--delta-phase", 10)
    assert "no fit" in done.out and "no profile in the table" in done.err
    with pytest.warns(DRegionWarning, match="darkness"):
        found = invert_change("DHO", "Belgrade", 1, 5, time="2020-07-01T23:00")
    assert found.estimates["hprime_km"].isna().all()


def test_no_signal_gives_no_flares_and_says_why(cli):
    time = NOON + np.arange(240) * MINUTE
    pd.DataFrame({"time": time, "DHO amplitude (dB)": 3.0}).to_csv("flat.csv", index=False)
    done = cli("invert", "flat.csv", "--rx", "Belgrade", "--plot", "flat.png")
    assert (done.code, done.out) == (0, "No flares.\n")
    assert "no signal" in done.err
    assert "--rx" in cli("invert", "flat.csv").err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "either a recording"),
        ("--delta-amplitude nan", "give a change"),
        ("--delta-amplitude inf", "within 100"),
        ("--delta-phase 1 --delta-phase 2", "one for each transmitter"),
        ("--delta-phase 1 --quiet 74", "such as 74,0.30"),
        ("--delta-phase 1 --quiet 0.3,74", "h' [km] must lie"),
        ("--delta-phase 1 --quiet 74,nan", "beta [1/km] must lie"),
        ("--delta-phase 1 --altitude 70000", "between 50 and 90"),
        ("--delta-phase 1 --phase-error 0", "phase error"),
        ("--delta-phase 1 --set chemistry.x=1", "only transmitters"),
        ("--delta-phase 1 --date 2020-01-01", "--time"),
        ("--delta-phase 1 --baseline bridge", "for a recording"),
        ("--delta-phase 1 --map map.txt", "must end in"),
    ],
)
def test_bad_input_is_refused(cli, arguments, words):
    done = cli("invert", *PATH, *arguments.split())
    assert done.code == 1 and words in done.err
    with pytest.raises(InputError, match="read_recording"):
        invert("day.csv")


def test_a_map_keeps_a_path_whole_across_the_date_line():
    path = earth.great_circle(earth.transmitter("NPM"), earth.Station("$x$", -45.9, 170.5))
    row = {"path": "a", "time_utc": pd.NaT, "status": "unique", "electron_density_m3": 2e9}
    found = Inversion(pd.DataFrame([row]), pd.DataFrame(), 70.0, {"a": path})
    axes = plot_inversion_map(found).axes[0]
    assert np.ptp(axes.get_xlim()) < 90
    assert np.abs(np.diff(axes.lines[0].get_xdata())).max() < 1


def test_the_published_flares_at_belgrade(shared, table):
    flares = pd.read_csv(shared / "data/tables/flare_vlf.csv").query("Transmiter == 'DHO'")
    db, deg, beta, hprime = flares.iloc[:, 5:9].to_numpy().T
    found = pd.DataFrame(vars(estimate(Fit(table, QUIET, *p))) for p in zip(db, deg, strict=True))
    assert (found["hprime_km"] - hprime).abs().median() < 0.5
    assert (found["beta_per_km"] - beta).abs().median() < 0.03


def test_a_real_recording_of_amplitude_alone(shared):
    file = shared / "data/vlf/sid_ireland"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DRegionWarning)
        found = invert(read_recording(sorted(file.glob("20210703*"))))
    large = found.estimates[found.estimates["time_utc"].dt.hour == 14]
    assert set(large["status"]) == {"amplitude only"}
    assert (large["hprime_km"] < large["quiet_hprime_km"] - 2).any()
