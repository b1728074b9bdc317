"""How far the optimum can be from x, as the terms that grow with their residuals prove it."""

from functools import cached_property

import numpy as np

from ...problem import inputs
from ..linalg.basis.basis import EXACTLY_NULL
from ..linalg.blocks import Unformed
from ..linalg.matrices import single_entries
from ..linalg.precise import EPS
from ..linalg.sums import norm
from ..workspace.coordinates import Coordinates
from .repair import Multipliers

# The least share of a direction that some terms must see, for their Gram matrix to measure it.
_VISIBLE = 1e-12


class Growth:
    """At the optimum, the growing terms' weighted residuals differ from those at x by at most `distance` in length.

    Without a cost, no term can exceed the present objective, or the limit of its constraint. Beside a cost only a loss
    of degree above 1 counts. It takes a defect into its own multipliers, which costs the bound no more than that defect
    over the distance to the residuals that have those multipliers. That holds up to a charge of `most_charge`.
    """

    def __init__(self, multipliers: Multipliers) -> None:
        self._coordinates: Coordinates = multipliers.coordinates
        self._prepared, point = multipliers.prepared, multipliers.point
        self.most_charge = np.inf
        self.two_sided = [number for number, measure in enumerate(point.measures) if min(measure.tilt) > 0]
        self.changes: dict[int, float] = {}
        for number in self.two_sided:
            measure, data = point.measures[number], self._prepared.terms[number]
            total, cost = point.magnitude, self._prepared.problem.cost
            if not measure.in_objective:
                total, cost = self._prepared.problem.term_constraints[measure.term_constraint]
            size = measure.size_at(total)
            if cost is not None:
                if measure.degree == 1 or not measure.in_objective or not total > 0:
                    continue
                slope = multipliers.audits[number].dual_norm.value / (measure.degree * measure.rate)
                size = 2 * max(size, slope ** (1 / (measure.degree - 1)) / measure.rate)
                self.most_charge = min(self.most_charge, min(measure.degree - 1, 1.0) * total)
            size += point.terms[number].size
            size += np.sqrt(2 * size * data.mean_threshold * data.rows.m) if data.huber_threshold else 0.0
            self.changes[number] = size * data.rows.m ** max(0.0, 0.5 - 1 / measure.p) / min(measure.tilt)

        weighted = {number: self._coordinates.weights.terms[number] * size for number, size in self.changes.items()}
        # A term whose rate is negligible allows any distance, and is better left out than counted.
        least = min(weighted.values(), default=0.0)
        self.growing = [number for number, change in weighted.items() if change <= least / EPS]
        self.distance = float(norm(np.array([0.0, *(weighted[number] for number in self.growing)])))

    @cached_property
    def in_frame(self) -> float:
        """The least that a unit step in the frame changes the growing terms by; or 0 if that is not known."""
        return self.least_singular_value(self.growing)

    @cached_property
    def by_coefficient(self) -> np.ndarray:
        """The least that a unit step in each coefficient changes them by, from the rows that hold it alone; or 0."""
        lengths = np.zeros(self._prepared.n)
        for number in self.growing:
            data = self._prepared.terms[number]
            if inputs.is_sparse(data.term.A):
                rows, columns, values = single_entries(data.sparse)
                values = values if data.term.scale is None else values * data.term.scale[rows]
                np.maximum.at(lengths, columns, self._coordinates.weights.terms[number] * np.abs(values))
        return lengths

    def least_singular_value(self, numbers: list[int]) -> float:
        """Of these terms' rows in a dense frame. It is 0 in a sparse one, or if it is lost in rounding."""
        frame = self._coordinates.frame
        if frame.sparse or not numbers or not frame.k:
            return 0.0
        if frame.orthogonal:
            return frame.column_length
        # A null direction that the frame has stretched far enough seems visible, by the rounding of its own entries.
        column_terms = self._coordinates.basis.norms @ np.abs(self._coordinates.W.high)
        if EXACTLY_NULL * column_terms.max() > frame.column_length:
            return 0.0
        gram = sum(map(self._gram, numbers))
        square = np.linalg.eigvalsh(gram)[0] if np.isfinite(gram).all() else 0.0
        return float(np.sqrt(square)) if square > _VISIBLE * frame.column_length**2 else 0.0

    def _gram(self, number: int) -> np.ndarray:
        frame = self._coordinates.frame
        gram, Q = frame.plain_grams[number], np.asarray(frame.designs[number].kept)
        return Q.T @ Q if isinstance(gram, Unformed) else frame.designs[number].lower_gram(gram)
