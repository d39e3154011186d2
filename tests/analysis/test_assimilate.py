"""Twin tests: the truth has other parameters, air and noise than the fit starts from."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dregion_sim
from dregion_sim import InputError, Model, Species, formats, plots, sun
from dregion_sim.analysis import Flag, assimilate, compare, recorded_paths
from dregion_sim.analysis.assimilation.day import _retrieved_flares, fit_day
from dregion_sim.analysis.assimilation.forward import ambient_prior, ambient_unknowns
from dregion_sim.analysis.assimilation.nowcast import Nowcaster
from dregion_sim.cli import main
from dregion_sim.earth import great_circle, receiver, transmitter
from dregion_sim.pipeline.snapshot import Snapshot

QUICK = {"grid.points": 3, "grid.segment_km": 700, "grid.spacing_km": 2, "grid.top_km": 100}
QUICK |= {"grid.spin_up_s": 3600, "grid.chemistry_step_s": 10, "threads": 1}
DAY = {"date": "2012-06-20", "start": "09:00", "end": "12:00", "xray.background": "B6"}
PEAKS = {"09:50": 3e-5, "10:20": 1.2e-5, "11:15": 2e-4}
NO, MORE_NO = "ionization.no_scale", 1.3
MINUTE = np.timedelta64(60, "s")


def at(clock):
    return np.datetime64(f"2012-06-20T{clock}", "ns")


def truth_of(model=None, **keys):
    flares = [{"flux": flux, "peak": f"2012-06-20T{peak}"} for peak, flux in PEAKS.items()]
    flares = flares[:1] if "end" in keys else flares
    keys = QUICK | DAY | {"xray.flares": flares, "profiles": False} | keys
    return dregion_sim.simulate(overrides=keys, model=model or Model.from_config())


def received(day, path, late_s=0):
    """Return a path with 0.05 dB and 0.5° of noise, a gain of -30 dB, and a drift of 6° an hour."""
    own, rng = day.sel(path=path), np.random.default_rng(len(path))
    noise, hours = rng.normal(size=(2, own.time.size)), np.arange(own.time.size) / 60
    return dregion_sim.analysis.RecordedPath(
        own.transmitter.item(),
        own.time.values + np.timedelta64(late_s, "s"),
        own.amplitude_db.values - 30 + 0.05 * noise[0],
        own.phase_deg.values + 77 + 6 * hours + 0.5 * noise[1],
        np.zeros(hours.size, np.uint16),
        transmitter=transmitter(own.transmitter.item()),
        receiver=receiver(own.receiver.item()),
    )


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    value = MORE_NO * Model.from_config().parameters()[NO].value
    keys = {"tx": ["DHO", "NSY"], "rx": ["Belgrade", "Nancay"], NO: value}
    day = truth_of(paths=["DHO-Belgrade", "NSY-Nancay"], **keys, **{"atmosphere.model": "msis00"})
    dregion_sim.save_result(day, file := tmp_path_factory.mktemp("truth") / "truth.h5")
    return day.assign_attrs(file=file)


@pytest.fixture(scope="module")
def retrieved(truth):
    paths = [received(truth, "DHO-Belgrade"), received(truth, "NSY-Nancay", late_s=300)]
    paths = [one.with_flag(Flag.OFF_AIR, one.time >= at("11:50")) for one in paths]
    return assimilate(paths, end="12:00", overrides=QUICK)


def test_overlapping_flares_are_sized_within_their_intervals(retrieved):
    held = 0
    for clock, flux in PEAKS.items():
        flare = retrieved.isel(flare=abs(retrieved.flare_peak.values - at(clock)).argmin())
        assert abs(flare.flare_peak.values - at(clock)) <= 4 * MINUTE
        assert 0.5 < flare.flare_flux_w_m2 / flux < 2
        assert flare.flare_flux_high_w_m2 < 8 * flare.flare_flux_low_w_m2
        held += bool(flare.flare_flux_low_w_m2 < flux < flare.flare_flux_high_w_m2)
    assert held >= 2  # 90% intervals hold all three only 73% of the time


@pytest.mark.parametrize(
    ("rise", "peak", "listed"), [(1.33, "10:59", 0), (1.33, "10:00", 1), (1.5, "10:59", 1)]
)
def test_a_faint_rise_is_a_flare_only_if_it_is_seen_to_end(rise, peak, listed):
    time = np.arange(at("09:00"), at("11:00"), MINUTE)
    flare = sun.Flare(at(peak), 2.5e-6 * rise)
    curve = sun.synthetic_light_curve(time, [flare], background_w_m2=2.5e-6)
    assert len(sun.find_flares(curve)) == 1
    assert len(_retrieved_flares(curve)) == listed


def test_each_receiver_has_its_own_gain_drift_and_clock(retrieved):
    assert retrieved.explained.all()
    assert retrieved.gain_db.values == pytest.approx([-30, -30], abs=2)
    assert retrieved.phase_drift_deg_per_h.values == pytest.approx([6, 6], abs=4)
    assert retrieved.clock_offset_s.values == pytest.approx([0, -300], abs=60)


def test_off_the_air_the_flux_has_no_upper_bound(retrieved):
    off, on = retrieved.sel(time=at("11:56")), retrieved.sel(time=at("09:20"))
    assert off.xray_or_more and off.xray_high_w_m2 > 1e-3 and off.xray_low_w_m2 < 1e-6
    assert not on.xray_or_more and on.xray_high_w_m2 < 5e-6


def test_the_ionosphere_has_intervals_that_hold_the_truth(retrieved, truth):
    low, high = retrieved.hprime_low_km, retrieved.hprime_high_km
    assert ((low < truth.hprime_km) & (truth.hprime_km < high)).mean() > 0.7
    assert (high - low).median() < 4
    assert (retrieved.electron_density_low <= retrieved.electron_density).all()
    assert (retrieved.hf_absorption_db < retrieved.hf_absorption_high_db).all()


def test_the_result_is_an_ordinary_one(retrieved, truth, tmp_path):
    dregion_sim.save_result(retrieved, file := tmp_path / "fit.h5")
    with dregion_sim.open_result(file) as stored:
        assert compare(stored, received(truth, "DHO-Belgrade")).scores["correlation"].min() > 0.9
        assert len(plots.plot_assimilation(stored, goes=formats.read_xray(truth.file)).axes) == 5
    mapped = Snapshot.of(file, time="11:15").sun.channels(np.array([at("11:15")]))["xray_long"]
    assert mapped == pytest.approx(retrieved.xray_long_w_m2.sel(time=at("11:15")).item(), 0.01)


def test_a_saturated_amplitude_gives_no_confident_small_class(truth):
    path = received(truth, "DHO-Belgrade")
    network = fit_day(replace(path, phase_deg=path.phase_deg * np.nan), overrides=QUICK)[1]
    low, high, _ = (end[network.time == at("11:15")] for end in network.fit.interval())
    assert low < PEAKS["11:15"] < high


def test_given_the_flux_the_rest_of_the_day_is_predicted(truth):
    path = received(truth, "DHO-Belgrade", late_s=-420)
    path = replace(path, amplitude_db=np.where(path.time > at("10:40"), 0, path.amplitude_db))
    fit = assimilate(path, truth.file, until="10:40", start="09:00", overrides=QUICK)
    assert fit.explained.all() and fit.clock_offset_s.item() == pytest.approx(420, abs=30)
    assert fit.recorded_amplitude_db.sel(time=slice(at("10:50"), None)).isnull().all()
    later = fit.sel(time=slice(at("11:00"), at("11:50")), path="DHO-Belgrade")
    true = truth.sel(time=later.time, path="DHO-Belgrade")
    assert ((later.phase_low_deg < true.phase_deg) & (true.phase_deg < later.phase_high_deg)).all()
    assert abs(later.amplitude_db - true.amplitude_db).max() < 1
    assert (fit.xray_low_w_m2 == fit.xray_high_w_m2).all()


def test_a_fit_that_does_not_explain_the_recording_says_so(truth):
    with pytest.warns(dregion_sim.DRegionWarning, match="DHO-Belgrade: the fit does not explain"):
        fit = assimilate(
            received(truth, "DHO-Belgrade"), truth.file, flip_phase=True, overrides=QUICK
        )
    assert not fit.explained.any()


def test_at_night_nothing_is_claimed(truth):
    path = received(truth.isel(time=slice(30)), "DHO-Belgrade", late_s=14 * 3600)
    with pytest.warns(dregion_sim.DRegionWarning, match="no usable samples"):
        fit = assimilate(path, overrides=QUICK)
    assert fit.xray_or_more.all() and not fit.sizes["flare"] and not fit.explained.any()


class Instant:
    """A chemistry with no parameters and no delay."""

    species = (Species("electron", -1),)

    def solve(self, env, production, initial):
        return {"electron": np.sqrt(production / (1e-11 * np.exp((75 - env.altitude_km) / 5)))}


def test_a_users_chemistry_is_fitted_as_ours_is():
    model = Model.from_config().with_chemistry(Instant())
    path = received(truth_of(model, tx="DHO", rx="Belgrade", end="10:10"), "DHO-Belgrade")
    network = fit_day(path, overrides=QUICK, model=model)[1]
    assert not any(key.startswith("chemistry") for key in network.unknowns)
    flux = network.fit.flux()
    assert 0.5 < flux.max() / PEAKS["09:50"] < 2
    assert abs(network.time[flux.argmax()] - at("09:50")) <= 2 * MINUTE  # with its delay, not ours


def test_paths_share_the_unknowns_of_the_region_that_they_cross():
    ends = [("DHO", "Belgrade"), ("GQD", "Belgrade"), ("NWC", "Kolkata")]
    paths = [great_circle(transmitter(tx), receiver(rx)) for tx, rx in ends]
    unknowns = ambient_unknowns(Model.from_config(), flux_known=True)
    prior = ambient_prior({NO: unknowns[NO]}, paths)
    assert prior[0, 1] > 0.9 and prior[0, 2] < 0.6


def test_the_nowcast_gives_flux_absorption_and_recovery(truth):
    paths, caster = [received(truth, "DHO-Belgrade")], Nowcaster(Model.from_config(None, QUICK))
    assert caster.update(paths, at("09:30")).recovery is None
    now = caster.update(paths, at("11:18"))
    last, loss = now.flux.iloc[-1], now.absorption["hf_absorption_db"]
    assert (
        last["xray_low_w_m2"] < truth.xray_long_w_m2.sel(time=at("11:18")) < last["xray_high_w_m2"]
    )
    assert loss.iloc[0] > 3 * loss.iloc[-1] and at("11:40") < now.recovery < at("14:00")
    assert caster.update(paths, at("12:30")) is None


@pytest.fixture
def folder(truth, tmp_path):
    (folder := tmp_path / "sid").mkdir()
    path = received(truth.isel(time=slice(70)), "DHO-Belgrade")
    for day in (0, 3):
        table = {"time": path.time + day * 1440 * MINUTE, "amplitude_db": path.amplitude_db}
        pd.DataFrame(table | {"phase_deg": path.phase_deg}).to_csv(
            folder / f"{day}.csv", index=False
        )
    return folder


def test_one_command_goes_from_a_folder_to_a_light_curve(folder, tmp_path, capsys):
    flags = f"--tx DHO --rx Belgrade --date 2012-06-20 --json --csv {tmp_path}/fit.csv".split()
    with pytest.raises(SystemExit, match="0"):
        main(["assimilate", str(folder), *flags, *(f"--set={k}={v}" for k, v in QUICK.items())])
    report, table = json.loads(capsys.readouterr().out), pd.read_csv(tmp_path / "fit.csv")
    assert report["explained"] and report["light_curve"] == "retrieved"
    assert any(f["flux_low_w_m2"] < PEAKS["09:50"] < f["flux_high_w_m2"] for f in report["flares"])
    assert table.eval("xray_low_w_m2 < xray_long_w_m2 < xray_high_w_m2").all()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--tx DHO --rx Belgrade", "Choose a day"),
        ("--tx DHO --rx Belgrade --date 2012-06-21", "nothing was recorded on 2012-06-21"),
        ("--tx DHO --date 2012-06-20", "Give --rx"),
        ("--rx Belgrade --date 2012-06-20", "not in the catalogue"),
        ("--tx DHO --rx Belgrade --date 2012-06-20 --until 08:00", "nothing was recorded by"),
        ("--tx DHO --rx Belgrade --rx Belgrade --date 2012-06-20 --until soon", "until"),
        ("--tx DHO --rx Belgrade --date 2012-06-20 --set xray.background=X50", "xray.background"),
        ("--tx DHO --rx Belgrade --date 2012-06-20 --set tx=NAA", "the recordings, --start"),
    ],
)
def test_bad_input_gets_one_message(folder, flags, message):
    with pytest.raises(SystemExit, match=message):
        main(["assimilate", str(folder), *flags.split()])


def test_a_result_gives_all_its_receivers(truth, capsys):
    flags = [f"--set={key}={value}" for key, value in QUICK.items()]
    with pytest.raises(SystemExit, match="0"):
        main(["assimilate", str(truth.file), "--end", "09:30", "--json", *flags])
    assert len(json.loads(capsys.readouterr().out)["paths"]) == 2


def test_what_is_no_recording_or_comes_twice_is_refused(truth):
    with pytest.raises(InputError, match="recordings must be"):
        assimilate("day.csv")
    with pytest.raises(InputError, match="given twice"):
        assimilate(recorded_paths(received(truth, "DHO-Belgrade")) * 2)
    with (
        pytest.raises(InputError, match="the flux runs from"),
        warnings.catch_warnings(action="ignore"),
    ):
        assimilate(received(truth, "DHO-Belgrade", late_s=86400), truth.file)
