"""Text to records: CSV, TSV and their relatives."""

import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

from ...errors import InputError
from . import bulk
from .compression import peek
from .header import HEAD_ROWS, find_header, matches, take_head, unmarked
from .model import Reading, Record
from .naming import column_names, ends_in_remark

# In order of preference: a comma may be a decimal mark, and a space may be anything.
_DELIMITERS = "\t;,| "
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?(?=[\r\n]|$)', re.IGNORECASE)
_SAMPLE_BYTES = 1 << 14
# Large enough to hide the cost of a call to pyarrow, and small enough that one odd line slows little else.
_BLOCK_BYTES = 1 << 21
_MOST_CONTROL_BYTES = 8


def split(file: BinaryIO, reading: Reading) -> "Text":
    """A file in UTF-8, with its delimiter."""
    start = peek(file, 4096).decode("utf-8-sig", "ignore")
    if len(re.findall("[\x01-\x08\x0e-\x19]", start)) > _MOST_CONTROL_BYTES:
        raise InputError("the file is not a table: lpmodel reads CSV, TSV, Excel, OpenDocument and Parquet files")
    declared = _SEPARATOR_LINE.match(start)
    delimiter = reading.delimiter or (declared[1] if declared and declared[1] in _DELIMITERS else None)
    return Text(file, delimiter or max(_DELIMITERS, key=lambda each: _merit(Text(file, each, reading))), reading)


class Text:
    """Reads a file from its start. `first_lines` keeps what is read until a `plan` is set."""

    def __init__(self, file: BinaryIO, delimiter: str, reading: Reading) -> None:
        self.delimiter, self.reading = delimiter, reading
        self.plan: bulk.Plan | None = None
        self.first_lines: list[str] = []
        self._file, self._size = file, file.seek(0, io.SEEK_END)
        self._waiting: deque[str] = deque()
        self._taken: list[str] = []
        self._lines_done = 0
        file.seek(0)

    def records(self) -> Iterator:
        """The records, each with the line it starts on. Under a `plan`, plain rows come many at once, as a `Run`."""
        reader = csv.reader(self._lines(), delimiter=self.delimiter, skipinitialspace=True)
        try:
            while True:
                if self.plan and not self._waiting:
                    yield from self._runs(self.plan)
                if (cells := next(reader, None)) is None:
                    return
                # A quote left open would swallow the following rows in silence. Strict parsing notices that, but also
                # refuses harmless spaces after a quote, so it is kept for records of several lines.
                if len(self._taken) > 1:
                    list(csv.reader(self._taken, reader.dialect, strict=True))
                yield self._lines_done + 1, cells
                self._lines_done += len(self._taken)
                self._taken.clear()
        except csv.Error as error:
            line = self._lines_done + 1
            raise InputError(f"line {line} has a quote that is not closed, or a huge field ({error})") from None

    def _runs(self, plan: bulk.Plan) -> Iterator[bulk.Run]:
        """The blocks up to the next that needs the careful reader."""
        while block := self._block(_BLOCK_BYTES):
            first, count = self._lines_done + 1, bulk.count_lines(block)
            skipped = any(lines.start < first + count and first < lines.stop for lines in self.reading.skip)
            # A run is longer than any footer, so the rows before it are certain to be data.
            columns = None if skipped or count < HEAD_ROWS else bulk.split(block, count, self.delimiter, plan)
            if columns is None:
                self._wait_for_reader(block)
                return
            yield bulk.Run(first, columns)
            self._lines_done += count

    def _block(self, size: int) -> bytes:
        """Whole lines: at least `size` bytes of them, and under a `plan` enough for a run."""
        more_lines = HEAD_ROWS if self.plan else 1
        block = b"".join([self._file.read(size), *(self._file.readline() for _ in range(more_lines))])
        if self.plan:
            self.reading.progress(f"reading the file: {self._file.tell() / self._size:.0%}")
        return block.rstrip(b"\x1a") if self._file.tell() == self._size else block

    def _wait_for_reader(self, block: bytes) -> None:
        text = block.decode("utf-8", "replace")
        if not (self.plan or self.first_lines):
            text = text.removeprefix("\ufeff")
            text = text[declared.end() :] if (declared := _SEPARATOR_LINE.match(text)) else text
        lines = io.StringIO(text, newline="").readlines()
        self._waiting.extend(lines)
        if not self.plan:
            self.first_lines += lines

    def _lines(self) -> Iterator[str]:
        while True:
            if not self._waiting:
                self._wait_for_reader(self._block(_SAMPLE_BYTES))
            if not self._waiting:
                return
            line = self._waiting.popleft()
            # In a comment, a lone quote opens nothing.
            if line.startswith("# ") and not self._taken and line.count('"') % 2:
                line = line.replace('"', "'")
            self._taken.append(line)
            yield line.expandtabs(1).strip() + "\n" if self.delimiter == " " else line


def _merit(text: Text) -> tuple[float, ...]:
    """Rank a delimiter by whether it gives a header with the wanted names above rows of the same length."""
    head: list[Record] = []
    reading, delimiter, spaced = text.reading, text.delimiter, text.delimiter == " "
    with suppress(InputError):
        take_head(text.records(), reading, head)
    if not head:
        return (0,)
    if reading.header == 0:
        header, *below = unmarked(head)
    else:
        header, *below = head[find_header(head, reading, delimiter) :]
    width = len(header[1])
    if reading.header != 0:
        try:
            width = len(column_names(header, below, delimiter, text.first_lines, reading.row_names)[0])
        except InputError:  # the rows are regular, so this delimiter is the one to report the header's fault under
            width = len(unmarked(below)[0][1])
    fitting = [len(cells) == width or (spaced and ends_in_remark(cells, width)) for _, cells in unmarked(below)]
    regular = sum(fitting) / len(fitting) if fitting else 1
    tabular = width > 1 and regular >= 0.5
    found = matches(header[1], reading, spaced and tabular)
    return found * tabular, tabular and not spaced, found, tabular, regular
