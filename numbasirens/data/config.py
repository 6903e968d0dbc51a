"""The settings file, `run.toml`."""

import os
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from numbasirens.data.paths import PathLike
from numbasirens.data.text import decode_text
from numbasirens.errors import InputError

# What word processors and PDF viewers put in place of plain characters.
_PLAIN = str.maketrans(
    dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("\u200b\ufeff\x1a", "")
)
_HINTS = (
    (r"=\s*[-+]?\d+,\d+\s*(#.*)?$", "use a point as the decimal mark, and [low, high] for a range"),
    (r"=\s*\(|=.*;", "write a range as [low, high]"),
    (r"=.*((?<!\d)\.\d|\d\.(?!\d))", "a decimal point needs a digit on each side"),
    (r"=\s*(True|False|TRUE|FALSE)", "write true and false in lower case"),
    (r"=\s*[A-Za-z]", "put text in double quotes"),
    (r"^[^=]*:", "write name = value"),
)


def read_config(path: PathLike) -> dict[str, Any]:
    """The tables of a TOML file as nested dictionaries."""
    if isinstance(path, str | os.PathLike) and Path(path).is_file() and Path(path).stat().st_size == 0:
        return {}
    text = decode_text(path, errors="replace")
    with suppress(ValueError, RecursionError):  # valid as it stands, so any odd character is meant
        return tomllib.loads(text)
    text = text.translate(_PLAIN)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_explain(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: not valid TOML: a value is too long or too deeply nested") from None


def _explain(text: str, message: str) -> str:
    found = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1].strip() if found else text.strip().rpartition("\n")[2]
    if "overwrite" in message or "twice" in message:
        return f" in {line[:60]!r}; it is given twice"
    hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line[:200])), "")
    return f" in {line[:60]!r}{hint}"
