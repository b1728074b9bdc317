"""The defect Σ Aᵀy + Cᵀμ − c of some multipliers, with a bound on its rounding error."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...problem.powers import times_power_of_two
from ..linalg.precise import EPS, Precise, transposed_product
from .multipliers import Multipliers


class Defect(NamedTuple):
    """One entry for each coefficient."""

    value: Precise
    terms: np.ndarray  # the total size of what it is the sum of
    precision: float  # its rounding error, as a share of `terms`
    underflow: np.ndarray  # what may be lost below the range of float64

    @property
    def error(self) -> np.ndarray:
        return self.precision * self.terms + self.underflow

    @property
    def largest(self) -> np.ndarray:
        """The most that its true size can be."""
        return np.abs(self.value.high) + self.error


def defect_of(multipliers: Multipliers, without: Collection[int] = ()) -> Defect:
    """`without` holds the numbers of any terms to leave out."""
    workspace = multipliers.workspace
    parts = []
    terms = np.zeros(workspace.n)
    for number, (sums, data) in enumerate(zip(multipliers.sums, workspace.terms, strict=True)):
        if number not in without:
            parts.append(sums.product if isinstance(sums.product, Precise) else Precise(sums.product))
            terms += sums.terms * data.entry_roundings
    if multipliers.mu.high.any():
        parts.append(transposed_product(workspace.limits.matrix, multipliers.mu))
        terms += workspace.limits.sizes.transposed_times(np.abs(multipliers.mu.high))
    has_terms = terms > 0

    costs = []
    if workspace.problem.cost is not None:
        costs.append(
            (workspace.problem.cost, Precise(np.full(1, times_power_of_two(1.0, -multipliers.point.exponent))))
        )
    for number, constraint in enumerate(workspace.problem.term_constraints):
        if constraint.cost is not None and multipliers.omega.high[number] != 0:
            costs.append((constraint.cost, multipliers.omega[number : number + 1]))
    for cost, factor in costs:
        parts.append(-transposed_product(cost[None], factor))
        terms += np.abs(factor.high * cost)
        has_terms |= cost != 0

    value = sum(parts[1:], parts[0]) if parts else Precise(np.zeros(workspace.n))
    # The sums are taken in short runs or compensated, so they are off by at most two roundings of their terms.
    precision = 2 * EPS * (4 * EPS if multipliers.is_precise else 1.0)
    return Defect(value, terms, precision, 1e-300 * has_terms)
