"""Galaxies that were observed and found empty."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from numbasirens.errors import InputError

Galaxies = Iterable[str | int] | str | int

_NOTABLE_LEFT_OUT = 0.05
_SUGGESTED_FROM = 5000  # names; comparing more takes seconds


def check_efficiency(efficiency: float) -> None:
    """Refuse a chance of detection that is no probability."""
    if not 0 < efficiency <= 1:
        raise InputError(f"the efficiency of the search must lie above 0 and at most 1, not {efficiency}")


def listed(galaxies: Galaxies) -> list[str | int]:
    """`galaxies` as a list, even if it is a single one."""
    return [galaxies] if isinstance(galaxies, str | int | np.integer) else list(galaxies)


def find_rows(galaxies: Galaxies, event: str, rows: NDArray[Any], names: Sequence[str]) -> NDArray[np.int64]:
    """The catalog rows of `galaxies` among an event's candidates.

    Each is a row, the text "row 123", or a name, in which case and spaces do not matter.
    """
    by_name: dict[str, set[int]] = {}
    for name, row in zip(names, rows.tolist(), strict=True):
        if name:
            by_name.setdefault(_plain(name), set()).add(row)
    found = set()
    for galaxy in listed(galaxies):
        text = f"row{galaxy}" if isinstance(galaxy, Integral) else _plain(str(galaxy))
        matches = set(by_name.get(text, ()))
        if (number := re.fullmatch(r"(?:row)?(\d{1,18})", text)) and int(number[1]) in rows:
            matches.add(int(number[1]))
        if len(matches) > 1:
            options = " or ".join(f"'row {row}'" for row in sorted(matches)[:4])
            raise InputError(f"{galaxy!r} could mean several candidates of {event}; write {options}")
        if not matches:
            near = get_close_matches(str(galaxy), names[:_SUGGESTED_FROM], n=1)
            hint = f"; did you mean {near[0]!r}?" if near else ""
            raise InputError(f"{galaxy!r} is not among the candidates of {event}{hint}")
        found |= matches
    return np.array(sorted(found), np.int64)


def survival(rows: NDArray[Any], searched: NDArray[Any], efficiency: float) -> NDArray[np.float64]:
    """The chance that the search saw nothing, if the host is the galaxy at each of `rows`."""
    return 1 - efficiency * np.isin(rows, searched)


def describe_search(searched: NDArray[Any], efficiency: float) -> str:
    """The assumption, for a result's notes."""
    rows = ", ".join(map(str, searched[:10])) + (
        f" and {len(searched) - 10} more" if len(searched) > 10 else ""
    )
    noun = "rows" if len(searched) > 1 else "row"
    return f"Searched with efficiency {efficiency:g} and found empty: catalog {noun} {rows}."


def left_out_warnings(p_left_out: float, remaining: float) -> list[str]:
    """Whether the region outside the candidate cuts rivals the probability that no search has ruled out."""
    if p_left_out <= _NOTABLE_LEFT_OUT * remaining:
        return []
    return [
        f"only {remaining:.2g} of the probability was left, against {p_left_out:.2g} outside the "
        "region searched for candidates; the host may lie there"
    ]


def _plain(name: str) -> str:
    return "".join(name.split()).casefold()
