"""Solve with QᵀWQ for a nearly square Q, by factoring in the few directions that its columns leave out.

Let the columns of N span those. With t = Q·rhs/m, the solution has Q z = W⁻¹(t − N a), where NᵀW⁻¹N a = NᵀW⁻¹t.
"""

import numpy as np
from scipy.linalg import lapack

from ..linalg.equations.dense import cholesky
from ..linalg.sums import norm
from ..workspace.layout import FEW_COLUMNS
from .normalised import Normalised

# Only weights above this share of their median are divided by. Refinement makes up for the others.
_LEAST_WEIGHT = 1e-10
# The relative residual at which a solve ends, and the most rounds that it may take.
_ACCURATE, _MOST_ROUNDS = 1e-9, 4


class Complement:
    """For an orthogonal frame in memory."""

    def __init__(self, problem: Normalised) -> None:
        self._Q = Q = problem.explicit().terms[0].A
        generic = np.random.default_rng(0).normal(size=(problem.m, problem.m - problem.k))
        # Orthonormal columns come first, since making them so would magnify what is left along Q.
        for is_last in (False, True):
            generic -= Q @ (Q.T @ generic / problem.m)
            generic = generic if is_last else generic @ lapack.dtrtri(cholesky(generic.T @ generic))[0]
        self._N = generic

    @classmethod
    def where_it_pays(cls, problem: Normalised) -> "Complement | None":
        few_left_out = problem.k > FEW_COLUMNS and 0 < 2 * (problem.m - problem.k) <= problem.k
        return cls(problem) if few_left_out and problem.frame.orthogonal and problem.rows.may_copy else None

    def solve(self, weights: np.ndarray, rhs: np.ndarray) -> np.ndarray | None:
        """None if the weights are too uneven for an accurate answer."""
        Q, N, m = self._Q, self._N, len(weights)
        compliance = 1 / np.maximum(weights, _LEAST_WEIGHT * np.median(weights))
        root = np.sqrt(compliance)[:, None] * N
        factor, z, missing = cholesky(root.T @ root), np.zeros(len(rhs)), rhs
        for _ in range(_MOST_ROUNDS):
            t = Q @ missing / m
            z += compliance * (t - N @ lapack.dpotrs(factor, compliance * t @ N)[0]) @ Q / m
            missing = rhs - weights * (Q @ z) @ Q
            if norm(missing) <= _ACCURATE * norm(rhs):
                return z
        return None
