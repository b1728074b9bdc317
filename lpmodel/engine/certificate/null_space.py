"""Split a defect along the exact null space of the growing terms.

Those terms add exactly nothing along it, however large their multipliers are. So the defect there is that of the costs
and the other rows alone, and is not lost in the rounding of heavy terms.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from ..linalg.basis import Part, dense_basis
from ..linalg.matrices import inverse, lengths
from ..linalg.precise import Precise
from ..linalg.sums import norm
from ..workspace.prepared import Prepared
from .defect import Defect

# The null vectors are known to this share of their length.
_ACCURACY = 1e-26
# A coefficient with a bound is this many times more welcome to stand for a null vector.
_PREFERENCE = 1e6
_REFINEMENTS = 3


class NullSpace(NamedTuple):
    """Each of the `vectors` moves one of the `pivots` by 1, and no other of them."""

    vectors: Precise
    pivots: np.ndarray
    others: Precise  # the remaining directions, orthonormal in the terms' weighted rows

    @classmethod
    def of(cls, prepared: Prepared, weights: dict[int, float]) -> "NullSpace | None":
        """Of the terms with these numbers and weights. None unless it is known in full and is not empty."""
        problem = prepared.problem
        free = problem.lower < problem.upper
        parts = [Part(prepared.terms[number].rows, w, prepared.terms[number].columns) for number, w in weights.items()]
        unseen = free & ~np.any([part.columns.norms for part in parts], axis=0)
        if sum(part.rows.m for part in parts) < np.count_nonzero(free & ~unseen):  # a wide design's is not listed
            return None
        basis = dense_basis(parts, free, shortest=False)
        others = Precise.side_by_side(basis.strong, basis.weak)
        vectors = Precise(np.eye(prepared.n)[:, unseen])
        vectors = vectors if basis.null is None else Precise.side_by_side(vectors, basis.null)
        count = vectors.shape[1]
        if not (basis.sound and count and count + others.shape[1] == free.sum()):
            return None
        has_bound = np.isfinite(problem.lower) | np.isfinite(problem.upper)
        weighed = vectors.high.T * basis.norms * np.where(has_bound, _PREFERENCE, 1.0)
        pivots = qr(weighed, mode="r", pivoting=True, check_finite=False)[1][:count]
        inverse_at_pivots = np.linalg.inv(vectors.high[pivots])
        reduced = vectors @ inverse_at_pivots
        for _ in range(_REFINEMENTS):
            reduced = reduced - vectors @ (inverse_at_pivots @ (reduced[pivots] - np.eye(count)).high)
        entries = basis.norms[:, None] * reduced.high
        return cls(reduced.where(np.abs(entries * inverse(lengths(entries, axis=0))) > _ACCURACY), pivots, others)

    def split(self, whole: Defect, without_terms: Defect) -> tuple[Defect, float]:
        """The part along the null space, as a defect of the pivots; and the length of the rest across it."""
        along = self.vectors.transposed_times(without_terms.value).high
        terms = without_terms.terms @ np.abs(self.vectors.high)
        value, sizes = np.zeros((2, len(whole.terms)))
        value[self.pivots] = np.where(np.abs(along) > _ACCURACY * terms, along, 0.0)
        sizes[self.pivots] = np.where(value[self.pivots] != 0, terms, 0.0)
        rest = np.abs(self.others.transposed_times(whole.value - value).high) + whole.error @ np.abs(self.others.high)
        underflow = np.zeros(len(value))
        lost = without_terms.underflow @ np.abs(self.vectors.high)
        underflow[self.pivots] = np.where(lost > _ACCURACY * terms, lost, 0.0)
        return Defect(Precise(value), sizes, _ACCURACY, underflow), float(norm(rest))
