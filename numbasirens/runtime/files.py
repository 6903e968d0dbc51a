"""Atomic writes, and the folder that keeps compiled kernels and mixture fits between runs."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from platformdirs import user_cache_path

PARTIAL_PREFIX = ".partial-"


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
