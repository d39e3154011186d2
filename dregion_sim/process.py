"""Settings for a process that is wholly ours: a command's, or a worker's."""

import atexit
import ctypes
import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_MANY_MODULES = 50


@cache
def keep_freed_memory() -> None:
    """Stop glibc from handing back each freed array, which slows a run by up to a third."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)  # the most that glibc would choose by itself
            mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)


def collect_seldom() -> None:
    """Spare imports, compiling and the exit from searching their many objects for garbage."""
    modules = len(sys.modules)

    def pass_over_imports(phase: str, _: object) -> None:
        nonlocal modules
        if phase == "start":
            if len(sys.modules) >= modules + _MANY_MODULES:
                gc.freeze()  # what they made stays to the end
            modules = len(sys.modules)

    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    gc.callbacks.append(pass_over_imports)
    atexit.register(gc.freeze)


def with_deep_stack(call: Callable[[], object]) -> None:
    """Call with room for Python's frames, which imports and compiling need.

    Python keeps frames in blocks of 16 kB, and asks the system for the next each time that a call
    crosses the end of one. For a frame that is too large it doubles the block, and uses the rest.
    """

    def large() -> None:
        call()

    large.__code__ = large.__code__.replace(co_stacksize=2**16)
    large()


def hide_dask() -> None:
    """Make dask seem absent. xarray imports it if it can, which takes as long as all the rest."""
    sys.modules.setdefault("dask", None)  # type: ignore[arg-type]


@contextmanager
def without_numba_extras() -> Iterator[None]:
    """Hide, for a while, the packages that numba imports if it can and has no use for here."""
    unused = {"coverage"} if Path(".numba_config.yaml").exists() else {"coverage", "yaml"}
    hidden: dict[str, Any] = dict.fromkeys(unused - sys.modules.keys())
    sys.modules.update(hidden)
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]
