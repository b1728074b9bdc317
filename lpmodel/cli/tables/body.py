"""The rows below a header, without comments, remarks and the footer."""

import re
from collections import deque
from collections.abc import Iterable

import numpy as np

from ...errors import InputError
from ...text import numbered
from .bulk import Run
from .cells import MISSING, Cell, fold
from .header import HEAD_ROWS, is_filled, is_marked, is_value, is_wanted, unmarked
from .model import Reading, Record
from .naming import ends_in_remark
from .texts import Cells, Texts, to_arrow
from .totals import is_average, is_total

_CHUNK_ROWS = 5000
# A longer text, alone on the last line, is a remark.
_LABEL_WORDS = 2
_FOOTNOTE = re.compile(r"#|\*|(sources?|notes?) ?:")
_SENTENCE = re.compile(r"#+ (?!of )")


def leave_out(reason: str, records: list[Record], line_word: str, reading: Reading) -> None:
    if lines := [line for line, cells in records if any(map(is_filled, cells))]:
        reading.notes.append(f"left out {numbered(line_word, lines)} {reason}")


def _mostly_values(rows: list[Record], index: int) -> bool:
    """Whether a column's first rows hold more numbers and dates than words."""
    cells = [cells[index] for _, cells in rows if index < len(cells)]
    words = [cell for cell in cells if not is_value(cell) and re.search(r"\w", cell) and fold(cell) not in MISSING]
    return sum(map(is_value, cells)) > len(words)


