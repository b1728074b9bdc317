"""Decide whether a column holds numbers, dates or categories, and convert it."""

import itertools
from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

import numpy as np

from ..errors import InputError
from . import dates, numbers
from .cells import MISSING, Cell, clean, fold, label
from .layout import is_total
from .model import Entry, Reading, Table

MAX_CATEGORIES = 250_000
_SAMPLE_CELLS = 1000

Role = Literal["number", "predictor", "category"]


@dataclass(frozen=True)
class Column:
    """Floats, datetime64 values, or positions in `levels`. Entries of `values` mean nothing where `missing`."""

    name: str
    values: np.ndarray
    missing: np.ndarray
    levels: tuple[str, ...] = ()

    @property
    def is_date(self) -> bool:
        return self.values.dtype.kind == "M"

    def take(self, rows: np.ndarray) -> "Column":
        """The same column on some complete rows, without the categories that then no longer occur."""
        values, levels = self.values[rows], self.levels
        if levels:
            used, values = np.unique(values, return_inverse=True)
            levels = tuple(levels[index] for index in used)
        return Column(self.name, values, self.missing[rows], levels)


def read_column(table: Table, index: int, name: str, role: Role, reading: Reading) -> Column:
    """Convert one column. A "predictor" may be of any kind; the other roles demand theirs."""
    cells = table.columns[index]
    values = None if role == "category" else _without_parsing(cells, role, reading)
    column = _parsed(table, cells, name, role, reading) if values is None else Column(name, values, np.isnan(values))
    if column.values.dtype.kind != "f":
        return column
    if np.isinf(column.values).any():
        line = table.lines[np.isinf(column.values).argmax()]
        raise InputError(f"column {name!r} is infinite on {table.line_word} {line}. Correct it, or pass --skip {line}")
    missing = column.missing | np.isin(column.values, _missing_numbers(reading))
    if role == "predictor" and not missing.all():
        moments = dates.from_numbers(name, column.values[~missing], reading)
        if moments is not None:
            return Column(name, moments[np.cumsum(~missing) - 1], missing)
    return Column(name, column.values, missing)


def _missing_numbers(reading: Reading) -> list[float]:
    return [number.values["."] for number in map(numbers.parse, reading.missing) if number and "." in number.values]


def _without_parsing(cells: np.ndarray, role: Role, reading: Reading) -> np.ndarray | None:
    if cells.dtype.kind == "f" or (cells.dtype.kind == "M" and role == "predictor"):
        return cells
    return numbers.plain(cells.tolist(), reading) if cells.dtype.kind == "T" else None


def _distinct(table: Table, cells: np.ndarray, reading: Reading) -> tuple[list[Entry], np.ndarray]:
    """The distinct cleaned cells in order of appearance, and each row's position among them (−1 where missing)."""
    absent = MISSING | {fold(text) for text in reading.missing}
    entries: list[Entry] = []
    position_of: dict[Cell, int] = {}
    positions = []
    for raw, line in zip(cells.tolist(), table.lines.tolist(), strict=True):
        cell = clean(raw) if isinstance(raw, str) else raw
        if cell not in position_of:
            if cell is None or fold(label(cell)) in absent:
                positions.append(-1)
                continue
            position_of[cell] = len(entries)
            entries.append(Entry(cell, line, table.line_word))
        positions.append(position_of[cell])
    return entries, np.array(positions, dtype=int)


def _classify(cell: Cell) -> tuple[str, Any]:
    if isinstance(cell, float):
        return "number", None
    if isinstance(cell, datetime):
        return "date", dict.fromkeys(dates.ORDERS, cell)
    if number := numbers.parse(cell):
        return "number", number
    readings = dates.parse(cell)
    return "date" if readings else "word", readings


def _parsed(table: Table, cells: np.ndarray, name: str, role: Role, reading: Reading) -> Column:
    if role != "number" and len(cells) > MAX_CATEGORIES:
        _limit_categories(name, set(cells.tolist()), role)
    entries, positions = _distinct(table, cells, reading)
    missing = positions < 0
    if not entries:
        return Column(name, np.full(len(cells), np.nan), missing)
    counts = np.bincount(positions[~missing])
    kind = _kind(entries, counts) if role == "predictor" else role
    if kind == "category":
        levels, codes = _categories(name, entries, counts, reading)
        return Column(name, codes[positions], missing, levels)
    parsed = []
    for entry in entries:
        found, readings = _classify(entry.cell)
        if found != kind:
            advice = ", --categorical if the column holds labels" if role == "predictor" else ""
            raise InputError(
                f"column {name!r} has {entry}, which is not a {kind}. Correct it, or pass --missing TEXT if it "
                f"marks a missing value{advice}, or --skip {entry.line}"
            )
        parsed.append(readings)
    if kind == "date":
        return Column(name, dates.convert(name, entries, parsed, reading)[positions], missing)
    values = np.array(numbers.convert(name, entries, parsed, table, reading))
    return Column(name, np.where(missing, np.nan, values[positions]), missing)


def _limit_categories(name: str, distinct: set[Cell], role: Role) -> None:
    """Refuse on a sample of the cells, before the slow work of cleaning every one."""
    sample = [label(cell) for cell in itertools.islice(distinct, _SAMPLE_CELLS)]
    words = sum(_classify(clean(text))[0] == "word" for text in sample)
    if len(distinct) > MAX_CATEGORIES and (role == "category" or 2 * words > len(sample)):
        raise InputError(
            f"column {name!r} has {len(distinct):,} categories, and the limit is {MAX_CATEGORIES:,}. "
            "Group them, or leave the column out by naming the predictors with --x"
        )


def _kind(entries: list[Entry], counts: np.ndarray) -> str:
    """Words make categories only when they outnumber the values both in rows and in variety."""
    rows: Counter[str] = Counter()
    variety: Counter[str] = Counter()
    step = 1 + len(entries) // _SAMPLE_CELLS
    for entry, count in zip(entries[::step], counts[::step], strict=True):
        kind = _classify(entry.cell)[0]
        rows[kind] += count
        variety[kind] += 1
    if 2 * rows["word"] > rows.total() and 2 * variety["word"] > variety.total():
        return "category"
    return "date" if rows["date"] > rows["number"] else "number"


def _categories(
    name: str, entries: list[Entry], counts: np.ndarray, reading: Reading
) -> tuple[tuple[str, ...], np.ndarray]:
    """The sorted levels, and the level of each entry."""
    labels = [label(entry.cell) for entry in entries]
    commonest: dict[str, int] = {}
    for index in np.argsort(-counts, kind="stable") if reading.spellings != "keep" else ():
        usual = commonest.setdefault(fold(labels[index]).rstrip("."), index)
        if labels[usual] != labels[index] and reading.spellings is None:
            raise InputError(
                f"column {name!r} has both {entries[usual]} and {entries[index]}. "
                "Pass --spellings merge if they are one category, or --spellings keep if they are two"
            )
        labels[index] = labels[usual]
    levels = sorted(set(labels), key=_alphabetical)
    if total := next((level for level in levels if is_total(level) and "total" in fold(level)), None):
        reading.notes.append(f"column {name!r} has a category {total!r}; if its rows are sums, pass --missing {total}")
    code_of = {level: code for code, level in enumerate(levels)}
    return tuple(levels), np.array([code_of[text] for text in labels])


def _alphabetical(text: str) -> tuple[int, str, str]:
    """Whole numbers by size, then words."""
    return len(text) if text.isdecimal() else 1 << 30, fold(text), text
