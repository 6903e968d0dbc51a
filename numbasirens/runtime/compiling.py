"""The compile flags of every kernel, and a disk cache that cannot go stale.

Kernels release the GIL and are compiled without reference counting: threads that share an array would
otherwise fight over its counter. So a kernel allocates nothing, and its caller passes the output arrays.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile, _CacheLocator
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from numbasirens.runtime.files import cache_directory

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math flag is set. "nnan" and "ninf" would break -inf and hide NaNs. The others let each compiled
# copy of a function round differently, and a seed's draws would depend on the cache.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# A kernel may call or read constants from its own package and those listed for it.
_CALLEES = {"sampler": ("model", "prepare")}


@cache
def _source_digest(package: str) -> str:
    root = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for folder in sorted({"runtime", package, *_CALLEES.get(package, ("model",))}):
        for path in sorted((root / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class _CheckedFiles(IndexDataCacheFile):
    """Stores each entry with its key and a checksum, so that damaged machine code is never run."""

    def save(self, key: Any, data: Any) -> None:
        packed = self._dump((key, data))
        super().save(key, (hashlib.sha256(packed).digest(), packed))

    def load(self, key: Any) -> Any:
        checksum, packed = super().load(key) or (None, b"")
        if checksum != hashlib.sha256(packed).digest():
            return None
        stored_key, data = pickle.loads(packed)
        return data if stored_key == key else None


class _Locator(_CacheLocator):
    """Files a kernel by content alone, so that the same source installed elsewhere compiles nothing."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = function.__module__
        self._digest = _source_digest(self._module.split(".")[1])
        self._folder = cache_directory("kernels") / self._digest

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> "_Locator":
        return cls(py_func)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._digest

    def get_disambiguator(self) -> str:
        return self._module


class _Entries(CompileResultCacheImpl):
    _locator_classes = [_Locator]


class _KernelCache(FunctionCache):
    """Numba's cache, keyed on the source of every possible callee. A fault in it only costs a compile."""

    _impl_class = _Entries

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles
        self._digest = _Locator(function).get_source_stamp()

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # The folder has the digest too, but a user's NUMBA_CACHE_LOCATOR_CLASSES would replace that.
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
    if function.__module__.startswith("numbasirens."):
        compiled._cache = _KernelCache(function)
    return compiled


def kernel(function: Function) -> Function:
    """Compile `function` on first use."""
    return _with_cache(numba.njit(**_FLAGS)(function), function)


def inner(function: Function) -> Function:
    """A function that only kernels call. Without an entry from Python it compiles far faster."""
    return register_jitable(**_FLAGS)(function)


def inlined(function: Function) -> Function:
    """A small `inner` function that is always inlined, so that the loop around it can vectorise."""
    return register_jitable(forceinline=True, **_FLAGS)(function)


@global_compiler_lock  # so that threads which start together share one compilation
@cache
def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile `function` for calls through its address, which keeps it out of its callers' code."""
    options = {"error_model": "numpy", "_nrt": False}
    compiled = _with_cache(CFunc(function, (signature.args, signature.return_type), {}, options), function)
    compiled.compile()
    return compiled
