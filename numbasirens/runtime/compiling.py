"""The decorators and compile flags of every kernel.

Kernels release the GIL and are compiled without reference counting: threads that share an array would
otherwise fight over its counter. So a kernel allocates nothing, and its caller passes the output arrays.
"""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numba
from numba.core.ccallback import CFunc
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math flag is set. "nnan" and "ninf" would break -inf and hide NaNs. The others let each compiled
# copy of a function round differently, and a seed's draws would depend on the cache.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def is_built_in(function: Callable[..., Any]) -> bool:
    """Whether `function` is the package's own, so that its compiled code may be kept on disk."""
    return str(function.__module__).startswith("numbasirens.")


def _with_cache(compiled: Any, function: Callable[..., Any]) -> Any:
    if is_built_in(function):
        try:
            from numbasirens.runtime.kernel_cache import KernelCache

            compiled._cache = KernelCache(function)
        except (ImportError, AttributeError, TypeError):  # Numba has changed its private classes
            _warn_of_no_cache()
    return compiled


@cache
def _warn_of_no_cache() -> None:
    logging.getLogger("numbasirens").warning(
        f"compiled kernels cannot be kept on disk with Numba {numba.__version__}, so every run compiles "
        "them again; upgrade numbasirens, or install an older Numba"
    )


class _NoMachineCode:
    """Stands in for the code generator of a function that never runs by itself."""

    def set_env(self, *arguments: Any) -> None:
        pass


class _LinkOnlyCompiler(Compiler):
    """Leaves a function as unoptimised LLVM code, for the kernel that calls it to optimise.

    Numba otherwise optimises and assembles a function again at every level of its callers, which triples
    the time to compile the sampler. With a Numba that is built differently, this is the usual compiler.
    """

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        usual: Any = type(library)
        steps = "_optimize_final_module", "_finalize_final_module", "get_pointer_to_function", "codegen"
        if all(hasattr(usual, name) for name in steps):
            library.__class__ = _link_only(usual)
            self.state.library = library
        return super().compile_extra(function)


@cache
def _link_only(usual: type) -> type:
    class LinkOnly(usual):
        codegen = _NoMachineCode()

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

    return LinkOnly


def kernel(function: Function) -> Function:
    """Compile `function` on first use."""
    return _with_cache(numba.njit(**_FLAGS)(function), function)


def allocating(function: Function) -> Function:
    """A kernel that returns a new array, for models written as plain functions. No other kernel calls it."""
    flags: dict[str, Any] = _FLAGS | {"_nrt": True}
    return _with_cache(numba.njit(**flags)(function), function)


def inner(function: Function) -> Function:
    """A function that only kernels call. Without an entry from Python it compiles far faster."""
    return register_jitable(pipeline_class=_LinkOnlyCompiler, **_FLAGS)(function)


def inlined(function: Function) -> Function:
    """A small `inner` function that is always inlined, so that the loop around it can vectorise."""
    return register_jitable(pipeline_class=_LinkOnlyCompiler, forceinline=True, **_FLAGS)(function)


@global_compiler_lock  # so that threads which start together share one compilation
@cache
def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile `function` for calls through its address, which keeps it out of its callers' code."""
    return compile_callback(function, signature)


def compile_callback(function: Callable[..., Any], signature: Any, allocates: bool = False) -> Any:
    """The work of `callback`. The machine code lasts as long as the result is kept."""
    options = {"error_model": "numpy", "_nrt": allocates}
    compiled = _with_cache(CFunc(function, (signature.args, signature.return_type), {}, options), function)
    compiled.compile()
    return compiled
