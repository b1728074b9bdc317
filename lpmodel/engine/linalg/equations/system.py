"""Solve with whichever factorisation suits the rows, and refine the answer against them."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import lapack

from .... import deadline
from ....kernels import norms
from ....problem.kinds import Matrix, SparseMatrix
from ... import tuning
from ..matrices import Mixed, Products, inverse
from .dense import DenseFactors, InBasis, accurate_root, with_diagonal

if TYPE_CHECKING:
    from .pattern import Pattern
    from .planning import SparseFactors


class NewtonSolution(NamedTuple):
    z: np.ndarray
    multipliers: np.ndarray  # ω
    error: float = 0.0

    @property
    def accurate(self) -> bool:
        return self.error <= tuning.INACCURATE_SOLVE


class Equations:
    """`M` is dense, CSR or `Mixed`, and `equal` marks its equalities. Only a dense system has an H."""

    def __init__(
        self, M: Matrix | Mixed, equal: np.ndarray, known: "Pattern | None" = None, singular: bool = False
    ) -> None:
        self._M = M
        self._equal = equal
        self._sparse: SparseFactors | None = None
        self._dense: DenseFactors | None = None
        if not isinstance(M, np.ndarray) and M.shape[1]:
            self._sparse = _sparse_factors(M, equal, known, singular)
        elif isinstance(M, np.ndarray) and min(M.shape):
            self._dense = DenseFactors(M, equal)
        self._products = M if isinstance(M, Mixed) else Products(M)
        self._root: np.ndarray | None = None
        self._raw_error = np.inf
        # What a factorisation is predicted to take, in nanoseconds.
        self.time = tuning.DENSE_TIME * M.shape[1] ** 2 * sum(M.shape) if self._sparse is None else self._sparse.time

    def update(
        self, weights: np.ndarray, H: np.ndarray | None = None, diagonal: float = 0.0, in_basis: InBasis | None = None
    ) -> None:
        """Factor anew. `in_basis(T)` sums TᵀHT from the rows."""
        deadline.check(self.time)
        self._diagonal = diagonal
        k = self._M.shape[1]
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
        if rough and self._raw_error <= tuning.INACCURATE_SOLVE:
            return NewtonSolution(*self._solve(rhs, np.where(self._counted, target, 0.0)))
        best = self._refined(rhs, target, enough)
        if not best.accurate and self._sparse is not None and self._sparse.fall_back():
            first = self._solve
            self._solve = self._sparse.factor(self._diagonal, self._weights)
            second = self._refined(rhs, target, enough)
            if second.error < best.error / tuning.WORTHWHILE_ACCURACY:
                return second
            self._solve = first
            self._sparse.go_back()
        return best

    def _times(self, z: np.ndarray, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        curved = self._diagonal * z if self._root is None else (self._root @ z) @ self._root
        return curved + self._products.transposed_times(multipliers), np.where(
            self._counted, self._products.times(z) - self._compliance * multipliers, 0.0
        )

    def _refined(self, rhs: np.ndarray, target: np.ndarray, enough: float) -> NewtonSolution:
        """The generalised conjugate residual method, which also mends the few directions that a shift has spoilt."""
        target = np.where(self._counted, target, 0.0)
        k = len(rhs)
        z, multipliers = self._solve(rhs, target)
        scales = (
            1 / max(_largest(rhs), tuning.LEAST_RIGHT_SIDE * _largest(multipliers)),
            1 / max(_largest(target), _largest(self._compliance * multipliers), tuning.LEAST_RIGHT_SIDE * _largest(z)),
        )
        best = NewtonSolution(z, multipliers, np.inf)
        stalls = 0
        earlier: list[tuple[np.ndarray, np.ndarray]] = []  # steps and their orthonormal images
        for _ in range(tuning.MOST_REFINEMENTS):
            first_block, second_block = self._times(z, multipliers)
            residual = np.concatenate([scales[0] * (rhs - first_block), scales[1] * (target - second_block)])
            error = _largest(residual)
            self._raw_error = self._raw_error if earlier else error
            stalls = 0 if error < best.error / 2 else stalls + 1
            best = NewtonSolution(z, multipliers, error) if error < best.error else best
            if not error > max(tuning.ACCURATE_SOLVE, enough) or stalls >= (
                tuning.MOST_STALLS if best.error > tuning.INACCURATE_SOLVE else 1
            ):
                break
            step = np.concatenate(self._solve(rhs - first_block, target - second_block))
            image = np.concatenate(
                [scale * part for scale, part in zip(scales, self._times(step[:k], step[k:]), strict=True)]
            )
            for other_step, other_image in earlier:
                overlap = other_image @ image
                step = step - overlap * other_step
                image = image - overlap * other_image
            length = np.sqrt(image @ image)
            if not 0 < length < np.inf:
                break
            earlier.append((step / length, image / length))
            step *= (image @ residual) / length**2
            z = z + step[:k]
            multipliers = multipliers + step[k:]
        return best


def _largest(values: np.ndarray) -> float:
    return max(norms.largest(values), 1e-300)


def _sparse_factors(
    M: SparseMatrix | Mixed, equal: np.ndarray, known: "Pattern | None", singular: bool
) -> "SparseFactors":
    from .planning import SparseFactors  # a dense second_block never loads the sparse libraries

    return SparseFactors(M, equal, known, singular)
