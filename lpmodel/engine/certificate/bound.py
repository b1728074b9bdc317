"""The scalar part of the proof: Hölder's and Fenchel's inequalities."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...problem.problem import OBJECTIVE, Budget, Measure


class DualSize(NamedTuple):
    """What the bound needs to know of one term's multipliers."""

    size: float
    curvature: float = 0.0


class Bound(NamedTuple):
    """The bound on the objective without its cost, and the multiple of the multipliers and the prices that give it."""

    value: float
    multiple: float
    prices: np.ndarray


def overshoot(measure: Measure, dual: DualSize, price: float = 1.0) -> float:
    """How many times too large the multipliers are. Those of a norm must stay within its rate; a loss takes any."""
    if measure.degree != 1 or dual.size == 0:
        return 0.0 if dual.size < np.inf else np.inf
    return dual.size / np.float64(price * measure.rate)


def conjugate(measure: Measure, dual: DualSize, price: float = 1.0) -> float:
    """The largest yᵀr − price·value(r), for multipliers that do not overshoot."""
    if dual.size == 0:
        return 0.0
    degree, rate = measure.degree, np.float64(price * measure.rate)
    if degree == 1:
        return dual.curvature / rate
    return price * (degree - 1) * (dual.size / (degree * rate)) ** (degree / (degree - 1))


def lower_bound(
    measures: Sequence[Measure],
    duals: Sequence[DualSize],
    level: float,
    budgets: Sequence[Budget],
    prices: np.ndarray,
    lone: bool,
    has_cost: bool,
) -> Bound:
    """`level` is Σ yᵀr − Σ|μ|·slack + Σ ω·cost·x.

    All multipliers may be scaled together, unless they balance a cost. A price may be raised, unless it does.
    """
    terms, prices = list(zip(measures, duals, strict=True)), prices.copy()
    for number, budget in enumerate(budgets):
        spending = [(measure, dual) for measure, dual in terms if measure.budget == number]
        least = max(overshoot(*term) for term in spending)
        if budget.cost is not None and least > prices[number]:
            return Bound(-np.inf, 0.0, prices)
        if budget.cost is None:
            curved = any(measure.degree != 1 or dual.curvature for measure, dual in spending)
            prices[number] = max(least, prices[number] if curved else 0.0)
        level -= prices[number] * budget.limit + sum(conjugate(*term, prices[number]) for term in spending)

    aims = [(measure, dual) for measure, dual in terms if measure.budget == OBJECTIVE]
    excess = max((overshoot(*term) for term in aims), default=0.0)
    if has_cost and not excess <= 1:
        return Bound(-np.inf, 0.0, prices)
    multiple = 1.0 if has_cost else 1 / np.float64(excess if lone else max(excess, 1.0))
    scaled = [
        (measure, DualSize(multiple * dual.size, multiple**2 * dual.curvature if dual.curvature else 0.0))
        for measure, dual in aims
    ]
    value = multiple * level - sum(conjugate(*term) for term in scaled)
    if not (value < np.inf and multiple < np.inf):
        return Bound(-np.inf, 0.0, prices)
    return Bound(float(value), float(multiple), multiple * prices)
