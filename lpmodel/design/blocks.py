"""A block of consecutive rows of the design, and the products that solvers may ask of it."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ..kernels import chebyshev, dense, sparse

# Up to this width the tiled kernel beats scaling the whole block and calling BLAS once.
_NARROW = 48


class Block(ABC):
    """Rows `start` to `start + size` of a matrix."""

    start: int
    size: int
    scale: np.ndarray | None = None  # that these rows have been multiplied by; see `Scaled`

    @abstractmethod
    def dot(self, x: np.ndarray) -> np.ndarray:
        """A x, as a new array; x may be a matrix."""

    @abstractmethod
    def tdot(self, y: np.ndarray) -> np.ndarray:
        """Aᵀy."""

    @abstractmethod
    def gram(self, d: np.ndarray | None = None) -> Any:
        """AᵀDA for d ≥ 0."""

    @abstractmethod
    def rows(self, index: Any) -> np.ndarray:
        """Some rows, dense."""

    @abstractmethod
    def audit(self, x_size: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """|A|·x_size, an accurately summed Aᵀy, and |A|ᵀ|y|."""

    def log_sizes(self, scale: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """For each column of diag(scale)·A, the sum of log|entry| over its nonzero entries, and their number."""
        sizes = np.abs(self.rows(slice(None))) * (1.0 if scale is None else scale[:, None])
        return np.log(sizes + (sizes == 0)).sum(axis=0), np.count_nonzero(sizes, axis=0)

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """The user's per-row values, in the scale of these rows."""
        return values if self.scale is None else self.scale * values

    def open(self) -> "Block":
        """The block to use for one visit, which may hold work that is dropped afterwards."""
        return self

    @property
    def unscaled(self) -> "Block":
        return self


class Dense(Block):
    """float64 rows in any memory order."""

    def __init__(self, array: np.ndarray, start: int, scale: np.ndarray | None = None) -> None:
        self.array, self.start, self.size, self.scale = array, start, len(array), scale

    def dot(self, x: np.ndarray) -> np.ndarray:
        return self.array @ x

    def tdot(self, y: np.ndarray) -> np.ndarray:
        return y @ self.array

    def gram(self, d: np.ndarray | None = None) -> np.ndarray:
        A = self.array
        if A.shape[1] <= _NARROW and A.flags.c_contiguous:
            return dense.gram(A) if d is None else dense.weighted_gram(A, d)
        if d is not None:
            A = A * np.sqrt(d)[:, None]
        return A.T @ A

    def rows(self, index: Any) -> np.ndarray:
        return self.array[index]

    def audit(self, x_size: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return dense.audit(self.array, x_size, y)


class Converted(Dense):
    """Rows of another dtype or with gaps between their entries, made float64 for one visit at a time."""

    def __init__(self, source: np.ndarray, start: int) -> None:
        self.source, self.start, self.size = source, start, len(source)

    @cached_property
    def array(self) -> np.ndarray:  # type: ignore[override]
        return self.source.astype(np.float64, order="K")

    def open(self) -> Block:
        return Converted(self.source, self.start)


class Transformed(Dense):
    """The rows of source·T, computed for one visit at a time."""

    def __init__(self, source: Block, T: np.ndarray) -> None:
        self.source, self.T, self.start, self.size = source, T, source.start, source.size
        self.scale = source.scale

    @cached_property
    def array(self) -> np.ndarray:  # type: ignore[override]
        return self.source.open().dot(self.T)

    def open(self) -> Block:
        return Transformed(self.source, self.T)


class Scaled(Block):
    """diag(scale)·inner: how weights and sigma reach every solver without a copy of A."""

    scale: np.ndarray

    def __init__(self, inner: Block, scale: np.ndarray) -> None:
        self.inner, self.scale, self.start, self.size = inner, scale, inner.start, inner.size

    def dot(self, x: np.ndarray) -> np.ndarray:
        return (self.scale if x.ndim == 1 else self.scale[:, None]) * self.inner.dot(x)

    def tdot(self, y: np.ndarray) -> np.ndarray:
        return self.inner.tdot(self.scale * y)

    def gram(self, d: np.ndarray | None = None) -> Any:
        return self.inner.gram(self.scale**2 if d is None else d * self.scale**2)

    def rows(self, index: Any) -> np.ndarray:
        return self.scale[index, None] * self.inner.rows(index)

    def audit(self, x_size: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        row_size, product, column_size = self.inner.audit(x_size, self.scale * y)
        return self.scale * row_size, product, column_size

    def log_sizes(self, scale: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        return self.inner.log_sizes(self.scale)

    def open(self) -> Block:
        return Scaled(self.inner.open(), self.scale)

    @property
    def unscaled(self) -> Block:
        return self.inner


class Sparse(Block):
    """CSR rows. Their Gram matrix is dense, or sparse when there are too many columns for that."""

    def __init__(self, matrix: Any, start: int, sparse_gram: bool) -> None:
        self.matrix, self.start, self.size, self.sparse_gram = matrix, start, matrix.shape[0], sparse_gram
        self._transpose = matrix.T.tocsr() if sparse_gram else matrix.T
        self._parts = matrix.indptr, matrix.indices, matrix.data, matrix.shape[1]

    def dot(self, x: np.ndarray) -> np.ndarray:
        return self.matrix @ x

    def tdot(self, y: np.ndarray) -> np.ndarray:
        return self._transpose @ y

    def gram(self, d: np.ndarray | None = None) -> Any:
        d = np.ones(self.size) if d is None else d
        if self.sparse_gram:
            return self._transpose @ self.matrix.multiply(d[:, None]).tocsr()
        lower = sparse.dense_gram(*self._parts, d)
        return lower + np.tril(lower, -1).T

    def rows(self, index: Any) -> np.ndarray:
        return self.matrix[index].toarray()

    def audit(self, x_size: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        size = abs(self.matrix)
        return size @ x_size, sparse.compensated_product(*self._parts, y), np.abs(y) @ size

    def log_sizes(self, scale: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        starts, columns, values, n = self._parts
        sizes = np.abs(values) * (1.0 if scale is None else np.repeat(scale, np.diff(starts)))
        return np.bincount(columns, np.log(sizes + (sizes == 0)), n), np.bincount(columns, sizes > 0, n)


class Chebyshev(Block):
    """The rows (T_0(t), …, T_(n−1)(t)) for points t in [−1, 1], at O(n) work a row and with no matrix stored."""

    def __init__(self, t: np.ndarray, n: int, start: int) -> None:
        self.t, self.n, self.start, self.size = t, n, start, len(t)

    def dot(self, x: np.ndarray) -> np.ndarray:
        return chebyshev.evaluate(self.t, x, False) if x.ndim == 1 else self.rows(slice(None)) @ x

    def tdot(self, y: np.ndarray) -> np.ndarray:
        return chebyshev.moments(self.t, y, self.n, False)

    def gram(self, d: np.ndarray | None = None) -> np.ndarray:
        # T_i·T_j = (T_(i+j) + T_|i−j|)/2, so AᵀDA is a Hankel plus a Toeplitz matrix of 2n − 1 moments.
        moments = chebyshev.moments(self.t, np.ones(self.size) if d is None else d, 2 * self.n - 1, False)
        i = np.arange(self.n)
        return (moments[i[:, None] + i] + moments[np.abs(i[:, None] - i)]) / 2

    def rows(self, index: Any) -> np.ndarray:
        return np.polynomial.chebyshev.chebvander(self.t[index], self.n - 1)

    def audit(self, x_size: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return chebyshev.evaluate(self.t, x_size, True), self.tdot(y), chebyshev.moments(self.t, y, self.n, True)
