"""What a defect that is not quite zero may cost the bound: the defect times how far the optimum can be from x.

In the frame that distance is bounded by the terms that grow in every direction. Along a direction that those do not
see, the defect must vanish to 22 digits, and the optimum is taken to be as far away as float64 could still hold it.
"""

from functools import cached_property

import numpy as np

from ..design.blocks import Unformed
from ..design.coordinates import Coordinates
from ..design.matrices import single_entries
from ..design.precise import EPS
from ..design.sums import norm
from ..problem.problem import OBJECTIVE
from .evaluation import Evaluation

# The least share of a direction that the growing terms must see, for their Gram matrix to measure it.
_VISIBLE = 1e-12
# Shares of its terms within which a defect counts as zero: far below what data that are null only to rounding leave,
# and the rounding of double-double arithmetic.
_NEGLIGIBLE, _ROUNDED = 1e-22, 1e-29
# The optimum is looked for at least this many residuals, and this many times x's own size, away.
_LEAST_RADIUS = 1e4


class Leftover:
    def __init__(self, coordinates: Coordinates, point: Evaluation) -> None:
        self._coordinates, self._point = coordinates, point

    def charge(self, defect: np.ndarray, terms: np.ndarray) -> float:
        """For the absolute values of a defect in the frame, and the total size of what it is the sum of."""
        if not self._coordinates.basis.sound:
            return np.inf
        if self._coordinates.frame.orthogonal and self._growing:
            return float(norm(defect) / self._coordinates.frame.column_length * self.distance)
        seen = self._visibility > 0
        charge = norm(defect[seen] / self._visibility[seen]) * self.distance if seen.any() else 0.0
        if seen.all():
            return float(charge)
        growth = np.maximum(self._coordinates.growth, 1)
        if not defect[~seen].max() <= max(_NEGLIGIBLE * (terms / growth).max(), _ROUNDED * terms[~seen].max()):
            return np.inf
        residual, own = self._typical
        radius = np.maximum(residual * np.maximum(1 / (EPS * growth), _LEAST_RADIUS), _LEAST_RADIUS * own / growth)
        return float(charge + defect[~seen] @ radius[~seen])

    def along_columns(self, defect: np.ndarray) -> float:
        """What a defect in x is worth along any one coefficient. No weighting of the frame can hide that."""
        prepared, stiffness = self._point.prepared, np.zeros(len(defect))
        if self._coordinates.frame.orthogonal:
            return 0.0
        for number, change in self._changes.items():
            stiffness = np.maximum(stiffness, prepared.terms[number].columns.norms / change)
        movable = (stiffness > 0) & (prepared.problem.lower < prepared.problem.upper)
        return float((np.abs(defect[movable]) / stiffness[movable]).max(initial=0.0))

    @cached_property
    def _changes(self) -> dict[int, float]:
        """For each term that bounds its own residuals, the most that they can differ from those at x."""
        point, problem, changes = self._point, self._point.prepared.problem, {}
        for number, (measure, term, data) in enumerate(
            zip(point.measures, point.terms, point.prepared.terms, strict=True)
        ):
            cost, total = problem.cost, point.magnitude
            if measure.budget != OBJECTIVE:
                total, cost = problem.budgets[measure.budget]
            if cost is None and min(measure.tilt) > 0:
                size = measure.size_at(total) + term.size
                size += np.sqrt(2 * size * data.mean_knee * data.rows.m) if data.knee else 0.0
                spread = data.rows.m ** max(0.0, 0.5 - 1 / measure.p) / min(measure.tilt)
                changes[number] = size * spread
        return changes

    @cached_property
    def _growing(self) -> dict[int, float]:
        """The same in the stack."""
        changes = {number: self._coordinates.weights.terms[number] * change for number, change in self._changes.items()}
        # A term whose rate is negligible allows any distance, and is better left out than counted.
        least = min(changes.values(), default=0.0)
        return {number: change for number, change in changes.items() if change <= least / EPS}

    @cached_property
    def distance(self) -> float:
        return float(norm(np.array([0.0, *self._growing.values()])))

    @cached_property
    def _typical(self) -> tuple[float, float]:
        """The typical residual in the stack, and the typical term of A x or b."""
        point, coordinates, length = self._point, self._coordinates, self._coordinates.frame.column_length
        residuals, own = [0.0], [norm(coordinates.basis.norms * point.x) / length]
        for weight, term, data, measure in zip(
            coordinates.weights.terms, point.terms, point.prepared.terms, point.measures, strict=True
        ):
            residuals.append(weight * term.size * data.rows.m ** (-1 / measure.p))
            own.append(weight * data.columns.b_norm / data.rows.m**0.5)
        return max(residuals), max(own)

    @cached_property
    def _visibility(self) -> np.ndarray:
        """A lower bound on how much a unit step in each coordinate changes the growing terms; or 0."""
        frame, squares = self._coordinates.frame, np.zeros(self._coordinates.frame.k)
        if frame.sparse:
            for Q in (frame.designs[number].kept for number in self._growing):
                if not isinstance(Q, np.ndarray):
                    _, columns, values = single_entries(Q)
                    squares += np.bincount(columns, values**2, frame.k)
        elif self._growing and frame.k:
            gram = sum(map(self._gram, self._growing))
            squares += np.linalg.eigvalsh(gram)[0] if np.isfinite(gram).all() else 0.0
        return np.sqrt(np.where(squares > _VISIBLE * frame.column_length**2, squares, 0.0))

    def _gram(self, number: int) -> np.ndarray:
        frame = self._coordinates.frame
        gram, Q = frame.plain_grams[number], np.asarray(frame.designs[number].kept)
        return Q.T @ Q if isinstance(gram, Unformed) else frame.designs[number].lower_gram(gram)
