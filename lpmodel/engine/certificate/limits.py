"""How far a point breaks the limits, in multiples of what each may be broken by."""

import numpy as np

from ..linalg.matrices import inverse
from ..linalg.precise import EPS
from .evaluation import Evaluation
from .rounding import Rounding

# A limit may be broken by this share of its own terms,
FEASIBILITY = 1e-9
# and by this share of what it would take to move the fit by its residuals. Large terms that cancel excuse nothing.
_OF_RESIDUALS = 1e-6
# Its own rounding is excused up to this share of the latter; or if its terms are at most this many times the data.
_MOST_ROUNDED, _MOST_CANCELLATION = 1e-4, 1e3
# A limit of zero on coefficients that are zero has no terms of its own, and is given this share of the latter.
_OF_NOTHING = 1e-3


def excesses(point: Evaluation) -> np.ndarray:
    return np.maximum(-np.minimum(point.above_lower, point.below_upper), 0.0)


def term_constraint_excesses(point: Evaluation) -> np.ndarray:
    return np.maximum(point.spent - [constraint.limit for constraint in point.prepared.problem.term_constraints], 0.0)


def violation(point: Evaluation, rounding: Rounding) -> float:
    """The worst relative violation. Up to `FEASIBILITY` is accepted, if the objective gains nothing by it."""
    if not point.finite:
        return np.inf
    return max(_of_linear_limits(point, rounding), _of_term_constraints(point, rounding))


def allowed_excess(
    terms: np.ndarray, limit: np.ndarray, natural: np.ndarray, most_rounded: np.ndarray | float
) -> np.ndarray:
    """From the size of each limit's terms, and how far it moves when the fit moves by its residuals."""
    own = FEASIBILITY * (terms + np.where(limit != 0, 0.0, _OF_NOTHING * natural))
    return np.minimum(own, np.maximum(_OF_RESIDUALS * natural, np.minimum(4 * EPS * terms, most_rounded)))


def _of_linear_limits(point: Evaluation, rounding: Rounding) -> float:
    excess = excesses(point)
    broken = np.flatnonzero(~(excess == 0))
    if not len(broken):
        return 0.0
    C, lower, upper = point.prepared.limits
    C, limit = abs(C[broken]), np.abs(np.where(point.above_lower < 0, lower, upper)[broken])
    terms, (by_residuals, by_data, unseen) = C @ np.abs(point.x) + limit, _natural_steps(point)
    natural, of_data = C @ by_residuals + C @ (unseen * np.abs(point.x)), C @ by_data + limit

    def worst(most_rounded: np.ndarray | float) -> float:
        return float(FEASIBILITY * (excess[broken] / allowed_excess(terms, limit, natural, most_rounded)).max())

    found = worst(np.maximum(_MOST_ROUNDED * natural, _MOST_CANCELLATION * EPS * of_data))
    # Beside an exact fit, whose residuals are only rounding, so may the violations be.
    return worst(np.inf) if found > FEASIBILITY >= worst(np.inf) and all(rounding.exact) else found


def _natural_steps(point: Evaluation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How far each coefficient alone must move to change the terms by their residuals, and by their b.

    The last is true where no term with residuals sees the coefficient.
    """
    stiffness, by_data = np.zeros((2, point.prepared.n))
    for data, term, measure in zip(point.prepared.terms, point.terms, point.measures, strict=True):
        length = term.size * data.rows.m ** (0.5 - 1 / measure.p)
        if data.huber_threshold:
            length += np.sqrt(2 * term.size * data.mean_threshold)
        if 0 < length < np.inf:
            # The softest term counts: one that is nearly zero says nothing of how closely the others need x.
            seen = data.columns.norms / length
            stiffness = np.where((stiffness == 0) | (seen == 0), stiffness + seen, np.minimum(stiffness, seen))
        by_data = np.maximum(by_data, data.columns.b_norm * inverse(data.columns.norms))
    return inverse(stiffness), by_data, stiffness == 0


def _of_term_constraints(point: Evaluation, rounding: Rounding) -> float:
    excess, worst = term_constraint_excesses(point), 0.0
    for number in np.flatnonzero(~(excess == 0)):
        size = point.term_constraint_sizes[number]
        if not excess[number] <= FEASIBILITY * size:
            own = [i for i, measure in enumerate(point.measures) if measure.term_constraint == number]
            moved = sum(
                point.measures[i].value(point.terms[i].size + point.terms[i].rounding) - point.values[i] for i in own
            )
            exact = sum(point.values[i] for i in own if rounding.exact[i])
            size += (min(moved, _OF_RESIDUALS * size) + exact) / FEASIBILITY
        worst = max(worst, float(np.nan_to_num(excess[number] / size, nan=np.inf)))
    return worst
