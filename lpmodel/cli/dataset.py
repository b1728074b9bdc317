"""From a file to the complete rows of the columns that the model uses."""

import sys
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..tables import Column, Reading, Table, read_column, read_table
from ..text import listing


@dataclass(frozen=True)
class Dataset:
    """`rows` are the table's complete rows, to which the columns are cut. `columns` has them all, by position."""

    table: Table
    rows: np.ndarray
    y: Column
    predictors: list[Column]
    weights: Column | None
    columns: dict[int, Column]
    missing: dict[str, int]

    @property
    def dropped(self) -> int:
        return len(self.table.lines) - len(self.rows)


def load(arguments: Namespace, notes: list[str]) -> Dataset:
    weights = [] if arguments.weights is None else [arguments.weights]
    reading = Reading(
        names=(arguments.y, *arguments.x, *weights, *arguments.categorical),
        encoding=arguments.encoding,
        delimiter=arguments.delimiter,
        sheet=arguments.sheet,
        header=arguments.header,
        skip=tuple(arguments.skip),
        decimal=arguments.decimal,
        date_order=arguments.date_order,
        missing=tuple(arguments.missing),
        spellings=arguments.spellings,
        notes=notes,
    )
    table = read_table(_bytes(arguments.file), reading)
    y, *weight = positions = [table.find(name) for name in (arguments.y, *weights)]
    if not len(table.lines):
        raise InputError("the file has column names but no rows of data")
    if weight == [y]:
        raise InputError(f"{arguments.y!r} cannot be both the response and the weights")
    numeric = {
        index: _filled(read_column(table, index, name, "number", reading))
        for index, name in zip(positions, (arguments.y, *weights), strict=True)
    }
    predictors = _predictors(table, arguments, positions, reading)
    whole = numeric | predictors
    missing = {column.name: int(column.missing.sum()) for column in whole.values() if column.missing.any()}
    rows = np.flatnonzero(~np.any([column.missing for column in whole.values()], axis=0))
    if not len(rows):
        raise InputError(f"every row has a missing value ({describe_missing(missing)}). Name fewer predictors with --x")
    cut = {index: column.take(rows) for index, column in whole.items()}
    row_weights = numeric[weight[0]].take(rows) if weight else None
    if row_weights and (row_weights.values < 0).any():
        line = table.lines[rows][(row_weights.values < 0).argmax()]
        raise InputError(f"the weight {row_weights.name!r} is negative on {table.line_word} {line}")
    _warn_of_sum(cut[y], table, rows, notes)
    return Dataset(table, rows, cut[y], [cut[index] for index in predictors], row_weights, cut, missing)


def describe_missing(missing: dict[str, int]) -> str:
    return listing([f"{count:,} in {name}" for name, count in missing.items()])


def _bytes(file: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None


def _filled(column: Column) -> Column:
    if column.missing.all():
        raise InputError(f"column {column.name!r} has no values")
    return column


def _predictors(table: Table, arguments: Namespace, taken: list[int], reading: Reading) -> dict[int, Column]:
    """The columns named by --x and --categorical, or without --x all the others that can serve."""
    labels = {table.find(name): name for name in arguments.categorical}
    named = {table.find(name): name for name in (*arguments.x, *arguments.categorical)}
    if taken[0] in named:
        raise InputError(f"{arguments.y!r} is the response, so it cannot also be a predictor")
    others = [index for index in range(len(table.names)) if index not in taken and not arguments.x]
    predictors = {}
    for index in dict.fromkeys([*others, *named]):
        name = named.get(index, table.name(index))
        if index not in named and not table.names[index]:
            if any(str(cell).strip() for cell in table.columns[index].tolist()):
                reading.notes.append(f"left out {name}, which has no name; to use it, pass --x '{name}'")
            continue
        table.find(name)  # refuses a name that two columns share
        column = read_column(table, index, name, "category" if index in labels else "predictor", reading)
        if not (flaw := _flaw(column, declared=index in labels)):
            predictors[index] = column
        elif index in named:
            raise InputError(f"column {name!r} {flaw}")
        else:
            reading.notes.append(f"left out column {name!r}, which {flaw}")
    return predictors


def _flaw(column: Column, declared: bool) -> str | None:
    """Why a column cannot be a predictor."""
    present = int((~column.missing).sum())
    if not present:
        return "has no values"
    if len(column.levels) == present > 2 and not declared:
        return f"has a different text in every row, such as {column.levels[0][:60]!r}, and none is a number or a date"
    return None


def _warn_of_sum(y: Column, table: Table, rows: np.ndarray, notes: list[str]) -> None:
    """A totals row without a label that we know looks like data, except that it adds up."""
    *others, last = y.values.tolist()
    if len(others) >= 4 and abs(last) > max(map(abs, others)) and abs(sum(others) - last) <= 1e-6 * abs(last):
        line = table.lines[rows[-1]]
        notes.append(
            f"{y.name!r} on {table.line_word} {line} is the sum of the rest; if it is a total, pass --skip {line}"
        )