class Body:
    """Collects the rows below the header, and reports every one that it leaves out."""

    def __init__(
        self, header: list[Cell], width: int, head: list[Record], reading: Reading, delimiter: str | None
    ) -> None:
        self.header, self.width, self.reading, self.delimiter = header, width, reading, delimiter
        self.line_word = "line" if delimiter else "row"
        self.head = unmarked(head)
        self.starts_with_values = _mostly_values(self.head, 0)
        self.takes_remarks = delimiter in (" ", "\t") and _mostly_values(self.head, width - 1)
        # The last rows are held back, because they may turn out to be a footer.
        self.held: deque[Record] = deque()
        self.ready: list[Record] = []
        self.last_run: Run | None = None
        self.lines = [np.empty(0, dtype=int)]
        self.chunks: list[list] = [[] for _ in range(width)]
        self.short: list[int] = []
        self.remarked: list[int] = []

    def read(self, records: Iterable[Record | Run]) -> None:
        interleaved: list[Record] = []
        empty: list[Record] = []
        for record in records:
            if isinstance(record, Run):
                self._hold(empty)
                self._add_run(record)
                continue
            self._hold_end_of_run()
            if not is_wanted(record, self.reading):
                continue
            elif not any(map(is_filled, cells := record[1])):
                # In a table of one column, a blank line is the way to write a missing value.
                if self.reading.every_row and (len(cells) == self.width or self.width == 1):
                    empty.append((record[0], [""] * self.width))
            elif cells == self.header or self._is_comment(cells):
                interleaved.append(record)
            else:
                empty.append(record)
                self._hold(empty)
        self._hold_end_of_run()
        leave_out("as a comment or a repeated header", interleaved, self.line_word, self.reading)
        self._trim_footer()
        self._release(keep=0)
        self._store()
        for lines, note in (
            (self.short, "fewer fields than the header; the rest are missing"),
            (self.remarked, "left out the words after the last field, as a remark"),
        ):
            if lines:
                self.reading.notes.append(f"{numbered(self.line_word, lines)}: {note}")

    def columns(self) -> list[Cells]:
        return [Texts.of(chunks) if self.delimiter else np.concatenate(chunks) for chunks in self.chunks]

    def _is_comment(self, cells: list[Cell]) -> bool:
        """Among labels, such as #ff0000 or "% fat", a first field like a comment's is not enough."""
        if not is_marked(cells):
            return False
        first = str(cells[0])
        if self.head and is_marked(self.head[0][1]) and len(cells) == self.width:  # as every row is
            return False
        if self.starts_with_values or _SENTENCE.match(first):
            return True
        if self.delimiter == " ":
            return len(cells) != self.width or not first.strip("#%/")
        return first.startswith("#") and len(cells) != self.width and not any(map(is_value, cells))

    def _hold(self, records: list[Record]) -> None:
        """Move the records to the end of the table."""
        self.held += records
        records.clear()
        self._release(keep=HEAD_ROWS)
        if len(self.ready) >= _CHUNK_ROWS:
            self._store()

    def _release(self, keep: int) -> None:
        while len(self.held) > keep:
            line, cells = record = self.held.popleft()
            self.ready.append(record if len(cells) == self.width else (line, self._resized(line, cells)))

    def _add_run(self, run: Run) -> None:
        if self.last_run:
            self._store_run(self.last_run, len(self.last_run.columns[0]))
        else:
            self._release(keep=0)
            self._store()
        self.last_run = run

    def _hold_end_of_run(self) -> None:
        """Only another run is certain to put the end of a run beyond the reach of a footer."""
        if run := self.last_run:
            certain = len(run.columns[0]) - HEAD_ROWS
            self._store_run(run, certain)
            last_rows = zip(*(column[certain:].tolist() for column in run.columns), strict=True)
            self.held += enumerate(map(list, last_rows), run.line + certain)
            self.last_run = None

    def _store_run(self, run: Run, count: int) -> None:
        for chunks, column in zip(self.chunks, run.columns, strict=True):
            chunks += column[:count].array.chunks
        self.lines.append(np.arange(run.line, run.line + count))

    def _store(self) -> None:
        columns = zip(*(cells for _, cells in self.ready), strict=True) if self.ready else [()] * self.width
        for chunks, cells in zip(self.chunks, columns, strict=True):
            chunks.append(to_arrow(cells) if self.delimiter else np.array(cells, dtype=object))
        self.lines.append(np.array([line for line, _ in self.ready], dtype=int))
        self.ready = []

    def _resized(self, line: int, cells: list[Cell]) -> list[Cell]:
        width = self.width
        if self.takes_remarks and ends_in_remark(cells, width):
            self.remarked.append(line)
        # Between spaces an empty field leaves no trace, so nobody can tell which one a short row lacks.
        elif self.delimiter == " " or any(map(is_filled, cells[width:])):
            raise InputError(
                f"line {line} has {len(cells)} fields, but the header has {width}. Put quotes round a value that "
                f"holds {self.delimiter!r}, or pass --delimiter, --header LINE or --skip {line}. If the header lacks "
                "the first name, pass --row-names; if another, --skip it and pass --header 0, which numbers the columns"
            )
        elif len(cells) < width:
            self.short.append(line)
        return [*cells[:width], *[""] * (width - len(cells))]

    def _trim_footer(self) -> None:
        footer: list[Record] = []
        while len(self.held) > 1 and self._is_footer(self.held[-1][1]):
            footer.insert(0, self.held.pop())
        leave_out("as a total or a footnote", footer, self.line_word, self.reading)

    def _is_footer(self, cells: list[Cell]) -> bool:
        """Whether the last row is a total or a remark, and not one more observation."""
        filled = [index for index, cell in enumerate(cells) if is_filled(cell)]
        if not filled:
            return True
        column, first = filled[0], cells[filled[0]]
        if not isinstance(first, str) or is_value(first) or fold(first) in MISSING:
            return False
        among_labels = len(cells) == self.width and not _mostly_values(self.head, column)
        # Among other labels, "Average" may be a grade: there its values decide, later.
        if is_total(first) or is_average(first):
            if among_labels and len(filled) > 1 and (self.reading.keep_totals or is_average(first)):
                return False
            return not self._stands_higher_up(cells, column)
        if _FOOTNOTE.match(fold(first)) or first.startswith("```"):
            return not any(map(is_value, cells)) or len(cells) != self.width
        # A label whose other fields are missing still needs its row.
        if (
            self.reading.every_row
            and among_labels
            and (len(first.split()) <= _LABEL_WORDS or self._stands_higher_up(cells, column))
        ):
            return False
        return len(filled) == 1 < self.width and column == [*map(is_filled, self.head[0][1])].index(True)

    def _stands_higher_up(self, cells: list[Cell], column: int) -> bool:
        """Whether a cell of the last row is one of its column's categories."""
        last = self.held[-1][0]
        others = (other for line, other in (*self.head, *self.held) if line < last)
        return any(other[column : column + 1] == [cells[column]] for other in others)
