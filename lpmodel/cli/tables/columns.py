"""Decide whether a column holds numbers, dates, times or categories, and convert it."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, Literal

import numpy as np

from ...errors import InputError
from . import clocks, codes, dates, numbers
from .categories import categories
from .cells import Cell, clean, fold, label
from .flags import unflagged
from .header import HEAD_ROWS
from .model import Entry, Reading, Table
from .texts import Cells, Texts, distinct

MAX_CATEGORIES = 250_000
_SAMPLE_CELLS = 1000

Kind = Literal["number", "date", "time", "category"]
# A "predictor" may be of any kind, and an "amount" a number or a time; the other roles demand their kind.
Role = Kind | Literal["predictor", "amount"]


@dataclass(frozen=True)
class Column:
    """Floats, datetime64 values, minutes, or positions in `levels`. Entries of `values` mean nothing where `missing`.

    `notation` is the decimal mark or the order of a date's parts, where that mattered.
    """

    name: str
    values: np.ndarray
    missing: np.ndarray
    kind: Kind = "number"
    levels: tuple[str, ...] = ()
    notation: str | None = None
    unit: str = ""

    def take(self, rows: np.ndarray) -> "Column":
        """The same column on some complete rows, without the categories that then no longer occur."""
        if len(rows) == len(self.values):
            return self
        values, levels = self.values[rows], self.levels
        if levels:
            used, values = np.unique(values, return_inverse=True)
            levels = tuple(levels[index] for index in used)
        return replace(self, values=values, missing=self.missing[rows], levels=levels)


def read_column(table: Table, index: int, name: str, role: Role, reading: Reading) -> Column:
    """Convert one column."""
    cells = table.columns[index]
    if role == "predictor" and _declared_as_labels(table, index, name, reading):
        role = "category"
    column = _quickly(table, cells, name, role, reading) or _carefully(table, cells, name, role, reading)
    if column.kind == "time" and role == "predictor":
        clocks.refuse_midnight(name, column.values[~column.missing])
    if column.kind != "number":
        return column
    column = replace(column, missing=column.missing | codes.declared(column.values, reading))
    if (infinite := np.isinf(column.values) & ~column.missing).any():
        line = table.lines[infinite.argmax()]
        raise InputError(f"column {name!r} is infinite on {table.line_word} {line}. Correct it, or pass --skip {line}")
    return column if column.missing.all() else _understood(column, role, reading)


def holds_times(table: Table, index: int, reading: Reading) -> bool:
    """Whether a column stamps its rows with times: most of its cells are times, and few of them come again."""
    cells = table.columns[index]
    sample = [clean(label(cell)) for cell in cells[:HEAD_ROWS].tolist() if cell is not None]
    absent = reading.absent
    present = [text for text in sample if fold(text) not in absent]
    timed = 2 * sum(clocks.parse(text) is not None for text in present) > len(present)
    return timed and 2 * len(distinct(cells)[0]) > len(cells)


def _understood(column: Column, role: Role, reading: Reading) -> Column:
    """A column of numbers as what they stand for."""
    name, present = column.name, column.values[~column.missing]
    moments = dates.from_numbers(name, present, reading, role == "date") if role in ("predictor", "date") else None
    if moments is not None:
        return Column(name, moments[np.cumsum(~column.missing) - 1], column.missing, "date")
    if role in ("date", "time"):
        raise InputError(f"column {name!r} has numbers, such as {present[0]:.15g}, where {role}s are needed")
    codes.point_out(name, present, reading)
    return column


def _declared_as_labels(table: Table, index: int, name: str, reading: Reading) -> bool:
    """Whether a file with types says that a column holds labels: as categories, or as text such as "007"."""
    if table.delimiter:
        return False
    cells = [cell for cell in table.columns[index][:_SAMPLE_CELLS].tolist() if cell not in ("", None)]
    digits = bool(cells) and all(isinstance(cell, str) and cell.isdecimal() for cell in cells)
    if index in table.categorical or (digits and any(re.match(r"0\d", cell) for cell in cells)):
        if any(_classify(clean(label(cell)))[0] != "word" for cell in cells):
            reading.notes.append(f"column {name!r} is stored as labels, and was read so; --numeric prevents that")
        return True
    if digits:
        reading.notes.append(f"column {name!r} is stored as text, but was read as numbers; --categorical prevents that")
    return False


def _quickly(table: Table, cells: Cells, name: str, role: Role, reading: Reading) -> Column | None:
    """The column, if it is typed or is written as programs write."""
    if role in ("category", "time"):
        return None
    takes_dates = role in ("predictor", "date")
    if isinstance(cells, Texts):
        if takes_dates and (moments := dates.plain(cells, reading)) is not None:
            return Column(name, moments, np.isnat(moments), "date")
        plain = numbers.plain(name, cells, table, reading)
        return Column(name, plain.values, np.isnan(plain.values), notation=plain.mark) if plain else None
    if cells.dtype.kind == "f" or (cells.dtype.kind == "M" and takes_dates):
        return Column(name, cells, np.isnan(cells), "number" if cells.dtype.kind == "f" else "date")
    return None


def _carefully(table: Table, cells: Cells, name: str, role: Role, reading: Reading) -> Column:
    raw, raw_positions = distinct(cells)
    if role in ("predictor", "category"):
        _limit_categories(name, raw, role)
    entries, positions = _cleaned(table, raw, raw_positions, reading)
    missing = positions < 0
    if not entries:
        return Column(name, np.full(len(cells), np.nan), missing)
    counts = np.bincount(positions[~missing])
    bare, flag_notes = (entries, []) if role == "category" else unflagged(name, entries, reading)
    kind = _kind(name, bare, counts, role, reading)
    if kind == "category":
        levels, level_of = categories(name, entries, counts, reading)
        return Column(name, level_of[positions], missing, kind, levels)
    reading.notes += flag_notes
    # A mark of a missing value may have had a flag too.
    filled = np.array([entry.cell != "" for entry in bare])
    missing = missing | ~filled[positions]
    entries, positions = [entry for entry in bare if entry.cell != ""], (np.cumsum(filled) - 1)[positions]
    if not entries:
        return Column(name, np.full(len(cells), np.nan), missing)
    parsed = [_as_kind(name, entry, kind, role) for entry in entries]
    if kind == "date":
        moments, order = dates.convert(name, entries, parsed, reading)
        return Column(name, moments[positions], missing, kind, notation=order)
    if kind == "time":
        return Column(name, clocks.convert(name, entries, parsed, reading)[positions], missing, kind)
    values, mark, unit = numbers.convert(name, entries, parsed, table, reading)
    return Column(name, np.where(missing, np.nan, values[positions]), missing, notation=mark, unit=unit)


def _cleaned(table: Table, raw: list, positions: np.ndarray, reading: Reading) -> tuple[list[Entry], np.ndarray]:
    """The distinct cleaned cells in order of appearance, and each row's position among them (−1 where missing)."""
    absent = reading.absent
    entries: list[Entry] = []
    position_of: dict[Cell, int] = {}
    moved = []
    first_lines = table.lines[np.unique(positions, return_index=True)[1]]
    for written, line in zip(raw, first_lines.tolist(), strict=True):
        cell = clean(written) if isinstance(written, str) else written
        if cell not in position_of:
            if cell is None or fold(label(cell)) in absent:
                moved.append(-1)
                continue
            position_of[cell] = len(entries)
            entries.append(Entry(cell, line, table.line_word))
        moved.append(position_of[cell])
    return entries, np.array(moved, dtype=int)[positions]


