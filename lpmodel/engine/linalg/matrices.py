"""Small operations that read the same on a dense and on a CSR matrix."""

import copy
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar, cast

import numpy as np

from ...kernels import sparse
from ...problem import inputs
from ...problem.kinds import Matrix, SparseMatrix, local
from .sums import total

# Squares and products of numbers between 1/SAFE and SAFE neither overflow nor underflow in a sum over the rows.
SAFE = 1e100
# A power of two that is still a little way from the end of float64's range.
LARGEST_EXPONENT = 990.0

M = TypeVar("M", bound=Matrix)


def scale_rows(matrix: M, factors: np.ndarray) -> M:
    if isinstance(matrix, np.ndarray):
        return cast(M, factors[:, None] * matrix)
    return cast(M, with_values(matrix, matrix.data * np.repeat(factors, np.diff(matrix.indptr))))


def scale_columns(matrix: M, factors: np.ndarray) -> M:
    if isinstance(matrix, np.ndarray):
        return cast(M, matrix * factors)
    return cast(M, with_values(matrix, matrix.data * factors[matrix.indices]))


def with_values(matrix: SparseMatrix, values: np.ndarray) -> SparseMatrix:
    """SciPy's constructor would check the pattern again, which takes longer than most that is done with it."""
    result = copy.copy(matrix)
    result.data = values
    result.indices = matrix.indices.copy()
    result.indptr = matrix.indptr.copy()
    return result


def pattern(matrix: SparseMatrix) -> SparseMatrix:
    """Ones in the place of the stored entries, so that no product can cancel or underflow."""
    return with_values(matrix, np.ones(len(matrix.data)))


def without_zeros(matrix: Matrix) -> SparseMatrix:
    """In CSR form, with no stored zeros. It may be the matrix itself."""
    matrix = as_sparse(matrix)
    if not matrix.data.all():
        matrix = matrix.copy()
        matrix.eliminate_zeros()
    return matrix


def magnitudes(matrix: Matrix) -> Matrix:
    return np.abs(matrix) if isinstance(matrix, np.ndarray) else with_values(matrix, np.abs(matrix.data))


def column_maxima(matrix: Matrix) -> np.ndarray:
    """Of the absolute values."""
    if isinstance(matrix, np.ndarray):
        return np.abs(matrix).max(axis=0)
    maxima = np.zeros(matrix.shape[1])
    np.maximum.at(maxima, matrix.indices, np.abs(matrix.data))
    return maxima


def rows_where(matrix: M, chosen: np.ndarray) -> M:
    """A sparse one may be the matrix itself."""
    if isinstance(matrix, np.ndarray):
        return cast(M, matrix[chosen])
    if chosen.all():
        return matrix
    counts = np.diff(matrix.indptr)
    entries = np.repeat(chosen, counts)
    starts = np.zeros(np.count_nonzero(chosen) + 1, matrix.indptr.dtype)
    np.cumsum(counts[chosen], out=starts[1:])
    parts = matrix.data[entries], matrix.indices[entries], starts
    return type(matrix)(parts, shape=(len(starts) - 1, matrix.shape[1]))


def row_numbers(matrix: SparseMatrix) -> np.ndarray:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def lengths(matrix: Matrix, axis: int) -> np.ndarray:
    """The Euclidean length of each column (axis 0) or row (axis 1), without overflow."""
    if isinstance(matrix, np.ndarray):
        squares = np.einsum("ij,ij->i" if axis else "ij,ij->j", matrix, matrix, dtype=np.float64)
        out_of_range = ~((squares > SAFE**-2) & (squares < SAFE**2))
        result = np.sqrt(squares)
        matrix = matrix[out_of_range] if axis else matrix[:, out_of_range]
        top = np.abs(matrix).max(axis=axis, initial=1e-300, keepdims=True)
        result[out_of_range] = top.ravel() * np.linalg.norm(matrix / top, axis=axis)
        return result
    sizes = np.abs(matrix.data)
    if sizes.max(initial=1.0) < SAFE and sizes.min(initial=1.0) > 1 / SAFE:
        squared = Products(with_values(matrix, np.square(sizes, dtype=np.float64)))
        ones = np.ones(matrix.shape[axis])
        return np.sqrt(squared.times(ones) if axis else squared.transposed_times(ones))
    owners = row_numbers(matrix) if axis else matrix.indices
    top = np.full(matrix.shape[1 - axis], 1e-300)
    np.maximum.at(top, owners, sizes)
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


