"""A = Q R for a design whose Gram matrix is dense: its rank, a well-conditioned basis, and least squares.

Q is never formed. T is a right inverse of R, so Q = A T has orthonormal columns, and x = T z is the shortest x with
its fitted values. Rank is decided after scaling the columns to unit length.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack, solve_triangular, svd

from ..memory import require_memory
from ..problem import inputs
from .blocks import Block
from .rows import Rows, Vector
from .sums import Largest, Norm
from .systems import graded_qr

EPS = float(np.finfo(np.float64).eps)
# Working from the Gram matrix squares the condition number, so this bound costs six digits of a Newton direction.
WELL_CONDITIONED = 1e3
# Making x shortest may lengthen it in the scaled columns, where length costs digits; beyond this it is not done.
_MOST_GROWTH = 1e3


@dataclass(frozen=True)
class Factor:
    column_norms: np.ndarray  # 1 for a column of zeros
    R: np.ndarray
    T: np.ndarray
    well_conditioned: bool
    product: np.ndarray  # Aᵀb / column_norms, which cannot overflow
    b_norm: float

    @property
    def rank(self) -> int:
        return len(self.R)

    def without_null_part(self, x: np.ndarray) -> np.ndarray:
        return x if self.rank == len(x) else self.T @ (self.R @ x)

    def solve(self, product: np.ndarray) -> np.ndarray:
        """A short x with AᵀA x = product."""
        return self.T @ (product @ self.T)

    def least_squares(self, product: np.ndarray) -> np.ndarray:
        """The shortest x with AᵀA x = column_norms·product."""
        return self.T @ (product @ (self.column_norms[:, None] * self.T))


def rank_threshold(singular_values: np.ndarray, n: int) -> float:
    """Singular values of n unit columns that are below this are rounding errors."""
    return 8 * EPS * (singular_values.max(initial=0.0) + n**0.5)


def decompose(matrix: np.ndarray, full: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The SVD. With `full`, Vᵀ is square."""
    m, n = matrix.shape
    if matrix.size == 0:
        return np.zeros((m, 0)), np.zeros(0), np.eye(n if full else 0, n)
    try:
        return svd(matrix, full_matrices=full and m < n, check_finite=False)
    except np.linalg.LinAlgError:  # the divide-and-conquer driver can fail to converge
        return svd(matrix, full_matrices=full and m < n, lapack_driver="gesvd")


def factorise(A: Any, rows: Rows, b: Vector) -> Factor:
    """Factor the rows, which are those of A with their scale. This is also the check that A is finite."""
    m, n = rows.m, rows.n
    require_memory(
        8 * min(m, n) * n + 4 * (m >= n) * n * n,
        f"A dense design with {n:,} columns",
        "Pass A as a SciPy sparse matrix if it is mostly zeros, or use fewer columns.",
    )
    if m < n:
        return _wide_factor(A, rows, b)
    gram, product, b_norm = rows.sweep(_normal_equations, read=[b])
    units = np.ones(n)
    squares = gram.diagonal()
    in_range = 1e-200 < squares.min() <= squares.max() < 1e200 and 1e-200 < b_norm.value < 1e205
    if not (in_range and np.isfinite(product).all()):  # the Gram matrix skips rows of zero weight
        inputs.require_finite(A, "A")
        units = _powers_of_two(rows.sweep(_column_maxima).value)
        rows = rows.transformed(np.diag(1 / units))
        gram, product, b_norm = rows.sweep(_normal_equations, read=[b])
        in_range = bool(1e-100 < units.min() <= units.max() < 1e100)
    lengths = np.sqrt(gram.diagonal())
    lengths[lengths == 0] = 1
    gram, product, norms = gram / lengths / lengths[:, None], product / lengths, lengths * units

    R, failed = lapack.dpotrf(gram, clean=True)
    if not failed:
        T = lapack.dtrtri(R)[0]
        if _condition(T) <= WELL_CONDITIONED:
            return Factor(norms, R * norms, T / norms[:, None], in_range, product, b_norm.value)
    R, T = _reveal_rank(_accurate_root(rows, gram, lengths), norms)
    well_conditioned = in_range and _condition(T) <= WELL_CONDITIONED
    return Factor(norms, R * norms, T / norms[:, None], well_conditioned, product, b_norm.value)


def _wide_factor(A: Any, rows: Rows, b: Vector) -> Factor:
    """With fewer rows than columns, the rows themselves are the smaller square root of the Gram matrix."""
    inputs.require_finite(A, "A")
    matrix, target = map(np.concatenate, rows.sweep(_all_rows, read=[b]))
    units = _powers_of_two(np.abs(matrix).max(axis=0))
    lengths = np.linalg.norm(matrix / units, axis=0)
    norms = units * np.where(lengths == 0, 1, lengths)
    R, T = _reveal_rank(matrix / norms, norms)
    return Factor(norms, R * norms, T / norms[:, None], False, target @ (matrix / norms), Norm.of(target, 2.0).value)


def _condition(T: np.ndarray) -> float:
    return np.sqrt((T * T).sum(axis=1).max())


def _powers_of_two(maxima: np.ndarray) -> np.ndarray:
    return np.ldexp(1.0, np.clip(np.frexp(maxima)[1], -1020, 1020))


def _accurate_root(rows: Rows, gram: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """A square root of the Gram matrix that is as accurate as the R of a Householder QR.

    The Gram matrix resolves singular values down to 1e-8. A second pass, over the rows multiplied by its inverse
    square root, resolves the rest (Stathopoulos and Wu, "A block orthogonalization procedure with constant
    synchronization requirements").
    """
    values, V = np.linalg.eigh(gram)
    first = np.sqrt(np.maximum(values, 1e-14 * max(values[-1], 1.0)))
    gram = rows.transformed(V / first / lengths[:, None]).sweep(_gram)
    diagonal = np.sqrt(np.maximum(gram.diagonal(), 1e-100))
    values, W = np.linalg.eigh(gram / diagonal / diagonal[:, None])
    return (np.sqrt(np.maximum(values, 0))[:, None] * W.T * (diagonal * first)) @ V.T


def _reveal_rank(root: np.ndarray, norms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R and T for unit columns, from any square root of their Gram matrix."""
    _, sigma, Vt = decompose(root)
    kept = sigma > rank_threshold(sigma, root.shape[1])
    sigma, V = sigma[kept], Vt[kept].T
    inverse = V if len(sigma) in (0, len(V)) else _shortest_inverse(V, norms / norms.max())
    return sigma[:, None] * V.T, inverse / sigma


def _shortest_inverse(V: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """The right inverse of Vᵀ that gives the shortest x in the user's units; V itself does so in scaled units."""
    Q, R, columns = graded_qr(norms[:, None] * V)
    if not R.diagonal().all():
        return V
    inverse = np.empty_like(V)
    inverse[:, columns] = norms[:, None] * solve_triangular(R, Q.T, check_finite=False).T
    accurate = np.abs(V.T @ inverse - np.eye(V.shape[1])).max() < 1e-10
    return inverse if accurate and np.abs(inverse).max() <= _MOST_GROWTH else V


def _normal_equations(block: Block, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, Norm]:
    b = block.scaled(b)
    return block.gram(), block.tdot(b), Norm.of(b, 2.0)


def _gram(block: Block) -> np.ndarray:
    return block.gram()


def _column_maxima(block: Block) -> Largest:
    return Largest(np.abs(block.rows(slice(None))).max(axis=0))


def _all_rows(block: Block, b: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
    return [block.rows(slice(None))], [block.scaled(b)]
