"""Choose the unit of the objective and of each term's residuals, so that every row counts about as much.

A row's *mass* is |r| times the derivative of the term's value by |r|. A term's *width* is the residual at which one of
its rows has the mass 2^exponent. That exponent is set by the term with the largest mass per row at the origin, so the
others' widths exceed their residuals. Each term constraint has an exponent of its own, from its limit. Widths are held
as logarithms, since a high power puts them far apart.
"""

from typing import NamedTuple

import numpy as np

from ...problem.losses import OBJECTIVE, Loss, norm
from ...problem.powers import dual_exponent
from .. import tuning
from ..linalg.matrices import LARGEST_EXPONENT, inverse, lengths, scale_columns, scale_rows
from .trial import TrialPoint
from .workspace import Workspace


class Scales(NamedTuple):
    exponent: float
    term_constraint_exponents: np.ndarray
    log_widths: np.ndarray
    log_residuals: np.ndarray  # each term's typical residual: its width, but larger for Huber's loss
    scale: float  # the first term's typical residual, which is the unit of the stack
    relative: np.ndarray  # that over each term's own, kept within range

    @property
    def term_weights(self) -> np.ndarray:
        return np.exp2(np.round(np.log2(self.relative)))


def scales_at(point: TrialPoint, least_exponent: float = -np.inf, log_size: float | None = None) -> Scales:
    """If the point breaks a term constraint, the unit is at least what mending that would cost.

    `log_size` is log₂ of the size of an objective with a cost, if an earlier answer tells that.
    """
    workspace = point.workspace
    of_cost = _exponent_of_cost(point) if log_size is None else log_size - np.log2(max(workspace.m, workspace.n))
    exponent = max(least_exponent, of_cost)
    for number in workspace.problem.terms_in(OBJECTIVE):
        exponent = max(exponent, _log_mass(workspace, number, point.sizes[number]))
    if exponent > -np.inf and not workspace.problem.term_constraints:
        return _with_exponent(point, exponent)
    first = _with_exponent(point, exponent if exponent > -np.inf else _exponent_of_data(point))
    distance = _distance_to_term_constraints(point, first)
    if exponent == -np.inf:
        distance = max(distance, distance_to_limits(point, first))
    if not distance > 0:
        return first
    return _with_exponent(point, max(exponent, widened(workspace, first, distance)))


def widened(workspace: Workspace, scales: Scales, factor: float) -> float:
    """The exponent at which no width of the objective is more than `factor` times what it is now."""
    degrees = [loss.degree for loss in workspace.losses if loss.in_objective]
    return scales.exponent + min(degrees, default=1.0) * float(np.log2(factor))


def _margin(loss: Loss) -> float:
    return tuning.WIDTH_MARGIN if loss.p > 2 else 1.0


def _log_mass(workspace: Workspace, number: int, size: float) -> float:
    """log₂ of the mass of an average row of that term, if its residuals have this size."""
    loss = workspace.losses[number]
    factor = _margin(loss) if loss.grows_linearly else loss.degree
    return float(loss.log2_value(size) + np.log2(factor / workspace.terms[number].m))


def _log_width(loss: Loss, m: int, exponent: float) -> float:
    if loss.grows_linearly:
        return float(exponent + np.log2(m) / dual_exponent(loss.p) - np.log2(loss.rate))
    return float((exponent - np.log2(loss.degree)) / loss.degree - np.log2(loss.rate))


def _exponent_of_cost(point: TrialPoint) -> float:
    """From the cost of moving each coefficient by its own size, which may far exceed the terms' present value."""
    workspace = point.workspace
    problem = workspace.problem
    if problem.cost is None:
        return -np.inf
    sizes = np.abs(point.x.high)
    for data in workspace.terms:
        sizes = np.maximum(sizes, data.columns.b_norm * inverse(data.columns.norms) / workspace.n**0.5)
    sizes = np.minimum(sizes, problem.upper - problem.lower)
    if not np.abs(problem.cost) @ sizes > 0 and problem.has_limits:  # only the limits tell how large x is
        sides = np.array([workspace.limits.lower, workspace.limits.upper])
        largest_sides = np.abs(np.where(np.isfinite(sides), sides, 0.0)).max(axis=0)
        sizes = inverse(lengths(scale_rows(workspace.limits.matrix, inverse(largest_sides)), axis=0))
    return float(np.log2(np.abs(problem.cost) @ sizes / max(workspace.m, workspace.n)))


