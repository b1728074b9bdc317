"""Copy a few chosen rows out of the sweeps, and their multipliers back in."""

from typing import NamedTuple

import numpy as np

from ...problem.problem import Measure
from ..linalg.blocks import Block
from ..linalg.residuals import tilted
from ..linalg.rows import Vector, rowless
from .normalised import Normalised
from .sampling import REGULARISATION

Parts = tuple[list[np.ndarray], list[np.ndarray], list[np.ndarray]]

# The values that a working set may hold: 160 MB.
MOST_VALUES = 20_000_000


class WorkingSet(NamedTuple):
    """Rows of the normalised problem, in increasing order of their `numbers`."""

    numbers: np.ndarray
    Q: np.ndarray
    b: np.ndarray

    @classmethod
    def collect(cls, problem: Normalised, parts: Parts) -> "WorkingSet":
        index, rows, b = map(np.concatenate, parts)
        return cls(index, problem.lower(rows), b)

    def worst(self, z: np.ndarray, measure: Measure) -> float:
        return float(np.abs(tilted(self.b - self.Q @ z, measure)).max())

    def posed(self, problem: Normalised, factor: float = 1.0) -> Normalised:
        """The problem with these rows, times a factor, for its main term. A few more rows follow them."""
        k = problem.k
        return problem.on_rows(
            factor * np.vstack([self.Q, REGULARISATION * np.eye(k)]), factor * np.r_[self.b, np.zeros(k)]
        )

    def union(self, other: "WorkingSet") -> "WorkingSet":
        index, first = np.unique(np.concatenate([self.numbers, other.numbers]), return_index=True)
        return WorkingSet(index, np.concatenate([self.Q, other.Q])[first], np.concatenate([self.b, other.b])[first])


def every_nth(problem: Normalised, stride: int) -> WorkingSet:
    return WorkingSet.collect(problem, problem.rows.sweep(_take_every_nth, stride, read=[problem.b]))


def _take_every_nth(block: Block, b: np.ndarray, stride: int) -> Parts:
    return take(block, b, np.arange(-block.start % stride, block.size, stride))


def take(block: Block, b: np.ndarray, chosen: np.ndarray) -> Parts:
    """What a sweep returns for the block's rows numbered `chosen`, which must increase."""
    return [block.start + chosen], [block.rows(chosen)], [b[chosen]]


def place(block: Block, index: np.ndarray) -> tuple[np.ndarray, slice]:
    """The block's own numbers for those of the sorted `index` that it holds, and where in `index` they are."""
    part = slice(*np.searchsorted(index, [block.start, block.start + block.size]))
    return index[part] - block.start, part


def scatter(problem: Normalised, index: np.ndarray, values: np.ndarray, into: Vector | None = None) -> Vector:
    """`into`, or a new vector of zeros, with `values` at the rows `index`."""
    y = problem.rows.vector() if into is None else into
    problem.rows.sweep(_scatter, index, values, into is None, write=[y])
    return y


@rowless
def _scatter(block: Block, y: np.ndarray, index: np.ndarray, values: np.ndarray, clear: bool) -> None:
    if clear:
        y[:] = 0
    own, part = place(block, index)
    y[own] = values[part]
