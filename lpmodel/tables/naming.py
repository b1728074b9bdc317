"""Pair the names in a header with the fields of the rows below, where counting them is not enough."""

import itertools
import re
import statistics
from collections.abc import Sequence

from ..errors import InputError
from ..text import listing
from .cells import MISSING, Cell, clean, fold, label
from .header import is_filled, is_marked, is_one_comment, is_value, unmarked, words
from .model import Record

Span = tuple[int, int]

# A comment with one of these words is a sentence about the columns, and not a list of them.
_PROSE = {"versus", "vs", "vs.", "against", "and", "of", "the", "is", "are", "by", "for", "from", "=", "~"}
_COLUMN_MARK = "#"


def column_names(
    header: Record, below: list[Record], delimiter: str | None, lines: Sequence[str]
) -> tuple[list[str], list[str]]:
    """A name for each field, "" where it has none, and notes. `lines` are the file's first lines as they stand."""
    line, cells = header
    names = [clean(label(cell)) for cell in cells]
    rows = _usual_rows(below)
    if delimiter is None or not rows:
        return names, []
    width = len(rows[0][1])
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
    placed = _by_position(lines[line - 1], [lines[number - 1] for number, _ in rows], width)
    # Names that are merely closer together than the columns leave no column before the last of them unnamed.
    shifted = placed and "" in placed[: max(index for index, name in enumerate(placed) if name)]
    if counted and shifted and counted[1:] != (placed or [])[1:]:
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
    if not 0 < width < len(cells) or is_value(cells[width]):
        return False
    last = label(cells[width - 1])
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
    if quoted and all(first.isdecimal() for first in firsts):
        return True
    return _count_rows(rows, gaps=False) or not any(map(is_value, firsts))


def _after_row_names(line: int, names: list[str]) -> tuple[list[str], list[str]]:
    note = f"line {line} has one name fewer than the rows have fields, so the first field was taken for a row's name"
    return ["", *names], [note]


def _spans(text: str) -> list[Span]:
    return [word.span() for word in re.finditer(r"\S+", text.expandtabs())]


def _by_position(header: str, rows: list[str], width: int) -> list[str] | None:
    """The words above each column, if the file is laid out in columns and each word plainly belongs to one."""
    fields = [_spans(row) for row in rows]
    if '"' in header or any(len(spans) != width for spans in fields):
        return None
    columns = [(min(span[0] for span in spans), max(span[1] for span in spans)) for spans in zip(*fields, strict=True)]
    if any(left[1] >= right[0] for left, right in itertools.pairwise(columns)):
        return None
    header = re.sub(r"^\s*([#%]+|//|\w+:)", lambda mark: " " * len(mark[0]), header.expandtabs())
    # Spaces between all words alike say nothing of position.
    if "  " not in header.strip():
        return None
    names = [""] * width
    for phrase in re.finditer(r"\S+( \S+)*", header):
        spans = [(phrase.start() + start, phrase.start() + end) for start, end in _spans(phrase[0])]
        under = [[i for i, (left, right) in enumerate(columns) if start < right and left < end] for start, end in spans]
        owners = {index for indices in under for index in indices}
        if any(len(indices) > 1 for indices in under) or any(names[index] for index in owners):
            return None
        if len(owners) == 1 and _is_flush(phrase.span(), columns[min(owners)]):
            names[min(owners)] = phrase[0]
        elif len(owners) == len(spans):
            for (index,), word in zip(under, phrase[0].split(), strict=True):
                names[index] = word
        else:
            return None
    return [clean(name) for name in names]


def _is_flush(name: Span, column: Span) -> bool:
    """Whether a name stands within its column or covers it, give or take a place, as it does not by chance."""
    left, right = name[0] - column[0], column[1] - name[1]
    return min(left, right) >= -1 or max(left, right) <= 1
