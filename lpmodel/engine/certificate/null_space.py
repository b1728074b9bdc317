"""Split a defect along the exact null space of the growing terms.

Those terms add exactly nothing along it, however large their multipliers are. So the defect there is that of the costs
and the other rows alone, and is not lost in the rounding of heavy terms.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from ...problem.losses import norm
from ..linalg.basis import Part, dense_directions
from ..linalg.matrices import inverse, lengths
from ..linalg.precise import Precise
from ..workspace import Workspace
from .defect import Defect
from .tolerances import NULL_VECTOR_ACCURACY


class NullSpace(NamedTuple):
    """Each of the `vectors` moves one of the coefficients `pivots` by 1, and no other of those."""

    vectors: Precise
    pivots: np.ndarray
    others: Precise  # the remaining directions, orthonormal in the terms' weighted rows

    @classmethod
    def of(cls, workspace: Workspace, weights: dict[int, float]) -> "NullSpace | None":
        """Of the terms with these numbers and weights. None unless it is known in full and is not empty."""
        problem = workspace.problem
        parts = [Part(workspace.terms[i].rows, weight, workspace.terms[i].columns) for i, weight in weights.items()]
        is_zero_column = problem.free & ~np.any([part.columns.norms for part in parts], axis=0)
        if sum(part.rows.m for part in parts) < np.count_nonzero(problem.free & ~is_zero_column):
            return None  # the search does not list the null space of a wide design
        directions = dense_directions(parts, problem.free, shortest=False)
        others = Precise.side_by_side(directions.strong, directions.weak)
        vectors = Precise(np.eye(workspace.n)[:, is_zero_column])
        if directions.null is not None:
            vectors = Precise.side_by_side(vectors, directions.null)
        count = vectors.shape[1]
        if not (directions.is_orthonormal and count and count + others.shape[1] == problem.free.sum()):
            return None

        # Only a bound can limit the distance along a vector, so bounded coefficients are much preferred as pivots.
        has_bound = np.isfinite(problem.lower) | np.isfinite(problem.upper)
        preferences = directions.norms * np.where(has_bound, 1e6, 1.0)
        pivots = qr(vectors.high.T * preferences, mode="r", pivoting=True, check_finite=False)[1][:count]
        inverse_at_pivots = np.linalg.inv(vectors.high[pivots])
        reduced = vectors @ inverse_at_pivots
        for _ in range(3):  # iterative refinement, to double-double accuracy
            reduced = reduced - vectors @ (inverse_at_pivots @ (reduced[pivots] - np.eye(count)).high)
        entries = directions.norms[:, None] * reduced.high
        is_significant = np.abs(entries * inverse(lengths(entries, axis=0))) > NULL_VECTOR_ACCURACY
        return cls(reduced.where(is_significant), pivots, others)

    def split(self, whole: Defect, without_terms: Defect) -> tuple[Defect, float]:
        """The part along the null space, as a defect of the pivots; and the length of the rest across it.

        `without_terms` is the defect without the growing terms' own part.
        """
        along = self.vectors.transposed_times(without_terms.value).high
        terms = without_terms.terms @ np.abs(self.vectors.high)
        lost = without_terms.underflow @ np.abs(self.vectors.high)
        is_significant = np.abs(along) > NULL_VECTOR_ACCURACY * terms
        value, sizes, underflow = np.zeros((3, len(whole.terms)))
        value[self.pivots] = np.where(is_significant, along, 0.0)
        sizes[self.pivots] = np.where(is_significant, terms, 0.0)
        underflow[self.pivots] = np.where(lost > NULL_VECTOR_ACCURACY * terms, lost, 0.0)
        across = np.abs(self.others.transposed_times(whole.value - value).high) + whole.error @ np.abs(self.others.high)
        return Defect(Precise(value), sizes, NULL_VECTOR_ACCURACY, underflow), float(norm(across))
