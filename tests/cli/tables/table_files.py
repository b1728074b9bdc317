"""Make small files, and read a column of them."""

import csv
import io

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq

from lpmodel.cli.tables import Reading, read_column, read_table


def read(data, name="y", role="predictor", **flags):
    """A column as a list, with None where it is missing, and the notes."""
    reading = Reading(names=(name,), **flags)
    table = read_table(data.encode() if isinstance(data, str) else data, reading)
    column = read_column(table, table.find(name), name, role, reading)
    values = [column.levels[code] for code in column.values] if column.levels else column.values.tolist()
    return [None if gone else value for value, gone in zip(values, column.missing, strict=True)], reading.notes


def as_text(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()


def cells(*texts, delimiter=",", **flags):
    return read(as_text([("n", "y"), *enumerate(texts)], delimiter), **flags)[0]


def workbook(merge=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if merge:
        sheet.merge_cells(merge)
    book.save(file := io.BytesIO())
    return file.getvalue()


def parquet(**arrays):
    pq.write_table(pa.table(arrays), file := io.BytesIO())
    return file.getvalue()
