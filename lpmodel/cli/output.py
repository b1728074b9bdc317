"""Tables of results: the input's rows with their fitted values and residuals, or with their predictions."""

import csv
import io
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any, BinaryIO, NamedTuple, TextIO

import numpy as np

from ..errors import InputError
from .dataset import Dataset
from .models import Fit
from .tables import Column, Reading, Table, read_column
from .tables.cells import label
from .tables.texts import Texts

_SHEET_ROWS, _SHEET_COLUMNS = 1 << 20, 1 << 14
_FORMULA = re.compile(r"\s*[=+\-@]")
_SIGNED_NUMBER = re.compile(r"\s*[+-][\d.,]*(e[+-]?\d+)?\s*", re.IGNORECASE)
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
# Postcodes, telephone numbers and long identifiers, which a float would change.
_DIGITS_AS_LABEL = r"^\s*(0\d|\+\d+\s*$|-?\d{16,}\s*$)"
# A status flag or a remark after a number.
_FLAGGED = r"\d.*[^\d\s.,)-]\)?\s*$"

Columns = dict[str, list]


class Results(NamedTuple):
    """Some `rows` of a table, the model's columns on those rows by position, and the columns to add."""

    table: Table
    reading: Reading
    rows: np.ndarray
    understood: dict[int, Column]
    added: dict[str, np.ndarray]


def fitted(data: Dataset, fits: Sequence[Fit]) -> Results:
    quantiles, residuals = [fit.quantile for fit in fits], [fit.result.residuals for fit in fits]
    added = by_quantile("fitted", quantiles, [data.y.values - each for each in residuals])
    return Results(
        data.table, data.reading, data.rows, data.columns, added | by_quantile("residual", quantiles, residuals)
    )


def by_quantile(name: str, quantiles: Sequence[float], columns: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    names = [f"{name}_{quantile}" for quantile in quantiles] if len(quantiles) > 1 else [name]
    return dict(zip(names, columns, strict=True))


def write_table(file: BinaryIO, suffix: str, results: Results) -> None:
    if suffix == ".xlsx":
        _write_workbook(file, _columns(results, typed=True))
    elif suffix == ".parquet":
        _write_parquet(file, _columns(results, typed=True))
    else:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        _write_text(text, _columns(results, typed=False), delimiter="," if suffix == ".csv" else "\t")
        text.detach()


def as_csv(results: Results) -> str:
    """The table for standard output, without the last line's end."""
    _write_text(text := io.StringIO(), _columns(results, typed=False), lineterminator="\n")
    return text.getvalue().removesuffix("\n")


def _columns(results: Results, typed: bool) -> Columns:
    """The model's columns as they were understood, the others as they stood, and the new ones."""
    table, reading, rows, understood, added = results
    named = []
    for index, cells in enumerate(table.columns):
        if index in understood and understood[index].kind != "time":
            values = _values(understood[index], slice(None))
        elif typed and (column := _plain_values(table, index, reading)):
            values = _values(column, rows)
        else:
            values = _with_none(cells[rows].tolist())
        if table.names[index] or any(value is not None for value in values):
            named.append((table.name(index), values))
    named += [(name, _with_none(values.tolist())) for name, values in added.items()]
    named.append((f"input_{table.line_word}", table.lines[rows].tolist()))
    columns: Columns = {}
    for name, values in named:
        unused, copy = name, 1
        while unused in columns:
            copy += 1
            unused = f"{name}_{copy}"
        columns[unused] = values
    return columns


def _with_none(values: list) -> list:
    return [None if value == "" or value != value else value for value in values]


def _values(column: Column, rows: np.ndarray | slice) -> list:
    values = np.array(column.levels, dtype=object)[column.values] if column.levels else column.values.astype(object)
    values[column.missing] = None
    return values[rows].tolist()


def _plain_values(table: Table, index: int, reading: Reading) -> Column | None:
    """A text file's column as numbers or dates, if that loses nothing and needs no guess."""
    cells = table.columns[index]
    if not (table.delimiter and isinstance(cells, Texts)):
        return None
    apart = replace(reading, notes=[], flags=())
    with suppress(InputError):
        column = read_column(table, index, table.name(index), "number", apart)
        is_plain = not (column.unit or cells.matching(_DIGITS_AS_LABEL).any() or cells.matching(_FLAGGED).any())
        return column if is_plain else None
    with suppress(InputError):
        column = read_column(table, index, table.name(index), "date", apart)
        return None if apart.notes else column
    return None


def _write_text(text: TextIO, columns: Columns, **dialect: Any) -> None:
    writer = csv.writer(text, **dialect)
    writer.writerow(map(_inert, columns))
    writer.writerows(map(_inert, row) for row in zip(*columns.values(), strict=True))


def _inert(value: Any) -> Any:
    """A spreadsheet runs text that begins like a formula, unless an apostrophe comes first."""
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) and not _SIGNED_NUMBER.fullmatch(value) else value
    return label(value) if isinstance(value, float | datetime) else value


def _write_workbook(file: BinaryIO, columns: Columns) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    rows = len(next(iter(columns.values())))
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
