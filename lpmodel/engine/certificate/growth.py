"""How far the optimum can be from x, as proven by the terms that grow with their residuals of either sign."""

from functools import cached_property

import numpy as np

from ...problem.losses import norm
from ..linalg.basis.basis import EXACTLY_NULL
from ..linalg.matrices import single_entries
from ..linalg.precise import EPS
from . import tolerances
from .multipliers import Multipliers


class Growth:
    """At the optimum, the `growing` terms' weighted residuals differ from those at x by at most `distance` in length.

    Without a cost, no term can exceed the present objective, or the limit of its constraint. Beside a cost only a loss
    of degree above 1 counts. It takes a defect into its own multipliers, which costs the bound no more than that defect
    over the distance to the residuals that have those multipliers. That holds up to a charge of `most_charge`.
    """

    def __init__(self, multipliers: Multipliers) -> None:
        self._multipliers = multipliers
        self._basis = multipliers.basis
        self._workspace = multipliers.workspace
        self.most_charge = np.inf
        self.two_sided = [number for number, loss in enumerate(self._workspace.losses) if not loss.is_hinge]
        # For each term that limits it, the most by which its residuals can differ in length.
        self.changes: dict[int, float] = {}
        for number in self.two_sided:
            if (size := self._most_size(number)) is not None:
                term = multipliers.point.terms[number]
                self.changes[number] = term.loss.most_length(size + term.size, term.data.m)

        weighted = {number: self._basis.weights.terms[number] * change for number, change in self.changes.items()}
        # A term whose rate is negligible allows any distance, and is better left out than counted.
        least = min(weighted.values(), default=0.0)
        self.growing = [number for number, change in weighted.items() if change <= least / EPS]
        self.distance = float(norm(np.array([0.0, *(weighted[number] for number in self.growing)])))

    def _most_size(self, number: int) -> float | None:
        """Of that term's residuals at the optimum, or None if nothing limits them."""
        point = self._multipliers.point
        problem = self._workspace.problem
        loss = point.terms[number].loss
        total = point.magnitude if loss.in_objective else problem.term_limits[loss.constraint]
        size = float(loss.size_at(total))
        if problem.cost_of(loss.constraint) is None:
            return size
        if loss.grows_linearly or not loss.in_objective or not total > 0:
            return None
        slope = self._multipliers.sums[number].dual_norm.value / (loss.degree * loss.rate)
        self.most_charge = min(self.most_charge, min(loss.degree - 1, 1.0) * total)
        return 2 * max(size, slope ** (1 / (loss.degree - 1)) / loss.rate)

    @cached_property
    def per_step(self) -> float:
        """The least that a unit step in z changes the growing terms by; or 0 if that is not known."""
        return self.least_singular_value(self.growing)

    @cached_property
    def per_coefficient(self) -> np.ndarray:
        """The least that a unit step in each coefficient changes them by, from the rows that hold it alone; or 0."""
        lengths = np.zeros(self._workspace.n)
        for number in self.growing:
            data = self._workspace.terms[number]
            if data.is_sparse:
                rows, columns, values = single_entries(data.sparse)
                values = values if data.scale is None else values * data.scale[rows]
                np.maximum.at(lengths, columns, self._basis.weights.terms[number] * np.abs(values))
        return lengths

    def least_singular_value(self, numbers: list[int]) -> float:
        """Of these terms' rows in a dense basis. It is 0 in a sparse one, or if it is lost in rounding."""
        basis = self._basis
        if basis.is_sparse or not numbers or not basis.k:
            return 0.0
        if basis.is_orthogonal:
            return basis.column_length
        # A null direction that the basis has stretched far enough seems visible, by the rounding of its own entries.
        column_terms = basis.directions.norms @ abs(basis.W.high)
        if EXACTLY_NULL * column_terms.max() > basis.column_length:
            return 0.0
        gram = sum(basis.designs[number].dense_gram(basis.plain_grams[number]) for number in numbers)
        square = np.linalg.eigvalsh(gram)[0] if np.isfinite(gram).all() else 0.0
        return float(np.sqrt(square)) if square > tolerances.LEAST_VISIBLE * basis.column_length**2 else 0.0
