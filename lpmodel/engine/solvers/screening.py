"""Tall problems at p = 1 and at a large p are decided by few rows: find those, solve, and check the rest."""

from collections.abc import Callable, Iterator

import numpy as np

from ...kernels.newton import MOST_STEPS
from ..linalg.blocks import Block
from ..linalg.rows import rowless
from .contract import Candidate, Monitor
from .interior.loop import iterate
from .interior.methods import PredictorCorrector
from .interior.point import Iterate
from .newton import descend
from .normalised import Normalised
from .sampling import aperiodic
from .side import Side, has_side
from .simplex import MOST_PIVOTED_COLUMNS, record_vertex
from .simplex.absolute import Near, fit_absolute, fit_tail, quantile, sample_stride, sampled
from .simplex.minimax import exchange, fit_minimax, rows_above, worst_rows
from .simplex.pieces import quantile_skew_of
from .smoothed import Newton
from .working_set import MOST_VALUES, WorkingSet, every_nth, scatter

# Up to this many rows, pivoting on all of them is quicker than choosing among them.
_FEW_ROWS = 2500
# How many times h the residuals in doubt are taken to be. Tied ones whose multipliers are near the end of their range
# stay much further from zero, which a second approach allows for.
_REACHES = (1.0, 50.0)
# A quantile is extreme if the rows beyond it are at most this many times the rows in doubt.
_LONGEST_TAIL = 1.2
_SHRINK, _TIED_SHRINK = 8, 16
# A cluster of residuals that is this many times h from zero does not follow h there.
_LEFT_BEHIND = 16
_MULTIPLES = 4.0 ** np.arange(1, 6)
_MOST_EXCHANGES = 30
# The rows that a large p leaves out may add up to this share of the tolerance.
_NEGLECTED = 0.01
# With more than this share of the rows, a working set saves too little.
_MOST_STEEP = 0.25
# The rounds that only look for the region of the optimum end when no other row is worse by this share over p.
_ROUGHLY = 1.0
# A start from a sample takes so many rows for each column, and saves too little with a smaller stride.
_SAMPLED_PER_COLUMN, _LEAST_STRIDE = 800, 5
_START_TOL, _START_ITERATIONS, _START_ROUNDS = 1e-4, 40, 8


