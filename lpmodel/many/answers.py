"""The answers of a batch, while they are being collected."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..result import Fits, Result, Status

_COLUMNS = ("x", "norm", "gap", "rank", "status")


class Remark(NamedTuple):
    number: int
    text: str


@dataclass
class Answers:
    """One row for each fit, in C order. Only the first remark of each kind is kept."""

    x: np.ndarray
    norm: np.ndarray
    gap: np.ndarray
    rank: np.ndarray
    status: np.ndarray
    caveats: int = 0
    first_caveat: Remark | None = None
    first_failure: Remark | None = None

    @classmethod
    def blank(cls, count: int, n: int) -> "Answers":
        status = np.full(count, Status.OPTIMAL.value, dtype=f"U{max(map(len, Status))}")
        return cls(np.empty((count, n)), np.empty(count), np.empty(count), np.full(count, n), status)

    @classmethod
    def joined(cls, parts: Sequence["Answers"]) -> "Answers":
        """Of consecutive fits, whose remarks are numbered within the whole batch."""
        columns: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS}
        whole = cls(**columns)
        for part in parts:
            whole.caveats += part.caveats
            whole.first_caveat = whole.first_caveat or part.first_caveat
            whole.first_failure = whole.first_failure or part.first_failure
        return whole

    def enter(self, row: int, number: int, result: Result, caveat: str) -> None:
        for name in _COLUMNS:
            getattr(self, name)[row] = getattr(result, name)
        if caveat:
            self.caveats, self.first_caveat = self.caveats + 1, self.first_caveat or Remark(number, caveat)
        if not result.success:
            self.first_failure = self.first_failure or Remark(number, result.message)

    def enter_empty(self, row: int, number: int) -> None:
        for name, value in zip(_COLUMNS, (np.nan, np.nan, np.nan, 0, Status.FAILED), strict=True):
            getattr(self, name)[row] = value
        self.first_failure = self.first_failure or Remark(number, "Its weights are all zero, so no row counts.")

    def shaped(self, shape: tuple[int, ...]) -> Fits:
        columns = (getattr(self, name) for name in _COLUMNS)
        return Fits(*(column.reshape(shape + column.shape[1:]) for column in columns))


def place_of(number: int, shape: tuple[int, ...]) -> int | tuple[int, ...]:
    """How the user indexes that fit."""
    return number if len(shape) == 1 else tuple(map(int, np.unravel_index(number, shape)))
