"""A block of consecutive rows of the design, and the products that solvers may ask of it."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...kernels import chebyshev, dense
from ...problem.kinds import Matrix, SparseMatrix
from .. import tuning
from .matrices import Products, lower_gram, magnitudes, scale_rows
from .precise import Precise, product, transposed_product

_NO_WEIGHTS = np.zeros(0)


class Map(NamedTuple):
    """A change of basis T. Products with its columns from number `exact_from` on are taken in double-double."""

    T: Precise
    exact_from: int

    @classmethod
    def of(cls, T: np.ndarray) -> "Map":
        return cls(Precise(T), T.shape[1])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.T.shape

    def apply(self, block: "Block") -> np.ndarray:
        if self.exact_from == self.shape[1]:
            return block.dot(self.T.high)
        exact = block.unscaled.precise_dot(self.T[:, self.exact_from :]).high
        exact = exact if block.scale is None else block.scale[:, None] * exact
        return np.hstack([block.dot(self.T.high[:, : self.exact_from]), exact]) if self.exact_from else exact


class RowWeights(NamedTuple):
    """In place of AᵀDA, from rows that enter the linear system one by one: the diagonal of D."""

    weights: np.ndarray


Gram = np.ndarray | RowWeights


def weighted(gram: Gram, weight: float) -> Gram:
    return RowWeights(weight * gram.weights) if isinstance(gram, RowWeights) else weight * gram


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
    def gram(self, d: np.ndarray | None = None) -> Gram:
        """AᵀDA for d ≥ 0."""

    @abstractmethod
    def rows(self, index: slice | np.ndarray) -> np.ndarray:
        """Some rows, dense."""

    @abstractmethod
    def audit(self, x_size: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """|A|·x_size, an accurately summed Aᵀy, and |A|ᵀ|y|."""

    def entries(self) -> tuple[Matrix, np.ndarray | None]:
        """All rows, and what rounding them to float64 left out if they are computed ones."""
        return self.rows(slice(None)), None

    def scaled_entries(self) -> Matrix:
        """All rows, as sparse as they are stored."""
        return self.entries()[0]

    def precise_dot(self, x: Precise) -> Precise:
        high, low = self.entries()
        return product(high, x) if low is None else product(high, x) + low @ x.high

    def precise_tdot(self, y: Precise) -> Precise:
        high, low = self.entries()
        return transposed_product(high, y) if low is None else transposed_product(high, y) + y.high @ low

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """The user's per-row values, in the scale of these rows."""
        return values if self.scale is None else self.scale * values

    def without_scale(self, dual: np.ndarray) -> np.ndarray:
        """The multipliers of these scaled rows, from those of the user's rows."""
        if self.scale is None:
            return dual
        return np.divide(dual, self.scale, out=np.zeros(len(dual)), where=self.scale > 0)

    def residuals(self, b: np.ndarray, x: np.ndarray | Precise) -> np.ndarray:
        """b − A x without the row scale; for a `Precise` x, with a single rounding."""
        if isinstance(x, Precise):
            return (-self.unscaled.precise_dot(x) + b).high
        fitted = self.unscaled.dot(x)
        return np.subtract(b, fitted, out=fitted)

    def row_sizes(self, x_size: np.ndarray) -> np.ndarray:
        """|A|·x_size."""
        return self.audit(x_size, np.zeros(self.size))[0]

    def open(self) -> "Block":
        """The block to use for one visit, which may hold work that is dropped afterwards."""
        return self

    @property
    def unscaled(self) -> "Block":
        return self


def has_lines(array: np.ndarray) -> bool:
    """Whether the entries of each row, or of each column, follow each other, as BLAS and the kernels need."""
    return array.dtype == np.float64 and array.flags.aligned and 8 in array.strides and min(array.strides) > 0


