"""All that a problem has beside its main term, in the form of `kernels.pieces`.

With few columns, the limits and penalties go into each small subproblem, and the rows cost what a plain fit's do.
"""

import numpy as np

from ...kernels import pieces
from ...kernels.padded import zeros
from ...kernels.pieces import EXTRA_ROWS, HIGH, LOW, TARGET, Y
from ..linalg.rows import Vector
from .contract import Candidate
from .normalised import Normalised
from .normalised.problem import NormalisedTerm


def has_side(problem: Normalised) -> bool:
    """Whether the frame is dense, and all other terms are small squares or ℓ1 penalties."""
    if problem.frame.sparse or problem.term_constraints or not (problem.terms and problem.k):
        return False
    measure = problem.main.measure
    rows_interact = measure.degree == 1 and 1 < measure.p < np.inf and not problem.is_single_norm
    others = all(_is_square(term) or _is_absolute(term) for term in problem.others)
    return bool(others and 0 < measure.quantile < 1 and not rows_interact and 0 < measure.value(1.0) < np.inf)


def _is_square(term: NormalisedTerm) -> bool:
    return term.design.kept is not None and term.measure.degree == 2 and term.measure.quantile == 0.5


def _is_absolute(term: NormalisedTerm) -> bool:
    return term.design.kept is not None and term.measure.p == 1 and not term.huber_threshold


class Side:
    """The objective is divided by the main term's factor. `arrays` is None if there is nothing beside that term.

    The solvers leave the multipliers of the pieces in `arrays`.
    """

    def __init__(self, problem: Normalised) -> None:
        self._problem, self._factor, k = problem, float(problem.main.measure.value(1.0)), problem.k
        frame, others = problem.frame, problem.others
        parts = [
            (frame.inequalities.matrix, problem.h, -np.inf, 0.0),
            (frame.equalities.matrix, problem.f, -np.inf, np.inf),
        ]
        for term in filter(_is_absolute, others):
            above, below = np.multiply(term.measure.tilt, term.measure.rate / self._factor)
            parts.append((term.design.kept, term.b, -below, above))
        self._ends = np.cumsum([len(part[1]) for part in parts])
        self.count = int(self._ends[-1])
        self._pieces, curvature = zeros(k + EXTRA_ROWS, self.count), zeros(k + 1, k)
        for (A, target, low, high), end in zip(parts, self._ends, strict=True):
            own = self._pieces[:, end - len(target) : end]
            own[:k], own[TARGET], own[LOW], own[HIGH] = A.T, target, low, high
        for term in filter(_is_square, others):
            Q = np.asarray(term.design.kept)
            curvature[:, :k] += 2 * term.measure.rate**2 / self._factor * np.vstack([Q.T @ Q, term.b @ Q])
        if problem.cost is not None:
            curvature[k, :k] -= problem.cost / self._factor
        self.curved = bool(curvature.any())
        self.arrays: pieces.Side | None = (curvature, self._pieces) if self.count or self.curved else None

    @property
    def pieces(self) -> np.ndarray:
        """Without their padding."""
        return self._pieces[:, : self.count]

    def adopt(self, near: Candidate) -> None:
        """Take the limits' multipliers from another method."""
        self._pieces[Y, : self._ends[1]] = -np.r_[near.inequality, near.equality]

    def candidate(self, z: np.ndarray, y: Vector, multiple: float = 1.0) -> Candidate:
        """multiple·y are the multipliers of the main term over its factor."""
        inequality, equality, *of_absolute = np.split(self._factor * self.pieces[Y], self._ends[:-1])
        problem, duals = self._problem, []
        for term in problem.terms:
            if term is problem.main:
                duals.append(y)
            elif _is_absolute(term):
                duals.append(of_absolute.pop(0))
            else:
                duals.append(2 * term.measure.rate**2 * (term.b - term.design.kept @ z))
        multiples = [multiple * self._factor if term is problem.main else 1.0 for term in problem.terms]
        return Candidate(z, duals, -inequality, -equality, multiples=multiples)
