import numpy as np
import pytest

from dregion_sim import InputError, plots, save_result, simulate
from dregion_sim.cli import main
from dregion_sim.results import density_response

DRAW = plots.plot_production, plots.plot_density, plots.plot_delay


def planted(flare):
    """The run with an excess and an amplitude whose peaks are known."""
    after_s = (flare.time - flare.flare_peak[0]) / np.timedelta64(1, "s")
    delay_s = 400 - 3 * flare.altitude
    bump = np.exp(-(((after_s - delay_s) / 200) ** 2) - ((flare.altitude - 92.5) / 25) ** 2)
    quiet = 0 * flare.quiet_electron_density.astype(float) + 1e8
    return flare.assign(
        quiet_electron_density=quiet,
        electron_density=quiet + 1e10 * bump,
        quiet_amplitude_db=0 * flare.amplitude_db + 60,
        amplitude_db=0 * flare.amplitude_db + 60 - 2 * np.exp(-(((after_s - 175) / 200) ** 2)),
    )


def test_known_peaks_are_found_between_the_samples(flare):
    response = density_response(planted(flare)).isel(flare=0)
    assert response.excess_height_km.item() == pytest.approx(92.5, abs=1)
    assert response.amplitude_delay_s.item() == pytest.approx(175, abs=2)
    np.testing.assert_allclose(response.density_delay_s, 400 - 3 * response.altitude, atol=2)
    assert response.excess_density.max().item() == pytest.approx(1e10, rel=0.03)


def test_the_dot_is_where_the_two_delays_agree(flare):
    (dot,) = (n for n in plots.plot_delay(planted(flare)).axes[0].lines if n.get_marker() == "o")
    np.testing.assert_allclose(dot.get_xydata()[0], (175, 75), atol=2)


@pytest.mark.parametrize(("above_km", "top_km"), [(100, 100), (0, np.inf)])
def test_an_excess_too_faint_to_time_is_drawn_only_if_there_is_no_other(flare, above_km, top_km):
    result = planted(flare)
    excess = result.electron_density - result.quiet_electron_density
    quiet = result.quiet_electron_density.where(
        flare.altitude <= above_km, 300 * excess.max("time")
    )
    result = result.assign(quiet_electron_density=quiet, electron_density=quiet + excess)
    assert density_response(result).density_delay_s.notnull().all()
    delay, altitude = plots.plot_delay(result).axes[0].lines[-1].get_data()
    np.testing.assert_array_equal(np.isfinite(delay), altitude <= top_km)


def test_the_point_can_be_chosen_and_its_sources_add_up(flare):
    for distance_km, point in ((None, -1), (100, 0)):
        axes = plots.plot_production(flare, path="dho", distance_km=distance_km).axes[0]
        lines = {line.get_label(): line.get_ydata() for line in axes.lines}
        expected = flare.production_xray.isel(point=point).sel(altitude=100)
        np.testing.assert_array_equal(lines["X-rays"], expected)
        np.testing.assert_allclose(lines.pop("total"), sum(lines.values()), rtol=1e-5)
    with pytest.raises(InputError, match="must lie between 0 and"):
        plots.plot_density(flare, distance_km=9000)


@pytest.mark.parametrize("kind", ["day", "production", "density", "Delay"])
def test_the_command_draws_each_kind(flare, tmp_path, kind):
    save_result(flare, tmp_path / "day.h5")
    with pytest.raises(SystemExit) as stop:
        main(["plot", str(tmp_path / "day.h5"), "--kind", kind, "-o", str(tmp_path / "f.svg")])
    assert not stop.value.code
    words = {"day": "Amplitude", "production": "cosmic rays", "density": "Excess", "Delay": "VLF"}
    assert words[kind] in (tmp_path / "f.svg").read_text(encoding="utf-8")


def test_a_result_without_profiles_is_explained(short):
    result = simulate(short, {"profiles": False, "end": "11:25", "xray.flares": []})
    for function in (*DRAW, density_response):
        with pytest.raises(InputError, match="profiles=true"):
            function(result)


def test_a_night_without_flares_has_no_delay_but_the_other_figures(short, tmp_path):
    result = simulate(short, {"start": "23:00", "end": "23:01", "xray.flares": []})
    for draw in DRAW[:2]:
        plots.save_figure(draw(result), tmp_path / "figure.png")
    assert density_response(result).sizes["flare"] == 0
    with pytest.raises(InputError, match="no delay to draw"):
        plots.plot_delay(result)
