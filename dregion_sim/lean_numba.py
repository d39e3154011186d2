"""Kernels that compile and load in half of numba's usual time.

This leans on numba's private parts, so `jit` takes it only for the versions that it was tried with.
"""

import functools
from typing import Any

from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.runtime import _nrt_python  # type: ignore[attr-defined]
from numba.core.types import unliteral

from dregion_sim.jit import cached, helpers


def _records(module: Any) -> list[Any]:
    """Return the variables in which numba keeps its record of each function."""
    return [one for one in module.global_variables if one.name.startswith("_ZN08NumbaEnv")]


class _Entry(JITCodeLibrary):
    """The code of a kernel that Python calls. It is optimised as a whole, and so only then."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Let unused records go: to load one, numba imports the module of its function."""
        for record in _records(self._final_module):
            record.linkage = "linkonce_odr"
        super()._optimize_final_module()

    def serialize_using_object_code(self) -> Any:
        """Keep only the names of the functions beside the object code: nothing links to it."""
        names = (one.name for one in self.get_defined_functions())
        stub = llvm.parse_assembly("\n".join(f'define void @"{n}"() {{ ret void }}' for n in names))
        return self.name, "object", (self._get_compiled_object(), stub.as_bitcode())


class _Part(_Entry):
    """The code of a kernel that another calls: it is left for that one to optimise and assemble.

    numba would do both for each kernel, and again for each caller that it is linked into.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        records = _records(self._get_module_for_linking())  # all that must be loaded
        stub = "\n".join(f'@"{one.name}" = common global i64 0' for one in records)
        self._final_module = llvm.parse_assembly(stub)
        super()._finalize_final_module()


class _Compiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        kind = _Part if self.state.flags.no_cpython_wrapper else _Entry
        self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


@functools.cache
def _name_the_runtime() -> None:
    """Tell LLVM of the C part of numba's runtime. Each kernel holds its own copy of the rest."""
    for name, address in _nrt_python.c_helpers.items():
        llvm.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


def _load(cache: Any, signature: Any, context: Any) -> Any:
    """Load a kernel without first importing all that numba could compile, as it would."""
    _name_the_runtime()
    if helper := helpers.get(cache._py_func):
        helper.wait()
    with cache._guard_against_spurious_io_errors():
        return cache._load_overload(signature, context)


class _Kernel(CPUDispatcher):
    """A `_Part` to other kernels, and to Python an `_Entry` that is cached on disk."""

    @functools.cached_property
    def _entry(self) -> Any:
        options = self.targetoptions | {"no_cpython_wrapper": False, "nogil": True}
        entry = cached(CPUDispatcher(self.py_func, {}, options, pipeline_class=_Compiler))
        entry._cache.load_overload = functools.partial(_load, entry._cache)
        entry._compilation_chain_init_hook = lambda: None  # it seeks plug-ins; so does compiling
        return entry

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._entry(*arguments, **keywords)

    @property
    def stats(self) -> Any:
        return self._entry.stats

    @property
    def never_compiled(self) -> bool:
        return not self._entry._cache._cache_file._load_index()

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Compile once for each type of argument, and not for each constant."""
        return super().get_call_template(tuple(map(unliteral, arguments)), keywords)


def lean_kernel(function: Any, options: dict[str, Any]) -> Any:
    """Return what ``numba.njit(cache=True, nogil=True, **options)`` would."""
    bare = dict.fromkeys(("nopython", "no_cpython_wrapper", "no_cfunc_wrapper"), True)
    return _Kernel(function, {}, options | bare, pipeline_class=_Compiler)
