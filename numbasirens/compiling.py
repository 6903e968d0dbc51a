"""The compile flags of every kernel, and a disk cache that cannot go stale.

Kernels release the GIL and are compiled without reference counting: threads that share an array would
otherwise fight over its counter. So a kernel allocates nothing, and its caller passes the output arrays.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.extending import register_jitable

from numbasirens.caching import cache_directory

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan" or "ninf": log densities use -inf, and a NaN has to be seen. "reassoc" is only for sums.
_FAST_MATH = {"contract", "arcp", "nsz"}
_CONFIG: Any = numba.config
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# A kernel may call or read constants from its own package and those listed for it.
_CALLEES = {"sampler": ("model", "prepare")}


@cache
def _source_digest(package: str) -> str:
    root = Path(__file__).parent
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for folder in sorted({package, *_CALLEES.get(package, ("model",))}):
        for path in sorted([*(root / folder).rglob("*.py"), *root.glob(f"{folder}.py")]):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class _KernelCache(FunctionCache):
    """Numba's cache, keyed on the source of every possible callee. A fault in it only costs a compile."""

    def __init__(self, function: Callable[..., Any], package: str) -> None:
        self._digest = _source_digest(package)
        # Numba reads this setting once, here; other libraries' caches must not move.
        previous = _CONFIG.CACHE_DIR
        _CONFIG.CACHE_DIR = str(cache_directory("kernels") / self._digest)
        try:
            super().__init__(function)
        finally:
            _CONFIG.CACHE_DIR = previous

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return super()._index_key(sig, codegen), self._digest

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def _with_cache(compiled: Any, function: Callable[..., Any]) -> Any:
    top, _, rest = function.__module__.partition(".")
    if top == __package__:
        with suppress(RuntimeError):  # no writable folder anywhere
            compiled._cache = _KernelCache(function, rest.partition(".")[0])
    return compiled


def kernel(function: Function) -> Function:
    """Compile `function` on first use."""
    return _with_cache(numba.njit(fastmath=_FAST_MATH, **_FLAGS)(function), function)


def inner(function: Function) -> Function:
    """A function that only kernels call. Without an entry from Python it compiles far faster."""
    return register_jitable(fastmath=_FAST_MATH, **_FLAGS)(function)


def summing(function: Function) -> Function:
    """An `inner` function whose sums may be reordered, so that they vectorise."""
    return register_jitable(fastmath=_FAST_MATH | {"reassoc"}, **_FLAGS)(function)


def inlined(function: Function) -> Function:
    """A small `inner` function that is always inlined, so that the loop around it can vectorise."""
    return register_jitable(fastmath=_FAST_MATH, forceinline=True, **_FLAGS)(function)


@cache
def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile `function` for calls through its address, which keeps it out of its callers' code."""
    options = {"fastmath": _FAST_MATH, "error_model": "numpy", "_nrt": False}
    compiled = _with_cache(CFunc(function, (signature.args, signature.return_type), {}, options), function)
    compiled.compile()
    return compiled
