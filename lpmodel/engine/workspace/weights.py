"""Weigh the limits and the costs in the stack, so that the working basis suits the interior-point method's start."""

from typing import NamedTuple

import numpy as np

from ...problem.kinds import Matrix
from ...problem.powers import times_power_of_two
from .. import tuning
from ..linalg.matrices import LARGEST_EXPONENT, inverse, lengths, scale_columns, scale_rows
from .basis import Weights
from .scales import Scales, unit_steps
from .trial import TrialPoint


class MultiplierSizes(NamedTuple):
    """Of the limits, in an earlier answer. They count in units of 2^exponent."""

    sizes: np.ndarray
    exponent: float


def stack_weights(
    point: TrialPoint,
    scales: Scales,
    *,
    discount_broken: bool = False,
    by_own_size: bool = False,
    earlier: MultiplierSizes | None = None,
) -> Weights:
    """A limit weighs as its barrier does: the less the more slack it has.

    Parameters
    ----------
    discount_broken
        A limit also weighs less the further it is broken.
    by_own_size
        Each weighs at least enough to be resolved relative to its own terms.
    earlier
        Each weighs at least so much that its earlier multiplier is of unit size, as the method starts it. The cost
        weighs no more than that, so that a slight one does not shorten the steps along which it falls.
    """
    workspace = point.workspace
    limits = workspace.limits
    costs = workspace.problem.cost_rows
    if not limits.count and not len(costs):
        return workspace.term_weights(scales.term_weights)
    steps = _coefficient_steps(point, scales)
    limit_steps = lengths(scale_columns(limits.matrix, steps), axis=1)
    if_tight = tuning.LIMIT_SHARE * inverse(limit_steps) / max(limits.count / workspace.n, 1.0) ** 0.5
    distances = np.abs(point.violations) if discount_broken else np.maximum(-point.violations, 0.0)
    weights = np.where(limits.is_equality, if_tight, np.minimum(if_tight, scales.scale / distances))
    # Between two close sides, the barrier is steep wherever the point is.
    by_width = np.minimum(scales.scale / (limits.upper - limits.lower), tuning.MOST_NARROW_WEIGHT * if_tight)
    weights = np.where(limits.is_equality, weights, np.maximum(weights, by_width))
    if by_own_size:
        own_sizes = limits.sizes.times(np.abs(point.x.high)) + np.abs(point.violations)
        weights = np.maximum(weights, scales.scale * inverse(own_sizes))

    of_costs = tuning.LIMIT_SHARE * inverse(lengths(costs * steps, axis=1))
    if earlier is not None:
        by_multiplier = times_power_of_two(scales.scale * earlier.sizes, earlier.exponent - scales.exponent)
        weights = np.maximum(weights, np.where(np.isfinite(by_multiplier), by_multiplier, 0.0))
        if workspace.problem.cost is not None:
            of_costs[0] = min(of_costs[0], times_power_of_two(scales.scale, -scales.exponent))
    return Weights(scales.term_weights, _within_range(weights, limits.matrix), _within_range(of_costs, costs))


def _within_range(weights: np.ndarray, rows: Matrix) -> np.ndarray:
    """Leave out a row that its weight takes to the end of float64's range, as a limit of the largest float can."""
    return np.where(np.abs(np.log2(weights * lengths(rows, axis=1))) < LARGEST_EXPONENT, weights, 0.0)


def _coefficient_steps(point: TrialPoint, scales: Scales) -> np.ndarray:
    """How far each coefficient moves for a unit change of the stack. Where no term sees one, the limits tell."""
    steps = unit_steps(point.workspace, scales, objective_only=False)
    if steps.all():
        return steps
    limits = point.workspace.limits
    is_seen = steps > 0
    x = np.abs(point.x.high) / scales.scale
    # A limit has the size of its slack, plus what its coefficients move it by. Those that no term sees are taken to
    # move by the same share of their size as the others.
    share = np.clip(np.median(steps[is_seen] / x[is_seen]) if is_seen.any() else np.inf, *tuning.UNSEEN_STEP_SHARES)
    slacks = np.abs([point.limit_values.high - limits.lower, limits.upper - point.limit_values.high])
    sizes = np.where(np.isfinite(slacks), slacks, 0.0).max(axis=0) / scales.scale
    sizes += limits.sizes.times(np.where(is_seen, steps, share * x))
    by_limits = inverse(lengths(scale_rows(limits.matrix, inverse(sizes)), axis=0))
    return np.select([is_seen, by_limits > 0], [steps, by_limits], np.maximum(x, 1 / scales.scale))
