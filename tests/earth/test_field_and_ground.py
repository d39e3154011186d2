import datetime as dt
import json
from pathlib import Path

import numpy as np
import ppigrf
import pytest

from dregion_sim.earth import (
    GROUND_CLASSES,
    Station,
    geomagnetic_latitude_deg,
    great_circle,
    ground,
    magnetic_field,
)
from dregion_sim.errors import DRegionWarning, InputError


@pytest.fixture(scope="module")
def routes():
    """One LWPC case for each real route, with our great circle."""
    found = {}
    for file in sorted((Path(__file__).parents[1] / "propagation" / "cases").glob("path_*.json")):
        case = json.loads(file.read_text())
        ends = [Station(end, *case[end].values()) for end in ("transmitter", "receiver")]
        found.setdefault(tuple(file.stem.split("_")[1:3]), (case, great_circle(*ends)))
    assert len(found) >= 8
    return list(found.values())


def of_segments(case, name):
    return np.array([segment[name] for segment in case["segments"]])


def test_path_lengths_are_lwpcs(routes):
    for case, path in routes:
        assert path.length_m == pytest.approx(1e3 * case["distance_km"][-1], abs=10)


def test_the_field_along_real_routes_is_near_lwpcs(routes):
    """LWPC's field is of the 1960s and 70s, so this catches signs and conventions only."""
    for case, path in routes:
        lat, lon, bearing = path.at(1e3 * of_segments(case, "start_km"))
        strength, dip, declination = magnetic_field("1965-01-01", lat, lon)
        np.testing.assert_allclose(strength, of_segments(case, "b_tesla"), rtol=0.05)
        np.testing.assert_allclose(dip, of_segments(case, "dip_deg"), atol=3)
        turn = bearing - declination - of_segments(case, "azimuth_deg")
        assert np.abs((turn + 180) % 360 - 180).max() < 3


@pytest.mark.parametrize("date", ["1900-01-01", "1997-08-17T05:30", "2015-01-01", "2030-01-01"])
@pytest.mark.parametrize("height_m", [0, 80e3, 2e7])
def test_the_field_is_ppigrfs(date, height_m):
    lat, lon = np.meshgrid([-89.9, -60, -7, 0, 33, 75, 89.9], [-180, -70, 0, 21, 140])
    strength, *angles = magnetic_field(date, lat, lon, height_m)
    dip, declination = np.radians(angles)
    ours = [np.cos(dip) * np.sin(declination), np.cos(dip) * np.cos(declination), -np.sin(dip)]
    theirs = ppigrf.igrf(lon, lat, height_m / 1e3, dt.datetime.fromisoformat(date))
    np.testing.assert_allclose(1e9 * strength * ours, np.concatenate(theirs), rtol=0, atol=1e-6)


def test_the_poles_of_2020_are_where_igrf_13_puts_them():
    # Alken et al. 2021, Earth Planets Space 73, 49.
    _, dip, _ = magnetic_field("2020-01-01", [86.49, -64.07], [162.76, 135.87], height_m=0)
    np.testing.assert_allclose(dip, [90, -90], atol=0.1)
    assert geomagnetic_latitude_deg("2020-01-01", 80.65, -72.68) == pytest.approx(90, abs=0.1)


def test_the_field_is_continuous_at_the_geographic_poles():
    strength, dip, declination = magnetic_field("2020-01-01", [90, 89.99, -90, -89.99], 30)
    np.testing.assert_allclose(strength[::2], strength[1::2], rtol=1e-3)
    np.testing.assert_allclose(
        [dip[::2], declination[::2]], [dip[1::2], declination[1::2]], atol=0.2
    )


@pytest.mark.parametrize(("date", "later"), [("1859-09-01", "1890"), ("2150-01-01", "2300")])
def test_dates_beyond_igrf_are_held_with_a_warning_and_no_printing(date, later, capsys):
    with pytest.warns(DRegionWarning, match="held"):
        fields = [magnetic_field(time, 45, 10) for time in (date, np.datetime64(later))]
    np.testing.assert_array_equal(*fields)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("lat", "lon", "kind"),
    [
        (40, -40, "sea"),
        (15, 85, "sea"),
        (90, 0, "sea"),
        (0, 180, "sea"),
        (0, -180, "sea"),
        (75, -40, "ice"),
        (75, 320, "ice"),
        (-90, 0, "ice"),
        (-81, 180, "ice"),  # the Ross shelf
        (25, 10, "dry_ground"),
        (47.4, 2.2, "wet_ground"),
        (-3, -62, "medium_ground"),
        (68, -68, "frozen_ground"),
    ],
)
def test_well_known_ground_by_climate(lat, lon, kind):
    assert ground(lat, lon, "climate") == GROUND_CLASSES[kind]


def test_sea_covers_71_percent_of_the_globe():
    lat, lon = np.meshgrid(np.degrees(np.arcsin(np.linspace(-1, 1, 400))), np.arange(0, 360, 0.7))
    assert (ground(lat, lon)[0] > 1).mean() == pytest.approx(0.71, abs=0.01)


def test_ground_off_the_globe_is_refused():
    with pytest.raises(InputError, match="latitude 91"):
        ground([0, 91], [0, 0])


def test_the_map_resembles_lwpcs_along_real_routes(routes):
    ours, theirs = [], []
    for case, path in routes:
        distance_km = np.arange(0, path.length_m / 1e3, 20)
        segment = np.searchsorted(of_segments(case, "start_km"), distance_km, "right") - 1
        theirs.extend(of_segments(case, "ground_conductivity_s_m")[segment])
        ours.extend(ground(*path.at(1e3 * distance_km)[:2])[0])
    ours, theirs = np.array(ours), np.array(theirs)
    assert ((ours > 1) == (theirs > 1)).mean() > 0.9
    decades = np.abs(np.log10(ours / theirs))[(ours < 1) & (theirs < 1)]
    assert (decades < 0.55).mean() > 0.8  # one rung of LWPC's scale
