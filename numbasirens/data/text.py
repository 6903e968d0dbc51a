"""Text files as editors and spreadsheets save them."""

import codecs

from numbasirens.data import limits
from numbasirens.data.paths import PathLike, input_file
from numbasirens.errors import InputError

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def detect_encoding(start: bytes) -> str:
    """The encoding of a text that begins with these bytes: what they mark, or else UTF-8."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Unmarked UTF-16 of mostly Latin text has a zero in every other byte.
    even, odd = start[0:400:2], start[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and not letters.count(0):
            return encoding
    return "utf-8"


def decode_text(path: PathLike, *, limit: int = limits.MAX_SETTINGS_BYTES, errors: str = "strict") -> str:
    """The text of a small file, with Unix line ends and no byte-order mark."""
    file = input_file(path)
    limits.check_limit(str(path), file.stat().st_size, limit, "bytes of text")
    content = file.read_bytes()
    encoding = detect_encoding(content)
    if encoding == "utf-8" and b"\0" in content:
        raise InputError(f"{path}: is a binary file, where text belongs")
    try:
        text = content.decode(encoding, errors)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not valid {encoding.upper()}; save it as UTF-8") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
