"""Solve with AᵀWA, for a design A of known rank and positive or zero weights W."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from ..problem import inputs
from ..problem.kinds import Matrix, SparseMatrix

BLOCK_VALUES = 1 << 22
# Rows times columns squared. Up to here a QR of a sparse design's rows takes a fraction of a second.
_MOST_QR_WORK = 1e9
# Of a Gram matrix with a unit diagonal. Its rounding is about 1e-15, so this leaves three digits.
_SMALLEST_PIVOT = 1e-12
# A coefficient with a larger part in a null vector is aliased: the root of the rounding of each factorisation.
_QR_NOISE, _GRAM_NOISE = np.sqrt(np.finfo(float).eps), 1e-6


class IllConditioned(ArithmeticError):
    """AᵀWA has a lower rank in double precision than the design."""

    def __str__(self) -> str:
        return "some columns are too nearly dependent for a covariance. Centre those with an offset"


class Geometry(ABC):
    """A generalised inverse G of AᵀWA. The columns of `null` are the directions that the data leave open."""

    null: np.ndarray

    @abstractmethod
    def solve(self, columns: np.ndarray) -> np.ndarray:
        """G times these columns."""

    @abstractmethod
    def inverse(self) -> np.ndarray:
        """G."""

    @abstractmethod
    def diagonal(self) -> np.ndarray:
        """The diagonal of G."""

    def leverages(self, A: Matrix) -> np.ndarray:
        """aᵀ G a for each row a."""
        return quadratic_forms(A, self.inverse())

    def sandwich(self, scores: Matrix) -> np.ndarray:
        """G SᵀS G, for the scores S of independent units."""
        influences = (self.solve(block.T) for block in dense_blocks(scores))
        return sum((influence @ influence.T for influence in influences), np.zeros(()))

    @property
    def aliased(self) -> np.ndarray:
        """The coefficients that the data do not determine."""
        return np.asarray(self.null.any(axis=1))


def factorise(A: Matrix, weights: np.ndarray, rank: int) -> Geometry:
    if inputs.is_sparse(A) and A.shape[0] * A.shape[1] ** 2 > _MOST_QR_WORK:
        return _Eliminated(A, weights, rank)
    return _Orthogonal(A, weights, rank)


class _Orthogonal(Geometry):
    """By QR and SVD of the scaled columns: forming AᵀWA would square the condition number. G = root·rootᵀ."""

    def __init__(self, A: Matrix, weights: np.ndarray, rank: int) -> None:
        R: np.ndarray = np.empty((0, A.shape[1]))
        for block in dense_blocks(scaled_rows(A, np.sqrt(weights))):
            R = np.asarray(np.linalg.qr(np.vstack([R, block]) if len(R) else block, mode="r"))
        scale = column_sizes(R)[:, None]
        _, singular, Vt = np.linalg.svd(R / scale.T)
        if not singular[:rank].all():
            raise IllConditioned
        self._root = Vt[:rank].T / singular[:rank] / scale
        self.null = _without_noise(Vt[rank:].T, _QR_NOISE) / scale

    def solve(self, columns: np.ndarray) -> np.ndarray:
        return self._root @ (self._root.T @ columns)

    def inverse(self) -> np.ndarray:
        return self._root @ self._root.T

    def diagonal(self) -> np.ndarray:
        return (self._root**2).sum(axis=1)

    def leverages(self, A: Matrix) -> np.ndarray:
        whitened = (block @ self._root for block in dense_blocks(A))
        return np.concatenate([np.einsum("ij,ij->i", block, block) for block in whitened])


class _Eliminated(Geometry):
    """For large sparse designs. Columns that share no row, such as one set of dummies, make a diagonal block D of AᵀWA.

    With E the other columns' unit vectors less their projections on those, G = D⁻¹ + E (EᵀAᵀWA E)⁻ Eᵀ, and only
    the matrix in brackets is dense.
    """

    def __init__(self, A: SparseMatrix, weights: np.ndarray, rank: int) -> None:
        from scipy import sparse

        gram = sparse.csr_array(A.T @ scaled_rows(A, weights))
        diagonal, apart = gram.diagonal(), columns_apart(gram)
        scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        self._reciprocals = apart / scale**2
        others = sparse.diags_array(1 / scale, format="csc")[:, np.flatnonzero(~apart)]
        self._E = sparse.csr_array(others - scaled_rows(gram @ others, self._reciprocals))
        self._inner, null = _pivoted_inverse((others.T @ gram @ self._E).toarray(), rank - int(apart.sum()))
        self.null = _without_noise(scale[:, None] * (self._E @ null), _GRAM_NOISE) / scale[:, None]

    def solve(self, columns: np.ndarray) -> np.ndarray:
        solution = self._E @ (self._inner @ (self._E.T @ columns))
        solution += (self._reciprocals * columns.T).T
        return solution

    def inverse(self) -> np.ndarray:
        inverse = self._E @ np.ascontiguousarray((self._E @ self._inner).T)
        inverse[np.diag_indices_from(inverse)] += self._reciprocals
        return inverse

    def diagonal(self) -> np.ndarray:
        return self._reciprocals + self._E.multiply(self._E @ self._inner).sum(axis=1)

    def sandwich(self, scores: Matrix) -> np.ndarray:
        if scores.shape[0] <= scores.shape[1]:
            return super().sandwich(scores)
        return self.solve((scores.T @ scores) @ self.inverse())


def columns_apart(gram: SparseMatrix) -> np.ndarray:
    """Many columns of which no two share a row, chosen greedily from the sparsest."""
    chosen, free = np.zeros(gram.shape[0], dtype=bool), gram.diagonal() > 0
    for column in np.argsort(np.diff(gram.indptr), kind="stable"):
        if free[column]:
            chosen[column] = True
            free[gram.indices[gram.indptr[column] : gram.indptr[column + 1]]] = False
    return chosen


def _pivoted_inverse(gram: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """A generalised inverse and a basis of the null space, by Cholesky's method with pivoting."""
    from scipy.linalg import lapack, solve_triangular

    inverse, null = np.zeros_like(gram), np.eye(len(gram))
    if rank <= 0:
        return inverse, null
    R, order, found, _ = lapack.dpstrf(gram, tol=_SMALLEST_PIVOT)
    if found < rank:
        raise IllConditioned
    kept, dependent = order[:rank] - 1, order[rank:] - 1
    upper = np.triu(lapack.dpotri(R[:rank, :rank])[0])
    inverse[np.ix_(kept, kept)] = upper + np.triu(upper, 1).T
    null = null[:, dependent]
    if len(dependent):
        null[kept] = -solve_triangular(R[:rank, :rank], R[:rank, rank:])
    return inverse, null


