"""Pair the names in a header with the fields of the rows below, where counting them is not enough."""

import itertools
import re
import statistics
from collections.abc import Sequence

from ...errors import InputError
from ...text import listing
from .cells import MISSING, Cell, clean, fold, label
from .header import is_filled, is_marked, is_one_comment, is_value, unmarked, words
from .model import Record
from .positions import Columns

# A comment with one of these words is a sentence about the columns, and not a list of them.
_PROSE = {"versus", "vs", "vs.", "against", "and", "of", "the", "is", "are", "by", "for", "from", "=", "~"}
_COLUMN_MARK = "#"


def column_names(
    header: Record, below: list[Record], delimiter: str | None, lines: Sequence[str], row_names: bool
) -> tuple[list[str], list[str]]:
    """A name for each field, "" where it has none, and notes. `lines` are the file's first lines as they stand."""
    line, cells = header
    names = [clean(label(cell)) for cell in cells]
    rows = _usual_rows(below)
    if delimiter is None or not rows:
        return names, []
    width = len(rows[0][1])
    if row_names and width > len(names):
        return ["", *names], []
    if delimiter == " ":
        return _between_spaces(header, names, rows, lines)
    if is_one_comment(cells) and width > 1:
        return _from_comment(header, rows)
    if _has_row_names(names, rows, delimiter, lines):
        return _after_row_names(line, names)
    # "# rooms" is a count of rooms; before values that are no counts, "#" can only begin a comment.
    if names[0].startswith("# ") and any(is_value(row[0]) and "." in row[0] for _, row in rows):
        names[0] = names[0].removeprefix("# ")
    return names, []


def _usual_rows(records: list[Record]) -> list[Record]:
    """The rows of the commonest length; of two such lengths, the shorter, since a remark may follow a row."""
    rows = unmarked(records)
    rows = [row for row in rows if any(map(is_value, row[1]))] or rows
    width = min(statistics.multimode(len(cells) for _, cells in rows), default=0)
    return [row for row in rows if len(row[1]) == width]


def _between_spaces(
    header: Record, names: list[str], rows: list[Record], lines: Sequence[str]
) -> tuple[list[str], list[str]]:
    line, cells = header
    width, marked, listed = len(rows[0][1]), is_marked(cells), words(cells)
    if names[0] == _COLUMN_MARK and len(names) == width and _count_rows(rows, gaps=True):
        marked = False
    counted = names if len(names) == width and not marked else listed if len(listed) == width else None
    columns = Columns([lines[number - 1] for number, _ in rows], width)
    placed = columns.names(lines[line - 1])
    disagree = marked and columns.start_later(lines[line - 1])
    if counted and (disagree or (placed and _skip_a_column(placed) and counted[1:] != placed[1:])):
        raise _mismatch(line, "its words name other columns by their order than by their position")
    if counted and not marked:
        return counted, []
    if placed and not counted:
        shown = listing([f"{name!r} is column {index}" for index, name in enumerate(placed, 1) if name], most=20)
        return placed, [f"paired the names on line {line} with the columns by their position: {shown}"]
    if marked:
        return _from_comment(header, rows)
    if _has_row_names(names, rows, " ", lines):
        return _after_row_names(line, names)
    return names, []


def _skip_a_column(placed: list[str]) -> bool:
    """Names that are merely closer together than the columns leave only the last columns unnamed."""
    return any(after and not before for before, after in itertools.pairwise(placed))


def _from_comment(header: Record, rows: list[Record]) -> tuple[list[str], list[str]]:
    line, names, width = header[0], words(header[1]), len(rows[0][1])
    if len(names) != width and not all(ends_in_remark(cells, len(names)) for _, cells in rows):
        raise _mismatch(line, f"it is a comment with {len(names)} names, and the rows have {width} fields")
    if not _PROSE.isdisjoint(map(fold, names)):
        raise _mismatch(line, "it is a comment that reads as a sentence")
    return names, [f"took the names from the comment on line {line}: {listing([repr(name) for name in names])}"]


def _mismatch(line: int, cause: str) -> InputError:
    return InputError(
        f"the header on line {line} does not line up with the rows: {cause}. "
        f"Pass --header 0 --skip 1-{line}, and name the columns by number, as in --y 2 --x 1"
    )


def ends_in_remark(cells: list[Cell], width: int) -> bool:
    """Whether words follow the last field. After a text they might be part of it, but not after a number."""
    if not 0 < width < len(cells):
        return False
    last, extra = label(cells[width - 1]), label(cells[width])
    # A value or a mark of a missing one may be a last field that was pushed along.
    if is_value(extra) or fold(extra) in MISSING or not re.search(r"\w|#", extra):
        return False
    return is_value(last) or fold(last) in MISSING or not any(map(str.isalnum, last))


def _count_rows(rows: list[Record], gaps: bool) -> bool:
    """Whether the first field numbers the rows, from 0 or 1."""
    firsts = [int(cells[0]) for _, cells in rows if re.fullmatch("[0-9]{1,9}", cells[0])]
    steps = {after - before for before, after in itertools.pairwise(firsts)}
    return len(firsts) == len(rows) and firsts[0] <= 1 and (min(steps, default=1) > 0 if gaps else steps == {1})


def _has_row_names(names: list[str], rows: list[Record], delimiter: str, lines: Sequence[str]) -> bool:
    """Whether the header lacks a name for the first field, as R writes it, and not for the last."""
    firsts, lasts = [cells[0] for _, cells in rows], [cells[-1] for _, cells in rows]
    if len(rows[0][1]) != len(names) + 1 or len(set(firsts)) < len(rows) or not any(map(is_filled, lasts)):
        return False
    quoted = all(lines[number - 1].lstrip().startswith('"') for number, _ in rows)
    if quoted and _count_rows(rows, gaps=True):
        return True
    if len(names) == 1 or not (quoted or any(map(is_value, lasts))):
        return False
    # Between commas, one field more in each row may as well come from a decimal comma.
    if delimiter == "," and not any("." in last for last in lasts):
        return False
    if quoted:
        return all(first.isdecimal() or not is_value(first) for first in firsts)
    return _count_rows(rows, gaps=False)


def _after_row_names(line: int, names: list[str]) -> tuple[list[str], list[str]]:
    note = f"line {line} has one name fewer than the rows have fields, so the first field was taken for a row's name"
    return ["", *names], [note]
