"""Excel and OpenDocument workbooks to records."""

import datetime as dt
from typing import Any, BinaryIO

from ...errors import InputError
from ...text import listing
from . import clocks, header
from .cells import Cell, fold
from .compression import check_workbook_size, peek
from .model import Reading, Record

# Whole numbers from here up are usually identifiers, which rounding to a float would merge.
EXACT_INTEGERS = 2**53


def as_cell(value: Any) -> Cell:
    """A value from a file that has types."""
    if isinstance(value, str | dt.datetime):
        return value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return float(value) if abs(value) < EXACT_INTEGERS else str(value)
    if isinstance(value, dt.date):
        return dt.datetime(value.year, value.month, value.day)
    if isinstance(value, dt.timedelta):
        return clocks.written(value)
    return "" if value is None else str(value)


def sheet_records(file: BinaryIO, reading: Reading) -> list[Record]:
    """The records of the sheet named by --sheet, or else of the first visible one that has the wanted columns."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    check_workbook_size(file)
    advice = ". If it is a zip archive, unpack it first" if peek(file, 2) == b"PK" else ""
    try:
        book = CalamineWorkbook.from_filelike(file)
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if reading.sheet is None:
            names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        else:
            names = [sheet.name for sheet in sheets if fold(sheet.name) == fold(reading.sheet)]
        if not names:
            known = listing([repr(sheet.name) for sheet in sheets], most=20) or "none"
            raise InputError(f"--sheet must name one of the workbook's sheets: {known}")
        records = {name: _records(book.get_sheet_by_name(name)) for name in names}
    except CalamineError as error:
        raise InputError(f"the file is not a workbook that can be read: {error}{advice}") from None
    chosen = max(records, key=lambda name: _merit(records[name], reading))
    if sum(map(bool, records.values())) > 1:
        reading.notes.append(f"read the sheet {chosen!r}; --sheet chooses another")
    return records[chosen]


def _records(sheet: Any) -> list[Record]:
    try:
        rows = [[as_cell(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
    except (OverflowError, ValueError):
        raise InputError(
            f"the sheet {sheet.name!r} has a number that is too large for its format as a date or a duration. "
            "Format that cell as a number, or pass --sheet to read only another sheet"
        ) from None
    # A cell merged down several rows is stored once, but applies to each of them.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            row[left : left + 1] = rows[top][left : left + 1]
    return list(enumerate(rows, 1))


def _merit(records: list[Record], reading: Reading) -> tuple[int, bool]:
    head = [cells for _, cells in header.take_head(iter(records), reading) if any(map(header.is_filled, cells))]
    found = max((header.matches(cells, reading) for cells in head), default=-1)
    return found, any(header.is_value(cell) for cells in head for cell in cells)
