"""Rows that sum up the other rows, found by their labels and their values."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...text import listing
from . import numbers
from .cells import clean, fold, label
from .header import HEAD_ROWS, is_value
from .model import Reading, Table
from .texts import Cells, Texts, distinct

_TOTALS = (
    r"((grand|sub)[ -]?)?totals?|sum|summe|gesamt(summe|ergebnis)?|insgesamt|totaa?le?|total g.n.ral|итого|合计|合計"
)
_AVERAGES = "average|mean"
# Words that often name a total, but often enough something else.
_PERHAPS_TOTALS = r"all|overall|(all|total|subtotal|sum of) .+|.+[ (]((sub)?total)\)?"
_STATISTICS: dict[str, Callable] = {
    _AVERAGES + "|avg": np.mean,
    "median": np.median,
    "min(imum)?": np.min,
    "max(imum)?": np.max,
    r"sd|std|st(d|andard)?\.? ?dev(iation)?": partial(np.std, ddof=1),
    "count": len,
}
_ANY_LABEL = "|".join([_TOTALS, _PERHAPS_TOTALS, *_STATISTICS])
# Published parts are rounded, so they miss their total a little. A row without a label must come closer.
_LABELLED_SLACK, _UNLABELLED_SLACK = 5e-3, 1e-4
# Among fewer rows a sum is often chance; among many it is not, even if some columns, such as rates, do not add up.
_FEWEST_ROWS, _MANY_ROWS = 4, 5
# In a series that doubles, each value is the sum of those before it, of which the largest is half.
_LARGEST_SHARE = 0.45
_MOST_PLACES, _SAMPLE_ROWS = 9, 16
# Subtotals stand in tables that are made to be read, and looking for them converts every column.
_MOST_CELLS_WITH_SUBTOTALS = 50_000
# A subtotal without a label needs this many parts. Small counts, which add up by chance, are passed over.
_FEWEST_PARTS, _SMALL_COUNT = 3, 100


def _is(pattern: str, text: str) -> bool:
    return bool(re.fullmatch(pattern, fold(text).rstrip(":. ")))


is_total, is_average = partial(_is, _TOTALS), partial(_is, _AVERAGES)


def without_totals(table: Table, reading: Reading) -> Table:
    """The table without the rows whose values show them to be totals. Doubtful ones stay, with a note."""
    if reading.keep_totals or reading.every_row or len(table.lines) < 3:
        return table
    labelled = _labelled(table)
    if hidden := _behind_statistics(table, labelled, reading):
        table = _leave_out(table, hidden, reading)
        labelled = _labelled(table)
    if labelled:
        table = _leave_out(table, _confirmed(table, labelled, reading), reading)
    table = _leave_out(table, _unlabelled(table, reading), reading)
    _point_out_subtotals(table, reading)
    return table


def _leave_out(table: Table, rows: list[int], reading: Reading) -> Table:
    if rows:
        where = table.where(sorted(set(rows)))
        reading.notes.append(f"left out {where} as a total or an average of other rows; --keep-totals prevents that")
    return table.without(rows)


def _labelled(table: Table) -> dict[str, list[int]]:
    """The rows under each label that may name a total, in the first column or in a column of words."""
    rows: dict[str, list[int]] = defaultdict(list)
    for index, cells in enumerate(table.columns):
        if isinstance(cells, np.ndarray) and cells.dtype != object:
            continue
        holds_values = any(map(is_value, cells[1:3].tolist()))
        if index and holds_values:
            continue
        if isinstance(cells, Texts):
            words = cells.words() if holds_values else np.arange(len(cells))
            candidates = words[cells[words].matching(rf"(?i)^\PL*({_ANY_LABEL})\PL*$")]
        else:
            candidates = np.flatnonzero([isinstance(cell, str) for cell in cells])
        texts, positions = distinct(cells[candidates])
        for position, text in enumerate(texts):
            if _is(_ANY_LABEL, text):
                rows[clean(text)] += candidates[positions == position].tolist()
    return rows


def _amounts(cells: Cells, mark: str, reading: Reading) -> np.ndarray:
    """A column's numbers, with NaN for everything else."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fM":
        return cells if cells.dtype.kind == "f" else np.full(len(cells), np.nan)
    if isinstance(cells, Texts) and mark == "." and (values := cells.floats()) is not None:
        return values
    texts, positions = distinct(cells)
    parsed = [numbers.parse(clean(label(cell))) if cell is not None else None for cell in texts]
    marks = [mark if isinstance(cell, str) else "." for cell in texts]
    values = np.array([n.values.get(m, np.nan) if n else np.nan for n, m in zip(parsed, marks, strict=True)])
    values[~np.isfinite(values) | np.isin([str(cell).strip() for cell in texts], reading.missing)] = np.nan
    return values[positions]


