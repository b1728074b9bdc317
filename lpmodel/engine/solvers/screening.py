"""A tall fit at p = 1 is decided by the rows near zero. Newton steps find them, and `simplex.folding` finishes."""

from collections.abc import Iterator

import numpy as np

from ...kernels import solvers
from .. import tuning
from ..linalg.sampling import Sample
from .contract import Candidate, Monitor
from .newton import starts
from .newton.iterate import NewtonIterate
from .normalised import Normalised
from .simplex import record_vertex
from .simplex.folding import Near, fit_absolute, fit_tail, quantile, sampled_sizes
from .subproblem import PenaltiesAndConstraints

# The multiples of the smoothing at which the residuals are counted, to find a gap above a cluster of tied ones.
_MULTIPLES = 4.0 ** np.arange(1, 6)


def solve(problem: Normalised, monitor: Monitor) -> Candidate | None:
    """The exact fit, or None if too many rows stay in doubt."""
    for vertex in _tries(problem, PenaltiesAndConstraints(problem), monitor):
        if vertex is not None:
            if vertex.y and problem.proves(vertex):
                record_vertex(problem, monitor, vertex)
            return vertex
    return None


def _tries(problem: Normalised, penalties: PenaltiesAndConstraints, monitor: Monitor) -> Iterator[Candidate | None]:
    """The outcome of each way to pivot, from the cheapest to the one on all rows."""

    def pivot(near: Near, count: int) -> Candidate | None:
        return Candidate(near.z) if monitor.limit_reached() else fit_absolute(problem, penalties, near, count, monitor)

    wanted = tuning.rows_in_doubt(problem.m, problem.k)
    near = Near(np.zeros(problem.k))
    has_few_rows = problem.m <= max(2 * wanted, 0 if penalties.is_curved else tuning.MOST_PIVOTED_ROWS)
    if not has_few_rows:
        tail = (1 - abs(problem.main.loss.quantile_skew)) / 2 * problem.m
        if tail <= tuning.LONGEST_TAIL * wanted:
            yield fit_tail(problem, penalties, max(wanted, int(3 * tail)), monitor)
        for multiple in tuning.DOUBT_MULTIPLES:
            for near in _approach(problem, penalties, monitor, wanted / problem.m / 2, multiple):
                yield pivot(near, wanted)
    fits_in_memory = problem.rows.may_copy and problem.m * problem.k <= tuning.MOST_WORKING_SET_VALUES
    if has_few_rows or (fits_in_memory and not penalties.is_curved):
        yield pivot(Near(near.z), problem.m)


def _approach(
    problem: Normalised, penalties: PenaltiesAndConstraints, monitor: Monitor, wanted_share: float, multiple: float
) -> Iterator[Near]:
    """Take Newton steps while the smoothing h falls, until only the `wanted_share` of the rows is within multiple·h.

    Yields the last point. Whenever many rows look tied at zero, it also yields the point with its multipliers, and
    goes on if asked.
    """
    point = NewtonIterate(problem, penalties, problem.target)
    point.begin(starts.from_sample(point))
    visited_h = point.method.h  # of the visit before the last
    tried_h = np.inf
    gap = None
    for _ in range(solvers.MOST_NEWTON_STEPS // 2):
        gap = point.visit() if gap is None else gap
        h = point.method.h
        z = point.z
        monitor.record(problem.objective(z, point.size), gap, 1.0)
        gap = None
        point.decide()
        if point.has_failed:
            break
        z = point.z
        step_size = point.step_size
        sizes = np.concatenate(
            problem.rows.sweep(sampled_sizes, Sample.of(problem.m, tuning.SAMPLED_RESIDUALS), read=[point.r])
        )
        sizes /= multiple
        noise = tuning.TIE_ROUNDINGS * problem.noise(z) / point.spread
        wanted_h = _wanted_smoothing(sizes, wanted_share, noise)
        within = np.array([np.count_nonzero(sizes <= each * visited_h) for each in _MULTIPLES]) / len(sizes)
        # Where a cluster has come apart from the other residuals, h can fall twice as fast.
        shrink = tuning.SMOOTHING_FALL * (2 if within[0] > 0.8 * within[1] else 1)
        point.method.h = max(wanted_h, h / shrink, min(h, step_size / 2))
        has_settled = step_size <= visited_h <= tried_h / tuning.SMOOTHING_FALL
        if has_settled and (tied := _tied_multiple(within, wanted_share, h <= noise)):
            gap = point.visit()
            tried_h = visited_h
            yield Near(z, point.y, tied * multiple * visited_h)
        if (h <= 2 * wanted_h and step_size <= h) or monitor.limit_reached():
            break
        visited_h = h
    del point  # to free its rows' memory
    yield Near(z)


def _wanted_smoothing(sizes: np.ndarray, share: float, noise: float) -> float:
    """The size that this share of the residuals are within; but less at the edge of a cluster that may yet reach 0."""
    h = max(quantile(sizes, share), noise)
    is_cluster = np.mean(sizes <= 3 * h) > tuning.TIED_MULTIPLE * share
    return max(h / tuning.TIED_MULTIPLE, noise) if is_cluster else h


def _tied_multiple(within: np.ndarray, wanted_share: float, is_settled: bool) -> float:
    """The multiple of h within which many residuals are tied, or zero. `within` are the shares within `_MULTIPLES`.

    Tied residuals shrink with h, and leave a gap between themselves and the others. Beyond the last of all residuals
    there is a gap too, so only the least multiple may hold most of them.
    """
    is_gap = (np.diff(within) <= np.minimum(4 * wanted_share, within[:-1] / 4)) | is_settled
    counts = is_gap & (within[:-1] > wanted_share) & np.r_[True, within[2:] < 0.5]
    return float(_MULTIPLES[1:][counts].max(initial=0.0))
