"""One run: its settings, inputs, workers and checkpoints, and the entry points `sample` and `Likelihood`."""

from importlib import import_module
from typing import Any

from numbasirens.aliases import MOVED


def __getattr__(name: str) -> Any:
    """`numbasirens.analysis.sample`, imported on first use."""
    if name != "sample":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(MOVED[__name__]).sample