def _exponent_of_data(point: TrialPoint) -> float:
    """For a point at which the objective is zero: the exponent that residuals as large as b or A x would give."""
    workspace = point.workspace
    for number in workspace.problem.terms_in(OBJECTIVE):
        columns = workspace.terms[number].columns
        size = columns.b_norm or norm(columns.norms * point.x.high)
        if size > 0:
            return _log_mass(workspace, number, float(size))
    return 0.0


def _with_exponent(point: TrialPoint, exponent: float) -> Scales:
    workspace = point.workspace
    losses = workspace.losses
    count = len(workspace.problem.term_constraints)
    of_constraints = np.array([_term_constraint_exponent(point, number) for number in range(count)])
    log_widths = np.zeros(len(losses))
    for number, (loss, data) in enumerate(zip(losses, workspace.terms, strict=True)):
        log_widths[number] = _log_width(
            loss, data.m, exponent if loss.in_objective else of_constraints[loss.constraint]
        )
    log_widths += _widening_of_inactive_hinges(point, log_widths)
    log_residuals = np.array([loss.log2_typical_residual(log) for loss, log in zip(losses, log_widths, strict=True)])
    if not losses:
        return Scales(exponent, of_constraints, log_widths, log_residuals, 1.0, np.zeros(0))
    log_scale = min(max(log_residuals[0] - np.log2(_margin(losses[0])), -LARGEST_EXPONENT), LARGEST_EXPONENT)
    relative = np.ones(1) if len(losses) == 1 else _within_range(workspace, log_residuals[0] - log_residuals)
    return Scales(exponent, of_constraints, log_widths, log_residuals, float(np.exp2(log_scale)), relative)


def _widening_of_inactive_hinges(point: TrialPoint, log_widths: np.ndarray) -> np.ndarray:
    """log₂ of the factors by which to widen the hinges that are zero at the point, and far steeper than all else.

    Such a hinge is an exact penalty, with the same minimiser at a far lower rate. At its own rate, it would make every
    step tiny, also on the side where it is flat.
    """
    workspace = point.workspace
    widening = np.zeros(len(log_widths))
    is_inactive = [
        loss.in_objective and loss.grows_linearly and loss.is_hinge and size == 0
        for loss, size in zip(workspace.losses, point.sizes, strict=True)
    ]
    if not any(is_inactive) or all(is_inactive):
        return widening
    log_slopes = np.log2([data.columns.norms for data in workspace.terms]) - log_widths[:, None]
    of_others = log_slopes[~np.array(is_inactive)].max(axis=0)
    for number in np.flatnonzero(is_inactive):
        log_ratios = log_slopes[number] - of_others
        if np.isfinite(log_ratios).any():
            widening[number] = max(log_ratios[np.isfinite(log_ratios)].min() - np.log2(tuning.STEEPEST_HINGE), 0.0)
    return widening


def _term_constraint_exponent(point: TrialPoint, number: int) -> float:
    """log₂ of the mass for each row of a term constraint, which is the degree times that row's share of the limit.

    Where the limit and the constraint's cost are zero, the rows keep their present mass.
    """
    workspace = point.workspace
    constraint = workspace.problem.term_constraints[number]
    own = workspace.problem.terms_in(number)
    room = abs(constraint.limit)
    if constraint.cost is not None:
        room += np.abs(constraint.cost) @ np.abs(point.x.high)
    if room > 0:
        degree = max(workspace.losses[i].degree for i in own)
        return float(np.log2(room * degree / sum(workspace.terms[i].m for i in own)))
    sizes = [max(point.sizes[i], tuning.LEAST_SIZE_PER_B * workspace.terms[i].columns.b_norm) or 1.0 for i in own]
    return max(_log_mass(workspace, i, size) for i, size in zip(own, sizes, strict=True))


