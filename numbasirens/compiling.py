"""The compile flags of every kernel, and a disk cache that cannot go stale.

Kernels release the GIL and are compiled without reference counting: threads that share an array would
otherwise fight over its counter. So a kernel allocates nothing, and its caller passes the output arrays.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.ccallback import CFunc
from numba.extending import register_jitable

from numbasirens.caching import cache_directory

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math flag is set. "nnan" and "ninf" would break -inf and hide NaNs. The others let each compiled
# copy of a function round differently, and a seed's draws would depend on the cache.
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


class _KernelCache(FunctionCache):
    """Numba's cache, keyed on the source of every possible callee. A fault in it only costs a compile."""

    def __init__(self, function: Callable[..., Any], package: str) -> None:
        digest = _source_digest(package)
        folder = cache_directory("kernels") / digest
        # Numba reads this setting once, here; other libraries' caches must not move.
        previous, _CONFIG.CACHE_DIR = _CONFIG.CACHE_DIR, str(folder)
        try:
            super().__init__(function)
        finally:
            _CONFIG.CACHE_DIR = previous
        # Filed by content alone, so that installing the same source again, or elsewhere, compiles nothing.
        name = f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}"
        self._cache_file = _CheckedFiles(str(folder), name, digest)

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
    return _with_cache(numba.njit(**_FLAGS)(function), function)


def inner(function: Function) -> Function:
    """A function that only kernels call. Without an entry from Python it compiles far faster."""
    return register_jitable(**_FLAGS)(function)


def inlined(function: Function) -> Function:
    """A small `inner` function that is always inlined, so that the loop around it can vectorise."""
    return register_jitable(forceinline=True, **_FLAGS)(function)


@cache
def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile `function` for calls through its address, which keeps it out of its callers' code."""
    options = {"error_model": "numpy", "_nrt": False}
    compiled = _with_cache(CFunc(function, (signature.args, signature.return_type), {}, options), function)
    compiled.compile()
    return compiled
