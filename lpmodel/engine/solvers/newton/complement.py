"""Solve with QᵀWQ for a nearly square Q, by factoring in the few directions that its columns leave out.

Let the columns of N span those. With t = Q·rhs/m, the solution has Q z = W⁻¹(t − N a), where NᵀW⁻¹N a = NᵀW⁻¹t.
"""

import numpy as np
from scipy.linalg import lapack

from ....problem.losses import norm
from ....problem.problem import FEW_COLUMNS
from ... import tuning
from ...linalg.equations.dense import cholesky
from ...linalg.matrices import as_dense
from ..normalised import Normalised


class Complement:
    """For an orthogonal basis in memory."""

    def __init__(self, problem: Normalised) -> None:
        Q = self._Q = as_dense(problem.explicit().terms[0].A)
        N = np.random.default_rng(0).normal(size=(problem.m, problem.m - problem.k))
        N -= Q @ (Q.T @ N / problem.m)
        # Making the columns orthonormal magnifies what is left along Q, so that is removed once more.
        N = N @ lapack.dtrtri(cholesky(N.T @ N))[0]
        self._N = N - Q @ (Q.T @ N / problem.m)

    @classmethod
    def where_it_pays(cls, problem: Normalised) -> "Complement | None":
        few_left_out = problem.k > FEW_COLUMNS and 0 < 2 * (problem.m - problem.k) <= problem.k
        return cls(problem) if few_left_out and problem.basis.is_orthogonal and problem.rows.may_copy else None

    def solve(self, weights: np.ndarray, rhs: np.ndarray) -> np.ndarray | None:
        """With iterative refinement. None if the weights are too uneven for an accurate answer."""
        Q = self._Q
        N = self._N
        m = len(weights)
        inverse_weights = 1 / np.maximum(weights, tuning.LEAST_COMPLEMENT_WEIGHT * np.median(weights))
        root = np.sqrt(inverse_weights)[:, None] * N
        factor = cholesky(root.T @ root)
        z = np.zeros(len(rhs))
        residual = rhs
        for _ in range(1 + tuning.MOST_STALLS):
            t = Q @ residual / m
            z += inverse_weights * (t - N @ lapack.dpotrs(factor, inverse_weights * t @ N)[0]) @ Q / m
            residual = rhs - weights * (Q @ z) @ Q
            if norm(residual) <= tuning.ROUGH_SOLVE * norm(rhs):
                return z
        return None
