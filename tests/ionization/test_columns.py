from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from dregion_sim.ionization.columns import SlantColumns, path_weights, rays
from dregion_sim.ionization.interpolation import LocalCubic

GRID_KM = np.arange(0.0, 401.0)
ISOTHERMAL = np.exp(-GRID_KM / 7)


def test_a_horizontal_ray_gives_chapmans_exact_value():
    x = (6371 + 70) / 7
    column = path_weights(GRID_KM, np.array([70.0]), np.array([0.0, 1.0]))[:, 0] @ ISOTHERMAL
    np.testing.assert_allclose(column, 7e3 * np.exp(-10) * np.array([x * special.k1e(x), 1]), 1e-4)


def slant_columns(density, grid_km, heights, zenith_deg):
    stencil = rays(SimpleNamespace(altitude_km=heights), np.reshape(zenith_deg, (-1, 1, 1)))
    table = SlantColumns(density.reshape(1, 1, -1), grid_km, heights).table(stencil)
    at_nodes = table[stencil.first + np.arange(4), 0, 0, : heights.size]
    return np.exp2(np.einsum("tn,tnz->tz", stencil.shares[:, 0], at_nodes))


@given(st.floats(0, 97))
def test_columns_follow_the_chapman_function(zenith_deg):
    """Smith & Smith's (1972) form, whose own error is of the order of H/R."""
    heights = np.array([65.0, 90.5, 140.0])
    x, angle = (6371 + heights) / 7, np.radians(zenith_deg)
    chapman = np.sqrt(np.pi * x / 2) * special.erfcx(np.sqrt(x / 2) * abs(np.cos(angle)))
    if zenith_deg > 90:
        sine = np.sin(angle)
        chapman = np.sqrt(2 * np.pi * x * sine) * np.exp(x * (1 - sine)) - chapman
    ours = slant_columns(ISOTHERMAL, GRID_KM, heights, [zenith_deg])
    np.testing.assert_allclose(ours[0], 7e3 * np.exp(-heights / 7) * chapman, 2e-3)


def test_columns_in_real_air_match_brute_force(inputs):
    air, heights = inputs.air(), np.array([60.0, 85.0, 110.0, 140.0])
    angles = np.array([0, 33, 71, 86.2, 90, 92.1, 95.3])
    ours = slant_columns(air.o2.values, air.altitude.values, heights, angles)
    expected = [[inputs.slant_column(air.o2, h, angle) for h in heights] for angle in angles]
    assert ours == pytest.approx(np.array(expected), rel=3e-3)


def test_interpolation_is_exact_for_parabolas_on_uneven_nodes():
    nodes, x = np.array([0, 0.3, 1, 1.2, 2.5, 4.0]), np.linspace(-0.5, 4.5, 41)
    first, weights = LocalCubic(nodes).stencil(x)
    values = (nodes[first[:, None] + np.arange(4)] - 1) ** 2
    np.testing.assert_allclose((weights * values).sum(axis=1), (x - 1) ** 2, atol=1e-12)
