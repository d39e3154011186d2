"""What is worked out once and used again, or on other threads, changes no result."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from dregion_sim import InputError, Model, load_config
from dregion_sim.environment import Column
from dregion_sim.pipeline import spectra
from dregion_sim.pipeline.route import find_paths
from dregion_sim.pipeline.run import _prepare
from dregion_sim.pipeline.timing import Stopwatch

KEYS = {"tx": "DHO", "rx": "Belgrade", "date": "2014-06-10", "start": "02:30", "end": "04:00"}


def prepared(flare="M4@03:30", **more):
    config = load_config(KEYS | {"xray.flares": [flare], "grid.day_before": False} | more)
    return _prepare(config, Model.from_config(config), find_paths(config), Stopwatch())[0]


def assert_same(some, others):
    for one, other in zip(some, others, strict=True):
        for ours, theirs in zip(one[1:], other[1:], strict=True):
            np.testing.assert_equal(dict(ours), dict(theirs))


@pytest.mark.parametrize("chemistry", ["default", "detailed"])
def test_threads_change_no_bit(chemistry):
    path = prepared(**{"chemistry.set": chemistry})
    with ThreadPoolExecutor(3) as pool:
        assert_same(path.stages(path.model), path.stages(path.model, pool=pool))


@pytest.mark.parametrize("block", [300, 4096])
def test_spectra_cut_from_a_block_are_those_of_the_piece(monkeypatch, block):
    monkeypatch.setattr(spectra, "_BLOCK_TIMES", block)
    path, calm = prepared(), set()
    for env, *_ in path.stages(path.model):
        run, twin = path.sun.xray(env.time.ravel(), path.model.spectrum)
        xr.testing.assert_identical(env.xray, run)
        xr.testing.assert_identical(env.quiet_xray, twin)
        xr.testing.assert_identical(env.euv, path.sun.euv(env.time.ravel(), None)[0])
        calm.add(env.xray is env.quiet_xray)
    assert calm == {True, False}


def test_a_kept_path_follows_another_sun_and_other_parameters():
    path, other = replace(prepared(), keep=True), prepared("X1@03:30")
    fresh = replace(path, sun=other.sun, keep=False, columns={})
    model = path.model.with_settings({"ionization.no_scale": 2, "chemistry.hydrogen_scale": 1})
    list(path.stages(path.model))
    path.sun = other.sun
    assert_same(path.stages(model), fresh.stages(model))


def test_what_is_kept_for_the_air_is_kept_for_each_grid():
    path = prepared()
    env = next(path.stages(path.model)).env
    assert replace(env).air is env.air
    coarse = replace(env, altitude_km=env.altitude_km[::2])
    np.testing.assert_array_equal(coarse.air["o2"], env.air["o2"][:, ::2])


def test_arrays_that_do_not_fit_never_reach_a_kernel():
    path = prepared()
    env = next(path.stages(path.model)).env
    with pytest.raises(InputError, match="the spectrum has 3 times"):
        path.model.production(replace(env, xray=env.xray[:3]))
    with pytest.raises(InputError, match="holds 2 points"):
        path.model.production(replace(env, column=Column(env.column.dataset.isel(point=[0, 1]))))
    with pytest.raises(InputError, match="production must have the shape"):
        path.model.densities(env, np.ones(env.shape)[:3])
