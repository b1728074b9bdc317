"""The sweep: the one way in which solvers touch rows.

``rows.sweep(function, *small, read=..., write=...)`` calls ``function(block, *read, *write, *small)`` for every
block, and joins what the calls return (see `sums`). In `read` and `write`, each per-row vector is replaced by the
block's part of it, also inside a tuple or a `Loss`. A function may change only its `write` vectors. The executor, a
subclass of `Rows`, decides who runs the blocks and where the vectors live.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ... import deadline
from ...problem import inputs
from ...problem.kinds import DesignMatrix, Implicit, PerRow, RemoteVector, Vector, local
from ...problem.losses import Loss
from .. import tuning
from . import threads
from .blocks import Block, Chebyshev, Converted, Dense, Gram, Map, Powers, Scaled, Sparse, Transformed, has_lines
from .sums import join

Sums = TypeVar("Sums")
Function = TypeVar("Function", bound=Callable[..., object])
RowArgument: TypeAlias = Vector | Loss | tuple["RowArgument", ...] | None


def rowless(function: Function) -> Function:
    """Mark a sweep that uses only its vectors and the block's place and scale, so that no rows are fetched for it."""
    function.rowless = True  # type: ignore[attr-defined]
    return function


def map_vectors(function: Callable[[Any], object], argument: Any) -> Any:
    """A `RowArgument` of the same form, with the function applied to each vector in it."""
    if isinstance(argument, np.ndarray | RemoteVector):
        return function(argument)
    if isinstance(argument, tuple):
        parts = [map_vectors(function, part) for part in argument]
        return type(argument)(*parts) if hasattr(argument, "_fields") else tuple(parts)
    if argument is not None and argument.row_data:
        return replace(argument, row_data=map_vectors(function, argument.row_data))
    return argument


class ChebyshevMatrix(Implicit):
    """The design of a polynomial fit: T_j(t_i) for j < n, as polynomials on `domain`; or with no domain, t_i^j."""

    def __init__(self, t: PerRow, n: int, domain: tuple[float, float] | None = (-1.0, 1.0)) -> None:
        self.t = t
        self.domain = domain
        self.shape = (t.shape[0], n)
        # The recurrence, and the mapping onto [−1, 1], leave T_j off by about j roundings.
        self.roundings = 1 if domain is None else n


class Rows(ABC):
    """The m rows of an m×n design, in blocks."""

    m: int
    n: int
    is_local: bool  # whether the rows and vectors are in this process
    may_copy: bool  # whether a dense copy of the rows is acceptable

    @abstractmethod
    def sweep(
        self,
        function: Callable[..., Sums],
        *small: object,
        read: Sequence[RowArgument] = (),
        write: Sequence[RowArgument] = (),
    ) -> Sums: ...

    @abstractmethod
    def vector(self) -> Vector:
        """A new per-row vector, with no values yet."""

    @abstractmethod
    def transformed(self, T: Map, keep: bool = False) -> "Rows":
        """The rows of A·T, with the same vectors. With `keep` they are computed once, if a copy is acceptable."""

    def adopt(self, array: PerRow | Vector) -> Vector:
        """A user's array as a read-only vector."""
        return local(array)

    def publish(self, vector: Vector) -> PerRow:
        """A vector as an array for the user."""
        return local(vector)

    @property
    def sweep_time(self) -> float:
        """Roughly, in nanoseconds: one for each entry."""
        return float(self.m * self.n)

    def zeros(self) -> Vector:
        vector = self.vector()
        self.multiply(vector, 0.0)
        return vector

    def multiply(self, vector: Vector, factor: float) -> None:
        """In place. A factor of zero also clears what is not finite."""
        if factor != 1:
            self.sweep(_multiply, factor, write=[vector])

    def tdot(self, y: Vector, factor: float = 1.0) -> np.ndarray:
        """Aᵀ(factor·y)."""
        return self.sweep(_tdot, factor, read=[y])

    def gram(self, weights: Vector | None = None) -> Gram:
        """Aᵀ·diag(weights)·A."""
        return self.sweep(_gram, read=[weights])


