"""Find the header among a file's first records."""

import itertools
import re
import statistics
from collections.abc import Iterator

from . import clocks, dates, numbers
from .cells import MISSING, Cell, bare, clean, fold, label
from .model import Reading, Record

HEAD_ROWS = 200
# Comments do not count towards the head, but a file whose every row begins with "#" must not be read whole for it.
_MOST_COMMENTS = 10_000
# A row of units and a rule may stand between a header and its rows.
_NEARBY_ROWS = 3
COMMENT_MARKS = ("#", "%", "//")
_NOT_A_NAME = re.compile(r"[#%/;!]+|\w+:|#\w+:")


def is_filled(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def is_value(cell: Cell) -> bool:
    """Whether a cell is a number, a date or a time."""
    if not isinstance(cell, str):
        return True
    text = clean(cell)
    return bool(numbers.parse(text) or dates.parse(text) or clocks.parse(text) is not None)


def is_marked(cells: list[Cell]) -> bool:
    """Whether a record begins as a comment does."""
    first = cells[0] if cells else None
    return isinstance(first, str) and first.startswith(COMMENT_MARKS) and fold(first) not in MISSING


def is_wanted(record: Record, reading: Reading) -> bool:
    """Whether a record is neither above --header nor named by --skip."""
    return record[0] >= (reading.header or 0) and not reading.skips(record[0])


def take_head(records: Iterator[Record], reading: Reading, head: list[Record] | None = None) -> list[Record]:
    """The first wanted records, from the first that is not blank, gathered in `head`."""
    head, rows, comments = [] if head is None else head, 0, 0
    for record in records:
        filled = any(map(is_filled, record[1]))
        if is_wanted(record, reading) and (filled or (head and reading.every_row)):
            head.append(record)
            comments += is_marked(record[1])
            rows += filled
            if rows - comments == HEAD_ROWS or comments == _MOST_COMMENTS:
                break
    return head


def unmarked(records: list[Record]) -> list[Record]:
    """The filled records that do not begin as comments, or all if each does."""
    filled = [record for record in records if any(map(is_filled, record[1]))]
    return [record for record in filled if not is_marked(record[1])] or filled


def is_one_comment(cells: list[Cell]) -> bool:
    """Whether a record is a comment without the rows' delimiter in it."""
    return len(cells) == 1 and is_marked(cells)


def words(cells: list[Cell]) -> list[str]:
    """The names in a header whose words are separated by spaces: without "#", "Data:", commas and (units)."""
    texts = re.split(r"[,;\s]+", label(cells[0])) if is_one_comment(cells) else [label(cell) for cell in cells]
    names = itertools.dropwhile(_NOT_A_NAME.fullmatch, map(clean, texts))
    return [name.rstrip(",") for name in names if name and not re.fullmatch(r"\(.*\),?|\[.*\],?", name)]


def matches(cells: list[Cell], reading: Reading, spaced: bool = False) -> int:
    """How many of the columns that the user named are among `cells`. If `spaced`, a name may take several."""
    names = [fold(label(cell)) for cell in cells]
    known = {*names, *map(bare, names[:1])}
    if spaced or is_one_comment(cells):
        listed = words(cells)
        known.update(map(fold, listed), map(bare, listed[:1]))
    line = f" {' '.join(names)} " if spaced else ""
    return sum(name in known or f" {name} " in line for name in set(map(fold, reading.names)))


def find_header(head: list[Record], reading: Reading, delimiter: str | None) -> int:
    """The position of the record with the most wanted names; among equals, the first that is no title or remark."""
    if reading.header:
        return 0
    spaced = delimiter == " "
    usual = statistics.median_high(sum(map(is_filled, cells)) for _, cells in unmarked(head))
    rows = [index for index, (_, cells) in enumerate(head) if not is_marked(cells)]

    def merit(index: int) -> tuple[int, ...]:
        cells = head[index][1]
        marked, width, fits = is_marked(cells), sum(map(is_filled, cells)), True
        if spaced or is_one_comment(cells):
            below = itertools.islice((row for row in rows if row > index), _NEARBY_ROWS)
            width = len(words(cells))
            fits = "=" not in cells and any(len(head[row][1]) in (width, width + 1, len(cells)) for row in below)
        # Of several comments, the one nearest to the rows names them.
        return fits, 2 * width > usual, not any(map(is_value, cells)), not marked, index * marked

    found = [matches(cells, reading, spaced) * any(map(is_filled, cells)) for _, cells in head]
    most = max(found)
    best = [index for index, count in enumerate(found) if count == most]
    # Without a wanted name, the header only serves a message.
    return max(best if most else best[: 2 * _NEARBY_ROWS + (rows or [0])[0]], key=merit)
