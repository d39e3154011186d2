"""Our own writing of netCDF-4 and of chunks, against h5netcdf and HDF5's filters."""

import io
import zlib

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from dregion_sim.results import packing, stored

TIME = np.datetime64("2020-01-01", "ns") + np.arange(3) * np.timedelta64(1500, "ms")
EVERY_KIND = xr.Dataset(
    {
        "real": (("time", "bare"), [[1.5, np.nan]] * 3, {"units": "µV", "range": [1.0, 2.0]}),
        "wave": ("time", [1j, 2, 3]),
        "flag": ("time", [True, False, True]),
        "when": ("bare", np.array(["2020-01-02", "NaT"], "M8[ns]")),
        "lag": ("bare", np.array([1, 2], "m8[s]").astype("m8[ns]")),
        "text": ("name", np.array(["Nançay", ""], object)),
        "scalar": ((), np.float32(2)),
        "word": ((), "one"),
        "square": (("square", "bare"), np.eye(2, dtype=int)),
        "none": ("empty", np.zeros(0)),
        "no_text": ("empty", np.zeros(0, str)),
    },
    {"time": TIME, "name": ["a", "bc"], "place": ("name", [3, 4]), "unused": ("other", [1.0])},
    {"title": "", "count": 3, "share": 0.5, "names": ["a", "b"], "long": "x" * 100_000},
)


def test_a_file_reads_as_the_one_that_xarray_writes(tmp_path):
    stored.save_dataset(EVERY_KIND, tmp_path / "ours.h5")
    EVERY_KIND.to_netcdf(tmp_path / "theirs.h5", engine="h5netcdf")
    ours, theirs = (xr.load_dataset(tmp_path / f"{n}.h5") for n in ("ours", "theirs"))
    xr.testing.assert_identical(ours, theirs)
    assert list(ours.variables) == list(theirs.variables)
    assert dict(ours.dtypes) == dict(theirs.dtypes)


def test_xarray_can_add_to_a_file(tmp_path):
    first, more = EVERY_KIND[["real"]], xr.Dataset({"more": (("bare", "new"), [[1], [2]])})
    stored.save_dataset(first, tmp_path / "a.h5")
    more.to_netcdf(tmp_path / "a.h5", "a", engine="h5netcdf")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "a.h5"), first.merge(more))


def filtered_by_hdf5(values, **filters):
    with h5py.File(io.BytesIO(), "w") as file:
        variable = file.create_dataset("x", data=values, chunks=values.shape, **filters)
        return variable.id.read_direct_chunk((0,) * values.ndim)[1]


@pytest.mark.parametrize("byte", [0, 254, 255])
@pytest.mark.parametrize("size", [1, 2, 721, 2**24 - 1, 2**24])
def test_the_checksum_is_hdf5s_at_its_extremes(byte, size):
    data = bytes([byte]) * size
    expected = filtered_by_hdf5(np.frombuffer(data, "u1"), fletcher32=True)
    assert packing.fletcher32(data) == expected[-4:]


@given(st.binary(min_size=1, max_size=2000))
def test_the_checksum_is_hdf5s(data):
    expected = filtered_by_hdf5(np.frombuffer(data, "u1"), fletcher32=True)
    assert packing.fletcher32(data) == expected[-4:]


def test_a_chunk_inflates_to_hdf5s_shuffle():
    chunk = np.random.default_rng(0).lognormal(0, 9, (7, 13)).astype("<f4")
    assert zlib.decompress(packing.packed(chunk, 23)[:-4]) == filtered_by_hdf5(chunk, shuffle=True)


def test_ten_bits_are_those_of_half_precision():
    chunk = np.random.default_rng(0).uniform(-1e4, 1e4, (7, 13)).astype("<f4")
    expected = filtered_by_hdf5(chunk.astype("f2").astype("<f4"), shuffle=True)
    assert zlib.decompress(packing.packed(chunk, 10)[:-4]) == expected


@pytest.mark.parametrize("times", [1, 239, 240, 480, 1001])
@pytest.mark.parametrize("rows", [7, 240, 600])
def test_rows_may_come_in_any_number(tmp_path, times, rows):
    values = np.random.default_rng(0).integers(1000, size=(times, 5, 3)).astype(float)
    with stored.writing(tmp_path / "a.h5") as file:
        file.begin("x", list(values.shape), 10, {})
        for first, end in (0, 2), (2, 5):
            for row in range(0, times, rows):
                file.append("x", first, values[row : row + rows, first:end])
        file.add(xr.Dataset())
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "a.h5").x, values)
