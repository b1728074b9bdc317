"""All that a problem has beside its main term, in the form that the small dense solvers take.

With few columns, the limits and penalties go into each small subproblem, and the rows cost what a plain fit's do.
"""

from typing import NamedTuple

import numpy as np

from ...kernels import solvers
from ...problem.kinds import Vector, local
from ..linalg.matrices import as_dense
from .contract import Candidate
from .normalised import Normalised


class _Pieces(NamedTuple):
    """Each is a function of target − normal·z that is zero at zero, with the slope `low` below and `high` above."""

    normals: np.ndarray
    targets: np.ndarray
    low: float
    high: float


def has_small_subproblem(problem: Normalised) -> bool:
    """Whether the problem is one loss that Newton's method can model, beside what `PenaltiesAndConstraints` holds.

    The manual calls such a problem simple, if it also has few columns and limits.
    """
    if problem.basis.is_sparse or problem.term_constraints or not (problem.terms and problem.k):
        return False
    loss = problem.main.loss
    # Beside other terms, the root of a norm would couple its rows.
    if loss.is_norm and not loss.is_piecewise_linear and not problem.is_single_norm:
        return False
    # A hinge has no curvature on its flat side, and all else is divided by the main term's factor.
    factor = loss.value(1.0)
    if loss.is_hinge or not 0 < factor < np.inf:
        return False
    return all(
        term.design.matrix is not None and (term.loss.is_squares or term.loss.is_absolute) for term in problem.others
    )


class PenaltiesAndConstraints:
    """A quadratic part and `count` piecewise-linear pieces, divided by the main term's factor.

    The solvers take them as `for_kernels`, and leave the pieces' multipliers there.
    """

    def __init__(self, problem: Normalised) -> None:
        self._problem = problem
        self._factor = float(problem.main.loss.value(1.0))
        groups = [
            _Pieces(as_dense(problem.basis.inequalities.matrix), problem.h, -np.inf, 0.0),
            _Pieces(as_dense(problem.basis.equalities.matrix), problem.f, -np.inf, np.inf),
        ]
        for term in problem.others:
            if term.loss.is_absolute:
                above, below = np.multiply(term.loss.tilt, term.loss.rate / self._factor)
                groups.append(_Pieces(term.design.dense, local(term.b), -below, above))
        counts = [len(group.targets) for group in groups]
        self._ends = np.cumsum(counts)
        self.count = sum(counts)
        normals, targets, low, high = zip(*groups, strict=True)
        pieces = np.vstack(normals), np.concatenate(targets), np.repeat(low, counts), np.repeat(high, counts)
        P, q = self._quadratic_part()
        self.is_curved = len(q) > 0
        self.for_kernels = solvers.Penalties(P, q, pieces)

    def _quadratic_part(self) -> tuple[np.ndarray, np.ndarray]:
        """P and q in ½zᵀPz − qᵀz, from the sums of squares and the cost. They are empty if they would be zero."""
        problem = self._problem
        k = problem.k if problem.others or problem.cost is not None else 0
        P = np.zeros((k, k))
        q = np.zeros(k) if problem.cost is None else -problem.cost / self._factor
        for term in problem.others:
            if not term.loss.is_absolute:
                Q = term.design.dense
                weight = 2 * term.loss.rate**2 / self._factor
                P += weight * (Q.T @ Q)
                q += weight * (local(term.b) @ Q)
        return (P, q) if P.any() or q.any() else (P[:0, :0], q[:0])

    @property
    def is_empty(self) -> bool:
        return not (self.count or self.is_curved)

    def start_from(self, near: Candidate) -> None:
        """Take the limits' multipliers from another method."""
        self.for_kernels.multipliers[: self._ends[1]] = -np.r_[near.inequality, near.equality]

    def candidate(self, z: np.ndarray, y: Vector, multiple: float = 1.0) -> Candidate:
        """multiple·y are the multipliers of the main term over its factor."""
        inequality, equality, *of_absolute = np.split(self._factor * self.for_kernels.multipliers, self._ends[:-1])
        candidate = Candidate(z, inequality=-inequality, equality=-equality)
        for term in self._problem.terms:
            if term is self._problem.main:
                candidate.y.append(y)
            elif term.loss.is_absolute:
                candidate.y.append(of_absolute.pop(0))
            else:
                candidate.y.append(2 * term.loss.rate**2 * term.stored_residuals(z))
            candidate.multiples.append(multiple * self._factor if term is self._problem.main else 1.0)
        return candidate
