"""What all our stored formats share: HDF5 that xarray opens, and a checked format version."""

import io
import mmap
import os
import struct
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from dregion_sim.arrays import Array
from dregion_sim.disk import atomic_path
from dregion_sim.errors import InputError
from dregion_sim.results.layout import PROFILE
from dregion_sim.times import needed_unit

_HEAP_SIGNATURE, _ENTRY = b"GCOL\x01\0\0\0", struct.Struct("<H6xQ")  # number and size
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CHUNK_BYTES, _DISK_BLOCK_BYTES = 2**18, 4096
_PROFILE_CHUNK_TIMES = 240
_PACKED = {"compression": "gzip", "compression_opts": 1, "shuffle": True, "fletcher32": True}
_WRITES_AHEAD = 16  # bounds the memory that waits for a slow disk
_READ_THROUGH_BYTES = 2**23
_TIME_UNITS = {"s": "seconds", "ms": "milliseconds"}


def is_hdf5(path: str | os.PathLike[str]) -> bool:
    """Return whether a file can be read and starts like an HDF5 file."""
    try:
        with Path(path).open("rb") as file:
            return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE
    except OSError:
        return False


def check_format(
    fields: Mapping[Any, Any], path: str | os.PathLike[str], kind: str, newest: int, what: str
) -> int:
    """Return the ``format_version`` in `fields`, if their ``format`` is `kind` and we can read it.

    `what` names the kind for the message, as in "a result of `dregion-sim run`".
    """
    found, version = fields.get("format"), fields.get("format_version")
    if not (isinstance(found, str) and found == kind and isinstance(version, int | np.integer)):
        raise InputError(f"{path}: not {what}.")
    if version > newest:
        raise InputError(
            f"{path}: format version {version} is newer than this program reads "
            f"({newest}). Upgrade dregion-sim."
        )
    return int(version)


def save_dataset(dataset: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write HDF5 (netCDF-4), with checksums. An earlier file gives way only to a complete one."""
    with writing(path) as file:
        file.add(dataset)


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator["Writer"]:
    """Yield a file to fill. It takes the name `path` only if the block ends without an error."""
    with atomic_path(path) as temporary, temporary.open("w+b", buffering=0) as disk:
        writer = Writer(disk)
        try:
            yield writer
        finally:
            writer.close()
        writer.wait()


class Writer:
    """An HDF5 file that is written while the caller goes on.

    HDF5 can crash if a write raises. So it meets no full disk, and in its own thread no Ctrl-C.
    """

    def __init__(self, disk: Any) -> None:
        from dregion_sim.results.netcdf import NetCdf

        self._disk, self._thread = _Unfailing(disk), ThreadPoolExecutor(1)
        self._file = self._thread.submit(NetCdf, self._disk)
        self._jobs: deque[Future[Any]] = deque()
        self._profiles: dict[str, _Profile] = {}

    def add(self, dataset: xr.Dataset) -> None:
        """Write the rest of the variables whole, and the attributes."""
        encoding = {name: _encoding(variable) for name, variable in dataset.variables.items()}
        lazy = any(variable.chunks for variable in dataset.variables.values())
        loaded = dataset.compute() if lazy else dataset
        self._do(lambda file: loaded.dump_to_store(file, encoding=encoding))

    def begin(self, name: str, shape: list[int], bits: int, attributes: Mapping[str, Any]) -> None:
        """Make a variable by (time, point, altitude) that keeps so many bits of each mantissa."""
        self._profiles[name] = _Profile(shape[0], bits)
        layout = _PACKED | {"shape": shape, "dtype": "<f4", "chunks": _profile_chunks(*shape)}
        self._do(lambda file: file.create(name, PROFILE, attributes, **layout))

    def append(self, name: str, first_point: int, rows: Array) -> None:
        """Add the next times at some points. After the last, other points start from the first."""
        from dregion_sim.results.packing import packed

        profile = self._profiles[name]

        def write(first_time: int, chunks: Array, file: Any) -> None:
            for point, chunk in enumerate(chunks, first_point):
                file.write_chunk(name, (first_time, point, 0), packed(chunk, profile.bits))

        for first_time, chunks in profile.filled_by(rows):
            self._do(partial(write, first_time, chunks))

    def wait(self, unfinished: int = 0) -> None:
        """Wait until only so many writes are left, and raise the error of any that failed."""
        while len(self._jobs) > unfinished:
            self._jobs.popleft().result()
        if self._disk.error:
            raise self._disk.error

    def close(self) -> None:
        """Finish the writes, and close the file."""
        self._jobs.append(self._thread.submit(lambda: self._file.result().close()))
        self._thread.shutdown()

    def _do(self, change: Callable[[Any], object]) -> None:
        self.wait(_WRITES_AHEAD)
        self._jobs.append(self._thread.submit(lambda: change(self._file.result())))


class _Profile:
    """Holds a variable's rows until they fill whole chunks, so that each is compressed once."""

    def __init__(self, times: int, bits: int) -> None:
        self.bits, self._times, self._next, self._chunks = bits, times, 0, np.empty(0)

    def filled_by(self, rows: Array) -> Iterator[tuple[int, Array]]:
        """Take rows. Yield the first time of the chunks that they complete, and those by point."""
        length, _, altitudes = _profile_chunks(self._times, *rows.shape[1:])
        while len(rows):
            if not (held := self._next % length):
                self._chunks = np.empty((rows.shape[1], length, altitudes), np.float32)
            first, end = self._next - held, min(held + len(rows), length)
            self._chunks[:, held:end], rows = rows[: end - held].swapaxes(0, 1), rows[end - held :]
            self._next = (first + end) % self._times
            if self._next % length == 0:
                chunks, self._chunks = self._chunks, np.empty(0)
                chunks[:, end:] = 0  # the last may reach beyond the variable
                yield first, chunks


def _profile_chunks(times: int, _: int, altitudes: int) -> tuple[int, int, int]:
    """A chunk holds one point, whose profiles change little from one time to the next."""
    return min(times, _PROFILE_CHUNK_TIMES), 1, altitudes


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    kind = variable.dtype.kind
    encoding: dict[str, Any] = {"_FillValue": None} if kind == "f" else {}
    if kind == "M":
        unit = _TIME_UNITS[needed_unit(variable.values)]
        encoding = {"units": f"{unit} since 1970-01-01 00:00:00", "dtype": "int64"}
    if kind in "Mfiub" and variable.ndim and variable.size:
        rows = max(_CHUNK_BYTES * variable.shape[0] // variable.nbytes, 1)
        layout = {"fletcher32": True, "chunks": (min(rows, len(variable)), *variable.shape[1:])}
        if variable.dims == PROFILE:
            layout |= _PACKED | {"chunks": _profile_chunks(*variable.shape)}
        elif variable.nbytes <= _DISK_BLOCK_BYTES:  # zeroed whole, it would pass its checksum
            layout |= _PACKED
        encoding["layout"] = layout
    return encoding


class _Unfailing(io.RawIOBase):
    """A file that goes on in memory once a write has failed, and keeps that `error`."""

    def __init__(self, file: Any) -> None:
        self._file, self._at, self._size = file, 0, 0
        self._unwritten: list[tuple[int, bytes]] = []
        self.error: OSError | None = None

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        view, at = memoryview(buffer).cast("B"), self._at
        self._file.seek(at)
        view[:] = self._file.read(len(view)).ljust(len(view), b"\0")
        for start, data in self._unwritten:
            if (low := max(start, at)) < (high := min(start + len(data), at + len(view))):
                view[low - at : high - at] = data[low - start : high - start]
        self._at += len(view)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._at if size is None else size
        try:
            self._file.truncate(self._size)
        except OSError as error:
            self.error = error
        return self._size

    def write(self, data: Any) -> int:
        view, done = memoryview(data).cast("B"), 0
        try:
            self._file.seek(self._at)
            while done < len(view) and not self.error:
                done += self._file.write(view[done:])
        except OSError as error:
            self.error = error
        if self.error:
            self._unwritten.append((self._at, bytes(view)))
        self._at += len(view)
        self._size = max(self._size, self._at)
        return len(view)


def open_dataset(path: str | os.PathLike[str], kind: str, newest: int, what: str) -> xr.Dataset:
    """Open a file lazily, once it has passed its checksums and `check_format`.

    A large variable's checksums wait until it is read.
    """
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file.")
    if not is_hdf5(path):
        raise InputError(f"{path}: not {what}: it is not an HDF5 file.")
    with _naming_damage(path):
        _check_heaps(path)
        large = _read_through(path)
        dataset = xr.open_dataset(path, engine="h5netcdf", phony_dims="access")
    try:
        check_format(dataset.attrs, path, kind, newest, what)
    except InputError:
        dataset.close()
        raise
    for name in large & dataset.data_vars.keys():
        stored = dataset.variables[name]
        lazy: Any = indexing.LazilyIndexedArray(_Checked(stored, path))
        checked = indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))  # as xarray's own
        dataset[name] = xr.Variable(stored.dims, checked, stored.attrs, stored.encoding)
    return dataset


