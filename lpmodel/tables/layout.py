"""Find the table among a file's records: below titles and units, above totals and footnotes."""

import itertools
import re
import statistics
from collections.abc import Iterable, Iterator

import numpy as np

from ..errors import InputError
from ..text import listing
from . import dates, numbers
from .cells import MISSING, Cell, clean, fold, label
from .model import Reading, Record, Table

HEAD_ROWS = 200
_CHUNK_ROWS = 5000
_TOTAL = re.compile(
    r"((grand|sub)[ -]?)?totals?|sum|average|mean|summe|gesamt(summe|ergebnis)?|totaa?le?|total g.n.ral|итого|合计|合計"
)
_FOOTNOTE = re.compile(r"#|\*|(sources?|notes?) ?:")


def filled_records(records: Iterable[Record], reading: Reading) -> Iterator[Record]:
    """The records that are not blank, not above --header, and not named by --skip."""
    first = reading.header or 0
    for line, cells in records:
        if line >= first and not reading.skips(line) and any(map(_is_filled, cells)):
            yield line, cells


def _is_filled(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _name(cell: Cell) -> str:
    return clean(label(cell))


def is_value(cell: Cell) -> bool:
    """Whether a cell is a number or a date."""
    return not isinstance(cell, str) or bool(numbers.parse(clean(cell)) or dates.parse(clean(cell)))


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(fold(label).rstrip(": ")))


def matches(cells: list[Cell], reading: Reading) -> int:
    """How many of the columns that the user named are among `cells`."""
    return len({fold(name) for name in reading.names} & {fold(_name(cell)) for cell in cells})


def find_header(head: list[Record], reading: Reading) -> int:
    """The position of the first record that has the most wanted names and is too wide for a title."""
    if reading.header:
        return 0
    widths = [sum(map(_is_filled, cells)) for _, cells in head]
    usual = statistics.median_high(widths)
    return max(range(len(head)), key=lambda i: (matches(head[i][1], reading), 2 * widths[i] > usual))


def assemble(records: Iterable[Record], reading: Reading, delimiter: str | None) -> Table:
    """Build the table. `delimiter` is None for a sheet, whose cells keep their types."""
    records = filled_records(records, reading)
    head = list(itertools.islice(records, HEAD_ROWS))
    if not head:
        raise InputError("the file is empty" + (f" from --header {reading.header} on" if reading.header else ""))
    body = _Body(reading, delimiter)
    if reading.header == 0:
        names = [str(index + 1) for index in range(max(len(cells) for _, cells in head))]
    else:
        position = find_header(head, reading)
        body.leave_out("above the header", head[:position])
        body.header, head = head[position][1], head[position + 1 :]
        names = [_name(cell) for cell in body.header]
        if _holds_units(head):
            body.leave_out("as units", [head.pop(0)])
    return body.table(names, itertools.chain(head, records))


def _holds_units(head: list[Record]) -> bool:
    """Whether the first record has words and no values, above at least two columns of values."""
    if len(head) < 2:
        return False
    first, second = head[0][1], head[1][1]
    above = [str(upper) for upper, lower in zip(first, second, strict=False) if is_value(lower)]
    return len(above) >= 2 and not any(map(is_value, first)) and any(fold(cell) not in MISSING for cell in above)


class _Body:
    """Collects the rows below the header, and reports every one that it leaves out."""

    def __init__(self, reading: Reading, delimiter: str | None) -> None:
        self.reading, self.delimiter = reading, delimiter
        self.line_word = "line" if delimiter else "row"
        self.header: list[Cell] = []
        self.lines: list[int] = []
        self.chunks: list[np.ndarray] = []
        self.short: list[int] = []
        self.interleaved: list[Record] = []

    def table(self, names: list[str], records: Iterator[Record]) -> Table:
        pending: list[Record] = []
        for record in records:
            cells = record[1]
            if cells == self.header or (len(cells) == 1 < len(names) and str(cells[0]).startswith("#")):
                self.interleaved.append(record)
                continue
            pending.append(record)
            # The last rows are held back, because they may turn out to be a footer.
            if len(pending) == _CHUNK_ROWS + HEAD_ROWS:
                self._store(pending[:_CHUNK_ROWS], len(names))
                del pending[:_CHUNK_ROWS]
        self.leave_out("as a comment or a repeated header", self.interleaved)
        self._trim_footer(pending, len(names))
        self._store(pending, len(names))
        if self.short:
            self.reading.notes.append(f"{self._where(self.short)}: fewer fields than the header; the rest are missing")
        columns = list(np.concatenate(self.chunks).T)
        return Table(names, columns, np.array(self.lines, dtype=int), self.line_word, self.delimiter)

    def leave_out(self, reason: str, records: list[Record]) -> None:
        if records:
            self.reading.notes.append(f"left out {self._where([line for line, _ in records])} {reason}")

    def _where(self, lines: list[int]) -> str:
        return f"{self.line_word}{'s' if len(lines) > 1 else ''} {listing([str(line) for line in lines])}"

    def _trim_footer(self, rows: list[Record], width: int) -> None:
        footer: list[Record] = []
        while len(rows) > 1 and _is_footer(rows, width):
            footer.insert(0, rows.pop())
        self.leave_out("as a total or a footnote", footer)

    def _store(self, records: list[Record], width: int) -> None:
        rows = [cells if len(cells) == width else self._resized(line, cells, width) for line, cells in records]
        dtype = np.dtypes.StringDType() if self.delimiter else object
        self.chunks.append(np.array(rows, dtype=dtype).reshape(len(rows), width))
        self.lines.extend(line for line, _ in records)

    def _resized(self, line: int, cells: list[Cell], width: int) -> list[Cell]:
        # Between spaces an empty field leaves no trace, so nobody can tell which one a short row lacks.
        if self.delimiter == " " or any(map(_is_filled, cells[width:])):
            raise InputError(
                f"line {line} has {len(cells)} fields, but the header has {width}. Put quotes round a value that "
                f"holds {self.delimiter!r}, or pass --delimiter, --header LINE or --skip {line}"
            )
        if len(cells) < width:
            self.short.append(line)
        return [*cells[:width], *[""] * (width - len(cells))]


def _is_footer(rows: list[Record], width: int) -> bool:
    """Whether the last row is a total or a remark, and not one more observation."""
    cells = rows[-1][1]
    filled = [index for index, cell in enumerate(cells) if _is_filled(cell)]
    first = cells[filled[0]]
    if not isinstance(first, str) or is_value(first) or fold(first) in MISSING:
        return False
    if is_total(first):
        # "Total" or "Average" that also stands higher up is one of the column's categories.
        return not any(other[filled[0] : filled[0] + 1] == [first] for _, other in rows[:-1])
    if _FOOTNOTE.match(fold(first)) or first.startswith("```"):
        return not any(map(is_value, cells)) or len(cells) != width
    return len(filled) == 1 < width and filled[0] == _first_filled(rows[0][1])


def _first_filled(cells: list[Cell]) -> int:
    return next(index for index, cell in enumerate(cells) if _is_filled(cell))
