"""A disk cache of large items, which drops the least recently used when it outgrows its limit."""

import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from numbasirens.runtime.files import PARTIAL_PREFIX, cache_directory
from numbasirens.runtime.memory import gigabytes_from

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

    def _shrink_to(self, size: float) -> None:
        total = 0
        for item in sorted(self.folder.iterdir(), key=lambda item: -item.stat().st_mtime):
            if item.name.startswith(PARTIAL_PREFIX):
                stale = time.time() - item.stat().st_mtime > _ABANDONED_SECONDS
            else:
                total += sum(file.stat().st_size for file in item.glob("*"))
                stale = total > size
            if stale:
                shutil.rmtree(item, ignore_errors=True)
