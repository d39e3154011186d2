"""How compiled code runs: the numba options of every kernel, declared once."""

import hashlib
import logging
import os
import re
import stat
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from threadpoolctl import ThreadpoolController

F = TypeVar("F", bound=Callable[..., Any])

# Everything but "nnan" and "ninf", so that a failed computation still shows as NaN.
_FASTMATH = {"contract", "reassoc", "arcp", "nsz", "afn"}
_NEWEST_TRIED = 0, 68  # the last numba that `lean_numba` is known to work with
_IMPORT = re.compile(r"\nfrom dregion_sim([\w.]*) import ([\w, ]*)")
helpers: dict[Any, subprocess.Popen[bytes]] = {}  # the process that compiles a function, if any


class _CompileNotice(event.Listener):
    """Says once why the first run is slow. A kernel loaded from the cache raises no event."""

    told = False

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("dregion_sim.")
        if ours and not self.told:
            self.told = True
            logging.getLogger("dregion_sim").warning(
                "Compiling the numerical kernels. This happens once, and can take half a minute."
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def _temporary_cache() -> str:
    """Return a folder that later runs find again, unless another user could write to it."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir(), f"dregion-sim-kernels-{os.getuid()}")
        with suppress(OSError):
            folder.mkdir(mode=0o700, exist_ok=True)
            found = folder.lstat()
            private = found.st_uid == os.getuid() and not found.st_mode & 0o077
            if private and stat.S_ISDIR(found.st_mode):
                return str(folder)
    return tempfile.mkdtemp(prefix="dregion-sim-")


@cache
def _imported(file: Path) -> list[Path]:
    """Return our modules that a file imports."""
    homes = []
    for module, names in _IMPORT.findall("\n" + file.read_text("utf-8")):
        home = Path(__file__).parent.joinpath(*module.split("."))
        homes += [home, *(home / name for name in names.split(", "))]
    return [path for home in homes if (path := home.with_suffix(".py")).is_file()]


@cache
def _source_digest(file: Path) -> str:
    """Return a checksum of a file and of our modules that it imports, at whatever remove."""
    found, waiting = set(), [file]
    while waiting:
        found.add(path := waiting.pop())
        waiting += [one for one in _imported(path) if one not in found]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(found))).hexdigest()


def cached(compiled: Any) -> Any:
    """Return one of numba's functions, with a cache on disk."""
    try:
        compiled.enable_caching()
    except RuntimeError:
        # Neither the package folder nor the user's cache folder can be written.
        numba.config.CACHE_DIR = _temporary_cache()  # type: ignore[attr-defined]
        compiled.enable_caching()
    # numba stamps its cache with the kernel's own file alone, and has no public way to change
    # that. But a kernel also holds the kernels and constants that its file imports.
    digest = _source_digest(Path(compiled.py_func.__code__.co_filename))
    with suppress(AttributeError):
        compiled._cache._cache_file._source_stamp = digest
    return compiled


def _compile(function: F, **options: Any) -> F:
    options["error_model"] = "numpy"
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    if numba.version_info.short > _NEWEST_TRIED:
        return cast(F, cached(numba.njit(nogil=True, **options)(function)))
    from dregion_sim.lean_numba import lean_kernel

    return cast(F, lean_kernel(function, options))


def kernel(function: F) -> F:
    """Compile a serial, GIL-free kernel with strict arithmetic, cached on disk."""
    return _compile(function, fastmath=False)


def vector_kernel(function: F) -> F:
    """Compile like `kernel`, but let the compiler reorder arithmetic so that loops vectorise."""
    return _compile(function, fastmath=_FASTMATH)


def inline(function: F) -> F:
    """Compile a small helper that is pasted into the vector kernels that call it."""
    return _compile(function, fastmath=_FASTMATH, forceinline=True)


@contextmanager
def compiling_beside(use: Callable[[], object], *kernels: Any) -> Iterator[bool]:
    """If these kernels are not in the cache, have another process compile them by calling `use`.

    Yields whether one was started. This process waits for it only when it needs them. numba itself
    compiles on one thread.
    """
    helper = None
    if any(getattr(one, "never_compiled", False) and one.py_func not in helpers for one in kernels):
        code = (
            f"import gc; gc.disable(); import dregion_sim.process as p, {use.__module__} as m; "
            f"p.with_deep_stack(m.{use.__name__})"
        )
        with suppress(OSError):
            helper = subprocess.Popen(
                [sys.executable, "-P", "-c", code],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            helpers.update({one.py_func: helper for one in kernels})
    try:
        yield bool(helper)
    finally:
        if helper:
            helper.kill()
            helper.wait()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Keep BLAS serial: our matrices are small, and the callers bring their own threads."""
    return _libraries(len(sys.modules)).limit(limits=1, user_api="blas")


@lru_cache(1)
def _libraries(modules: int) -> ThreadpoolController:
    """Return the libraries that have threads. The search is slow, and only an import adds one."""
    return ThreadpoolController()