def balancing_units(matrix: SparseMatrix) -> np.ndarray:
    """Powers of two for the columns, in which each row's entries are as alike in size as they can be made.

    These are ten sweeps towards the least-squares scaling of Curtis and Reid.
    """
    matrix = without_zeros(matrix)
    rows = row_numbers(matrix)
    columns = matrix.indices
    logs = np.log2(np.abs(matrix.data))
    m, n = matrix.shape
    of_columns = np.zeros(matrix.shape[1])
    per_row = inverse(np.bincount(rows, minlength=m))
    per_column = inverse(np.bincount(columns, minlength=n))
    for _ in range(10):
        of_rows = np.bincount(rows, logs - of_columns[columns], m) * per_row
        of_columns = np.bincount(columns, logs - of_rows[rows], n) * per_column
    return np.exp2(-np.round(np.clip(of_columns, -500, 500)))


def as_dense(matrix: Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def as_sparse(matrix: Matrix) -> SparseMatrix:
    import scipy.sparse as sp

    is_ready = isinstance(matrix, sp.csr_array) and matrix.dtype == np.float64
    return cast(SparseMatrix, matrix) if is_ready else sp.csr_array(matrix, dtype=np.float64)


def stacked(matrices: Sequence[M]) -> M:
    """Dense if all are."""
    if len(matrices) == 1:
        return matrices[0]
    if all(isinstance(matrix, np.ndarray) for matrix in matrices):
        return cast(M, np.vstack([local(matrix) for matrix in matrices]))
    import scipy.sparse as sp

    return sp.vstack([as_sparse(matrix) for matrix in matrices], format="csr")


def entry_counts(matrix: Matrix) -> np.ndarray:
    """The nonzero entries of each row."""
    return np.count_nonzero(matrix, axis=1) if isinstance(matrix, np.ndarray) else np.diff(matrix.indptr)


class SingleEntries(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def single_entries(matrix: SparseMatrix) -> SingleEntries:
    """The rows that have one entry, with its column and value."""
    rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
    return SingleEntries(rows, matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]])


def csr_parts(matrix: SparseMatrix) -> "sparse.Csr":
    """As the kernels take it."""
    return matrix.indptr, matrix.indices, matrix.data, matrix.shape[1]


def with_common_indices(*matrices: SparseMatrix) -> "list[sparse.Csr]":
    """Their `csr_parts`, with indices of one type."""
    kind = np.result_type(*(matrix.indices for matrix in matrices))
    return [(np.asarray(A.indptr, kind), np.asarray(A.indices, kind), A.data, A.shape[1]) for A in matrices]


def lower_gram(matrix: SparseMatrix, d: np.ndarray) -> np.ndarray:
    """The lower triangle of AᵀDA, dense. Each row's columns must be sorted."""
    n = matrix.shape[1]
    gram = np.zeros((n, n))
    sparse.add_dense_gram(csr_parts(matrix), d, gram)
    return gram


class Products(Generic[M]):
    """A matrix that multiplies vectors, on either side. SciPy's checks take longer than thousands of entries do."""

    def __init__(self, matrix: M) -> None:
        self.matrix = matrix
        self._m, self._n = matrix.shape
        self._parts = csr_parts(matrix) if inputs.is_sparse(matrix) else None

    def times(self, x: np.ndarray) -> np.ndarray:
        if not self._parts or x.ndim > 1:
            return self.matrix @ x
        out = np.empty(self._m)
        sparse.times(self._parts, x, out)
        return out

    def transposed_times(self, y: np.ndarray) -> np.ndarray:
        if not self._parts:
            return y @ self.matrix
        out = np.empty(self._n)
        sparse.transposed_times(self._parts, y, out)
        return out


class Mixed:
    """Dense and sparse matrices on top of each other, each kept as it is."""

    def __init__(self, parts: Sequence[Matrix]) -> None:
        self.parts = parts
        self._ends = np.cumsum([part.shape[0] for part in parts])
        self.shape = int(self._ends[-1]), parts[0].shape[1]

    def times(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([part @ x for part in self.parts])

    def transposed_times(self, y: np.ndarray) -> np.ndarray:
        return total(part.T @ values for part, values in zip(self.parts, np.split(y, self._ends[:-1]), strict=True))