def _without_noise(vectors: np.ndarray, noise: float) -> np.ndarray:
    return vectors * (np.linalg.norm(vectors / np.linalg.norm(vectors, axis=0), axis=1) > noise)[:, None]


def quadratic_forms(A: Matrix, M: np.ndarray) -> np.ndarray:
    """aᵀ M a for each row a. A sparse row reads only the entries of M that it needs."""
    if isinstance(A, np.ndarray):
        return np.concatenate([np.einsum("ij,ij->i", block @ M, block) for block in dense_blocks(A)])
    forms, lengths = np.zeros(A.shape[0]), np.diff(A.indptr)
    for length in np.unique(lengths[lengths > 0]).tolist():
        alike = np.flatnonzero(lengths == length)
        for rows in np.array_split(alike, 1 + len(alike) * length**2 // BLOCK_VALUES):
            entries = A.indptr[rows, None] + np.arange(length)
            columns, values = A.indices[entries], A.data[entries]
            forms[rows] = np.einsum("ij,ijk,ik->i", values, M[columns[:, :, None], columns[:, None, :]], values)
    return forms


def dense_blocks(A: Matrix) -> Iterator[np.ndarray]:
    step = max(BLOCK_VALUES // A.shape[1], A.shape[1])
    for start in range(0, A.shape[0], step):
        block = A[start : start + step]
        yield block if isinstance(block, np.ndarray) else block.toarray()


def scaled_rows(A: Matrix, factors: np.ndarray) -> Matrix:
    return A * factors[:, None] if isinstance(A, np.ndarray) else A.multiply(factors[:, None]).tocsr()


def column_sizes(A: Matrix) -> np.ndarray:
    """The largest absolute value of each column, or 1 for a column of zeros."""
    largest = np.abs(A).max(axis=0) if isinstance(A, np.ndarray) else abs(A).max(axis=0).toarray().ravel()
    return np.where(largest > 0, largest, 1.0)
