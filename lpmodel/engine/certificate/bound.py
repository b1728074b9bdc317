"""The scalar part of the proof: Hölder's and Fenchel's inequalities."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...problem.losses import DualSize, Loss
from ...problem.problem import TermConstraint


class Bound(NamedTuple):
    """A lower bound on the objective without its cost, with the multiple of y and μ, and the ω, that give it."""

    value: float
    multiple: float
    term_multipliers: np.ndarray


def lower_bound(
    losses: Sequence[Loss],
    duals: Sequence[DualSize],
    linear_part: float,
    term_constraints: Sequence[TermConstraint],
    term_multipliers: np.ndarray,
    *,
    is_single_norm: bool,
    has_cost: bool,
) -> Bound:
    """Subtract the conjugates from `linear_part`, which is Σ yᵀr − Σ|μ|·slack + Σ ω·cost·x.

    Multipliers that overshoot are brought into range: by raising a term constraint's ω, or by scaling all of them
    together. Neither is possible where they must balance a cost, and there is then no bound.
    """
    terms = list(zip(losses, duals, strict=True))
    omega = term_multipliers.copy()
    no_bound = Bound(-np.inf, 0.0, np.zeros(len(omega)))
    for number, constraint in enumerate(term_constraints):
        own = [(loss, dual) for loss, dual in terms if loss.constraint == number]
        least = max(loss.overshoot(dual) for loss, dual in own)
        if constraint.cost is None:
            has_conjugate = any(not loss.grows_linearly or dual.curvature for loss, dual in own)
            omega[number] = max(least, omega[number] if has_conjugate else 0.0)
        elif least > omega[number]:
            return no_bound
        linear_part -= omega[number] * constraint.limit + sum(loss.conjugate(dual, omega[number]) for loss, dual in own)

    objective_terms = [(loss, dual) for loss, dual in terms if loss.in_objective]
    overshoot = max((loss.overshoot(dual) for loss, dual in objective_terms), default=0.0)
    if has_cost and not overshoot <= 1:
        return no_bound
    multiple = 1.0 if has_cost else 1 / np.float64(overshoot if is_single_norm else max(overshoot, 1.0))
    value = multiple * linear_part
    for loss, (size, curvature) in objective_terms:
        value -= loss.conjugate(DualSize(multiple * size, multiple**2 * curvature if curvature else 0.0))
    if not (value < np.inf and multiple < np.inf):
        return no_bound
    return Bound(float(value), float(multiple), multiple * omega)
