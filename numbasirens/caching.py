"""Where compiled kernels and mixture fits are kept between runs."""

import os
from pathlib import Path

from platformdirs import user_cache_path


def cache_directory(purpose: str) -> Path:
    """The folder for one kind of cached item, under `NUMBASIRENS_CACHE` or the user's cache folder."""
    return Path(os.environ.get("NUMBASIRENS_CACHE") or user_cache_path("numbasirens")) / purpose
