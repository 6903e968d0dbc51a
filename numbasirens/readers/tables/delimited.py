"""Text tables, streamed in blocks.

pyarrow parses a tidy block. Any block that it refuses is read line by line, which copes with more
and can name the line that it cannot read.
"""

import codecs
import re
from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from numbasirens.data import limits
from numbasirens.data.checks import logger
from numbasirens.data.text import detect_encoding
from numbasirens.errors import InputError
from numbasirens.readers.containers import open_bytes
from numbasirens.readers.tables.base import Batch, Table
from numbasirens.readers.tables.cells import MISSING, is_missing, parse_number
from numbasirens.readers.tables.layout import TOTALS, WHITESPACE, find_layout, is_comment, split_line

BLOCK_BYTES = 1 << 24
_START_BYTES = 2 * limits.MAX_LINE_BYTES
_NULLS = sorted({form for word in MISSING for form in (word, word.upper(), word.title())} | {"NaN"})
_REMARK = re.compile(rb'(^|\n)[ \t"]*[#%\\]')


class DelimitedTable(Table):
    """CSV, TSV, ECSV or aligned columns, in any Unicode encoding, compressed or not."""

    def __init__(self, file: Path, vocabulary: Collection[str]) -> None:
        self._file = file
        self._code_page_reported = False
        with closing(_blocks(file, _START_BYTES)) as blocks:
            start = next(blocks, b"")
        self.layout = find_layout(_lines(start.decode(errors="replace")), vocabulary)
        self.names, self.units, self.meta = self.layout.names, self.layout.units, self.layout.meta
        self.description = "text table" + (" with decimal commas" if self.layout.decimal == "," else "")

    def first_cells(self, name: str) -> list[str]:
        index = self.names.index(name)
        return [cells[index] for cells in self.layout.first_rows if index < len(cells)]

    def batches(self, numbers: Sequence[str], texts: Sequence[str] = ()) -> Iterator[Batch]:
        skip = self.layout.lines_before_rows
        done = 0  # lines before the block
        for block in _blocks(self._file, BLOCK_BYTES):
            while done < skip and block:
                block = block.partition(b"\n")[2]
                done += 1
            if not block:
                continue
            batch = self._parse_tidy(block, numbers, texts)
            if batch is None and self.layout.delimiter == WHITESPACE and b'"' not in block:
                batch = self._parse_tidy(_single_spaced(block), numbers, texts)
            if batch is None:
                yield self._parse_lines(block, done, numbers, texts)
                done += block.count(b"\n")
            else:
                yield batch
                done += len(batch.numbers[numbers[0]])

    def _parse_tidy(self, block: bytes, numbers: Sequence[str], texts: Sequence[str]) -> Batch | None:
        if set(numbers) & set(texts) or (any(mark in block for mark in b"#%\\") and _REMARK.search(block)):
            return None
        if TOTALS.search(block[-4096:].decode(errors="replace")):
            return None
        key = {name: str(self.names.index(name)) for name in (*numbers, *texts)}
        types = {key[name]: pa.float64() for name in numbers} | {key[name]: pa.string() for name in texts}
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(block),
                pyarrow.csv.ReadOptions(
                    column_names=list(map(str, range(len(self.names)))), block_size=1 << 21
                ),
                pyarrow.csv.ParseOptions(delimiter=self.layout.delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    include_columns=list(types),
                    column_types=types,
                    null_values=_NULLS,
                    strings_can_be_null=True,
                    decimal_point=self.layout.decimal,
                ),
            )
        except pa.ArrowInvalid:
            return None
        # A row with nothing in it may be a blank line, and an open quote swallows lines.
        if table.num_rows == 0 or (b'"' in block and table.num_rows != block.count(b"\n")):
            return None
        if all(column.null_count for column in table.columns):
            empty = np.logical_and.reduce([column.is_null().to_numpy() for column in table.columns])
            if empty.any():
                return None
        return Batch(
            {name: table[key[name]].to_numpy() for name in numbers},
            {name: table[key[name]].combine_chunks() for name in texts},
        )

    def _parse_lines(self, block: bytes, done: int, numbers: Sequence[str], texts: Sequence[str]) -> Batch:
        values: dict[str, list[float]] = {name: [] for name in numbers}
        words: dict[str, list[str | None]] = {name: [] for name in texts}
        position = {name: self.names.index(name) for name in (*numbers, *texts)}
        for number, cells in self._rows(self._decode(block, bool(texts)), done):
            for name, column in values.items():
                try:
                    column.append(parse_number(cells[position[name]], self.layout.decimal))
                except ValueError as error:
                    raise InputError(f"line {number}, column {name}: {error}") from None
            for name, text_column in words.items():
                cell = cells[position[name]]
                text_column.append(None if is_missing(cell) else cell.strip())
        return Batch(
            {name: np.array(column, dtype=np.float64) for name, column in values.items()},
            {name: pa.array(column, pa.string()) for name, column in words.items()},
        )

    def _rows(self, text: str, done: int) -> Iterator[tuple[int, list[str]]]:
        width, delimiter = len(self.names), self.layout.delimiter
        needed = max((i + 1 for i, name in enumerate(self.names) if name != f"column {i + 1}"), default=0)
        lines = enumerate(_lines(text), done + 1)
        for number, line in lines:
            if is_comment(line):
                continue
            # A quoted cell may hold line breaks.
            while line.count('"') % 2 and len(split_line(line, delimiter)) <= width and _opens_quote(line):
                following = next(lines, None)
                if following is None or len(line) > 10_000:
                    raise InputError(f"line {number} opens a quote that is never closed")
                line += " " + following[1]
            cells = split_line(line.partition(" #")[0] if delimiter == WHITESPACE else line, delimiter)
            if len(cells) < needed:
                raise InputError(
                    f"line {number} has {len(cells)} of the table's {width} cells; "
                    f"is the file truncated, or is this no row? {line[:40]!r}"
                )
            if any(cell.strip() for cell in cells[width:]):
                raise InputError(f"line {number} has {len(cells)} cells, but the table has {width} columns")
            if [cell.strip() for cell in cells[:needed]] != self.names[:needed]:  # a repeated header
                yield number, cells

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


def _single_spaced(block: bytes) -> bytes:
    """Aligned columns with one space between cells, and none at either end of a line."""
    text = np.frombuffer(b"\n" + block.translate(bytes.maketrans(b"\t\r", b"  ")), dtype=np.uint8)
    space, line_feed = b" \n"
    text = text[1:][(text[1:] != space) | ((text[:-1] != space) & (text[:-1] != line_feed))]
    return text[np.append((text[:-1] != space) | (text[1:] != line_feed), True)].tobytes()


def _opens_quote(line: str) -> bool:
    """Whether the line's last quote starts a cell, unlike the one in 12' 30"."""
    return bool(re.search(r'(^|[,;|\t ])"([^"]|"")*$', line))


def _lines(text: str) -> list[str]:
    return [line.rstrip("\r\x1a") for line in text.split("\n")]


def _blocks(file: Path, size: int) -> Generator[bytes, None, None]:
    """The file as UTF-8, in blocks of whole lines that each end in a line feed."""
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
                yield block if block.endswith(b"\n") else block + b"\n"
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
                text += rest + "\n"
            if text:
                yield re.sub(r"\r+\n|\r", "\n", text).encode(errors="surrogateescape")
