"""Vectors and matrices of about 32 digits, for sums that cancel beyond double precision."""

import typing
from typing import TYPE_CHECKING, Generic, Self, cast

import numpy as np

from ...kernels import compensated
from ...problem.kinds import Matrix, SparseMatrix, local
from .matrices import as_dense, as_sparse, csr_parts, pattern, with_common_indices

EPS = float(np.finfo(float).eps)

Index = int | slice | np.ndarray | tuple[int | slice | np.ndarray | None, ...]

if TYPE_CHECKING:
    from typing_extensions import TypeVar

    M = TypeVar("M", bound=Matrix, default=np.ndarray, covariant=True)
else:
    M = typing.TypeVar("M")


class Precise(Generic[M]):
    """`high` + `low`, where `high` is the nearest float64. Both are dense, or both CSR with one pattern.

    A sparse one can only be indexed and multiplied by a vector.
    """

    __slots__ = ("high", "low")
    __array_ufunc__ = None

    def __init__(self, high: M, low: M | None = None) -> None:
        self.high: M = high
        self.low: M = cast(M, np.zeros(high.shape)) if low is None else low

    @staticmethod
    def side_by_side(*parts: "Precise[Matrix]") -> "Precise":
        """Of dense matrices."""
        return Precise(np.hstack([local(part.high) for part in parts]), np.hstack([local(part.low) for part in parts]))

    @property
    def dense(self) -> "Precise":
        return Precise(as_dense(self.high), as_dense(self.low))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.high.shape

    def __getitem__(self, index: Index) -> Self:
        return type(self)(cast(M, self.high[index]), cast(M, self.low[index]))

    def __neg__(self: "Precise") -> "Precise":
        return Precise(-self.high, -self.low)

    def __add__(self: "Precise", other: "Precise | np.ndarray | float") -> "Precise":
        high, low = (other.high, self.low + other.low) if isinstance(other, Precise) else (other, self.low)
        total, error = _two_sum(self.high, high)
        return Precise(*_two_sum(total, error + low))

    __radd__ = __add__

    def __sub__(self: "Precise", other: "Precise | np.ndarray | float") -> "Precise":
        return self + -other

    def __mul__(self: "Precise", factors: np.ndarray | float) -> "Precise":
        factors = np.broadcast_to(factors, self.shape).astype(np.float64).ravel()
        result = _blank(self.shape)
        compensated.multiply(factors, _parts(self, (-1,)), _parts(result, (-1,)))
        return result

    __rmul__ = __mul__

    def __matmul__(self, other: np.ndarray) -> "Precise":
        return product(self.high, Precise(other)) + self.low @ other

    def where(self: "Precise", keep: np.ndarray) -> "Precise":
        """Zero where `keep` is false."""
        return Precise(np.where(keep, self.high, 0.0), np.where(keep, self.low, 0.0))

    def transposed_times(self, y: "Precise") -> "Precise":
        return transposed_product(self.high, y) + y.high @ self.low


def _two_sum(a: np.ndarray, b: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    total = a + b
    back = total - a
    return total, (a - (total - back)) + (b - back)


def _blank(shape: tuple[int, ...]) -> Precise:
    return Precise(np.empty(shape), np.empty(shape))


def _parts(values: Precise, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    return values.high.reshape(shape), values.low.reshape(shape)


def product(A: Matrix, x: Precise) -> Precise:
    """A x, for a vector or a dense matrix x."""
    m, n = A.shape
    count = x.shape[1] if len(x.shape) > 1 else 1
    result = _blank((m, *x.shape[1:]))
    if isinstance(A, np.ndarray):
        compensated.times(np.asarray(A, np.float64), _parts(x, (n, count)), _parts(result, (m, count)))
    else:
        compensated.sparse_times(csr_parts(A), _parts(x, (n, count)), _parts(result, (m, count)))
    return result


def transposed_product(A: Matrix, y: Precise) -> Precise:
    """Aᵀy, for a vector y."""
    result = _blank((A.shape[1],))
    if isinstance(A, np.ndarray):
        compensated.transposed_times(np.asarray(A, np.float64), (y.high, y.low), (result.high, result.low))
    else:
        compensated.sparse_transposed_times(csr_parts(A), (y.high, y.low), (result.high, result.low))
    return result


def sparse_product(A: SparseMatrix, B: Precise[Matrix]) -> SparseMatrix:
    """A B for two sparse matrices, with each entry rounded once."""
    high = as_sparse(B.high)
    result = (pattern(A) @ pattern(high)).tocsr()
    left, right, out = with_common_indices(A, high, result)
    compensated.sparse_times_sparse(left, right, as_sparse(B.low).data, out)
    result.eliminate_zeros()
    result.sort_indices()
    return result
