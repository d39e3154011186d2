from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from dregion_sim import sun
from dregion_sim.errors import InputError
from dregion_sim.ionization import IonizationParameters, xray_production
from dregion_sim.ionization.cross_sections import GASES, euv_cross_sections

UNSCALED = IonizationParameters(
    no_scale=1, no_falloff_per_km=0, cosmic_ray_scale=1, night_lyman_alpha_scale=1
)


def test_the_result_is_labelled(inputs):
    time = np.datetime64("2025-03-21T12:00") + np.arange(2)
    zenith = inputs.zenith([30, 120]).assign_coords(time=time)
    result = inputs.run([30, 120], zenith_deg=zenith)
    assert list(result) == ["xray", "euv", "lyman_alpha", "night_glow", "cosmic_rays"]
    for rate in result.values():
        assert (rate.dims, rate.dtype) == (("time", "point", "altitude"), np.float32)
        assert rate.attrs["units"] == "m-3 s-1"
    assert np.array_equal(result.time, time)
    assert [bool(rate[1].any()) for rate in result.values()] == [False] * 3 + [True] * 2
    alone = xray_production(
        inputs.air(), zenith, inputs.thermal(1.5, 2), altitude_km=result.altitude
    )
    xr.testing.assert_identical(alone, result.xray)


def test_sources_match_a_separate_implementation(inputs, shared):
    bands = pd.read_csv(shared / "reference" / "euv_bands.csv", comment="#")
    flux = 1e4 * bands.f_ref * (1 + 50 * bands.A) * np.array([0, 0, 0.5] + [1] * 19)
    reference = pd.read_csv(shared / "reference" / "prototype_profiles.csv", comment="#")
    reference = reference[reference.alt_km <= 110]  # higher up, the tides in its NO count
    ours = inputs.run(
        30, euv=inputs.euv(flux=flux), altitude_km=reference.alt_km, parameters=UNSCALED
    ).squeeze()
    for name, column in (
        ("euv", "q_euv"),
        ("lyman_alpha", "q_lya"),
        ("night_glow", "q_nightglow"),
        ("cosmic_rays", "q_cosmic"),
    ):
        expected = 1e6 * reference[column].to_numpy()
        strong = expected > 0.01 * expected.max()
        # The reference's own stated accuracy: its air has tides, and its latitude is geographic.
        np.testing.assert_allclose(ours[name][strong], expected[strong], rtol=0.2, err_msg=name)


@pytest.mark.parametrize("zenith_deg", [0, 75, 89.3, 93])
def test_euv_follows_beer_lambert_with_all_six_gases(inputs, zenith_deg):
    air, heights, table = inputs.air(), np.array([100.0, 115.0, 140.0]), euv_cross_sections()
    flux = inputs.euv().photon_flux.values[0]
    expected = []
    for height in heights:
        columns = [inputs.slant_column(air[gas], height, zenith_deg) for gas in GASES]
        local = [air[gas].sel(altitude=height).item() for gas in GASES]
        expected.append(local @ table.ion_pairs @ (flux * np.exp(-(columns @ table.absorption))))
    ours = inputs.run(zenith_deg, altitude_km=heights, parameters=UNSCALED).euv.squeeze()
    np.testing.assert_allclose(ours, expected, rtol=0.01, atol=1e-4 * max(expected))


def test_lyman_alpha_is_down_by_e_near_74_km(inputs):
    rate = inputs.run(0, parameters=UNSCALED).lyman_alpha.squeeze()
    light = rate / inputs.air().no.squeeze()
    assert light[-1] == pytest.approx(2e-22 * 4.773e15, rel=0.002)
    assert 72 < np.interp(np.exp(-1), light / light[-1], light.altitude) < 77


def test_cosmic_rays_are_stronger_polewards_and_under_a_quiet_sun(inputs):
    def per_molecule(latitude, f107):
        air = inputs.air().assign_coords(geomagnetic_latitude=("point", [latitude]))
        rate = inputs.run(air=air, euv=inputs.euv(f107=f107), parameters=UNSCALED).cosmic_rays
        return float((rate / air.number_density).mean())

    assert per_molecule(0, 70) == pytest.approx(1.74e-18, rel=1e-5, abs=0)
    assert per_molecule(0, 70) < per_molecule(-45, 200) < per_molecule(45, 70)
    assert per_molecule(60, 70) == per_molecule(90, 70)


def test_each_parameter_acts_on_its_own_sources(inputs):
    def ratios(**change):
        parameters = replace(UNSCALED, **change)
        ratio = inputs.run(parameters=parameters) / inputs.run(parameters=UNSCALED)
        ratio["euv"] = ratio.euv.sel(altitude=100, drop=True)  # at 80 km it too acts on NO alone
        return {k: round(float(v), 2) for k, v in ratio.sel(altitude=80).squeeze().items()}

    same = dict.fromkeys(["xray", "euv", "lyman_alpha", "night_glow", "cosmic_rays"], 1.0)
    assert ratios(cosmic_ray_scale=2) == same | {"cosmic_rays": 2}
    assert ratios(night_lyman_alpha_scale=2) == same | {"night_glow": 2}
    assert ratios(no_scale=2) == same | {"night_glow": 2, "lyman_alpha": 2}


