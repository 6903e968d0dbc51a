"""Refusing work that would not fit in memory, before it starts."""

import math
import os
from contextlib import suppress
from pathlib import Path

import psutil

from numbasirens.errors import InputError

_LIMIT_VARIABLE = "NUMBASIRENS_MEMORY_GB"
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def gigabytes_from(variable: str, default: float) -> float:
    """The number of GB in an environment variable."""
    text = os.environ.get(variable, "").strip()
    with suppress(ValueError):
        if (amount := float(text) if text else default) >= 0:
            return amount
    raise InputError(f"{variable} must be a number of GB, not {text!r}")


def available_memory() -> float:
    """The bytes that this process may still take: what is free, or the user's limit less what it holds."""
    held = psutil.Process().memory_info().rss
    allowed = 1e9 * gigabytes_from(_LIMIT_VARIABLE, math.inf)
    if allowed < math.inf:
        return max(allowed - held, 0.0)
    with suppress(OSError, ValueError):  # absent outside Linux, and "max" where there is no limit
        allowed = int(_CONTAINER_LIMIT.read_text())
    return max(min(psutil.virtual_memory().available, allowed - held), 0.0)


def require_memory(needed: float, purpose: str, way_out: str) -> None:
    """Raise `InputError` unless `needed` bytes are available."""
    if needed > (available := available_memory()):
        raise InputError(
            f"{purpose} would take about {needed / 1e9:.2g} GB of memory, and {available / 1e9:.2g} GB is "
            f"available; {way_out}. To allow more, set {_LIMIT_VARIABLE}"
        )
