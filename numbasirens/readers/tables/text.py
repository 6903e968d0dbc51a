"""What all text tables share: decoding in blocks, and counting the rows that are passed over."""

import codecs
import re
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path

from numbasirens.data import limits
from numbasirens.data.checks import logger
from numbasirens.data.text import detect_encoding
from numbasirens.readers.containers import open_bytes
from numbasirens.readers.tables.base import Table, warn_of_overflow
from numbasirens.readers.tables.lines import TOTALS, is_row

_START_BYTES = 2 * limits.MAX_LINE_BYTES
_OVERFLOW = re.compile(r"#INFO.*QUERY_STATUS\W+OVERFLOW")


class TextTable(Table):
    """A table in the text file `file`, whose rows follow `lines_before_rows` lines of header."""

    def __init__(self, file: Path, lines_before_rows: int) -> None:
        self._file = file
        self._lines_before_rows = lines_before_rows
        self._code_page_reported = self._remarks_reported = False
        self.passed_over: Counter[str] = Counter()

    def _row_blocks(self, size: int) -> Iterator[bytes]:
        """One pass through what follows the header, about `size` bytes at a time."""
        self.passed_over = Counter()
        left = self._lines_before_rows
        for block in blocks(self._file, size):
            start = 0
            while left and start < len(block):
                end = block.find(b"\n", start) + 1 or len(block)
                self._pass_over(self._lines_before_rows - left + 1, block[start:end].decode(errors="replace"))
                start, left = end, left - 1
            if start < len(block):
                yield block[start:]

    def _remark_cells(self, line: str) -> list[str]:
        """The cells that a remark would have as a row; none if it does not have a row's shape."""
        raise NotImplementedError

    def _pass_over(self, number: int, line: str) -> None:
        """Count line `number`, which is not read, if it is a row behind a comment mark or a row of totals."""
        if _OVERFLOW.match(line):
            warn_of_overflow(self._file)
        if not is_row(self._remark_cells(line)):
            return
        if TOTALS.match(line.strip()):
            self.passed_over["holding totals"] += 1
        elif (mark := line.lstrip()[:1]) in "#%\\":
            self.passed_over["commented out"] += 1
            if not self._remarks_reported:
                logger.warning(
                    f"{self._file}: line {number} looks like a row, but starts with {mark} and is left out, "
                    f"like any others that do; if the {mark} belongs to a name, put the name in double quotes"
                )
                self._remarks_reported = True

    def _decode(self, block: bytes, text_matters: bool) -> str:
        try:
            return block.decode()
        except UnicodeDecodeError:
            if text_matters and not self._code_page_reported:
                logger.warning(f"{self._file}: is not all UTF-8; the other bytes were read as Windows-1252")
                self._code_page_reported = True
            text = block.decode(errors="surrogateescape")
            return re.sub(
                "[\udc80-\udcff]", lambda x: bytes([ord(x[0]) & 255]).decode("cp1252", "replace"), text
            )


def first_lines(file: Path) -> list[str]:
    """The lines in the first two megabytes of the file, which show its layout."""
    with closing(blocks(file, _START_BYTES)) as start:
        return split_lines(next(start, b"").decode(errors="replace"))


def split_lines(text: str) -> list[str]:
    """The lines without their ends. The last is empty if the text ends in a line feed."""
    return [line.rstrip("\r\x1a") for line in text.split("\n")]


def blocks(file: Path, size: int) -> Generator[bytes, None, None]:
    """The file as UTF-8, in blocks of whole lines of about `size` bytes. The last may lack a line feed."""
    with open_bytes(file) as stream:
        block = stream.read(max(size, 4096))
        encoding = detect_encoding(block)
        if encoding == "utf-8-sig":
            block, encoding = block[len(codecs.BOM_UTF8) :], "utf-8"
        if encoding == "utf-8" and b"\n" in block and b"\r" not in block.partition(b"\n")[0].rstrip(b"\r"):
            while block:
                end = stream.readline(limits.MAX_LINE_BYTES + 1)
                limits.check_limit("a line", len(end), limits.MAX_LINE_BYTES, "bytes or more")
                block += end
                yield block
                block = stream.read(size)
            return
        # Other encodings, and lines that end in a carriage return alone.
        decoder = codecs.getincrementaldecoder(encoding)(
            "surrogateescape" if encoding == "utf-8" else "replace"
        )
        rest = ""
        while block:
            text = rest + decoder.decode(block)
            end_of_lines = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
            text, rest = text[:end_of_lines], text[end_of_lines:]
            limits.check_limit("a line", len(rest), limits.MAX_LINE_BYTES, "bytes or more")
            if not (block := stream.read(size)) and rest:
                text += rest
            if text:
                yield re.sub(r"\r+\n|\r", "\n", text).encode(errors="surrogateescape")
