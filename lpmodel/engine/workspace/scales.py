"""How large each term's residuals count as, so that every row has the same share of the objective.

A row whose residual is its term's *width* has the mass s·g = 2^exponent. That unit is the largest mass per row that any
term has at the point, so the other terms are widened to match. Each term constraint has an exponent of its own,
from its limit. Widths are held as logarithms, since a high power puts them far apart.
"""

from typing import NamedTuple

import numpy as np

from ...problem.kinds import Matrix
from ...problem.problem import Measure, times_power_of_two
from ..linalg.matrices import inverse, lengths, scale_columns, scale_rows
from ..linalg.sums import conjugate, norm
from .coordinates import Weights, cost_rows
from .prepared import Prepared
from .survey import Survey

# Above p = 2 a width must clear the largest residual, which the p-mean tends to as p grows.
CLEARANCE = 1.3
# In the stack, a limit that is near counts for this share of the columns that it involves.
_LIMIT_SHARE = 0.03
# Two limits on one row weigh as their distance apart tells, but at most this many times that.
_NARROWEST = 1e6
# The least and the most that a coefficient which no term sees is taken to move, as a share of its size.
_PRECISIONS = (1e-8, 1e-2)
# A limit this many times further off than its terms and the residuals reach is left out of a first attempt.
_FAR = 1e4
# log₂ of the most by which a term's weighted columns may outweigh the first term's, and of the least share that a
# term must have in some column that it shares. Less would hide the directions that only it sees behind rounding.
_MOST_STRENGTH, _LEAST_SHARE = 200.0, -40.0
_LARGEST_EXPONENT = 990.0
# A hinge that is zero is posed as at most this many times stiffer than the other terms.
_STIFFEST_HINGE = 1e4


class Scales(NamedTuple):
    exponent: float
    term_constraint_exponents: np.ndarray
    log_widths: np.ndarray
    log_units: np.ndarray  # the typical residual: the width, but larger for Huber's loss within its threshold
    scale: float  # the first term's unit, and that of the stack
    relative: np.ndarray  # scale/unit, within range

    @property
    def term_weights(self) -> np.ndarray:
        return np.exp2(np.round(np.log2(self.relative)))


class Pressures(NamedTuple):
    """The sizes of the limits' multipliers in an earlier answer, in units of 2^exponent."""

    sizes: np.ndarray
    exponent: float


def clearance(p: float) -> float:
    return CLEARANCE if p > 2 else 1.0


def log_mass(measure: Measure, m: int, size: float) -> float:
    """log₂ of s·g for an average row, at a width that clears the residuals."""
    return float(
        measure.log2_value(size) + np.log2((measure.degree if measure.degree > 1 else clearance(measure.p)) / m)
    )


def log_width(measure: Measure, m: int, exponent: float) -> float:
    if measure.degree == 1:
        return float(exponent + np.log2(m) / conjugate(measure.p) - np.log2(measure.rate))
    return float((exponent - np.log2(measure.degree)) / measure.degree - np.log2(measure.rate))


def scales_at(prepared: Prepared, at: Survey, least_exponent: float = -np.inf, log_size: float | None = None) -> Scales:
    """With a term constraint that the point exceeds, the unit is at least what mending that would cost.

    `log_size` is log₂ of the size of an objective with a cost, if an earlier answer tells that.
    """
    of_cost = _exponent_of_cost(prepared, at) if log_size is None else log_size - np.log2(max(prepared.m, prepared.n))
    least_exponent = max(least_exponent, of_cost)
    masses = [log_mass(*parts) for parts in zip(prepared.measures, _heights(prepared), at.sizes, strict=True)]
    exponent = max(
        [
            least_exponent,
            *(mass for mass, m in zip(masses, prepared.measures, strict=True) if m.in_objective),
        ]
    )
    if exponent > -np.inf and not prepared.problem.term_constraints:
        return _with_exponent(prepared, at, exponent)
    first = _with_exponent(prepared, at, exponent if exponent > -np.inf else _exponent_of_data(prepared, at))
    distance = _distance_to_term_constraints(prepared, at, first)
    if exponent == -np.inf:
        distance = max(distance, distance_to_limits(prepared, at, first))
    return (
        first if not distance > 0 else _with_exponent(prepared, at, max(exponent, widened(prepared, first, distance)))
    )


