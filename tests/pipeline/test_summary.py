"""The flare summary says the same for any span and step, or says why it cannot."""

import numpy as np
import pytest
import xarray as xr

from dregion_sim import InputError, flare_summary, open_result, save_result, simulate, sun
from dregion_sim.results.summary import _recovery_s

RUN = {"tx": "DHO", "rx": "Belgrade", "date": "2025-06-01", "start": "10:30", "end": "12:30"}
RUN |= {"grid": {"points": 3, "segment_km": 700, "spin_up_s": 3600}, "profiles": False}


def summary(*flares, **keys):
    return flare_summary(simulate(RUN | {"xray.flares": flares} | keys))


@pytest.fixture(scope="module")
def whole():
    return summary("X1@11:00").iloc[0]


def test_a_span_that_starts_in_the_rise_has_no_false_baseline(whole):
    part = summary("X1@11:00", start="10:57").iloc[0]
    assert part.delta_phase_deg == pytest.approx(whole.delta_phase_deg, abs=0.2)
    day = simulate(RUN | {"xray.flares": "X1@11:00"}).sel(
        time=slice("2025-06-01T10:57", "2025-06-01T11:15")
    )
    seen = (day.amplitude_db - day.quiet_amplitude_db).max()  # its top, at saturation, came earlier
    assert part.delta_amplitude_db == pytest.approx(seen.item(), abs=0.05)
    assert "partial" in part.remarks and "partial" not in whole.remarks


@pytest.mark.parametrize("span", [{"start": "11:05"}, {"start": "11:25"}, {"end": "10:57"}])
@pytest.mark.filterwarnings("ignore:xray.flares")
def test_a_flare_that_peaks_outside_the_span_is_listed_while_it_is_felt(span):
    (row,) = summary("X1@11:00", **span).itertuples()
    assert row.flare_class == "X1.0" and "partial" in row.remarks and row.delta_phase_deg > 20
    assert np.isnan(row.recovery_s)


@pytest.mark.filterwarnings("ignore:xray.flares")
def test_a_flare_that_has_faded_or_not_begun_is_not():
    assert summary("C2@06:00", "X1@13:20").empty


@pytest.mark.parametrize("flare", ["C3@11:00", "M1@11:00", "M2@11:00"])
def test_the_delays_do_not_depend_on_the_step(flare):
    keys = {"start": "10:40", "end": "11:12", "propagation.every_step": True}
    slow, fast = (summary(flare, step_s=step, **keys).iloc[0] for step in (60, 10))
    for name in ("delay_s", "phase_delay_s"):
        assert slow[name] == pytest.approx(fast[name], abs=1.5)


def test_saturation_overlap_and_a_long_step_are_marked(whole, cli):
    assert whole.delay_s < 0 < whole.phase_delay_s and whole.remarks == "saturated"
    assert summary("C3@11:00").remarks.tolist() == [""]
    assert summary("C3@11:00", step_s=300).remarks.tolist() == ["coarse"]
    assert summary("C5@11:00", "C8@11:18").remarks.tolist() == ["overlaps"] * 2
    save_result(simulate(RUN | {"xray.flares": ["X1@11:00"]}), "day.h5")
    assert "saturated: the amplitude turns back" in cli("run", "day.h5").out


def test_the_recovery_is_where_the_phase_is_down_to_a_quarter():
    day = simulate(RUN | {"xray.flares": ["M1@11:00"]})
    row, change = flare_summary(day).iloc[0], (day.phase_deg - day.quiet_phase_deg)[:, 0]
    then = change.interp(time=row.peak_utc + np.timedelta64(round(row.recovery_s), "s"))
    assert then.item() == pytest.approx(row.delta_phase_deg / 4, rel=0.03)


@pytest.mark.parametrize(
    ("flux", "name"),
    [(2.38e-5, "M2.3"), (2.388e-6, "C2.3"), (8.499e-6, "C8.4"), (np.float32(4.1e-5), "M4.1")],
)
def test_classes_are_rounded_down_as_noaa_does(flux, name):
    assert sun.flux_to_class(flux) == name


def test_a_result_with_any_block_zeroed_is_refused_or_unharmed(tmp_path):
    day = simulate(RUN | {"xray.flares": ["M1@11:00"], "end": "11:10", "profiles": True})
    save_result(day, path := tmp_path / "day.h5")
    sound, refused = path.read_bytes(), 0
    for first in range(0, len(sound), 8192):
        holed = sound[:first] + bytes(4096) + sound[first + 4096 :]
        (path := tmp_path / f"{first}.h5").write_bytes(holed[: len(sound)])
        try:
            with open_result(path) as opened:
                xr.testing.assert_equal(opened, day)
        except InputError as error:
            refused += str(path) in str(error)
    assert refused > len(sound) / 8192 * 0.8


def test_zeros_in_a_heap_are_refused_before_hdf5_can_hang_on_them(tmp_path):
    save_result(
        simulate(RUN | {"xray.flares": ["M1@11:00"], "end": "11:10"}), path := tmp_path / "day.h5"
    )
    sound = path.read_bytes()
    for first in (sound.index(b"GCOL") + 16, sound.rindex(b"GCOL") + 16):
        path.write_bytes(sound[:first] + bytes(512) + sound[first + 512 :])
        with pytest.raises(InputError, match="part of its text is missing"):
            open_result(path)


def test_a_change_that_is_over_before_the_peak_is_no_recovery():
    seconds = np.arange(0.0, 900, 60)
    change = np.interp(seconds, [0, 120, 240, 420, 780], [0, -10, 0, 6, 0])
    assert _recovery_s(seconds, change, change[:10], 360) == pytest.approx(690 - 360)
    assert _recovery_s(seconds, change, change[:10], 120) == pytest.approx(210 - 120)
