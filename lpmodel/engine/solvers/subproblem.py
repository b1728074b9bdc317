"""All that a problem has beside its main term, in the form that the small dense solvers take.

With few columns, the limits and penalties go into each small subproblem, and the rows cost what a plain fit's do.
"""

import numpy as np

from ...kernels import pieces
from ...kernels.padded import zeros
from ...kernels.pieces import EXTRA_ROWS, HIGH, LOW, TARGET, Y
from ...problem.kinds import Vector, local
from ..linalg.matrices import as_dense
from .contract import Candidate
from .normalised import Normalised


def has_small_subproblem(problem: Normalised) -> bool:
    """Whether the basis is dense, and all but the main term are small sums of squares or ℓ1 penalties."""
    if problem.basis.is_sparse or problem.term_constraints or not (problem.terms and problem.k):
        return False
    loss = problem.main.loss
    # Beside other terms, the root of a norm would couple its rows.
    if loss.is_norm and not loss.is_piecewise_linear and not problem.is_single_norm:
        return False
    if loss.is_hinge or not 0 < loss.value(1.0) < np.inf:
        return False
    return all(
        term.design.matrix is not None and (term.loss.is_squares or term.loss.is_absolute) for term in problem.others
    )


class PenaltiesAndConstraints:
    """The objective is divided by the main term's factor. `arrays` is None if there is nothing beside that term.

    The solvers leave the multipliers of the pieces in `arrays`.
    """

    def __init__(self, problem: Normalised) -> None:
        self._problem = problem
        self._factor = float(problem.main.loss.value(1.0))
        k = problem.k
        parts = [
            (as_dense(problem.basis.inequalities.matrix), problem.h, -np.inf, 0.0),
            (as_dense(problem.basis.equalities.matrix), problem.f, -np.inf, np.inf),
        ]
        curvature = zeros(k + 1, k) if problem.others or problem.has_limits or problem.cost is not None else zeros(1, 0)
        for term in problem.others:
            Q = term.design.dense
            if term.loss.is_absolute:
                above, below = np.multiply(term.loss.tilt, term.loss.rate / self._factor)
                parts.append((Q, local(term.b), -below, above))
            else:
                curvature[:, :k] += 2 * term.loss.rate**2 / self._factor * np.vstack([Q.T @ Q, local(term.b) @ Q])
        if problem.cost is not None:
            curvature[k, :k] -= problem.cost / self._factor
        self._ends = np.cumsum([len(part[1]) for part in parts])
        self.count = int(self._ends[-1])
        self._pieces = zeros(k + EXTRA_ROWS, self.count)
        for (A, target, low, high), end in zip(parts, self._ends, strict=True):
            own = self._pieces[:, end - len(target) : end]
            own[:k] = A.T
            own[TARGET] = target
            own[LOW] = low
            own[HIGH] = high
        self.is_curved = bool(curvature.any())
        self.arrays: pieces.Side | None = (curvature, self._pieces) if self.count or self.is_curved else None

    @property
    def pieces(self) -> np.ndarray:
        """Without their padding."""
        return self._pieces[:, : self.count]

    def start_from(self, near: Candidate) -> None:
        """Take the limits' multipliers from another method."""
        self._pieces[Y, : self._ends[1]] = -np.r_[near.inequality, near.equality]

    def candidate(self, z: np.ndarray, y: Vector, multiple: float = 1.0) -> Candidate:
        """multiple·y are the multipliers of the main term over its factor."""
        inequality, equality, *of_absolute = np.split(self._factor * self.pieces[Y], self._ends[:-1])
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
