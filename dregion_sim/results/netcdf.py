"""The netCDF-4 layout, written straight through h5py: h5netcdf takes several times as long."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import h5py
import numpy as np
import xarray as xr
from xarray.backends.common import WritableCFDataStore

from dregion_sim.version import __version__

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.{:10}"
_NOT_A_COORDINATE = "_nc4_non_coord_"  # before the name of a variable that is also a dimension's


class NetCdf(WritableCFDataStore):
    """A new file, for `xarray.Dataset.dump_to_store` to fill once.

    What a variable's encoding has under "layout" goes to h5py's ``create_dataset``.
    """

    def __init__(self, disk: Any) -> None:
        self._file = h5py.File(disk, "w", track_order=True, rdcc_nbytes=0)
        self._stored: dict[Hashable, tuple[h5py.Dataset, Sequence[Hashable]]] = {}

    def create(
        self, name: Hashable, dims: Sequence[Hashable], attributes: Mapping[str, Any], **layout: Any
    ) -> None:
        """Make one variable. Before the dataset comes, this makes one that `write_chunk` fills."""
        if "/" in str(name):
            raise ValueError(f"netCDF allows no slash in a name, as in {name!r}.")
        stored = self._file.create_dataset(name, track_order=True, **layout)
        _label(stored, attributes)
        self._stored[name] = stored, dims

    def write_chunk(self, name: str, corner: tuple[int, ...], filtered: bytes) -> None:
        """Store a chunk that has been through the variable's filters already."""
        self._stored[name][0].id.write_direct_chunk(corner, filtered)

    def store(self, variables: Any, attributes: Any, *_: Any, **__: Any) -> None:
        """Write the variables, encoded as xarray does, and link all to their dimensions."""
        layouts = {name: one.encoding.pop("layout", {}) for name, one in variables.items()}
        variables, attributes = self.encode(variables, attributes)
        dims = {dim for one in variables.values() for dim in one.dims}
        for name, one in variables.items():
            key = f"{_NOT_A_COORDINATE}{name}" if name in dims and one.dims != (name,) else name
            self.create(key, one.dims, one.attrs, **_contents(one), **layouts[name])
        self._attach_dimensions()
        made_by = f"version=2,dregion-sim={__version__},hdf5={h5py.version.hdf5_version}"
        _label(self._file, {**attributes, "_NCProperties": np.bytes_(made_by)})

    def close(self) -> None:
        """Finish the file."""
        self._file.close()

    def _attach_dimensions(self) -> None:
        sizes: dict[Hashable, int] = {}
        for stored, dims in self._stored.values():
            sizes.update(zip(dims, stored.shape, strict=True))
        scales = {dim: self._scale(dim, size, i) for i, (dim, size) in enumerate(sizes.items())}
        for name, (stored, dims) in self._stored.items():
            for axis, dim in enumerate(dims):
                if dim != name:
                    h5py.h5ds.attach_scale(stored.id, scales[dim].id, axis)

    def _scale(self, dim: Hashable, size: int, number: int) -> h5py.Dataset:
        """Return the variable that stands for a dimension: its coordinate, or an empty one."""
        if dim in self._stored:
            scale, name = self._stored[dim][0], str(dim)
        else:
            most = size or None  # to netCDF, only an unlimited dimension can be empty
            scale = self._file.create_dataset(dim, (size,), ">f4", maxshape=(most,))
            name = _BARE_DIMENSION.format(size)
        scale.make_scale(name)
        scale.attrs["_Netcdf4Dimid"] = np.int32(number)
        return scale


def _contents(variable: xr.Variable) -> dict[str, Any]:
    values = variable.values
    if values.dtype.kind in "OUT":
        return {"data": values.astype(object), "dtype": h5py.string_dtype()}
    return {"data": values}


def _label(stored: h5py.HLObject, attributes: Mapping[str, Any]) -> None:
    labels = stored.attrs
    for key, value in attributes.items():
        labels[key] = np.atleast_1d(value) if isinstance(value, int | float | np.number) else value