@contextmanager
def _naming_damage(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, RuntimeError, TypeError) as error:
        raise InputError(f"{path}: the file is cut off or damaged ({error}).") from None


class _Checked(BackendArray):
    """A variable on disk that names its file if a part fails its checksum."""

    def __init__(self, variable: xr.Variable, path: str | os.PathLike[str]) -> None:
        self._variable, self._path = variable, path
        self.shape, self.dtype = variable.shape, variable.dtype

    def __getitem__(self, key: Any) -> Array:
        with _naming_damage(self._path):
            return indexing.explicit_indexing_adapter(
                key,
                self.shape,
                indexing.IndexingSupport.OUTER,
                lambda at: self._variable[at].values,
            )


def _check_heaps(path: str | os.PathLike[str]) -> None:
    """Refuse zeros in a heap of text and references. It has no checksum, and HDF5 would hang."""
    with (
        Path(path).open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data,
    ):
        start = -1
        while 0 <= (start := data.find(_HEAP_SIGNATURE, start + 1)) <= len(data) - _ENTRY.size:
            at, end = (
                start + _ENTRY.size,
                min(start + _ENTRY.unpack_from(data, start)[1], len(data)),
            )
            while at + _ENTRY.size <= end:
                number, size = _ENTRY.unpack_from(data, at)
                if not (number or size):
                    raise ValueError("part of its text is missing")
                at += _ENTRY.size + size + -size % 8 if number else size  # 0 is the free space


def _read_through(path: str | os.PathLike[str]) -> set[str]:
    """Have HDF5 read each chunk, so that damage shows now. Return the variables too large."""
    import h5py

    large = set()
    with h5py.File(path, "r") as file:
        for name, stored in file.items():
            if isinstance(stored, h5py.Dataset) and stored.fletcher32 and stored.size:
                steps = zip(stored.shape, stored.chunks, strict=True)
                try:  # HDF5 would give zeros for a chunk that its index has lost
                    for corner in product(*(range(0, n, m) for n, m in steps)):
                        stored.id.read_direct_chunk(corner)
                except (OSError, RuntimeError, ValueError):
                    raise ValueError(f"part of '{name}' is missing") from None
                if stored.nbytes > _READ_THROUGH_BYTES:
                    large.add(name)
                else:
                    stored[()]
    return large