def _mark(table: Table, reading: Reading) -> str:
    has_commas = any("," in str(cell) for cells in table.columns for cell in cells[:HEAD_ROWS].tolist())
    return reading.decimal or ("," if has_commas and numbers.proven_marks(table) == {","} else ".")


def _confirmed(table: Table, labelled: dict[str, list[int]], reading: Reading) -> list[int]:
    """The labelled rows whose values bear their label out."""
    mark = _mark(table, reading)
    numeric = [cells for cells in table.columns if any(map(is_value, cells[:HEAD_ROWS].tolist()))]
    columns = [_amounts(cells, mark, reading) for cells in numeric]
    # A statistic has one row; a label such as "Average" that has several is a category.
    sums = {text: rows for text, rows in labelled.items() if _is(f"{_TOTALS}|{_PERHAPS_TOTALS}", text)}
    single = {text: rows[0] for text, rows in labelled.items() if text not in sums and len(rows) == 1}
    summed = sorted({row for rows in sums.values() for row in rows})
    is_part = np.ones(len(table.lines), dtype=bool)
    is_part[[*summed, *single.values()]] = False
    found = _sums(sums, summed, columns, is_part) if sums and columns else {}
    statistics = {text: [row] for text, row in single.items() if _is_statistic(text, row, columns, is_part)}
    # Alone, a row named Max or Min is as likely a person's.
    if found or any(_is(_AVERAGES + "|avg|median", text) for text in statistics):
        found |= statistics
    for text, rows in labelled.items():
        at_an_end = text in single and rows[0] in (0, len(table.lines) - 1)
        if text not in found and (is_total(text) or (is_average(text) and at_an_end)):
            lines = [str(line) for line in table.lines[rows]]
            remedy = f"--skip {' '.join(lines)}" if listing(lines) == ", ".join(lines) else f"--missing {text!r}"
            reading.notes.append(
                f"kept {text!r} on {table.where(rows)} as data, since the values are not those of a total or an "
                f"average; if it is one, pass {remedy}"
            )
    return [row for rows in found.values() for row in rows]


def _sums(
    labelled: dict[str, list[int]], summed: list[int], columns: list[np.ndarray], is_part: np.ndarray
) -> dict[str, list[int]]:
    """The labels whose every row is a sum. A few neighbours add up by chance, so then most columns must."""
    above, below, whole = np.sum([_adding_up(values, is_part, summed) for values in columns], axis=0)
    filled = np.sum([~np.isnan(values[summed]) for values in columns], axis=0)
    mostly = np.maximum(1, filled / 2)
    found = {}
    for text, rows in labelled.items():
        own = np.searchsorted(summed, rows)
        if is_total(text) or "total" in fold(text):
            adds_up = (whole > 0) | (np.maximum(above, below) >= mostly)
        else:
            adds_up = (whole >= np.minimum(2, filled).clip(1)) | (len(rows) > 1) & (np.maximum(above, below) >= mostly)
        if adds_up[own].all():
            found[text] = rows
    return found


def _adding_up(values: np.ndarray, is_part: np.ndarray, rows: list[int]) -> np.ndarray:
    """Whether each of the sorted rows is the sum of the parts since the previous, up to the next, or in all."""
    with np.errstate(all="ignore"):
        running = np.r_[0, np.cumsum(np.where(is_part, np.nan_to_num(values), 0))]
        between = np.diff(running[[0, *rows, len(values)]])
        sums = np.array([between[:-1], between[1:], np.full(len(rows), running[-1])])
        return np.abs(sums - values[rows]) < _LABELLED_SLACK * np.abs(values[rows])


def _is_statistic(text: str, row: int, columns: list[np.ndarray], is_part: np.ndarray) -> bool:
    """Whether every number in the row is the statistic that it is labelled as, to the digits that it shows."""
    statistic = next(function for pattern, function in _STATISTICS.items() if _is(pattern, text))
    verdicts = []
    for values in columns:
        parts = values[is_part & ~np.isnan(values)]
        if len(parts) > 1 and not np.isnan(value := float(values[row])):
            places = next((n for n in range(_MOST_PLACES) if round(value, n) == value), _MOST_PLACES)
            with np.errstate(all="ignore"):
                verdicts.append(abs(statistic(parts) - value) <= 0.51 * 10.0**-places + _UNLABELLED_SLACK * abs(value))
    return bool(verdicts) and all(verdicts)


