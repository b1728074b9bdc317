"""Vectors and matrices of about 32 digits, for sums that cancel beyond double precision."""

import typing
from typing import TYPE_CHECKING, Generic, Self, cast

import numpy as np

from ...kernels import compensated
from ...kernels.padded import EPS as EPS
from ...problem.kinds import Matrix, SparseMatrix, local
from .matrices import as_dense, as_sparse, pattern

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
        high, low = compensated.elementwise(factors, self.high.ravel(), self.low.ravel())
        return Precise(high.reshape(self.shape), low.reshape(self.shape))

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


def csr_parts(matrix: SparseMatrix) -> compensated.Csr:
    return matrix.indptr, matrix.indices, matrix.data


def product(A: Matrix, x: Precise) -> Precise:
    """A x, for a vector or a dense matrix x."""
    high = np.ascontiguousarray(x.high)
    low = np.ascontiguousarray(x.low)
    if not isinstance(A, np.ndarray):
        shape = (len(high), -1) if high.size else high.shape
        parts = compensated.sparse_times_matrix(csr_parts(A), high.reshape(shape), low.reshape(shape))
        return Precise(*(part.reshape(A.shape[0], *high.shape[1:]) for part in parts))
    A = _for_kernel(A)
    if high.ndim == 1:
        return Precise(*compensated.dense_times_vector(A, high, low))
    if high.shape[1] == 1:
        return product(A, x[:, 0])[:, None]
    return Precise(*compensated.dense_times_matrix(A, high, low))


def transposed_product(A: Matrix, y: Precise) -> Precise:
    """Aᵀy, for a vector y."""
    high = np.ascontiguousarray(y.high)
    low = np.ascontiguousarray(y.low)
    if isinstance(A, np.ndarray):
        return Precise(*compensated.vector_times_dense(_for_kernel(A), high, low))
    return Precise(*compensated.vector_times_sparse(csr_parts(A), A.shape[1], high, low))


def sparse_product(A: SparseMatrix, B: Precise[Matrix]) -> SparseMatrix:
    """A B for two sparse matrices, with each entry rounded once."""
    high = as_sparse(B.high)
    result = (pattern(A) @ pattern(high)).tocsr()
    compensated.sparse_times_sparse(csr_parts(A), csr_parts(high), as_sparse(B.low).data, B.shape[1], csr_parts(result))
    result.eliminate_zeros()
    result.sort_indices()
    return result


def _for_kernel(A: np.ndarray) -> np.ndarray:
    """One layout, so that each kernel is compiled once."""
    return np.require(A, np.float64, ["C", "W", "E"])