def widened(prepared: Prepared, scales: Scales, factor: float) -> float:
    """The exponent at which the objective's widths are `factor` times as large; for a high power, the least of them."""
    degrees = [measure.degree for measure in prepared.measures if measure.in_objective]
    return scales.exponent + min(degrees, default=1.0) * float(np.log2(factor))


def _heights(prepared: Prepared) -> list[int]:
    return [data.rows.m for data in prepared.terms]


def _exponent_of_cost(prepared: Prepared, at: Survey) -> float:
    """The cost of moving each coefficient by its own size, which may be far more than the terms' present value."""
    problem = prepared.problem
    if problem.cost is None:
        return -np.inf
    sizes = np.abs(at.x.high)
    for data in prepared.terms:
        sizes = np.maximum(sizes, data.columns.b_norm * inverse(data.columns.norms) / prepared.n**0.5)
    sizes = np.minimum(sizes, problem.upper - problem.lower)
    if not np.abs(problem.cost) @ sizes > 0 and problem.has_limits:
        C, lower, upper = prepared.limits
        limits = np.abs(np.where(np.isfinite([lower, upper]), [lower, upper], 0.0)).max(axis=0)
        sizes = inverse(lengths(scale_rows(C, inverse(limits)), axis=0))
    return float(np.log2(np.abs(problem.cost) @ sizes / max(prepared.m, prepared.n)))


def _exponent_of_data(prepared: Prepared, at: Survey) -> float:
    """For a point at which every term of the objective is zero: the unit at which b or x would be the residuals."""
    for data, measure in zip(prepared.terms, prepared.measures, strict=True):
        size = data.columns.b_norm or norm(data.columns.norms * at.x.high)
        if measure.in_objective and size > 0:
            return log_mass(measure, data.rows.m, size)
    return 0.0


