"""How far a point breaks the limits, relative to what each may be broken by."""

from typing import NamedTuple

import numpy as np

from ...problem.problem import FEASIBILITY
from ..linalg.matrices import inverse
from ..linalg.precise import EPS
from . import tolerances
from .evaluation import Evaluation
from .rounding import Rounding


def violation(point: Evaluation, rounding: Rounding) -> float:
    """The worst relative violation. Up to `FEASIBILITY` is accepted, if the objective gains nothing by it."""
    if not point.is_finite:
        return np.inf
    return max(_of_linear_limits(point, rounding), _of_term_constraints(point, rounding))


def allowed_breach(
    magnitude: np.ndarray, limit: np.ndarray, movement: np.ndarray, rounding_cap: np.ndarray | float
) -> np.ndarray:
    """How far each limit on a row cᵀx may be broken.

    `magnitude` is |c|ᵀ|x| + |limit|. `movement` is Σ |c_j|·‖r‖/‖A_j‖, which is how far cᵀx moves if each coefficient
    changes the fit by as much as its residuals.
    """
    # A limit of zero on coefficients that are zero has no magnitude, so a share of the movement stands in.
    relative = FEASIBILITY * (magnitude + np.where(limit != 0, 0.0, tolerances.ZERO_LIMIT_MAGNITUDE * movement))
    # Large summands that cancel would make that too lenient. So the breach must also be too small to move the fit, or
    # be no more than a few roundings of the sum, and those count only up to `rounding_cap`.
    rounding = np.minimum(4 * EPS * magnitude, rounding_cap)
    return np.minimum(relative, np.maximum(tolerances.BREACH_PER_RESIDUAL * movement, rounding))


def _of_linear_limits(point: Evaluation, rounding: Rounding) -> float:
    breaches = point.limit_breaches
    broken = np.flatnonzero(breaches != 0)
    if not len(broken):
        return 0.0
    limits = point.workspace.limits
    C = abs(limits.matrix[broken])
    limit = np.abs(np.where(point.above_lower < 0, limits.lower, limits.upper)[broken])
    terms = C @ np.abs(point.x) + limit
    steps = _natural_steps(point)
    # A coefficient that no term sees may move by its own size.
    movement = C @ np.where(steps.by_residuals > 0, steps.by_residuals, np.abs(point.x))

    def worst(rounding_cap: np.ndarray | float) -> float:
        return float(FEASIBILITY * (breaches[broken] / allowed_breach(terms, limit, movement, rounding_cap)).max())

    modest_rounding = tolerances.MODEST_TERMS * EPS * (C @ steps.by_data + limit)
    found = worst(np.maximum(tolerances.ROUNDED_BREACH_PER_RESIDUAL * movement, modest_rounding))
    # Beside an exact fit, whose residuals are only rounding, so may the violations be.
    return worst(np.inf) if found > FEASIBILITY >= worst(np.inf) and all(rounding.is_exact) else found


class _Steps(NamedTuple):
    """How far each coefficient alone must move to change a term by its residuals, or by its b; or 0."""

    by_residuals: np.ndarray
    by_data: np.ndarray


def _natural_steps(point: Evaluation) -> _Steps:
    """The longest over the terms: one that is nearly zero says nothing of how closely the others need x."""
    by_residuals, by_data = np.zeros((2, point.workspace.n))
    for term in point.terms:
        per_length = inverse(term.data.columns.norms)
        length = term.loss.typical_length(term.size, term.data.m)
        if 0 < length < np.inf:
            by_residuals = np.maximum(by_residuals, length * per_length)
        by_data = np.maximum(by_data, term.data.columns.b_norm * per_length)
    return _Steps(by_residuals, by_data)


def _of_term_constraints(point: Evaluation, rounding: Rounding) -> float:
    """Beside its share of its terms, each may be broken by their rounding, and by the value of those that are exact."""
    breaches = point.term_constraint_breaches
    worst = 0.0
    for number in np.flatnonzero(breaches != 0).tolist():
        size = point.constraint_sizes[number]
        if not breaches[number] <= FEASIBILITY * size:
            own = point.workspace.problem.terms_in(number)
            of_rounding = sum(point.terms[i].rise(point.terms[i].rounding) for i in own)
            of_exact_terms = sum(point.terms[i].value for i in own if rounding.is_exact[i])
            size += (min(of_rounding, tolerances.BREACH_PER_RESIDUAL * size) + of_exact_terms) / FEASIBILITY
        worst = max(worst, float(np.nan_to_num(breaches[number] / size, nan=np.inf)))
    return worst
