"""Running a command as a user's first run would be, compilation apart."""

import os
from pathlib import Path

from numbasirens.runtime.files import cache_directory


def cold_environment(cache: Path) -> dict[str, str]:
    """Variables that make the folder `cache` a run's cache, with the compiled kernels in it."""
    if not (cache / "kernels").is_symlink():
        (cache / "kernels").symlink_to(cache_directory("kernels"))
    return os.environ | {"NUMBASIRENS_CACHE": str(cache)}
