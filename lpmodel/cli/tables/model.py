"""What the user says about a file, and the table found in it."""

import difflib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...text import listing, numbered
from .cells import MISSING, Cell, bare, clean, fold, label
from .texts import Cells

Record = tuple[int, list]


@dataclass
class Reading:
    """The flags that settle how a file is read, and `notes`, which collects what was decided without one.

    `every_row` keeps empty rows and totals among the others, for results that must line up with the file.
    `notations` has, by column, a decimal mark or a date order to fall back on where the file does not show its own.
    """

    names: tuple[str, ...] = ()
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    header: int | None = None
    skip: tuple[range, ...] = ()
    decimal: str | None = None
    date_order: str | None = None
    missing: tuple[str, ...] = ()
    spellings: str | None = None
    flags: tuple[str, ...] = ()
    row_names: bool = False
    keep_totals: bool = False
    every_row: bool = False
    notations: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    progress: Callable[[str], None] = lambda stage: None

    @property
    def absent(self) -> frozenset[str]:
        """The folded texts that mark a missing value."""
        return MISSING | {fold(text) for text in self.missing}

    def skips(self, line: int) -> bool:
        return bool(self.skip) and any(line in lines for lines in self.skip)


class Entry(NamedTuple):
    """One distinct value of a column, and where it first stands."""

    cell: Cell
    line: int
    line_word: str

    def __str__(self) -> str:
        return f"{label(self.cell)[:60]!r} on {self.line_word} {self.line}"


@dataclass
class Table:
    """Raw cells by column. `lines` numbers each row as the user's editor does; a nameless column is named "".

    Files without a `delimiter` have types, and `categorical` has the columns that they declare to be categories.
    """

    names: list[str]
    columns: list[Cells]
    lines: np.ndarray
    line_word: str
    delimiter: str | None = None
    categorical: frozenset[int] = frozenset()

    def where(self, rows: Sequence[int]) -> str:
        return numbered(self.line_word, self.lines[rows].tolist())

    def without(self, rows: Sequence[int]) -> "Table":
        if not rows:
            return self
        kept = np.delete(np.arange(len(self.lines)), rows)
        return replace(self, columns=[cells[kept] for cells in self.columns], lines=self.lines[kept])

    def name(self, index: int) -> str:
        return self.names[index] or f"column {index + 1}"

    def find(self, name: str) -> int:
        """The position of a column. Letter case counts only where two names differ in nothing else."""
        labels = [self.name(index) for index in range(len(self.names))]
        for spelling, among in ((clean, labels), (fold, labels), (bare, labels[:1])):
            found = [index for index, known in enumerate(among) if spelling(known) == spelling(name)]
            if len(found) == 1:
                return found[0]
            if found:
                positions = listing([str(index + 1) for index in found])
                raise InputError(f"columns {positions} are all named {name!r}; rename all but one")
        by_fold = {fold(known): known for known in labels}
        nearest = difflib.get_close_matches(fold(name), by_fold, n=1, cutoff=0.5)
        nearest = nearest or [folded for folded in by_fold if fold(name) in folded]
        advice = (
            f"Did you mean {by_fold[nearest[0]]!r}?"
            if nearest
            else "If the names are elsewhere, pass --header LINE, or --header 0 if there are none."
        )
        if "," in name and all(fold(part) in by_fold for part in name.split(",") if part.strip()):
            advice = "Separate names with spaces, not commas."
        columns = listing([repr(known[:60]) for known in labels], most=20)
        raise InputError(f"there is no column {name!r}. {advice} The columns are {columns}")
