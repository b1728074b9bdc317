"""Recognise a file's format by its first bytes, and hand it to the library that reads it."""

import datetime as dt
import io
import itertools
import re
from typing import Any

import numpy as np

from ..errors import InputError
from ..text import listing
from . import delimited, layout
from .cells import Cell, clean, fold
from .encoding import decode
from .model import Reading, Record, Table

_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_JSON = re.compile(rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:')
_COMPRESSED = (b"\x1f\x8b", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")


def read_table(data: bytes, reading: Reading) -> Table:
    """The table in a file's bytes."""
    if data.startswith(_COMPRESSED):
        raise InputError("the file is compressed; unpack it, or pipe it in: gunzip -c FILE | lpmodel fit - ...")
    if data.startswith(b"ARROW1\0") or _JSON.match(data):
        raise InputError(f"the file is {'Feather' if data[:1] == b'A' else 'JSON'}; save the table as CSV or Parquet")
    if data.startswith(_WORKBOOK):
        return layout.assemble(_sheet(data, reading), reading, None)
    if reading.sheet is not None:
        raise InputError("--sheet is for workbooks, and this file is not one")
    if data.startswith(b"PAR1\x15") or (data.startswith(b"PAR1") and data.endswith(b"PAR1")):
        return _parquet(data, reading)
    records, delimiter = delimited.split(decode(data, reading), reading)
    return layout.assemble(records, reading, delimiter)


def _cell(value: Any) -> Cell:
    if isinstance(value, str | dt.datetime):
        return value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return float(value) if abs(value) < 2**53 else str(value)
    if isinstance(value, dt.date):
        return dt.datetime(value.year, value.month, value.day)
    return "" if value is None else str(value)


def _sheet(data: bytes, reading: Reading) -> list[Record]:
    """The records of the sheet named by --sheet, or else of the first visible one that has the wanted columns."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if reading.sheet is None:
            names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        else:
            names = [sheet.name for sheet in sheets if fold(sheet.name) == fold(reading.sheet)]
        if not names:
            known = listing([repr(sheet.name) for sheet in sheets], most=20) or "none"
            raise InputError(f"--sheet must name one of the workbook's sheets: {known}")
        records = {name: _sheet_records(book.get_sheet_by_name(name)) for name in names}
    except CalamineError as error:
        advice = ". If it is a zip archive, unpack it first" if data.startswith(b"PK") else ""
        raise InputError(f"the file is not a workbook that can be read: {error}{advice}") from None
    chosen = max(records, key=lambda name: _merit(records[name], reading))
    if sum(map(bool, records.values())) > 1:
        reading.notes.append(f"read the sheet {chosen!r}; --sheet chooses another")
    return records[chosen]


def _sheet_records(sheet: Any) -> list[Record]:
    rows = [[_cell(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
    # A cell merged down several rows is stored once, but applies to each of them.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            row[left : left + 1] = rows[top][left : left + 1]
    return list(enumerate(rows, 1))


def _merit(records: list[Record], reading: Reading) -> tuple[int, bool]:
    head = [cells for _, cells in itertools.islice(layout.filled_records(records, reading), layout.HEAD_ROWS)]
    found = max((layout.matches(cells, reading) for cells in head), default=-1)
    return found, any(layout.is_value(cell) for cells in head for cell in cells)


def _parquet(data: bytes, reading: Reading) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        table = pq.ParquetFile(pa.BufferReader(data)).read()
        columns = [_parquet_column(column) for column in table.columns]
        # pandas stores an unnamed index under a name of its own.
        names = ["" if name.startswith("__index_level_") else clean(name) for name in table.column_names]
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"the file is not a Parquet file that can be read: {clean(str(error))}") from None
    lines = np.arange(1, table.num_rows + 1)
    kept = np.array([not reading.skips(line) for line in lines.tolist()], dtype=bool)
    return Table(names, [column[kept] for column in columns], lines[kept], "row")


def _parquet_column(column: Any) -> np.ndarray:
    import pyarrow as pa

    kind = column.type
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return column.to_numpy().astype("datetime64[us]")
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind) or pa.types.is_integer(kind):
        values = column.cast(pa.float64(), safe=False).to_numpy()
        # Long whole numbers are usually identifiers, which rounding would merge.
        if not (pa.types.is_integer(kind) and (np.abs(values) >= 2**53).any()):
            return values
    return np.array([_cell(value) for value in column.to_pylist()], dtype=object)
