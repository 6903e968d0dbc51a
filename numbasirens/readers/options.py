"""Checks on the importers' options."""

from collections.abc import Collection

from numbasirens.data.checks import finite_number
from numbasirens.errors import InputError, unknown_name


def positive(flag: str, value: float | None, *, zero_allowed: bool = False) -> None:
    """Refuse a number that is given but is not finite and positive."""
    if value is None:
        return
    number = finite_number(flag, "its value", value)
    if number < 0 or (number == 0 and not zero_allowed):
        raise InputError(f"{flag}: must be {'zero or more' if zero_allowed else 'positive'}, not {number:g}")


def one_of(flag: str, value: str | None, known: Collection[str]) -> str | None:
    """The known word that `value` spells in any letter case, or None if it is not given."""
    if value is None:
        return None
    for word in known:
        if word.lower() == str(value).strip().lower().replace("_", "-"):
            return word
    raise InputError(f"{flag}: {unknown_name('value', str(value), known)}")
