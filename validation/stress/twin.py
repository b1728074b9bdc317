"""The same fit in orthonormal columns, where float64 has no trouble finding the optimum."""

import warnings

import numpy as np
from scipy.optimize import LinearConstraint

import lpmodel

from .exact import NEGLIGIBLE, decimals, length, precisely
from .problems import FitProblem

_TOL = 1e-10


class Twin:
    """With the rows scaled, A·basis = Q and b = Q·centre + rest, in 200 digits.

    The columns of Q come in order of falling independence, so the first k span what a fit of rank k keeps. Exactly
    dependent columns are left out.
    """

    @precisely
    def __init__(self, problem: FitProblem) -> None:
        self.problem, (term,) = problem, problem.terms
        scales = decimals(term.row_scales)
        self._Q, self.basis = _orthonormalise(decimals(term.A) * scales[:, None])
        self._b = decimals(term.b) * scales
        self._centre = self._b @ self._Q
        self._G = decimals(problem.limits.C) @ self.basis
        self.rank = self._Q.shape[1]
        self.limit_lengths = np.linalg.norm(self._G.astype(float), axis=1)

    @precisely
    def optimum(self, rank: int) -> tuple[np.ndarray, bool]:
        """The best x that uses `rank` directions, in Decimals, and whether it was proven.

        lpmodel finds the point, but the referee measures it: a poor answer here can only make a weak rival.
        """
        Q, G, centre = self._Q[:, :rank], self._G[:, :rank], self._centre[:rank]
        rest, low = self._b - Q @ centre, decimals(self.problem.limits.low) - G @ centre
        lengths = np.where(self.limit_lengths > 0, self.limit_lengths, 1)
        limits = [LinearConstraint(G.astype(float) / lengths[:, None], low.astype(float) / lengths)] if len(G) else []
        try:
            with warnings.catch_warnings(action="ignore"):
                result = lpmodel.fit(Q.astype(float), rest.astype(float), self.problem.p, constraints=limits, tol=_TOL)
        except lpmodel.InfeasibleError:
            return self.basis[:, :rank] @ centre, False
        return self.basis[:, :rank] @ (centre + decimals(result.x)), result.success

    @precisely
    def t_ratio(self, rank: int) -> float:
        """How strongly b follows the directions beyond `rank`, in standard errors of least squares."""
        noise = float(length(self._b - self._Q @ self._centre)) / np.sqrt(len(self._b) - self.rank)
        followed = float(length(self._centre[rank:])) / np.sqrt(self.rank - rank)
        return followed / noise if noise else np.inf


def _orthonormalise(A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q and the basis with A·basis = Q, by Gram–Schmidt with pivoting."""
    m, n = A.shape
    # The identity underneath records each step.
    rest = np.vstack([A, decimals(np.eye(n))]) / np.array([length(column) or 1 for column in A.T])
    kept = []
    for _ in range(n):
        lengths = np.array([length(column) for column in rest[:m].T])
        if lengths.max() <= NEGLIGIBLE:
            break
        unit = rest[:, lengths.argmax()] / lengths.max()
        rest = np.delete(rest, lengths.argmax(), axis=1)
        rest = rest - np.outer(unit, unit[:m] @ rest[:m])
        kept.append(unit)
    both = np.column_stack(kept)
    return both[:m], both[m:]
