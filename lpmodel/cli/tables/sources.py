"""Recognise a file's format by its first bytes, and hand it to the module that reads it."""

import io
import re
from typing import BinaryIO

from ...errors import InputError
from . import delimited, layout, totals, workbooks
from .compression import peek, unpacked
from .encoding import as_utf8
from .model import Reading, Table

_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_JSON = re.compile(rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:')
_SIGNATURE_BYTES = 4096


def read_table(source: bytes | BinaryIO, reading: Reading) -> Table:
    """The table in some bytes, or in a file that can seek."""
    file = unpacked(io.BytesIO(source) if isinstance(source, bytes) else source, reading)
    return totals.without_totals(_table(file, reading), reading)


def _table(file: BinaryIO, reading: Reading) -> Table:
    start = peek(file, _SIGNATURE_BYTES)
    if start.startswith(b"ARROW1\0") or _JSON.match(start):
        raise InputError(f"the file is {'Feather' if start[:1] == b'A' else 'JSON'}; save the table as CSV or Parquet")
    if start.startswith(_WORKBOOK):
        return layout.assemble(iter(workbooks.sheet_records(file, reading)), reading)
    if reading.sheet is not None:
        raise InputError("--sheet is for workbooks, and this file is not one")
    if start.startswith(b"PAR1\x15") or (start.startswith(b"PAR1") and file.read().endswith(b"PAR1")):
        from .parquet import read_parquet

        file.seek(0)
        return read_parquet(file, reading)
    text = delimited.split(as_utf8(file, reading), reading)
    return layout.assemble(text.records(), reading, text)