class Dense(Block):
    """float64 rows, in either order."""

    def __init__(self, array: np.ndarray, start: int, scale: np.ndarray | None = None) -> None:
        self.array = array if has_lines(array) else np.array(array, np.float64, order="C")
        self.start = start
        self.size = len(array)
        self.scale = scale

    def dot(self, x: np.ndarray) -> np.ndarray:
        if x.ndim > 1 or not self._has_many_rows_of(tuning.MOST_KERNEL_PRODUCT_COLUMNS):
            return self.array @ x
        out = np.empty(self.size)
        dense.times(self.array, x, out)
        return out

    def tdot(self, y: np.ndarray) -> np.ndarray:
        if not self._has_many_rows_of(tuning.MOST_KERNEL_TRANSPOSED_COLUMNS):
            return y @ self.array
        out = np.empty(self.array.shape[1])
        dense.transposed_times(self.array, y, out)
        return out

    def gram(self, d: np.ndarray | None = None) -> Gram:
        A = self.array
        n = A.shape[1]
        if n <= tuning.MOST_KERNEL_GRAM_COLUMNS:
            out = np.empty((n, n))
            dense.gram(A, _NO_WEIGHTS if d is None else d, out)
            return out
        if d is not None and d.all():
            A = A * np.sqrt(d)[:, None]
        elif d is not None:
            A = A[counted := np.flatnonzero(d)]
            A *= np.sqrt(d[counted])[:, None]
        return A.T @ A

    def rows(self, index: slice | np.ndarray) -> np.ndarray:
        return self.array[index]

    def audit(self, x_size: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        out = np.empty(self.size), np.empty(len(x_size)), np.empty(len(x_size))
        dense.audit(self.array, x_size, y, out)
        return out

    def _has_many_rows_of(self, most: int) -> bool:
        """Whether there are enough contiguous rows, of at most so many entries, to be worth a kernel."""
        return self.size >= tuning.LEAST_KERNEL_ROWS and 1 < self.array.shape[1] <= most and self.array.strides[1] == 8


class Converted(Dense):
    """Rows of another dtype or with gaps between their entries, made float64 for one visit at a time."""

    def __init__(self, source: np.ndarray, start: int) -> None:
        self.source = source
        self.start = start
        self.size = len(source)

    @cached_property
    def array(self) -> np.ndarray:  # type: ignore[override]
        return self.source.astype(np.float64, order="K")

    def open(self) -> Block:
        return Converted(self.source, self.start)


class Transformed(Dense):
    """The rows of source·T, computed for one visit at a time."""

    def __init__(self, source: Block, T: Map) -> None:
        self.source = source
        self.T = T
        self.start = source.start
        self.size = source.size
        self.scale = source.scale

    @cached_property
    def array(self) -> np.ndarray:  # type: ignore[override]
        return self.T.apply(self.source.open())

    def open(self) -> Block:
        return Transformed(self.source, self.T)


class Scaled(Block):
    """diag(scale)·inner: how weights and sigma reach every solver without a copy of A."""

    scale: np.ndarray

    def __init__(self, inner: Block, scale: np.ndarray) -> None:
        self.inner = inner
        self.scale = scale
        self.start = inner.start
        self.size = inner.size

    def dot(self, x: np.ndarray) -> np.ndarray:
        return (self.scale if x.ndim == 1 else self.scale[:, None]) * self.inner.dot(x)

    def tdot(self, y: np.ndarray) -> np.ndarray:
        return self.inner.tdot(self.scale * y)

    def gram(self, d: np.ndarray | None = None) -> Gram:
        return self.inner.gram(self.scale**2 if d is None else d * self.scale**2)

    def rows(self, index: slice | np.ndarray) -> np.ndarray:
        return self.scale[index, None] * self.inner.rows(index)

    def audit(self, x_size: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        row_size, product, column_size = self.inner.audit(x_size, self.scale * y)
        return self.scale * row_size, product, column_size

    def scaled_entries(self) -> Matrix:
        return scale_rows(self.inner.entries()[0], self.scale)

    def open(self) -> Block:
        return Scaled(self.inner.open(), self.scale)

    @property
    def unscaled(self) -> Block:
        return self.inner


class Sparse(Block):
    """CSR rows, with a dense Gram matrix."""

    def __init__(self, matrix: SparseMatrix, start: int) -> None:
        self.matrix = matrix
        self.start = start
        self.size = matrix.shape[0]
        self._products = Products(matrix)

    def dot(self, x: np.ndarray) -> np.ndarray:
        return self._products.times(x)

    def tdot(self, y: np.ndarray) -> np.ndarray:
        return self._products.transposed_times(y)

    def gram(self, d: np.ndarray | None = None) -> Gram:
        lower = lower_gram(self.matrix, np.ones(self.size) if d is None else d)
        return lower + np.tril(lower, -1).T

    def rows(self, index: slice | np.ndarray) -> np.ndarray:
        return self.matrix[index].toarray()

    def entries(self) -> tuple[Matrix, None]:
        return self.matrix, None

    def audit(self, x_size: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        size = Products(magnitudes(self.matrix))
        return size.times(x_size), self.precise_tdot(Precise(y)).high, size.transposed_times(np.abs(y))


class Augmented(Block):
    """A whole term in one block, whose rows enter the linear system one by one, and not as a Gram matrix."""

    def __init__(self, matrix: Matrix, scale: np.ndarray | None = None) -> None:
        self._inner = Dense(matrix, 0) if isinstance(matrix, np.ndarray) else Sparse(matrix, 0)
        self.start = 0
        self.size = matrix.shape[0]
        self.scale = scale

    def dot(self, x: np.ndarray) -> np.ndarray:
        return self._inner.dot(x)

    def tdot(self, y: np.ndarray) -> np.ndarray:
        return self._inner.tdot(y)

    def gram(self, d: np.ndarray | None = None) -> Gram:
        return RowWeights(np.ones(self.size) if d is None else d)

    def rows(self, index: slice | np.ndarray) -> np.ndarray:
        return self._inner.rows(index)

    def audit(self, x_size: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._inner.audit(x_size, y)


def middle_and_radius(low: float, high: float) -> tuple[float, float]:
    """These two floats define the variable of a curve."""
    return low / 2 + high / 2, high / 2 - low / 2


def onto_unit_interval(points: np.ndarray, low: float, high: float) -> np.ndarray:
    middle, radius = middle_and_radius(low, high)
    return (points - middle) / radius


class Chebyshev(Block):
    """The rows (T_0(t), …, T_(n−1)(t)), with t the points mapped onto [−1, 1]: O(n) work a row, and no matrix."""

    def __init__(self, points: np.ndarray, domain: tuple[float, float], n: int, start: int) -> None:
        self._points = points
        self._domain = domain
        self.n = n
        self.start = start
        self.size = len(points)
        self.t = onto_unit_interval(points, *domain)

    def dot(self, x: np.ndarray) -> np.ndarray:
        return self._evaluate(x) if x.ndim == 1 else self.rows(slice(None)) @ x

    def tdot(self, y: np.ndarray) -> np.ndarray:
        return self._moments(y, self.n)

    def gram(self, d: np.ndarray | None = None) -> np.ndarray:
        # T_i·T_j = (T_(i+j) + T_|i−j|)/2, so AᵀDA is a Hankel plus a Toeplitz matrix of 2n − 1 moments.
        moments = self._moments(np.ones(self.size) if d is None else d, 2 * self.n - 1)
        i = np.arange(self.n)
        return (moments[i[:, None] + i] + moments[np.abs(i[:, None] - i)]) / 2

    def rows(self, index: slice | np.ndarray) -> np.ndarray:
        return np.polynomial.chebyshev.chebvander(self.t[index], self.n - 1)

    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        middle, radius = middle_and_radius(*self._domain)
        t = Precise(self.t) + (Precise(self._points) - middle - Precise(self.t) * radius).high / radius
        columns = [Precise(np.ones(self.size)), t]
        while len(columns) < self.n:
            columns.append(columns[-1] * (2 * t.high) + 2 * t.low * columns[-1].high - columns[-2])
        matrix = Precise.side_by_side(*(column[:, None] for column in columns[: self.n]))
        return matrix.high, matrix.low

    def audit(self, x_size: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._evaluate(x_size, absolute=True), self.tdot(y), self._moments(y, self.n, absolute=True)

    def _evaluate(self, x: np.ndarray, absolute: bool = False) -> np.ndarray:
        out = np.empty(self.size)
        chebyshev.evaluate(self.t, x, absolute, out)
        return out

    def _moments(self, weights: np.ndarray, count: int, absolute: bool = False) -> np.ndarray:
        out = np.empty(count)
        chebyshev.moments(self.t, weights, absolute, out)
        return out


class Powers(Dense):
    """The rows (1, t, …, t^(n − 1)), computed for one visit at a time. The powers are those of t, and not rounded."""

    def __init__(self, t: np.ndarray, n: int, start: int) -> None:
        self.t = t
        self.n = n
        self.start = start
        self.size = len(t)

    @cached_property
    def _matrix(self) -> Precise:
        columns = [Precise(np.ones(self.size))]
        while len(columns) < self.n:
            columns.append(columns[-1] * self.t)
        return Precise.side_by_side(*(column[:, None] for column in columns))

    @property
    def array(self) -> np.ndarray:  # type: ignore[override]
        return self._matrix.high

    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        return self._matrix.high, self._matrix.low

    def open(self) -> Block:
        return Powers(self.t, self.n, self.start)
