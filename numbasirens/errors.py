"""The errors that are reported to the user in one line, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause."""


class NumericalError(ArithmeticError):
    """A density came out as NaN. The message names the event and the parameter values."""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    """The message for a misspelt `name`, suggesting the nearest known one."""
    by_lower_case = {option.lower(): option for option in known}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5)
    if nearest:
        return f"unknown {kind} {name!r}; did you mean {by_lower_case[nearest[0]]!r}?"
    return f"unknown {kind} {name!r}; choose from {', '.join(by_lower_case.values())}"