class LocalRows(Rows):
    """Blocks in this process, run on threads. Vectors are NumPy arrays, updated in place."""

    is_local = True

    def __init__(self, blocks: list[Block], n: int, may_copy: bool, threaded: bool = True) -> None:
        self.blocks = blocks
        self.n = n
        self.m = sum(block.size for block in blocks)
        self.may_copy = may_copy
        # Sums are joined in an order that depends on the shape alone, so results do not depend on the threads.
        tasks = max(4, min(tuning.MOST_TASKS, tuning.MOST_TASK_SUM_VALUES // max(n * n, 1))) if threaded else 1
        length = -(-len(blocks) // tasks)
        self._tasks = [blocks[i : i + length] for i in range(0, len(blocks), length)]

    def sweep(
        self,
        function: Callable[..., Sums],
        *small: object,
        read: Sequence[RowArgument] = (),
        write: Sequence[RowArgument] = (),
    ) -> Sums:
        if len(self.blocks) == 1:
            return function(self.blocks[0].open(), *read, *write, *small)
        deadline.check(self.sweep_time)
        first_row = self.blocks[0].start

        def visit(block: Block) -> Sums:
            part = slice(block.start - first_row, block.start - first_row + block.size)
            return function(block.open(), *map_vectors(lambda vector: vector[part], (*read, *write)), *small)

        def task(blocks: list[Block]) -> Sums:
            with np.errstate(all="ignore"):  # the error state is per thread
                return reduce(join, map(visit, blocks))

        return reduce(join, threads.run_all(task, self._tasks))

    def vector(self) -> np.ndarray:
        return np.empty(self.m)

    def transformed(self, T: Map, keep: bool = False) -> "LocalRows":
        if keep and self.may_copy:
            return LocalRows(self.sweep(_transformed_copy, T), T.shape[1], True)
        return LocalRows([Transformed(block, T) for block in self.blocks], T.shape[1], self.may_copy)


@rowless
def _multiply(block: Block, vector: np.ndarray, factor: float) -> None:
    if factor:
        vector *= factor
    else:
        vector[:] = 0


def _tdot(block: Block, y: np.ndarray, factor: float) -> np.ndarray:
    return block.tdot(y if factor == 1 else factor * y)


def _gram(block: Block, weights: np.ndarray | None) -> Gram:
    return block.gram(weights)


def _transformed_copy(block: Block, T: Map) -> list[Block]:
    return [Dense(T.apply(block), block.start, block.scale)]


def split_into_blocks(
    A: DesignMatrix, scale: np.ndarray | None = None, start: int = 0, tallest: float = np.inf
) -> list[Block]:
    """The blocks of diag(scale)·A, numbering its rows from `start`."""
    m, n = A.shape
    if isinstance(A, ChebyshevMatrix) and A.domain:
        height = min(2 * tuning.MOST_BLOCK_ROWS, max(4 * tuning.BLOCK_VALUES // n, n))
    elif inputs.is_sparse(A):
        height = max(tuning.MOST_BLOCK_ROWS // 2, 16 * n)
    else:
        height = min(max(tuning.BLOCK_VALUES // n, n // 2), tuning.MOST_BLOCK_ROWS)
    count = -(-m // int(min(height, tallest)))
    height = -(-m // count)  # even heights for the same number of blocks
    blocks = []
    for i in range(0, m, height):
        block = _block(A, slice(i, i + height), start + i)
        blocks.append(block if scale is None else Scaled(block, scale[i : i + height]))
    return blocks


def _block(A: DesignMatrix, part: slice, start: int) -> Block:
    if isinstance(A, Implicit):
        assert isinstance(A, ChebyshevMatrix)
        points = local(A.t[part])
        return Powers(points, A.shape[1], start) if A.domain is None else Chebyshev(points, A.domain, A.shape[1], start)
    if inputs.is_sparse(A):
        return Sparse(A if part.start == 0 and part.stop >= A.shape[0] else A[part], start)
    array = np.asarray(A[part])
    return Dense(array, start) if has_lines(array) else Converted(array, start)
