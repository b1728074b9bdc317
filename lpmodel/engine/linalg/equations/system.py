"""Solve with whichever factorisation suits the rows, and refine the answer against them."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import lapack

from .... import deadline
from ....kernels.norms import largest
from ....problem.kinds import Matrix
from ..matrices import Mixed, Products, inverse
from .dense import DENSE_TIME, DenseFactors, InBasis, accurate_root, with_diagonal

if TYPE_CHECKING:
    from .pattern import Pattern
    from .planning import SparseFactors

_MOST_REFINEMENTS, _MOST_IDLE = 20, 3
# Relative residuals: one that is not worth refining, and one for which a sturdier factorisation is tried.
_ACCURATE, _INACCURATE = 1e-13, 1e-8
# A sturdier factorisation is slower, and is kept only if it is this many times more accurate.
_WORTHWHILE = 10.0
# Rounding leaves a residual of eps times the unknowns, so a right side counts as at least this share of them.
_SLIGHT = 1e-3


class NewtonSolution(NamedTuple):
    z: np.ndarray
    forces: np.ndarray  # ω
    error: float = 0.0

    @property
    def accurate(self) -> bool:
        return self.error <= _INACCURATE


class Equations:
    """`M` is dense, CSR or `Mixed`, and `equal` marks its equalities. Only a dense system has an H."""

    def __init__(self, M: Matrix, equal: np.ndarray, known: "Pattern | None" = None, singular: bool = False) -> None:
        self._M, self._equal = M, equal
        self._sparse = (
            None if isinstance(M, np.ndarray) or not M.shape[1] else _sparse_factors(M, equal, known, singular)
        )
        self._dense = DenseFactors(M, equal) if self._sparse is None and min(M.shape) else None
        self._products = M if isinstance(M, Mixed) else Products(M)
        self._root: np.ndarray | None = None
        self._raw_error = np.inf
        # What a factorisation is predicted to take, in nanoseconds.
        self.time = DENSE_TIME * M.shape[1] ** 2 * sum(M.shape) if self._sparse is None else self._sparse.time

    def update(
        self, weights: np.ndarray, H: np.ndarray | None = None, diagonal: float = 0.0, in_basis: InBasis | None = None
    ) -> None:
        """Factor anew. `in_basis(T)` sums TᵀHT from the rows."""
        deadline.check(self.time)
        self._diagonal, k = diagonal, self._M.shape[1]
        self._weights = np.where(self._equal, np.inf, weights) if len(weights) else weights
        self._counted = self._weights > 0
        self._compliance = inverse(self._weights) if len(weights) else weights
        if self._sparse is not None:
            self._solve = self._sparse.factor(diagonal, self._weights)
            return
        if H is None or not k:
            self._root = diagonal**0.5 * np.eye(k if diagonal else 0, k)
        elif diagonal:
            shifted = in_basis and (lambda T: in_basis(T) + diagonal * (T.T @ T))
            self._root = accurate_root(with_diagonal(H, diagonal), shifted)
        else:
            self._root = accurate_root(H, in_basis)
        if self._dense is not None:
            self._solve = self._dense.factor(self._root, self._weights)

    def solve(
        self, rhs: np.ndarray, target: np.ndarray | None = None, rough: bool = False, enough: float = 0.0
    ) -> NewtonSolution:
        """NaN if the system cannot be factored. A `rough` answer is not refined if the last one hardly needed that.

        Refinement ends early at a relative residual that the caller says is `enough`.
        """
        m, k = self._M.shape
        if not k:
            return NewtonSolution(
                rhs, np.zeros(m) if target is None else -np.where(self._equal, 0, self._weights) * target
            )
        if not m and self._root is not None:
            return NewtonSolution(lapack.dpotrs(self._root, rhs)[0] if len(self._root) else 0 * rhs, np.zeros(0))
        target = np.zeros(m) if target is None else target
        if rough and self._raw_error <= _INACCURATE:
            return NewtonSolution(*self._solve(rhs, np.where(self._counted, target, 0.0)))
        best = self._refined(rhs, target, enough)
        if not best.accurate and self._sparse is not None and self._sparse.fall_back():
            first, self._solve = self._solve, self._sparse.factor(self._diagonal, self._weights)
            second = self._refined(rhs, target, enough)
            if second.error < best.error / _WORTHWHILE:
                return second
            self._solve = first
            self._sparse.go_back()
        return best

    def _times(self, z: np.ndarray, forces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        curved = self._diagonal * z if self._root is None else (self._root @ z) @ self._root
        return curved + self._products.transposed_times(forces), np.where(
            self._counted, self._products.times(z) - self._compliance * forces, 0.0
        )

    def _refined(self, rhs: np.ndarray, target: np.ndarray, enough: float) -> NewtonSolution:
        """The generalised conjugate residual method, which also mends the few directions that a jitter has spoilt."""
        target, k = np.where(self._counted, target, 0.0), len(rhs)
        z, forces = self._solve(rhs, target)
        scales = (
            1 / max(_top(rhs), _SLIGHT * _top(forces)),
            1 / max(_top(target), _top(self._compliance * forces), _SLIGHT * _top(z)),
        )
        best, idle, earlier = NewtonSolution(z, forces, np.inf), 0, []  # type: ignore[var-annotated]
        for _ in range(_MOST_REFINEMENTS):
            balance, fit = self._times(z, forces)
            residual = np.concatenate([scales[0] * (rhs - balance), scales[1] * (target - fit)])
            error = _top(residual)
            self._raw_error = self._raw_error if earlier else error
            idle = 0 if error < best.error / 2 else idle + 1
            best = NewtonSolution(z, forces, error) if error < best.error else best
            if not error > max(_ACCURATE, enough) or idle >= (_MOST_IDLE if best.error > _INACCURATE else 1):
                break
            step = np.concatenate(self._solve(rhs - balance, target - fit))
            image = np.concatenate(
                [scale * part for scale, part in zip(scales, self._times(step[:k], step[k:]), strict=True)]
            )
            for other_step, other_image in earlier:
                overlap = other_image @ image
                step, image = step - overlap * other_step, image - overlap * other_image
            length = np.sqrt(image @ image)
            if not 0 < length < np.inf:
                break
            earlier.append((step / length, image / length))
            step *= (image @ residual) / length**2
            z, forces = z + step[:k], forces + step[k:]
        return best


def _top(values: np.ndarray) -> float:
    return max(largest(values), 1e-300)


def _sparse_factors(M: Matrix, equal: np.ndarray, known: "Pattern | None", singular: bool) -> "SparseFactors":
    from .planning import SparseFactors  # a dense fit never loads the sparse libraries

    return SparseFactors(M, equal, known, singular)
