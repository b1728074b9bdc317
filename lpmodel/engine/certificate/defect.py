"""The dual defect d = Σ Aᵀy + Cᵀμ − c of some multipliers, with a bound on its rounding error."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...problem.problem import times_power_of_two
from ..linalg.precise import EPS, Precise, transposed_product
from .repair import Multipliers

# The error of a sum, in roundings of its terms' total size. The sums here are taken in short runs or compensated.
_ROUNDINGS = 2.0
_UNDERFLOW = 1e-300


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
    prepared, mu = multipliers.prepared, multipliers.mu
    parts, terms = [], np.zeros(prepared.n)
    for number, (audit, data) in enumerate(zip(multipliers.audits, prepared.terms, strict=True)):
        if number not in without:
            parts.append(audit.product)
            terms += audit.terms * data.roundings
    if mu.high.any():
        parts.append(transposed_product(prepared.limits.matrix, mu))
        terms += prepared.limit_sizes.transposed_times(np.abs(mu.high))
    unit = Precise(np.full(1, times_power_of_two(1.0, -multipliers.point.exponent)))
    costs = [(prepared.problem.cost, unit)]
    costs += [
        (constraint.cost, multipliers.exact_term_multipliers[j : j + 1])
        for j, constraint in enumerate(prepared.problem.term_constraints)
    ]
    has_terms = terms > 0
    for cost, term_multiplier in costs:
        if cost is not None:
            parts.append(-transposed_product(cost[None], term_multiplier))
            terms += np.abs(term_multiplier.high * cost)
            has_terms |= (cost != 0) & (term_multiplier is unit or term_multiplier.high[0] != 0)
    first = parts[0] if parts else np.zeros(prepared.n)
    value = first if isinstance(first, Precise) else Precise(first)
    for part in parts[1:]:
        value = value + part
    precision = _ROUNDINGS * EPS * (4 * EPS if multipliers.compensated else 1.0)
    return Defect(value, terms, precision, _UNDERFLOW * has_terms)
