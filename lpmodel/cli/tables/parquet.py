"""Parquet files to tables, with the types that they declare."""

import base64
from contextlib import suppress
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...errors import InputError
from ...memory import require_memory
from .cells import clean
from .model import Reading, Table
from .texts import Cells, Texts
from .workbooks import EXACT_INTEGERS, as_cell

_FIRST_DAY, _LAST_DAY = np.datetime64("0001-01-01"), np.datetime64("9999-12-31")


def read_parquet(file: BinaryIO, reading: Reading) -> Table:
    try:
        # In nanoseconds, the default, Spark's and Hive's dates wrap round outside the years 1677 to 2262.
        source = pq.ParquetFile(
            pa.BufferReader(file.read()), coerce_int96_timestamp_unit="us", page_checksum_verification=True
        )
        _require_memory(source.metadata)
        table = source.read()
        columns = [_cells(column) for column in table.columns]
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"the file is not a Parquet file that can be read: {clean(str(error))}") from None
    # pandas stores an unnamed index under a name of its own.
    names = ["" if name.startswith("__index_level_") else clean(name) for name in table.column_names]
    declared = _categorical(source)
    categorical = frozenset(index for index, name in enumerate(table.column_names) if name in declared)
    whole = Table(names, columns, np.arange(1, table.num_rows + 1), "row", categorical=categorical)
    return whole.without([row for rows in reading.skip for row in range(len(whole.lines))[_from_zero(rows)]])


def _from_zero(rows: range) -> slice:
    return slice(max(rows.start - 1, 0), max(rows.stop - 1, 0))


def _require_memory(metadata: pq.FileMetaData) -> None:
    """A few bytes can stand for any number of equal values. Each is held twice, by Arrow and by NumPy."""
    unpacked = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
    doubles = 2 * max(metadata.num_rows * metadata.num_columns, unpacked / 8)
    require_memory(doubles, "Reading this Parquet file", "Save fewer rows or columns.")


def _categorical(source: pq.ParquetFile) -> set[str]:
    """The columns saved as categories. pyarrow restores only those of text; the writer's own schema has them all."""
    fields, names = list(source.schema_arrow), set()
    with suppress(KeyError, TypeError, ValueError, OSError):
        fields += pa.ipc.read_schema(pa.py_buffer(base64.b64decode(source.metadata.metadata[b"ARROW:schema"])))
    with suppress(KeyError, TypeError, ValueError):
        described = source.schema_arrow.pandas_metadata["columns"]
        names = {column["name"] for column in described if column["pandas_type"] == "categorical"}
    return names | {field.name for field in fields if pa.types.is_dictionary(field.type)}


def _cells(column: pa.ChunkedArray) -> Cells:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    kind = column.type
    if pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_time(kind):
        return Texts(column.cast(pa.string()).fill_null(""))
    if pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        with suppress(pa.ArrowInvalid):  # Impala and others store text without saying so
            return Texts(column.cast(pa.string()).fill_null(""))
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return _moments(column.to_numpy())
    if pa.types.is_decimal(kind):
        # The direct cast misses the nearest float, so that -99.99 would not match --missing -99.99.
        return column.cast(pa.string()).cast(pa.float64()).to_numpy()
    if pa.types.is_floating(kind) or pa.types.is_integer(kind):
        values = column.cast(pa.float64(), safe=False).to_numpy()
        if not (pa.types.is_integer(kind) and (np.abs(values) >= EXACT_INTEGERS).any()):
            return values
    if pa.types.is_duration(kind) and kind.unit == "ns":
        column = column.cast(pa.duration("us"), safe=False)
    try:
        values = column.to_pylist()
    except (ValueError, OverflowError):  # nested nanoseconds, or a span, that Python's types cannot hold
        values = [clean(column.slice(row, 1).combine_chunks().to_string()) for row in range(len(column))]
    return np.array([as_cell(value) for value in values], dtype=object)


def _moments(values: np.ndarray) -> np.ndarray:
    """Databases store "infinity" as the largest count. Such a cell stays a number, which a column of dates refuses."""
    days, moments = values.astype("datetime64[D]"), values.astype("datetime64[us]")
    if not (beyond := (days < _FIRST_DAY) | (days > _LAST_DAY)).any():
        return moments
    cells = np.array([as_cell(moment) for moment in moments.tolist()], dtype=object)
    cells[beyond] = [str(count) for count in values[beyond].astype(np.int64)]
    return cells
