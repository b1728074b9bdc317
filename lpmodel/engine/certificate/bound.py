"""The scalar part of the proof: Hölder's and Fenchel's inequalities."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...problem.problem import Measure, TermConstraint


class DualSize(NamedTuple):
    """What the bound needs to know of one term's multipliers."""

    size: float
    curvature: float = 0.0


class Bound(NamedTuple):
    """The bound on the objective without its cost, with the multiple of y and μ, and the ω, that give it."""

    value: float
    multiple: float
    term_multipliers: np.ndarray


def overshoot(measure: Measure, dual: DualSize, term_multiplier: float = 1.0) -> float:
    """How many times too large the multipliers are. Those of a norm must stay within its rate; a loss takes any."""
    if measure.degree != 1 or dual.size == 0:
        return 0.0 if dual.size < np.inf else np.inf
    return dual.size / np.float64(term_multiplier * measure.rate)


def conjugate(measure: Measure, dual: DualSize, term_multiplier: float = 1.0) -> float:
    """The largest yᵀr − term_multiplier·value(r), for multipliers that do not overshoot."""
    if dual.size == 0:
        return 0.0
    degree, rate = measure.degree, np.float64(term_multiplier * measure.rate)
    if degree == 1:
        return dual.curvature / rate
    return term_multiplier * (degree - 1) * (dual.size / (degree * rate)) ** (degree / (degree - 1))


def lower_bound(
    measures: Sequence[Measure],
    duals: Sequence[DualSize],
    level: float,
    term_constraints: Sequence[TermConstraint],
    term_multipliers: np.ndarray,
    is_single_norm: bool,
    has_cost: bool,
) -> Bound:
    """`level` is Σ yᵀr − Σ|μ|·slack + Σ ω·cost·x.

    All multipliers may be scaled together, unless they balance a cost. So may a single ω be raised.
    """
    terms, term_multipliers = list(zip(measures, duals, strict=True)), term_multipliers.copy()
    for number, constraint in enumerate(term_constraints):
        spending = [(measure, dual) for measure, dual in terms if measure.term_constraint == number]
        least = max(overshoot(*term) for term in spending)
        if constraint.cost is not None and least > term_multipliers[number]:
            return Bound(-np.inf, 0.0, term_multipliers)
        if constraint.cost is None:
            curved = any(measure.degree != 1 or dual.curvature for measure, dual in spending)
            term_multipliers[number] = max(least, term_multipliers[number] if curved else 0.0)
        level -= term_multipliers[number] * constraint.limit + sum(
            conjugate(*term, term_multipliers[number]) for term in spending
        )

    objective_terms = [(measure, dual) for measure, dual in terms if measure.in_objective]
    excess = max((overshoot(*term) for term in objective_terms), default=0.0)
    if has_cost and not excess <= 1:
        return Bound(-np.inf, 0.0, term_multipliers)
    multiple = 1.0 if has_cost else 1 / np.float64(excess if is_single_norm else max(excess, 1.0))
    scaled = [
        (measure, DualSize(multiple * dual.size, multiple**2 * dual.curvature if dual.curvature else 0.0))
        for measure, dual in objective_terms
    ]
    value = multiple * level - sum(conjugate(*term) for term in scaled)
    if not (value < np.inf and multiple < np.inf):
        return Bound(-np.inf, 0.0, term_multipliers)
    return Bound(float(value), float(multiple), multiple * term_multipliers)
