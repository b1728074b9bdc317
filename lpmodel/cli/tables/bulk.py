"""Let pyarrow split a block of lines, if that is certain to give what the careful reader would.

The careful reader takes every block that holds anything but plain rows, so it alone decides and reports.
"""

import codecs
import csv
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from .header import COMMENT_MARKS
from .texts import Texts

_PLAIN_BYTES = bytes(range(32, 127)).replace(b'"', b"") + b"\t\r\n"
# More would each have too little of a block to do.
_MOST_THREADS = 4
_LONE_RETURN = re.compile(rb"\r(?!\n)")
_BLANK = "^[^!-~]*$"
_MARKED = f"^({'|'.join(COMMENT_MARKS)})"


@dataclass(frozen=True)
class Run:
    """Rows on consecutive lines from `line`, by column."""

    line: int
    columns: list[Texts]


class Plan(NamedTuple):
    """What the first lines have settled: the fields in a row, and the header, which may come again."""

    width: int
    header: list[str]


def count_lines(block: bytes) -> int:
    """NumPy counts several times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n"))) + (not block.endswith(b"\n"))


def split(block: bytes, lines: int, delimiter: str, plan: Plan) -> list[Texts] | None:
    """The columns of a block of whole lines, or None if it needs the careful reader."""
    if block.startswith(codecs.BOM_UTF8) or not delimiter.isascii():
        return None
    if b"\r" in block and _LONE_RETURN.search(block):
        return None
    if _has_huge_line(block):
        return None
    if delimiter == " ":
        if block.translate(None, _PLAIN_BYTES):
            return None
        block = b"\n".join([b" ".join(line.split()) for line in block.splitlines()])
    columns = _parsed(block, delimiter, plan.width)
    # Fewer rows than lines mean blank lines, or a quote round a line break. The last such quote ends no line.
    if columns is None or len(columns[0]) != lines or "\n" in columns[-1][-1].as_py():
        return None
    if b" " in block:
        # Spaces before a field are dropped, but not those inside quotes, and a quote after them still counts.
        if b'"' not in block:
            columns = [pc.ascii_ltrim(column, " ") for column in columns]
        elif any(pc.any(pc.starts_with(column, " ")).as_py() for column in columns):
            return None
    texts = [Texts(column) for column in columns]
    return None if _has_other_lines(texts, plan.header) else texts


def _has_huge_line(block: bytes) -> bool:
    """True if a line is long enough to hold a field that the careful reader refuses, and for some half as long."""
    step = csv.field_size_limit() // 2
    return any(block.find(b"\n", start, start + step) < 0 for start in range(0, len(block) - step + 1, step))


def _parsed(block: bytes, delimiter: str, width: int) -> list[pa.ChunkedArray] | None:
    names = [str(index) for index in range(width)]
    # Threads cut the block at line breaks, which might be inside quotes.
    shares = 1 if b'"' in block else min(pa.cpu_count(), _MOST_THREADS)
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=shares > 1, block_size=len(block) // shares + 1),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        ).columns
    except pa.ArrowInvalid:  # a row of another length
        return None


def _has_other_lines(columns: list[Texts], header: list[str]) -> bool:
    """Whether a row may be a comment, blank, or the header again."""
    words = columns[0].words()
    doubtful = words[columns[0][words].matching(f"{_BLANK}|{_MARKED}")]
    doubtful = np.union1d(doubtful, np.flatnonzero(columns[0].among(header[:1])))
    if not len(doubtful):
        return False
    rows = [column[doubtful] for column in columns]
    blank = np.all([column.matching(_BLANK) for column in rows], axis=0)
    again = np.all([column.among([name]) for column, name in zip(rows, header, strict=False)], axis=0)
    return bool(blank.any() or rows[0].matching(_MARKED).any() or (header and again.any()))
