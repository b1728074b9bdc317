"""Tall problems at p = 1 and ∞ are decided by few rows: find those, solve on them exactly, and check all the rest."""

from collections.abc import Iterator

import numpy as np

from ..design.blocks import Block
from ..design.rows import rowless
from ..design.sums import Norm, norm
from ..kernels import smoothing
from ..normalise import Normalised
from .contract import Candidate, Monitor
from .interior.loop import iterate
from .interior.methods import PredictorCorrector
from .interior.point import Point
from .simplex import record_vertex
from .simplex.absolute import fit_absolute, quantile, sample_stride, sampled
from .simplex.minimax import exchange, fit_minimax, worst_rows
from .simplex.pieces import lean_of, rounding
from .simplex.working_set import WorkingSet, scatter

# Up to this many rows, pivoting on all of them is quicker than choosing among them.
_FEW_ROWS = 2500
_SHRINK, _TIED_SHRINK = 8, 16
_MOST_SMOOTHINGS, _MOST_EXCHANGES = 25, 30


def screen_absolute(problem: Normalised, monitor: Monitor) -> Candidate | None:
    """The ℓ1 vertex, or None if too many rows stay in doubt."""
    wanted = 25 * problem.k + min(problem.m // 250, 50_000) + 500
    few = problem.m <= max(_FEW_ROWS, 2 * wanted)
    points = [Candidate(np.zeros(problem.k))] if few else _approach(problem, monitor, wanted / problem.m / 2)
    for near in points:
        if monitor.limit_reached():
            return near
        vertex = fit_absolute(problem, near, problem.m if few else wanted, monitor)
        if vertex is not None:
            if problem.proves(vertex):
                record_vertex(problem, monitor, vertex)
            return vertex
    return None


def _approach(problem: Normalised, monitor: Monitor, last_share: float) -> Iterator[Candidate]:
    """Minimise Σ√(r² + h²) while h falls, until only `last_share` of the residuals are as small as h, ties apart.

    Yields the last point. Whenever many rows look tied, it yields the point with multipliers, and goes on if asked.
    Those are the multipliers of Σ|r| alone: a quantile adds the linear term lean·Σr.
    """
    rows, z, stride = problem.rows, np.zeros(problem.k), sample_stride(problem.m)
    r, y, lean = rows.vector(), rows.vector(), lean_of(problem)
    sample, squares = rows.sweep(_start, stride, read=[problem.b], write=[r, y])
    # h is in the units of the unweighted residuals; times `size` it is in those of z.
    size, dz = squares.value / problem.m**0.5, z
    old_h = h = max(quantile(sample, 0.25), 1e3 * rounding(problem, z) / size)
    for _ in range(_MOST_SMOOTHINGS):
        gram, product, total, level, sample = rows.sweep(
            _smooth, problem.lift(dz), old_h, h, lean, stride, write=[r, y]
        )
        product = problem.lower(product)
        problem.frame.update([gram])
        dz = problem.frame.solve(product).z
        if not np.isfinite(dz).all():
            break
        z, moved = z + dz, norm(dz) / size  # the root mean square change of the fitted values
        monitor.record(total, min(1.0, (total - level + dz @ product) / total), 1.0)
        noise, sizes = 1e3 * rounding(problem, z) / size, np.concatenate(sample)
        wanted_h = max(quantile(sample, last_share), noise)
        if np.mean(sizes <= 3 * wanted_h) > 16 * last_share:  # the edge of a cluster, which is still to reach zero
            wanted_h = noise
        # Tied residuals shrink with h, and leave a gap between themselves and the others.
        within, beyond = np.mean(sizes <= 4 * old_h), np.mean(sizes <= 16 * old_h)
        if within > 16 * last_share and (beyond - within <= 4 * last_share or h <= noise) and moved <= old_h:
            rows.sweep(_last_multipliers, problem.lift(dz), h, write=[r, y])
            yield Candidate(z, [y])
            dz = 0 * dz
        if (h <= 2 * wanted_h and moved <= h) or monitor.limit_reached():
            break
        old_h, h = h, max(wanted_h, h / (_TIED_SHRINK if within > 0.8 * beyond else _SHRINK), min(h, moved / 2))
    del r, y  # their memory
    yield Candidate(z)


def screen_minimax(problem: Normalised, monitor: Monitor) -> Candidate | None:
    """Add the worst rows until none is left, or return None if that takes too many.

    The subproblems are solved by the interior-point method: where the solution is not unique, its central answer
    leaves the other rows alone, and a vertex would not.
    """

    def solve(rows: WorkingSet) -> Candidate | None:
        if monitor.limit_reached():
            return None
        # A working set may miss a rare direction altogether. These rows then keep the fit within bounds in it.
        Q, b = np.vstack([rows.Q, reins]), np.r_[rows.b, np.zeros(problem.k)]
        found = iterate(Point(Normalised.of_arrays(Q, b, np.inf)), PredictorCorrector(), monitor.inner())
        found.y = [found.y[0][: len(rows.b)]]
        return found

    reins = 1e-3 * np.eye(problem.k)
    first = worst_rows(problem, np.zeros(problem.k), -1.0)[1]
    outcome = exchange(
        problem, first, solve, monitor.tol / 10, _MOST_EXCHANGES, lambda norm, gap: monitor.record(norm, gap, 1.0)
    )
    if outcome is None:
        return None
    near, working = outcome
    weightiest = np.sort(np.argsort(-np.abs(near.y[0]))[: 4 * problem.k + 200])
    vertex = fit_minimax(problem, near, monitor, WorkingSet(*(part[weightiest] for part in working)))
    return vertex or Candidate(near.z, [scatter(problem, working.numbers, near.y[0])])


def _sizes(block: Block) -> np.ndarray:
    return np.ones(block.size) if block.scale is None else block.scale


@rowless
def _start(block: Block, b: np.ndarray, r: np.ndarray, y: np.ndarray, stride: int) -> tuple[list[np.ndarray], Norm]:
    r[:], y[:] = b, 0
    return sampled(block, r, stride), Norm.of(_sizes(block), 2.0)


def _smooth(
    block: Block, r: np.ndarray, y: np.ndarray, dx: np.ndarray, old_h: float, h: float, lean: float, stride: int
) -> tuple:
    gradient, weights, total = smoothing.update(r, y, block.dot(dx), _sizes(block), old_h, h)
    if lean:
        gradient, total = gradient + lean, total + lean * r.sum()
    return block.gram(weights), block.tdot(gradient), total, r @ gradient, sampled(block, r, stride)


def _last_multipliers(block: Block, r: np.ndarray, y: np.ndarray, dx: np.ndarray, h: float) -> None:
    smoothing.update(r, y, block.dot(dx), _sizes(block), h, h)
