"""The working-set loop, and the sets of rows that most of its users work on."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...problem.kinds import Vector
from .. import tuning
from ..linalg.blocks import Block
from ..linalg.rows import rowless
from ..linalg.sampling import Sample
from .normalised import Normalised


class WorkingSetMethod(ABC):
    """Solve on some of the rows or columns, add those that the answer violates, and repeat until there are none."""

    @abstractmethod
    def solve(self) -> bool:
        """Solve on the working set, and keep the answer. False gives up."""

    @abstractmethod
    def add_violated(self) -> int | None:
        """Check the answer on the whole problem, and return how many rows or columns it violates. None gives up."""

    def run(self, most_rounds: int = tuning.MOST_WORKING_SET_ROUNDS) -> bool:
        """Whether the last answer solves the whole problem."""
        for _ in range(most_rounds):
            violated = self.add_violated() if self.solve() else None
            if not violated:
                return violated == 0
        return False


class Taken(NamedTuple):
    """What a sweep returns for the rows that it copies: one array from each block."""

    numbers: list[np.ndarray]
    rows: list[np.ndarray]
    b: list[np.ndarray]

    @classmethod
    def of(cls, block: Block, b: np.ndarray, chosen: np.ndarray) -> "Taken":
        """`chosen` holds positions in the block, in increasing order."""
        return cls([block.start + chosen], [block.rows(chosen)], [b[chosen]])


class RowSet(NamedTuple):
    """Rows of the normalised problem's main term, in increasing order of their `numbers`."""

    numbers: np.ndarray
    Q: np.ndarray
    b: np.ndarray

    @classmethod
    def collect(cls, problem: Normalised, taken: Taken) -> "RowSet":
        numbers, rows, b = map(np.concatenate, taken)
        return cls(numbers, problem.to_basis(rows), b)

    @classmethod
    def sampled(cls, problem: Normalised, sample: Sample) -> "RowSet":
        """Each row is scaled to stand for those that the sample skips."""
        numbers, Q, b = cls.collect(problem, problem.rows.sweep(_take_sample, sample, read=[problem.b]))
        factor = sample.row_factor(problem.p)
        return cls(numbers, factor * Q, factor * b)

    @property
    def size(self) -> int:
        return len(self.numbers)

    def union(self, other: "RowSet") -> "RowSet":
        """A row that is in both is taken from this one."""
        numbers, first = np.unique(np.concatenate([self.numbers, other.numbers]), return_index=True)
        return RowSet(numbers, np.concatenate([self.Q, other.Q])[first], np.concatenate([self.b, other.b])[first])

    def subproblem(self, problem: Normalised) -> Normalised:
        """With these rows for the main term. A few small rows follow, in case these miss a direction altogether."""
        Q = np.vstack([self.Q, tuning.SUBPROBLEM_RIDGE * np.eye(problem.k)])
        return problem.on_rows(Q, np.r_[self.b, np.zeros(problem.k)])

    def scatter(self, problem: Normalised, values: np.ndarray, into: Vector | None = None) -> Vector:
        """`into`, or a new vector of zeros, with `values` at these rows."""
        y = problem.rows.vector() if into is None else into
        problem.rows.sweep(_scatter, self.numbers, values, into is None, write=[y])
        return y


def _take_sample(block: Block, b: np.ndarray, sample: Sample) -> Taken:
    return Taken.of(block, b, np.arange(*sample.positions(block.start).indices(block.size)))


@rowless
def _scatter(block: Block, y: np.ndarray, numbers: np.ndarray, values: np.ndarray, clear: bool) -> None:
    if clear:
        y[:] = 0
    own = slice(*np.searchsorted(numbers, [block.start, block.start + block.size]))
    y[numbers[own] - block.start] = values[own]