def _within_range(workspace: Workspace, log_weights: np.ndarray) -> np.ndarray:
    """The terms' weights from their log₂, moved so that no column overflows and no term is lost in rounding."""
    log_norms = np.log2(np.maximum([data.columns.norms for data in workspace.terms], 1e-300))  # terms × columns
    has_column = log_norms > -LARGEST_EXPONENT
    log_weights = _near_first_term(log_weights, log_norms, has_column)
    log_weights = _with_lost_terms_raised(log_weights, log_norms, has_column)
    return np.exp2(np.clip(log_weights, -LARGEST_EXPONENT, LARGEST_EXPONENT))


def _near_first_term(log_weights: np.ndarray, log_norms: np.ndarray, has_column: np.ndarray) -> np.ndarray:
    """Keep each term's longest weighted column within a factor of the first term's longest in the same columns."""
    log_longest = np.where(has_column.any(axis=1), log_norms.max(axis=1), 0.0)
    log_of_first = np.where(has_column, log_norms[0], -np.inf).max(axis=1)
    shares_a_column = log_of_first > -LARGEST_EXPONENT
    log_level = np.where(shares_a_column, log_of_first, log_longest[0]) - log_longest
    return np.clip(log_weights, log_level - tuning.LOG_MOST_TERM_WEIGHT, log_level + tuning.LOG_MOST_TERM_WEIGHT)


def _with_lost_terms_raised(log_weights: np.ndarray, log_norms: np.ndarray, has_column: np.ndarray) -> np.ndarray:
    """A term is lost if its share is negligible in every column that it has in common with another term."""
    log_weighted = log_norms + log_weights[:, None]
    is_shared = has_column & (has_column.sum(axis=0) > 1)
    log_largest_share = np.where(is_shared, log_weighted - log_weighted.max(axis=0), -np.inf).max(axis=1)
    is_lost = np.isfinite(log_largest_share) & (log_largest_share < tuning.LOG_LEAST_TERM_SHARE)
    is_lost[0] = False  # the first term's weight stays 1, since it sets the scale
    return np.where(is_lost, log_weights + tuning.LOG_LEAST_TERM_SHARE - log_largest_share, log_weights)


def unit_steps(workspace: Workspace, scales: Scales, objective_only: bool) -> np.ndarray:
    """How far each coefficient moves to change the weighted residuals by a length of 1; or 0 if no term sees it."""
    parts = zip(workspace.terms, workspace.losses, scales.relative, strict=True)
    counted = [weight * data.columns.norms for data, loss, weight in parts if loss.in_objective or not objective_only]
    return inverse(np.hypot.reduce([np.zeros(workspace.n), *counted]))


def _objective_length(workspace: Workspace, scales: Scales) -> float:
    """The length of the objective's weighted residuals, if each is one width."""
    rows = sum(workspace.terms[number].m for number in workspace.problem.terms_in(OBJECTIVE))
    return scales.scale * max(rows, 1) ** 0.5


def distance_to_limits(point: TrialPoint, scales: Scales) -> float:
    """By how many widths the objective's residuals move in mending the worst limit, if the columns were orthogonal."""
    if point.is_within_limits:
        return 0.0
    workspace = point.workspace
    violations = point.violations
    limit_steps = lengths(scale_columns(workspace.limits.matrix, unit_steps(workspace, scales, True)), axis=1)
    return float((violations * inverse(limit_steps))[violations > 0].max()) / _objective_length(workspace, scales)


def _distance_to_term_constraints(point: TrialPoint, scales: Scales) -> float:
    """The same for the term constraints."""
    workspace = point.workspace
    steps = unit_steps(workspace, scales, objective_only=True)
    distance = 0.0
    for number, constraint in enumerate(workspace.problem.term_constraints):
        own = workspace.problem.terms_in(number)
        of_terms = sum(workspace.losses[i].value(point.sizes[i]) for i in own)
        excess = of_terms + (0.0 if constraint.cost is None else constraint.cost @ point.x.high) - constraint.limit
        if not (excess > 0 and of_terms > 0):
            continue
        for i in own:
            if term_step := norm(workspace.terms[i].columns.norms * steps):
                distance = max(distance, min(excess / of_terms, 1.0) * point.lengths[i] / term_step)
    return distance / _objective_length(workspace, scales)
