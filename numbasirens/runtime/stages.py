"""Telling the user how far a long stage has got: a bar on a terminal, and plain lines in a log file."""

import sys
import time
from typing import Any, Self

from tqdm import tqdm

LINE_SECONDS = 30.0  # between two lines of one stage


class Stage:
    """A context manager around one stage of `total` items, or of unknown length. Silent unless `show`."""

    def __init__(self, title: str, total: int | None = None, unit: str = "", show: bool = True) -> None:
        self._title, self._total, self._unit = title, total, unit
        self._bar = tqdm(
            desc=title,
            total=total,
            unit=f" {unit}",
            leave=False,
            disable=None if show else True,  # None: only on a terminal
            bar_format=None if total else "{desc}",
        )
        self._prints = show and self._bar.disable
        self._began = self._last_line = time.monotonic()

    def __enter__(self) -> Self:
        self._print(f"{self._title}: {self._total:,} {self._unit}" if self._total else self._title)
        return self

    def __exit__(self, *exception: Any) -> None:
        self._bar.close()

    def reach(self, done: int, total: int | None = None) -> None:
        """Report that `done` items are finished, out of a `total` that may have changed."""
        self._total = self._bar.total = total or self._total
        self._bar.update(done - self._bar.n)
        if time.monotonic() > self._last_line + LINE_SECONDS:
            seconds = time.monotonic() - self._began
            self._print(f"{self._title}: {done:,} of {self._total:,} {self._unit} after {seconds:.0f} s")

    def _print(self, line: str) -> None:
        if self._prints:
            print(line, file=sys.stderr, flush=True)
        self._last_line = time.monotonic()