def screen_absolute(problem: Normalised, monitor: Monitor) -> Candidate | None:
    """The exact fit at p = 1, or None if too many rows stay in doubt."""
    wanted, side = 25 * problem.k + min(problem.m // 125, 50_000) + 500, Side(problem)
    for finish, near, count in _starts(problem, side, monitor, wanted):
        if monitor.limit_reached():
            return Candidate(near.z)
        vertex = finish(problem, side, near, count, monitor)
        if vertex is not None:
            if problem.proves(vertex):
                record_vertex(problem, monitor, vertex)
            return vertex
    return None


def _starts(problem: Normalised, side: Side, monitor: Monitor, wanted: int) -> Iterator[tuple[Callable, Near, int]]:
    """Ways to pivot, each with a start and the number of rows to take. The last resort is all of them."""
    near, few = Near(np.zeros(problem.k)), problem.m <= max(2 * wanted, 0 if side.curved else _FEW_ROWS)
    tail = (1 - abs(quantile_skew_of(problem))) / 2 * problem.m
    if not few and tail <= _LONGEST_TAIL * wanted:
        yield fit_tail, near, max(wanted, int(3 * tail))
    for reach in () if few else _REACHES:
        for near in _approach(problem, side, monitor, wanted / problem.m / 2, reach):
            yield fit_absolute, near, wanted
    if few or (problem.rows.may_copy and problem.m * problem.k <= MOST_VALUES and not side.curved):
        yield fit_absolute, Near(near.z), problem.m


def _approach(problem: Normalised, side: Side, monitor: Monitor, last_share: float, reach: float) -> Iterator[Near]:
    """Minimise the smoothed loss while h falls, until `last_share` of the residuals are within reach·h, ties apart.

    Yields the last point. Whenever many rows look tied, it yields the point with multipliers, and goes on if asked.
    """
    point, stride = Newton(problem, side, monitor.tol), sample_stride(problem.m)
    old_h, tried_h, visited, gap = point.plan.h, np.inf, False, 1.0
    for _ in range(MOST_STEPS // 2):
        gap = gap if visited else point.visit()
        h, z = point.plan.h, point.z
        monitor.record(problem.objective(z, point.size), gap, 1.0)
        point.decide()
        if point.failed:
            break
        z, moved, visited = point.z, point.moved, False
        sample = [part / reach for part in problem.rows.sweep(_sample, stride, read=[point.r])]
        noise, sizes = 1e3 * problem.rounding(z) / point.goal.spread, np.concatenate(sample)
        wanted_h = max(quantile(sample, last_share), noise)
        if np.mean(sizes <= 3 * wanted_h) > 16 * last_share:  # the edge of a cluster, which may yet reach zero
            wanted_h = max(wanted_h / _LEFT_BEHIND, noise)
        within = np.array([np.count_nonzero(sizes <= multiple * old_h) for multiple in _MULTIPLES]) / len(sizes)
        shrink = _TIED_SHRINK if within[0] > 0.8 * within[1] else _SHRINK
        point.plan = point.plan._replace(h=float(max(wanted_h, h / shrink, min(h, moved / 2))))
        if moved <= old_h and old_h <= tried_h / _SHRINK and (tied := _tied_within(within, last_share, h <= noise)):
            visited, gap, tried_h = True, point.visit(), old_h
            yield Near(z, point.y, tied * reach * old_h)
        if (h <= 2 * wanted_h and moved <= h) or monitor.limit_reached():
            break
        old_h = h
    del point  # its rows' memory
    yield Near(z)


def _tied_within(within: np.ndarray, last_share: float, is_settled: bool) -> float:
    """The multiple of h within which many residuals are tied, or zero. `within` are the shares within `_MULTIPLES`.

    Tied residuals shrink with h, and leave a gap between themselves and the others. Beyond the last of all residuals
    there is a gap too, so only the least multiple may hold most of them.
    """
    is_gap = (np.diff(within) <= np.minimum(4 * last_share, within[:-1] / 4)) | is_settled
    counts = is_gap & (within[:-1] > last_share) & np.r_[True, within[2:] < 0.5]
    return float(_MULTIPLES[1:][counts].max(initial=0.0))


@rowless
def _sample(block: Block, r: np.ndarray, stride: int) -> list[np.ndarray]:
    return sampled(block, r, stride)


def screen_minimax(problem: Normalised, monitor: Monitor) -> Candidate | None:
    """The exact fit at p = ∞, or None if that takes too many rounds."""
    z = np.zeros(problem.k)
    return fit_minimax(
        problem, Side(problem), z, worst_rows(problem, z, -1.0)[1], _MOST_EXCHANGES, monitor, record=True
    )


def screen_steep(problem: Normalised, monitor: Monitor) -> Candidate | None:
    """For a very large p, at which only the rows close to the worst count. None if those are too many."""

    def solve(rows: WorkingSet) -> Candidate | None:
        if monitor.limit_reached() or len(rows.b) > _MOST_STEEP * problem.m:
            return None
        return iterate(Iterate(rows.posed(problem)), PredictorCorrector(), monitor.inner())

    first = worst_rows(problem, np.zeros(problem.k), -1.0)[1]
    outcome = exchange(problem, first, solve, _ROUGHLY / problem.p, _MOST_EXCHANGES, monitor)
    if outcome is None:
        return None
    (found, working), share = outcome, (_NEGLECTED * monitor.tol / problem.m) ** (1 / problem.p)
    for _ in range(_MOST_EXCHANGES):
        level = share * working.worst(found.z, problem.main.measure)
        counted = rows_above(problem, found.z, level, _MOST_STEEP)
        if counted is None:
            return None
        if np.isin(counted.numbers, working.numbers).all():
            found.y[problem.main_number] = scatter(
                problem, working.numbers, found.y[problem.main_number][: len(working.b)]
            )
            found.splits = []
            return found
        # A margin, for the rows that the next solution will bring above the level.
        working = working.union(rows_above(problem, found.z, level * share**0.25, _MOST_STEEP) or counted)
        if (again := solve(working)) is None:
            return None
        found = again
    return None


def start_from_worst(problem: Normalised, monitor: Monitor) -> np.ndarray | None:
    """A rough fit of one plain term on its worst rows, with a sample that stands for all the others.

    None unless the worst rows hold most of the loss. If they do not, the origin is about as good.
    """
    p, k = problem.p, problem.k
    stride = problem.m // (_SAMPLED_PER_COLUMN * (k + 5))
    if stride < _LEAST_STRIDE or k > MOST_PIVOTED_COLUMNS or not has_side(problem):
        return None
    sample = every_nth(problem, stride := aperiodic(stride))

    def others(worst: WorkingSet) -> tuple[np.ndarray, np.ndarray]:
        own = ~np.isin(sample.numbers, worst.numbers)
        return stride ** (1 / p) * sample.Q[own], stride ** (1 / p) * sample.b[own]

    def solve(worst: WorkingSet) -> Candidate | None:
        if monitor.limit_reached():
            return None
        Q, b = others(worst)
        rows = worst._replace(Q=np.vstack([worst.Q, Q]), b=np.r_[worst.b, b])
        return descend(rows.posed(problem), monitor.inner(_START_TOL), True, _START_ITERATIONS)

    top, first = worst_rows(problem, np.zeros(k), -1.0)
    if not top > problem.floor or np.sum(np.abs(first.b / top) ** p) <= np.sum(np.abs(others(first)[1] / top) ** p):
        return None
    outcome = exchange(problem, first, solve, _ROUGHLY / p, _START_ROUNDS, None)
    return None if outcome is None else outcome[0].z
