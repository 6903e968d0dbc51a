"""Choosing one of the analyses in a file."""

from collections.abc import Sequence

from numbasirens.errors import InputError


def choose_label(available: Sequence[str], wanted: Sequence[str], preferred: Sequence[str]) -> str:
    """The first `wanted` label that the file has; without any, its only or its one `preferred` label."""
    by_lower_case = {label.lower(): label for label in available}
    for label in wanted:
        if label.lower() in by_lower_case:
            return label if label in available else by_lower_case[label.lower()]
    if wanted:
        raise InputError(f"has no label {' or '.join(wanted)}; it has {', '.join(available)}")
    for candidates in (available, preferred):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(f"holds several analyses; pick one with --label: {', '.join(available)}")
