"""The sweep: the one way in which solvers touch rows.

``rows.sweep(function, *small, read=..., write=...)`` calls ``function(block, *read, *write, *small)`` for every
block, with that block's part of each per-row vector, and joins what the calls return (see `sums`). A function may
change only its `write` vectors. A tuple of vectors arrives as a tuple of parts. Who runs the blocks, and where the
vectors live, is the executor's business.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from ... import deadline
from ...problem import inputs
from . import threads
from .blocks import Block, Chebyshev, Converted, Dense, Map, Powers, Scaled, Sparse, Transformed, has_lines
from .sums import join

Vector = Any  # an executor's handle on one value per row

# A block is large enough to hide the cost of calling into it, and small enough to stay in cache during a visit.
_BLOCK_VALUES, _MOST_BLOCK_ROWS = 1 << 19, 1 << 15
# Sums are joined in an order that depends on the shape alone, so results do not depend on the number of threads.
_MOST_TASKS, _TASK_SUM_VALUES = 256, 1 << 24
_TIME_PER_VALUE = 1.0


def rowless(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a sweep that uses only its vectors and the block's place and scale, so that no rows are fetched for it."""
    function.rowless = True  # type: ignore[attr-defined]
    return function


class ChebyshevMatrix(inputs.Implicit):
    """The design of a polynomial fit: T_j(t_i) for j < n, as polynomials on `domain`; or with no domain, t_i^j."""

    def __init__(self, t: Any, n: int, domain: tuple[float, float] | None = (-1.0, 1.0)) -> None:
        self.t, self.domain, self.shape = t, domain, (t.shape[0], n)
        # The recurrence, and the mapping onto [−1, 1], leave T_j off by about j roundings.
        self.roundings = 1 if domain is None else n


class Rows(ABC):
    """The m rows of an m×n design, in blocks."""

    m: int
    n: int
    # Whether the rows and vectors are in this process, and whether a dense copy of the rows is acceptable.
    local: bool
    may_copy: bool

    @abstractmethod
    def sweep(
        self, function: Callable[..., Any], *small: Any, read: Sequence[Vector] = (), write: Sequence[Vector] = ()
    ) -> Any: ...

    @abstractmethod
    def vector(self) -> Vector:
        """A new per-row vector, with no values yet."""

    def zeros(self) -> Vector:
        vector = self.vector()
        self.sweep(_clear, write=[vector])
        return vector

    @abstractmethod
    def transformed(self, T: Map, keep: bool = False) -> "Rows":
        """The rows of A·T, with the same vectors. With `keep` they are computed once, if a copy is acceptable."""

    @property
    def sweep_time(self) -> float:
        """Roughly, in nanoseconds."""
        return _TIME_PER_VALUE * self.m * self.n

    def adopt(self, array: Any) -> Vector:
        """A user's array as a read-only vector."""
        return array

    def publish(self, vector: Vector) -> Any:
        """A vector as an array for the user."""
        return vector


class LocalRows(Rows):
    """Blocks in this process, run on threads. Vectors are NumPy arrays, updated in place."""

    local = True

    def __init__(self, blocks: list[Block], n: int, may_copy: bool, threaded: bool = True) -> None:
        self.blocks, self.n, self.may_copy = blocks, n, may_copy
        self.m = sum(block.size for block in blocks)
        tasks = max(4, min(_MOST_TASKS, _TASK_SUM_VALUES // max(n * n, 1))) if threaded else 1
        length = -(-len(blocks) // tasks)
        self._tasks = [blocks[i : i + length] for i in range(0, len(blocks), length)]

    def sweep(
        self, function: Callable[..., Any], *small: Any, read: Sequence[Vector] = (), write: Sequence[Vector] = ()
    ) -> Any:
        if len(self.blocks) == 1:
            return function(self.blocks[0].open(), *read, *write, *small)
        deadline.check(self.sweep_time)
        vectors, first = (*read, *write), self.blocks[0].start

        def visit(block: Block) -> Any:
            part = slice(block.start - first, block.start - first + block.size)
            return function(block.open(), *_parts(vectors, part), *small)

        def task(blocks: list[Block]) -> Any:
            with np.errstate(all="ignore"):  # the error state is per thread
                return reduce(join, map(visit, blocks))

        return reduce(join, threads.run_all(task, self._tasks))

    def vector(self) -> np.ndarray:
        return np.empty(self.m)

    def transformed(self, T: Map, keep: bool = False) -> "LocalRows":
        if keep and self.may_copy:
            return LocalRows(self.sweep(_multiply, T), T.shape[1], True)
        return LocalRows([Transformed(block, T) for block in self.blocks], T.shape[1], self.may_copy)


@rowless
def _clear(block: Block, vector: np.ndarray) -> None:
    vector[:] = 0


def _parts(vectors: tuple, part: slice) -> tuple:
    return tuple(_parts(vector, part) if isinstance(vector, tuple) else vector[part] for vector in vectors)


def _multiply(block: Block, T: Map) -> list[Block]:
    return [Dense(T.apply(block), block.start, block.scale)]


def split_into_blocks(A: Any, scale: np.ndarray | None = None, start: int = 0, tallest: float = np.inf) -> list[Block]:
    """The blocks of diag(scale)·A, numbering its rows from `start`."""
    m, n = A.shape
    if isinstance(A, ChebyshevMatrix) and A.domain:
        height = min(2 * _MOST_BLOCK_ROWS, max(4 * _BLOCK_VALUES // n, n))
    elif inputs.is_sparse(A):
        height = max(_MOST_BLOCK_ROWS // 2, 16 * n)
    else:
        height = min(max(_BLOCK_VALUES // n, n // 2), _MOST_BLOCK_ROWS)
    height = -(-m // -(-m // int(min(height, tallest))))  # the same number of blocks, of even height
    blocks = []
    for i in range(0, m, height):
        block = _block(A, slice(i, i + height), start + i)
        blocks.append(block if scale is None else Scaled(block, scale[i : i + height]))
    return blocks


def _block(A: Any, part: slice, start: int) -> Block:
    if isinstance(A, ChebyshevMatrix):
        n = A.shape[1]
        return Powers(A.t[part], n, start) if A.domain is None else Chebyshev(A.t[part], A.domain, n, start)
    if inputs.is_sparse(A):
        return Sparse(A if part.start == 0 and part.stop >= A.shape[0] else A[part], start)
    array = np.asarray(A[part])
    return Dense(array, start) if has_lines(array) else Converted(array, start)
