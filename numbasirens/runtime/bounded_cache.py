"""A disk cache of large items, which drops the least recently used when it outgrows its limit."""

import hashlib
import os
import pickle
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from numbasirens.runtime.files import PARTIAL_PREFIX, cache_directory
from numbasirens.runtime.memory import gigabytes_from

Result = TypeVar("Result")
_PICKLE = "checksum-and-pickle"
_DEFAULT_GIGABYTES = 5.0
_ABANDONED_SECONDS = 86_400  # after which a half-written item has no writer any more


class BoundedCache:
    """Each item is a folder that appears whole or not at all. A failure only means computing it again."""

    def __init__(self, purpose: str) -> None:
        self.folder = cache_directory(purpose)
        self.limit = 1e9 * gigabytes_from("NUMBASIRENS_CACHE_GB", _DEFAULT_GIGABYTES)

    def find(self, key: str) -> Path | None:
        """The item's folder, now marked as used."""
        item = self.folder / key
        with suppress(OSError):
            os.utime(item)
        return item if item.is_dir() else None

    def discard(self, key: str) -> None:
        """Remove a damaged item."""
        shutil.rmtree(self.folder / key, ignore_errors=True)

    def has_room_for(self, size: float) -> bool:
        """Whether an item of `size` bytes can be written, after dropping old ones as needed."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if size > self.limit or not os.access(self.folder, os.W_OK):
                return False
            self._shrink_to(self.limit - size)
            return shutil.disk_usage(self.folder).free > 1.5 * size
        except OSError:
            return False

    @contextmanager
    def writing(self, key: str) -> Iterator[Path]:
        """Give a folder to fill, which becomes the item if the block succeeds."""
        partial = self.folder / f"{PARTIAL_PREFIX}{secrets.token_hex(4)}"
        partial.mkdir()
        try:
            yield partial
            with suppress(OSError):  # another run has just written the same
                partial.rename(self.folder / key)
        finally:
            shutil.rmtree(partial, ignore_errors=True)

    def remembered(self, key: str, compute: Callable[[], Result]) -> Result:
        """What `compute` gave for this `key` before, if that is here and whole; or else what it gives now."""
        if item := self.find(key):
            with suppress(OSError):
                stored = (item / _PICKLE).read_bytes()
                if stored[:32] == hashlib.sha256(stored[32:]).digest():
                    return pickle.loads(stored[32:])
            self.discard(key)
        result = compute()
        packed = pickle.dumps(result)
        if self.has_room_for(len(packed)):
            with suppress(OSError), self.writing(key) as item:
                (item / _PICKLE).write_bytes(hashlib.sha256(packed).digest() + packed)
        return result

    def _shrink_to(self, size: float) -> None:
        total = 0
        for item in sorted(self.folder.iterdir(), key=lambda item: -item.stat().st_mtime):
            if item.name.startswith(PARTIAL_PREFIX):
                stale = time.time() - item.stat().st_mtime > _ABANDONED_SECONDS
            else:
                total += sum(entry.stat().st_size for entry in os.scandir(item))
                stale = total > size
            if stale:
                shutil.rmtree(item, ignore_errors=True)