def test_nitric_oxide_falls_off_below_74_km_only(inputs):
    def lyman_alpha(falloff):
        parameters = replace(UNSCALED, no_falloff_per_km=falloff)
        rates = inputs.run(0, altitude_km=[64.0, 70.0, 74.0, 85.0], parameters=parameters)
        return rates.lyman_alpha.squeeze()

    np.testing.assert_allclose(lyman_alpha(0.2) / lyman_alpha(0), np.exp([-2, -0.8, 0, 0]), 1e-3)


def test_sunset_has_no_steps_or_kinks(inputs):
    angles = np.arange(0, 104, 0.01)  # so close that a step of 0.1 % stands out from the curvature
    result = inputs.run(angles, altitude_km=np.arange(50.0, 141.0, 10)).squeeze()
    for name in ("xray", "euv", "lyman_alpha"):
        rate = result[name].values.astype(float)
        level = np.log(rate + 1e-4 * rate[0] + 1e-3)
        assert np.diff(level, axis=0).max() < 2e-4, name
        assert np.abs(np.diff(level, 3, axis=0)).max() < 2e-3, name
        assert np.abs(np.diff(level[angles < 85][::5], 2, axis=0)).max() < 1e-3, name


def test_times_points_and_heights_can_be_split_or_reordered(inputs):
    rng = np.random.default_rng(2)
    air = inputs.air([-70, 0, 45])
    zenith = xr.DataArray(np.sort(rng.uniform(0, 180, (150, 3)), axis=0), dims=("time", "point"))
    change = xr.DataArray(rng.uniform(0.5, 2, 150), dims="time")
    xray, euv = inputs.thermal(1, 150) * change, inputs.euv(150) * change
    whole = inputs.run(air=air, zenith_deg=zenith, xray=xray, euv=euv)
    times, heights = {"time": slice(60, 90)}, [120.0, 61.0, 95.0]
    part = inputs.run(
        air=air.isel(point=[2]),
        zenith_deg=zenith[times].isel(point=[2]).T,
        xray=xray[times].isel(energy=slice(None, None, -1)),
        euv=euv[times],
        altitude_km=heights,
    )
    expected = whole[times].isel(point=[2]).sel(altitude=heights)
    xr.testing.assert_allclose(part, expected, rtol=1e-3, atol=1e-6)


def test_the_sun_stages_bins_are_the_tables_own():
    from dregion_sim.ionization.response import bundled_table

    assert np.isin(sun.XRAY_EDGES_KEV.round(9), bundled_table().energy_edges_kev.round(9)).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda i: {"altitude_km": [70e3]}, "altitude_km"),
        (lambda i: {"altitude_km": []}, "altitude_km"),
        (lambda i: {"zenith_deg": i.zenith(np.nan)}, "zenith_deg is nan at time 0, point 0"),
        (lambda i: {"zenith_deg": np.zeros((1, 1))}, "DataArray by"),
        (lambda i: {"air": i.air([0, 10])}, "air and zenith_deg differ in their points"),
        (lambda i: {"air": i.air().drop_vars("no")}, "air has no 'no'"),
        (lambda i: {"air": i.air().sel(altitude=slice(40, 140))}, "altitude must rise"),
        (lambda i: {"air": i.air().assign(o2=lambda a: a.o2 * 0 - 1)}, "o2 is -1"),
        (lambda i: {"xray": -i.thermal(1)}, "xray is -"),
        (lambda i: {"xray": i.thermal(1, times=2)}, "differ in their times"),
        (lambda i: {"xray": i.thermal(1, edges=np.array([0.5, 2]))}, "only 1 to 100 keV"),
        (lambda i: {"xray": i.thermal(1).isel(energy=[0, 0])}, "overlap"),
        (lambda i: {"xray": i.thermal(1).drop_vars("energy_hi")}, "no 'energy_hi'"),
        (lambda i: {"euv": i.euv().isel(band=slice(20))}, "22 bands"),
    ],
)
def test_bad_input_is_refused(inputs, change, message):
    with pytest.raises(InputError, match=message):
        inputs.run(**change(inputs))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("no_scale", -1),
        ("no_scale", "1"),
        ("no_falloff_per_km", -0.1),
        ("cosmic_ray_scale", np.nan),
        ("ion_pair_energy_ev", 0),
    ],
)
def test_bad_parameters_are_refused(name, value):
    with pytest.raises(InputError, match=name):
        IonizationParameters(**{name: value})


def test_a_rate_owes_nothing_to_the_other_times_and_heights(inputs):
    angles, heights = np.array([20.0, 20.0, 88.0, 120.0, 95.0]), np.arange(40.0, 141.0)
    xray = xr.concat([inputs.thermal(kev) for kev in (0.4, 2, 2, 2, 0.4)], "time")
    whole = inputs.run(angles, xray=xray)
    some = np.random.default_rng(0).permutation(heights)[:19]
    for time, angle in enumerate(angles):
        alone = inputs.run(angle, xray=xray[[time]], altitude_km=some)
        xr.testing.assert_allclose(alone, whole.isel(time=[time]).sel(altitude=some), 1e-3, 1e-9)
