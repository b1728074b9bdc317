"""Small operations that read the same on a dense and on a CSR matrix."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..kernels import sparse
from ..problem import inputs
from ..problem.kinds import Matrix, SparseMatrix
from .sums import total

# A sum of squares within this range has lost nothing to overflow or underflow.
_SAFE_SQUARE = 1e250


def scale_rows(matrix: Matrix, factors: np.ndarray) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return factors[:, None] * matrix
    return with_values(matrix, matrix.data * np.repeat(factors, np.diff(matrix.indptr)))


def scale_columns(matrix: Matrix, factors: np.ndarray) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix * factors
    return with_values(matrix, matrix.data * factors[matrix.indices])


def with_values(matrix: SparseMatrix, values: np.ndarray) -> SparseMatrix:
    return type(matrix)((values, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def row_numbers(matrix: SparseMatrix) -> np.ndarray:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def lengths(matrix: Matrix, axis: int) -> np.ndarray:
    """The Euclidean length of each column (axis 0) or row (axis 1), without overflow."""
    if isinstance(matrix, np.ndarray):
        squares = np.einsum("ij,ij->i" if axis else "ij,ij->j", matrix, matrix, dtype=np.float64)
        doubtful = ~((squares > 1 / _SAFE_SQUARE) & (squares < _SAFE_SQUARE))
        result, matrix = np.sqrt(squares), matrix[doubtful] if axis else matrix[:, doubtful]
        top = np.abs(matrix).max(axis=axis, initial=1e-300, keepdims=True)
        result[doubtful] = top.ravel() * np.linalg.norm(matrix / top, axis=axis)
        return result
    owners, top = row_numbers(matrix) if axis else matrix.indices, np.full(matrix.shape[1 - axis], 1e-300)
    np.maximum.at(top, owners, np.abs(matrix.data))
    return top * np.sqrt(np.bincount(owners, (matrix.data / top[owners]) ** 2, len(top)))


def inverse(values: np.ndarray) -> np.ndarray:
    """1/values, and 0 for 0."""
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values != 0)


def inverse_order(order: np.ndarray) -> np.ndarray:
    place = np.empty(len(order), np.int64)
    place[order] = np.arange(len(order))
    return place


def powers_of_two(values: np.ndarray) -> np.ndarray:
    """Within a factor of two of the values, and 1 for 0. Scaling by these rounds nothing."""
    return np.ldexp(1.0, np.clip(np.frexp(values)[1], -1020, 1020))


def as_dense(matrix: Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def as_sparse(matrix: Matrix) -> SparseMatrix:
    import scipy.sparse as sp

    ready = isinstance(matrix, sp.csr_array) and matrix.dtype == np.float64
    return matrix if ready else sp.csr_array(matrix, dtype=np.float64)


def stacked(matrices: Sequence[Matrix]) -> Matrix:
    """Dense if all are."""
    if len(matrices) == 1:
        return matrices[0]
    if all(isinstance(matrix, np.ndarray) for matrix in matrices):
        return np.vstack(matrices)
    import scipy.sparse as sp

    return sp.vstack([as_sparse(matrix) for matrix in matrices], format="csr")


def entry_counts(matrix: Matrix) -> np.ndarray:
    """The nonzero entries of each row."""
    return np.count_nonzero(matrix, axis=1) if isinstance(matrix, np.ndarray) else np.diff(matrix.indptr)


def single_entries(matrix: SparseMatrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows that have one entry, with its column and value."""
    rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
    return rows, matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]


class Products:
    """A matrix that multiplies many vectors, on either side."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix, self._sparse = matrix, inputs.is_sparse(matrix)

    def times(self, x: np.ndarray) -> np.ndarray:
        return _sparse_times(self.matrix, x) if self._sparse and x.ndim == 1 else self.matrix @ x

    def transposed_times(self, y: np.ndarray) -> np.ndarray:
        return _sparse_times(self.transposed, y) if self._sparse else y @ self.matrix

    @cached_property
    def transposed(self) -> SparseMatrix:
        return self.matrix.T.tocsr()


def _sparse_times(matrix: SparseMatrix, x: np.ndarray) -> np.ndarray:
    out = np.empty(matrix.shape[0])
    sparse.times(matrix.indptr, matrix.indices, matrix.data, x, out)
    return out


class Mixed:
    """Dense and sparse matrices on top of each other, each kept as it is."""

    def __init__(self, parts: Sequence[Matrix]) -> None:
        self.parts, self._ends = parts, np.cumsum([part.shape[0] for part in parts])
        self.shape = int(self._ends[-1]), parts[0].shape[1]

    def times(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([part @ x for part in self.parts])

    def transposed_times(self, y: np.ndarray) -> np.ndarray:
        return total(part.T @ values for part, values in zip(self.parts, np.split(y, self._ends[:-1]), strict=True))