def _classify(cell: Cell) -> tuple[str, Any]:
    if isinstance(cell, float):
        return "number", None
    if isinstance(cell, datetime):
        return "date", dict.fromkeys(dates.ORDERS, cell)
    if number := numbers.parse(cell):
        return "number", number
    if (minutes := clocks.parse(cell)) is not None:
        return "time", minutes
    readings = dates.parse(cell)
    return "date" if readings else "word", readings


def _as_kind(name: str, entry: Entry, kind: Kind, role: Role) -> Any:
    found, readings = _classify(entry.cell)
    if found != kind:
        advice = ", --categorical if the column holds labels" if role == "predictor" else ""
        raise InputError(
            f"column {name!r} has {entry}, which is not a {kind}. Correct it, or pass --missing TEXT if it "
            f"marks a missing value{advice}, or --skip {entry.line}"
        )
    return readings


def _limit_categories(name: str, cells: list, role: Role) -> None:
    """Refuse on a sample of the distinct cells, before the slow work of cleaning every one."""
    if len(cells) <= MAX_CATEGORIES:
        return
    sample = [label(cell) for cell in cells[:: len(cells) // _SAMPLE_CELLS]]
    if role == "category" or 2 * sum(_classify(clean(text))[0] == "word" for text in sample) > len(sample):
        raise InputError(
            f"column {name!r} has {len(cells):,} categories, and the limit is {MAX_CATEGORIES:,}. "
            "Group them, or leave the column out by naming the predictors with --x"
        )


def _kind(name: str, entries: list[Entry], counts: np.ndarray, role: Role, reading: Reading) -> Kind:
    """Words make categories only when they outnumber the values both in rows and in variety."""
    if role == "category" or role == "number" or role == "time":
        return role
    rows: Counter[str] = Counter()
    variety: Counter[str] = Counter()
    step = 1 + len(entries) // _SAMPLE_CELLS
    for entry, count in zip(entries[::step], counts[::step], strict=True):
        kind = _classify(entry.cell)[0] if entry.cell != "" else "number"
        rows[kind] += count
        variety[kind] += 1
    if role == "date":
        return "number" if rows["number"] > rows["date"] else "date"
    timed = 2 * rows["time"] > rows.total()
    if role == "amount":
        return "time" if timed else "number"
    # A few times that come again and again, such as those of shifts, are labels.
    if timed and 2 * variety.total() > rows.total():
        return "time"
    if timed:
        reading.notes.append(f"column {name!r} has few different times, read as labels; --numeric prevents that")
    if all(2 * (tally["word"] + tally["time"]) > tally.total() for tally in (rows, variety)):
        return "category"
    return "date" if rows["date"] > rows["number"] else "number"
