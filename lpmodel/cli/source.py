"""The input file, and the flags that say how to read it."""

import io
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable
from contextlib import nullcontext

from ..errors import InputError
from .tables import Reading, Table, read_table


def reading_of(
    arguments: Namespace, names: Iterable[str], notes: list[str], progress: Callable[[str], None]
) -> Reading:
    return Reading(
        names=tuple(names),
        encoding=arguments.encoding,
        delimiter=arguments.delimiter,
        sheet=arguments.sheet,
        header=arguments.header,
        skip=tuple(arguments.skip),
        decimal=arguments.decimal,
        date_order=arguments.date_order,
        missing=tuple(arguments.missing),
        flags=tuple(arguments.flags),
        row_names=arguments.row_names,
        keep_totals=arguments.keep_totals,
        notes=notes,
        progress=progress,
    )


def open_table(name: str, reading: Reading) -> Table:
    """The table in a file, or on standard input if the name is "-"."""
    reading.progress("reading the file")
    try:
        with nullcontext(sys.stdin.buffer) if name == "-" else open(name, "rb") as file:
            # The reader goes back to the start, which a pipe cannot do, and which standard input may be past.
            return read_table(file if name != "-" and file.seekable() else io.BytesIO(file.read()), reading)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}") from None


def require_rows(table: Table) -> None:
    if not len(table.lines):
        raise InputError("the file has column names but no rows of data")