def _unlabelled(table: Table, reading: Reading) -> list[int]:
    """The first or last row, if it is the sum of the rest, as a country's is above its regions."""
    count = len(table.lines)
    if count <= _FEWEST_ROWS:
        return []
    mark = _mark(table, reading)
    # Only a value that could be the sum of these and more is worth converting its whole column for.
    sample = np.unique(np.r_[: min(count, _SAMPLE_ROWS), count - 1])
    samples = [_amounts(cells[sample], mark, reading) for cells in table.columns]
    for row in (count - 1, 0):
        end, shares = -1 if row else 0, {}
        for index, few in enumerate(samples):
            others = np.nan_to_num(np.delete(few, end))
            if abs(few[end]) > np.abs(others).max() and abs(few[end]) >= _LARGEST_SHARE * np.abs(others).sum():
                values = np.nan_to_num(_amounts(table.columns[index], mark, reading)) / few[end]
                parts = np.delete(values, row)
                if abs(parts.sum() - 1) <= _UNLABELLED_SLACK and np.abs(parts).max() < 1:
                    shares[index] = np.abs(parts).max()
        filled = sum(not np.isnan(few[end]) for few in samples)
        sure = len(shares) > 1 and min(shares.values()) < _LARGEST_SHARE
        if sure and (len(shares) == filled or count > _MANY_ROWS):
            return [row]
        if shares:
            names, line = listing([repr(table.name(index)) for index in shares]), table.lines[row]
            reading.notes.append(
                f"{names} on {table.where([row])} is the sum of the rest; if it is a total, pass --skip {line}"
            )
    return []


def _behind_statistics(table: Table, labelled: dict[str, list[int]], reading: Reading) -> list[int]:
    """A total without a label beside rows such as "Mean". Among the data, each would spoil the other's test."""
    statistics = [rows[0] for text, rows in labelled.items() if len(rows) == 1 and _is("|".join(_STATISTICS), text)]
    if not statistics:
        return []
    others = np.delete(np.arange(len(table.lines)), statistics)
    return others[_unlabelled(table.without(statistics), replace(reading, notes=[]))].tolist()


def _point_out_subtotals(table: Table, reading: Reading) -> None:
    """Note the rows that sum up the same neighbours in two columns, as a region's does above its districts."""
    if len(table.lines) * len(table.columns) > _MOST_CELLS_WITH_SUBTOTALS:
        return
    numeric = [cells for cells in table.columns if any(map(is_value, cells[:_SAMPLE_ROWS].tolist()))]
    # Without a column of names, the rows are measurements.
    if not 2 <= len(numeric) < len(table.columns):
        return
    mark = _mark(table, reading)
    # Equal columns are no second witness.
    columns = np.unique([np.nan_to_num(_amounts(cells, mark, reading)) for cells in numeric], axis=0)
    found = np.zeros(len(table.lines), dtype=bool)
    for order in (slice(None), slice(None, None, -1)):
        parts = np.sort([_parts_below(values[order]) for values in columns], axis=0)
        found[order] |= ((parts[1:] == parts[:-1]) & (parts[1:] >= _FEWEST_PARTS)).any(axis=0)
    if rows := np.flatnonzero(found).tolist():
        reading.notes.append(
            f"on {table.where(rows)}, several columns hold the sum of the neighbouring rows. "
            f"To leave out subtotals, pass --skip {' '.join(map(str, table.lines[rows]))}"
        )


def _parts_below(values: np.ndarray) -> np.ndarray:
    """For each row, the number of rows right below it that add up to it, or 0. Parts are never negative."""
    if (values < 0).any():
        return np.zeros(len(values), dtype=int)
    with np.errstate(all="ignore"):
        running, slack = np.cumsum(values), _UNLABELLED_SLACK * values
        last = np.searchsorted(running, running + values - slack).clip(max=len(values) - 1)
        adds_up = np.abs(running[last] - running - values) < slack
    is_small_count = (values < _SMALL_COUNT) & (values == values.round()).all()
    return np.where(adds_up & ~is_small_count, last - np.arange(len(values)), 0)