def _with_exponent(prepared: Prepared, at: Survey, exponent: float) -> Scales:
    measures, heights = prepared.measures, _heights(prepared)
    of_term_constraints = np.array(
        [_term_constraint_exponent(prepared, at, number) for number in range(len(prepared.problem.term_constraints))]
    )
    exponents = [
        exponent if measure.in_objective else of_term_constraints[measure.term_constraint] for measure in measures
    ]
    log_widths = np.array([log_width(*parts) for parts in zip(measures, heights, exponents, strict=True)])
    log_widths += _softening(prepared, at, log_widths)
    log_units = log_widths.copy()
    for number, data in enumerate(prepared.terms):
        if data.huber_threshold:
            log_units[number] = np.logaddexp2(
                log_widths[number], (np.log2(2 * data.mean_threshold) + log_widths[number]) / 2
            )
    if not measures:
        return Scales(exponent, of_term_constraints, log_widths, log_units, 1.0, np.zeros(0))
    log_scale = min(max(log_units[0] - np.log2(clearance(measures[0].p)), -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
    relative = np.ones(1) if len(measures) == 1 else _in_range(prepared, log_units[0] - log_units)
    return Scales(exponent, of_term_constraints, log_widths, log_units, float(np.exp2(log_scale)), relative)


def _softening(prepared: Prepared, at: Survey, log_widths: np.ndarray) -> np.ndarray:
    """log₂ of the factors by which to widen the hinges that are zero at the point, and far stiffer than all else.

    Such a hinge is an exact penalty, with the same minimiser at a far lower rate. At its own rate, it would make every
    step tiny, also on the side where it is flat.
    """
    softening = np.zeros(len(log_widths))
    idle = [
        measure.in_objective and measure.degree == 1 and not min(measure.tilt) and size == 0
        for measure, size in zip(prepared.measures, at.sizes, strict=True)
    ]
    if not any(idle) or all(idle):
        return softening
    log_strengths = np.log2([data.columns.norms for data in prepared.terms]) - log_widths[:, None]
    of_others = log_strengths[~np.array(idle)].max(axis=0)
    for number in np.flatnonzero(idle):
        log_ratios = log_strengths[number] - of_others
        if np.isfinite(log_ratios).any():
            softening[number] = max(log_ratios[np.isfinite(log_ratios)].min() - np.log2(_STIFFEST_HINGE), 0.0)
    return softening


def _term_constraint_exponent(prepared: Prepared, at: Survey, number: int) -> float:
    """The limit shared among the term constraint's rows; or with no limit to go by, what they spend now."""
    constraint = prepared.problem.term_constraints[number]
    own = [i for i, measure in enumerate(prepared.measures) if measure.term_constraint == number]
    room = abs(constraint.limit) + (0.0 if constraint.cost is None else np.abs(constraint.cost) @ np.abs(at.x.high))
    if room > 0:
        return float(
            np.log2(room * max(prepared.measures[i].degree for i in own) / sum(_heights(prepared)[i] for i in own))
        )
    sizes = [max(at.sizes[i], 1e-3 * prepared.terms[i].columns.b_norm) or 1.0 for i in own]
    return max(
        log_mass(prepared.measures[i], prepared.terms[i].rows.m, size) for i, size in zip(own, sizes, strict=True)
    )


def _in_range(prepared: Prepared, log_relative: np.ndarray) -> np.ndarray:
    logs = np.log2(np.maximum([data.columns.norms for data in prepared.terms], 1e-300))
    strengths = np.where(logs.max(axis=1) > -_LARGEST_EXPONENT, logs.max(axis=1), 0.0)
    beside = np.where(logs > -_LARGEST_EXPONENT, logs[0], -np.inf).max(axis=1)  # the first term, in the same columns
    even = np.where(beside > -_LARGEST_EXPONENT, beside, strengths[0]) - strengths
    log_relative = np.clip(log_relative, even - _MOST_STRENGTH, even + _MOST_STRENGTH)
    weighted = logs + log_relative[:, None]
    shared = (logs > -_LARGEST_EXPONENT) & ((logs > -_LARGEST_EXPONENT).sum(axis=0) > 1)
    shares = np.where(shared, weighted - weighted.max(axis=0), -np.inf).max(axis=1)
    faint = np.isfinite(shares) & (shares < _LEAST_SHARE)
    # The first term's weight stays 1, since it sets the scale.
    faint[0] = False
    return np.exp2(
        np.clip(
            np.where(faint, log_relative + _LEAST_SHARE - shares, log_relative), -_LARGEST_EXPONENT, _LARGEST_EXPONENT
        )
    )


def _stiffness(prepared: Prepared, scales: Scales, objective_only: bool) -> np.ndarray:
    """The lengths of the terms' weighted columns."""
    parts = zip(prepared.terms, prepared.measures, scales.relative, strict=True)
    counted = [w * data.columns.norms for data, measure, w in parts if measure.in_objective or not objective_only]
    return np.hypot.reduce([np.zeros(prepared.n), *counted])


def _objective_length(prepared: Prepared, scales: Scales) -> float:
    rows = sum(
        data.rows.m for data, measure in zip(prepared.terms, prepared.measures, strict=True) if measure.in_objective
    )
    return scales.scale * max(rows, 1) ** 0.5


def distance_to_limits(prepared: Prepared, at: Survey, scales: Scales) -> float:
    """By how many widths the objective's residuals move in mending the worst limit, if the columns were orthogonal."""
    excess = at.excess(prepared)
    if not (excess > 0).any():
        return 0.0
    ease = lengths(scale_columns(prepared.limits.matrix, inverse(_stiffness(prepared, scales, True))), axis=1)
    return float((excess * inverse(ease))[excess > 0].max()) / _objective_length(prepared, scales)


def _distance_to_term_constraints(prepared: Prepared, at: Survey, scales: Scales) -> float:
    softness, distance = inverse(_stiffness(prepared, scales, True)), 0.0
    for number, constraint in enumerate(prepared.problem.term_constraints):
        own = [i for i, measure in enumerate(prepared.measures) if measure.term_constraint == number]
        spent = sum(prepared.measures[i].value(at.sizes[i]) for i in own)
        excess = spent + (0.0 if constraint.cost is None else constraint.cost @ at.x.high) - constraint.limit
        for i in own if excess > 0 and spent > 0 else ():
            if ease := norm(prepared.terms[i].columns.norms * softness):
                distance = max(distance, min(excess / spent, 1.0) * at.lengths[i] / ease)
    return distance / _objective_length(prepared, scales)


def stack_weights(
    prepared: Prepared,
    at: Survey,
    scales: Scales,
    drop_far: bool,
    softly: bool = False,
    by_size: bool = False,
    pressures: Pressures | None = None,
) -> Weights:
    """A limit weighs as its barrier does: less the further off it is. With `softly`, also the further it is broken.

    With `by_size`, each weighs at least enough to be told apart from the others relative to its own terms. With
    `pressures`, at least so much that its multiplier is of unit size, as the method starts it; and the
    cost no more than that, so that a slight one does not shorten the steps along which it falls.
    """
    (C, lower, upper), costs = prepared.limits, cost_rows(prepared)
    if not len(lower) and not len(costs):
        return Weights.of_terms(prepared, scales.term_weights)
    softness = _softness(prepared, at, scales)
    ease, distance = lengths(scale_columns(C, softness), axis=1), -at.excess(prepared)
    distance = np.abs(distance) if softly else np.maximum(distance, 0.0)
    near = _LIMIT_SHARE * inverse(ease) / max(len(lower) / prepared.n, 1.0) ** 0.5
    weights = np.where(lower == upper, near, np.minimum(near, scales.scale / distance))
    weights = np.where(
        lower < upper, np.maximum(weights, np.minimum(scales.scale / (upper - lower), _NARROWEST * near)), weights
    )
    terms = prepared.limit_sizes.times(np.abs(at.x.high))
    if by_size:
        weights = np.maximum(weights, scales.scale * inverse(terms + np.abs(at.excess(prepared))))
    if pressures is not None:
        by_pressure = times_power_of_two(scales.scale * pressures.sizes, pressures.exponent - scales.exponent)
        weights = np.maximum(weights, np.where(np.isfinite(by_pressure), by_pressure, 0.0))
    if drop_far and not len(costs):
        reach = terms + ease * scales.scale * max(prepared.m, 1) ** 0.5
        weights[distance > _FAR * reach] = 0.0
    of_costs = _LIMIT_SHARE * inverse(lengths(costs * softness, axis=1))
    if pressures is not None and prepared.problem.cost is not None:
        of_costs[0] = min(of_costs[0], times_power_of_two(scales.scale, -scales.exponent))
    return Weights(scales.term_weights, _within_range(weights, C), _within_range(of_costs, costs))


def _within_range(weights: np.ndarray, rows: Matrix) -> np.ndarray:
    """Leave out a row that its weight takes to the end of float64's range, as a limit of the largest float can."""
    return np.where(np.abs(np.log2(weights * lengths(rows, axis=1))) < _LARGEST_EXPONENT, weights, 0.0)


def _softness(prepared: Prepared, at: Survey, scales: Scales) -> np.ndarray:
    """How far each coefficient moves for a unit change of the stack. Where no term sees one, the limits tell."""
    softness = inverse(_stiffness(prepared, scales, False))
    if softness.all():
        return softness
    C, lower, upper = prepared.limits
    rooms = np.abs(np.array([at.levels.high - lower, upper - at.levels.high]))
    # A limit that is met has no room but its rounding. Its own terms count too, at the precision of the others.
    x, seen = np.abs(at.x.high) / scales.scale, softness > 0
    share = np.clip(np.median(softness[seen] / x[seen]) if seen.any() else np.inf, *_PRECISIONS)
    steps = np.where(seen, softness, share * x)
    sizes = np.where(np.isfinite(rooms), rooms, 0.0).max(axis=0) / scales.scale + prepared.limit_sizes.times(steps)
    rates = lengths(scale_rows(C, inverse(sizes)), axis=0)
    unknown = np.maximum(np.abs(at.x.high), 1.0) / scales.scale
    return np.where(softness > 0, softness, np.where(rates > 0, inverse(rates), unknown))
