"""From a file to the complete rows of the columns that the model uses."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..text import listing
from .source import open_table, reading_of, require_rows
from .tables import Column, Reading, Role, Table, holds_times, read_column
from .tables.texts import distinct, release_memory


@dataclass(frozen=True)
class Dataset:
    """`rows` are the table's complete rows, to which the columns are cut. `columns` has them all, by position.

    The table keeps its cells only if they are to be saved.
    """

    table: Table
    reading: Reading
    rows: np.ndarray
    y: Column
    predictors: list[Column]
    weights: Column | None
    cluster: Column | None
    columns: dict[int, Column]
    missing: dict[str, int]

    @property
    def dropped(self) -> int:
        return len(self.table.lines) - len(self.rows)


def load(arguments: Namespace, notes: list[str], progress: Callable[[str], None]) -> Dataset:
    data = _dataset(arguments, notes, progress)
    if not arguments.output:
        data = replace(data, table=replace(data.table, columns=[]))
        release_memory()
    return data


def _dataset(arguments: Namespace, notes: list[str], progress: Callable[[str], None]) -> Dataset:
    parts = {part: name for part in ("y", "weights", "cluster") if (name := getattr(arguments, part)) is not None}
    names = (*parts.values(), *arguments.x, *arguments.categorical, *arguments.numeric)
    reading = replace(reading_of(arguments, names, notes, progress), spellings=arguments.spellings)
    table = open_table(arguments.file, reading)
    positions = {part: table.find(name) for part, name in parts.items()}
    require_rows(table)
    for part in ("weights", "cluster"):
        if positions.get(part) == positions["y"]:
            raise InputError(f"{arguments.y!r} cannot be both the response and the {part}")
    roles: dict[str, Role] = {"y": "amount", "weights": "number", "cluster": "category"}
    special = {part: _filled(_read(table, positions[part], name, roles[part], reading)) for part, name in parts.items()}
    predictors = _predictors(table, arguments, list(positions.values()), reading)
    used = [*special.values(), *predictors.values()]
    missing = {column.name: int(column.missing.sum()) for column in used if column.missing.any()}
    rows = np.flatnonzero(~np.any([column.missing for column in used], axis=0))
    if not len(rows):
        raise InputError(f"every row has a missing value ({describe_missing(missing)}). Name fewer predictors with --x")
    special = {part: column.take(rows) for part, column in special.items()}
    predictors = {index: column.take(rows) for index, column in predictors.items()}
    weights, cluster = special.get("weights"), special.get("cluster")
    if weights and (weights.values < 0).any():
        raise InputError(
            f"the weight {weights.name!r} is negative on {table.where([rows[(weights.values < 0).argmax()]])}"
        )
    columns = {positions[part]: column for part, column in special.items() if part != "cluster"} | predictors
    return Dataset(table, reading, rows, special["y"], list(predictors.values()), weights, cluster, columns, missing)


def describe_missing(missing: dict[str, int]) -> str:
    return listing([f"{count:,} in {name}" for name, count in missing.items()])


def _read(table: Table, index: int, name: str, role: Role, reading: Reading) -> Column:
    reading.progress(f"reading column {index + 1} of {len(table.names)}")
    return read_column(table, index, name, role, reading)


def _filled(column: Column) -> Column:
    if column.missing.all():
        raise InputError(f"column {column.name!r} has no values")
    return column


def _predictors(table: Table, arguments: Namespace, taken: list[int], reading: Reading) -> dict[int, Column]:
    """The columns named by --x, --categorical and --numeric, or without --x all the others that can serve."""
    roles: dict[int, Role] = {table.find(name): "category" for name in arguments.categorical}
    for name in arguments.numeric:
        if roles.setdefault(table.find(name), "amount") != "amount":
            raise InputError(f"{name!r} cannot be both --categorical and --numeric")
    named = {table.find(name): name for name in (*arguments.x, *arguments.categorical, *arguments.numeric)}
    if taken[0] in named:
        raise InputError(f"{arguments.y!r} is the response, so it cannot also be a predictor")
    others = [index for index in range(len(table.names)) if index not in taken and not arguments.x]
    predictors = {}
    for index in dict.fromkeys([*others, *named]):
        name = named.get(index, table.name(index))
        if index not in named and not table.names[index]:
            if any(str(cell).strip() for cell in distinct(table.columns[index])[0] if cell is not None):
                reading.notes.append(f"left out {name}, which has no name; to use it, pass --x '{name}'")
            continue
        table.find(name)  # refuses a name that two columns share
        if index not in named and holds_times(table, index, reading):
            reading.notes.append(
                f"left out column {name!r}, which holds times; to use it, name it with --x or --numeric"
            )
            continue
        column = _read(table, index, name, roles.get(index, "predictor"), reading)
        if not (flaw := _flaw(column, declared=index in roles)):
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
        return f"has a different label in every row, such as {column.levels[0][:60]!r}"
    return None
