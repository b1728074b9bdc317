"""--output: the rows that were fitted, with their fitted values and residuals."""

import csv
import io
import re
from datetime import datetime
from typing import Any, BinaryIO

import numpy as np

from ..errors import InputError
from ..result import Result
from ..tables import Column
from ..tables.cells import label
from .dataset import Dataset

_SHEET_ROWS, _SHEET_COLUMNS = 1 << 20, 1 << 14
_FORMULA = re.compile(r"\s*[=+\-@]")
_SIGNED_NUMBER = re.compile(r"\s*[+-][\d.,]*(e[+-]?\d+)?\s*", re.IGNORECASE)
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

Columns = dict[str, list]


def write_table(file: BinaryIO, suffix: str, data: Dataset, result: Result) -> None:
    columns = _columns(data, result)
    if suffix == ".xlsx":
        _write_workbook(file, columns)
    elif suffix == ".parquet":
        _write_parquet(file, columns)
    else:
        _write_text(file, columns, "," if suffix == ".csv" else "\t")


def _columns(data: Dataset, result: Result) -> Columns:
    """The model's columns as they were understood, the others as they stood, and three new ones."""
    table = data.table
    named = []
    for index, cells in enumerate(table.columns):
        values = _values(data.columns[index]) if index in data.columns else cells[data.rows].tolist()
        values = [None if value == "" or value != value else value for value in values]
        if table.names[index] or any(value is not None for value in values):
            named.append((table.name(index), values))
    named.append(("fitted", (data.y.values - result.residuals).tolist()))
    named.append(("residual", result.residuals.tolist()))
    named.append((f"input_{table.line_word}", table.lines[data.rows].tolist()))
    columns: Columns = {}
    for name, values in named:
        unused, copy = name, 1
        while unused in columns:
            copy += 1
            unused = f"{name}_{copy}"
        columns[unused] = values
    return columns


def _values(column: Column) -> list:
    return (np.array(column.levels, dtype=object)[column.values] if column.levels else column.values).tolist()


def _write_text(file: BinaryIO, columns: Columns, delimiter: str) -> None:
    text = io.TextIOWrapper(file, encoding="utf-8", newline="")
    writer = csv.writer(text, delimiter=delimiter)
    writer.writerow(map(_inert, columns))
    writer.writerows(map(_inert, row) for row in zip(*columns.values(), strict=True))
    text.detach()


def _inert(value: Any) -> Any:
    """A spreadsheet runs text that begins like a formula, unless an apostrophe comes first."""
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) and not _SIGNED_NUMBER.fullmatch(value) else value
    return label(value) if isinstance(value, float | datetime) else value


def _write_workbook(file: BinaryIO, columns: Columns) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    rows = len(columns["fitted"])
    if rows >= _SHEET_ROWS or len(columns) > _SHEET_COLUMNS:
        raise InputError(f"{rows:,} rows of {len(columns):,} columns do not fit on a sheet; save as .csv or .parquet")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("fit")

    def stored(value: Any) -> Any:
        if isinstance(value, datetime):
            # A sheet has no dates before 1900.
            if value.year >= 1900:
                return value.date() if value.time() == datetime.min.time() else value
            value = label(value)
        if not isinstance(value, str):
            return value
        cell = WriteOnlyCell(sheet, _NOT_XML.sub(" ", value))
        cell.data_type = "s"  # openpyxl would store text that begins with "=" as a formula
        return cell

    sheet.append([stored(name) for name in columns])
    for row in zip(*columns.values(), strict=True):
        sheet.append([stored(value) for value in row])
    book.save(file)


def _write_parquet(file: BinaryIO, columns: Columns) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def of_one_type(values: list) -> list:
        mixed = len({type(value) for value in values if value is not None}) > 1
        return [None if value is None else label(value) for value in values] if mixed else values

    pq.write_table(pa.table({name: of_one_type(values) for name, values in columns.items()}), file)
