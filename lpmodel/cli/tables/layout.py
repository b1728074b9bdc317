"""Find the table among a file's records: below titles and units, above totals and footnotes."""

import itertools
import statistics
from collections.abc import Iterator

import numpy as np

from ...errors import InputError
from .body import Body, leave_out
from .bulk import Plan
from .cells import Cell, fold, label
from .delimited import Text
from .header import find_header, is_value, take_head, unmarked
from .model import Reading, Record, Table
from .naming import column_names


def assemble(records: Iterator, reading: Reading, text: Text | None = None) -> Table:
    """Build the table from the records of `text`, or else of a sheet, whose cells keep their types."""
    delimiter, line_word = (text.delimiter, "line") if text else (None, "row")
    head = take_head(records, reading)
    if not head:
        raise InputError("the file is empty" + (f" from --header {reading.header} on" if reading.header else ""))
    header: list[Cell] = []
    if reading.header == 0:
        widths = [len(cells) for _, cells in unmarked(head)]
        width = min(statistics.multimode(widths)) if delimiter == " " else max(widths)
        names = [str(index + 1) for index in range(width)]
    else:
        position = find_header(head, reading, delimiter)
        leave_out("above the header", head[:position], line_word, reading)
        header, below = head[position][1], head[position + 1 :]
        names, notes = column_names(
            head[position], below, delimiter, text.first_lines if text else [], reading.row_names
        )
        reading.notes += notes
        units = _units(below, reading)
        leave_out("as units", units, line_word, reading)
        head = [record for record in below if record not in units]
    if text:
        text.plan = Plan(len(names), [label(cell) for cell in header])
    body = Body(header, len(names), head, reading, delimiter)
    body.read(itertools.chain(head, records))
    return Table(names, body.columns(), np.concatenate(body.lines), line_word, delimiter)


def _units(below: list[Record], reading: Reading) -> list[Record]:
    """The first record, if it has words and no values, above at least two columns of values."""
    rows = unmarked(below)
    if len(rows) < 2:
        return []
    first, second, absent = rows[0][1], rows[1][1], reading.absent
    above = [str(upper) for upper, lower in zip(first, second, strict=False) if is_value(lower)]
    holds_units = len(above) >= 2 and not any(map(is_value, first)) and any(fold(cell) not in absent for cell in above)
    return rows[:1] if holds_units else []
