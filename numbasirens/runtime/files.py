"""Atomic writes, and the folder that keeps compiled kernels and mixture fits between runs."""

import hashlib
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

PARTIAL_PREFIX = ".partial-"

# A kernel may call or read constants from its own package and those listed for it.
_CALLEES = {"sampler": ("model", "prepare")}


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path beside `path`, and rename it over `path` if the block succeeds."""
    target = Path(path)
    temporary = target.with_name(f"{PARTIAL_PREFIX}{secrets.token_hex(4)}-{target.name}")
    try:
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def cache_directory(purpose: str) -> Path:
    """The folder for one kind of cached item, under `NUMBASIRENS_CACHE` or the user's cache folder."""
    return Path(os.environ.get("NUMBASIRENS_CACHE") or user_cache_path("numbasirens")) / purpose


def kernel_directory(package: str) -> Path:
    """The cache folder of one package's kernels, named by their `source_digest`."""
    return cache_directory("kernels") / source_digest(package)


@cache
def source_digest(package: str) -> str:
    """A digest of the source of one package's kernels, and of all that they may call."""
    root = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for folder in sorted({"runtime", package, *_CALLEES.get(package, ("model",))}):
        for path in sorted((root / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
