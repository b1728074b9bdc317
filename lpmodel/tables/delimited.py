"""Text to records: CSV, TSV and their relatives."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress

from ..errors import InputError
from .layout import HEAD_ROWS, filled_records, find_header, matches
from .model import Reading, Record

# In order of preference: a comma may be a decimal mark, and a space may be anything.
_DELIMITERS = "\t;,| "


def split(text: str, reading: Reading) -> tuple[Iterator[Record], str]:
    """The records, each with the line it starts on, and the delimiter."""
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:4096])) > 8:
        raise InputError("the file is not a table: lpmodel reads CSV, TSV, Excel, OpenDocument and Parquet files")
    lines = io.StringIO(text.rstrip("\x1a"), newline="").readlines()
    declared = re.fullmatch(r'"?sep=(.)"?[\r\n]*', lines[0], re.IGNORECASE) if lines else None
    if declared:
        lines[0] = "\n"
    delimiter = reading.delimiter or (declared[1] if declared and declared[1] in _DELIMITERS else None)
    delimiter = delimiter or max(_DELIMITERS, key=lambda candidate: _merit(lines, candidate, reading))
    return _records(lines, delimiter), delimiter


def _records(lines: list[str], delimiter: str) -> Iterator[Record]:
    source = (line.expandtabs(1).strip() + "\n" for line in lines) if delimiter == " " else lines
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            # A quote left open would swallow the following rows in silence. Strict parsing notices that, but also
            # refuses harmless spaces after a quote, so it is kept for records of several lines.
            if reader.line_num > start + 1:
                list(csv.reader(lines[start : reader.line_num], reader.dialect, strict=True))
            yield start + 1, cells
            start = reader.line_num
    except csv.Error as error:
        raise InputError(f"line {start + 1} has a quote that is not closed, or a huge field ({error})") from None


def _merit(lines: list[str], delimiter: str, reading: Reading) -> tuple[float, ...]:
    """Rank a delimiter by whether it gives a header with the wanted names above rows of the same length."""
    head: list[Record] = []
    with suppress(InputError):
        for record in filled_records(_records(lines, delimiter), reading):
            head.append(record)
            if len(head) == HEAD_ROWS:
                break
    if not head:
        return (0,)
    position = find_header(head, reading) if reading.header != 0 else 0
    header = head[position][1]
    widths = [len(cells) for _, cells in head[position + 1 :]] or [len(header)]
    regular = widths.count(len(header)) / len(widths)
    tabular = len(header) > 1 and regular >= 0.5
    found = matches(header, reading)
    return found * tabular, tabular and delimiter != " ", found, tabular, regular
