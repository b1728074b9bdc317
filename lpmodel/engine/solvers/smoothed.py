"""The Newton method of `kernels.newton` on rows of any kind, at one sweep a step."""

from typing import NamedTuple

import numpy as np

from ...kernels import newton
from ...kernels.newton import Goal, Plan, Sums
from ...kernels.padded import zeros
from ...problem.problem import Measure
from ..linalg.blocks import Block, Gram, Unformed
from ..linalg.equations.dense import is_nearly_singular
from ..linalg.residuals import HuberThreshold, curvature_of, dual_size_of, size_of
from ..linalg.rows import rowless
from ..linalg.sums import Largest, join
from .contract import Candidate, Monitor
from .lumping import LIGHT, lump, may_lump, sizes_of
from .normalised import Normalised
from .sampling import aperiodic, share_within_error
from .side import Side
from .working_set import every_nth

# Where only the side tells some columns apart, this share of the largest curvature keeps the model definite.
_PROXIMITY = 1e-13
# The share of the tolerance to aim at. The rest is for the proof's own charges.
_AIM = 0.2
# A fit of a sample is a start for data with many times its rows. It misses by about √(columns/rows) residuals.
_SAMPLED_ROWS, _SAMPLED_ROWS_PER_COLUMN, _LEAST_STRIDE = 1000, 200, 15
# It stands for them only if their weights leave them worth this share of their number.
_EVEN = 0.25
# At p = 1 the steps only have to come near. So many are enough, unless the light rows do not average out.
_MOST_LUMPINGS = 5
_MOST_SAMPLE_STEPS, _CHANCE, _SAMPLE_TOL, _LEAST_ERROR = 20, 2.0, 1e-4, 0.1


class _Rule(NamedTuple):
    """How a visit weighs the rows. `common` is a weight that all have, and `share` is what `lump` takes."""

    plan: Plan
    quantile_skew: float
    common: float
    share: float


class Newton:
    """The iterate. `z` is where the next visit will be, and `r` and `y` are those of the last."""

    def __init__(self, problem: Normalised, side: Side, tol: float) -> None:
        self._problem, self._side, rows, measure = problem, side, problem.rows, problem.main.measure
        self._vectors = tuple(rows.vector() for _ in range(4))
        self.r, self.y = self._vectors[0], self._vectors[3]
        self._z, self._dz = zeros(2, problem.k)
        (logs, count, squares), total = rows.sweep(_start, read=[problem.b], write=[self._vectors])
        quantile_skew, spread, noise = 2 * measure.quantile - 1, (squares / problem.m) ** 0.5, problem.rounding(self._z)
        self.goal = Goal(
            float(measure.p), quantile_skew, not problem.is_single_norm, float(problem.m), spread, noise, tol, 0.0
        )
        usual, even = float(np.exp(logs / max(count, 1.0))), total**2 >= _EVEN * problem.m * squares
        far = _fit_of_sample(problem, side) if even else None
        if far:
            self._z[: problem.k], usual = far[0], far[1] / spread
        self._even, self._lumpings = (
            0.0,
            _MOST_LUMPINGS * (may_lump(problem) and measure.p == 1 and not problem.main.huber_threshold),
        )
        self._shift = problem.lift(self.z) if far else None
        self.plan = newton.first_plan(self.goal, usual, side.arrays is not None, bool(far))

    @property
    def z(self) -> np.ndarray:
        return self._z[: self._problem.k].copy()

    @property
    def failed(self) -> bool:
        return bool(np.isnan(self.plan.gain))

    @property
    def moved(self) -> float:
        """The root mean square change of the unweighted residuals in the next visit."""
        return abs(self.plan.length) * float(np.linalg.norm(self._dz)) / self.goal.spread

    @property
    def _rule(self) -> "_Rule":
        plan, quantile_skew = self.plan, self.goal.quantile_skew
        common = (1 - abs(quantile_skew)) * (1 / plan.unit) if plan.power == 2 else 0.0
        return _Rule(plan, quantile_skew, common, LIGHT if self._lumpings > 0 else 0.0)

    def visit(self, measure_gap: bool = False) -> float:
        """Take the planned step, and sum the model there or measure the gap. Returns that, or a guess at it."""
        problem, main = self._problem, self._problem.main
        dx, self._shift = problem.lift(self._dz[: problem.k]) if self.plan.length else self._shift, None
        small = dx, self._even, self._rule, main.measure if measure_gap else None
        found = problem.rows.sweep(_visit, *small, read=[main.huber_threshold], write=[self._vectors])
        self._model = None if measure_gap else found
        if not measure_gap:
            self.size = self.plan.unit * (found[0][0] / np.float64(self.plan.unit)) ** (1 / self.plan.power)
            return min(self.plan.gain + found[0][1] / (found[0][0] or 1.0), 1.0)
        self.size, dual_size, level = float(found[0].value), float(found[1].value), found[2] - found[3]
        return newton.gap_of(self.goal, self.plan, self.size, dual_size, level)

    def decide(self) -> None:
        problem, k, rule = self._problem, self._problem.k, self._rule
        model = self._model or problem.rows.sweep(
            _model, rule, read=[problem.main.huber_threshold], write=[self._vectors]
        )
        (value, blur, within, top), gram, product, (light, squares) = model
        self.sums, self._even = Sums(value, blur, within, top.value), rule.common + light / squares
        self._lumpings -= 1
        if self._even:
            gram = join(self._formed(gram), self._even * self._formed(problem.frame.plain_grams[problem.main_number]))
        else:
            gram = self._formed(gram)
        H, pull = zeros(k, k), zeros(1, k)[0]
        H[:, :k], pull[:k] = problem.main.design.lower_gram(gram), problem.lower(product)
        if self._side.arrays is not None and is_nearly_singular(H[:, :k]):
            H[range(k), range(k)] += _PROXIMITY * H.diagonal().max()
        self.plan = newton.decide(self.goal, self.plan, self.sums, H, pull, self._side.arrays, self._z, self._dz)

    def _formed(self, gram: Gram | None) -> np.ndarray | None:
        if not isinstance(gram, Unformed):
            return gram
        Q = np.asarray(self._problem.main.design.kept)
        return Q.T @ (gram.weights[:, None] * Q)


def _fit_of_sample(problem: Normalised, side: Side) -> tuple[np.ndarray, float] | None:
    """A rough fit of some rows and about its error, if the origin is further from it than chance explains."""
    k, main = problem.k, problem.main
    count, is_quadratic = (
        _SAMPLED_ROWS_PER_COLUMN * k + _SAMPLED_ROWS,
        main.measure.p == 2 and main.measure.quantile == 0.5,
    )
    if problem.m < _LEAST_STRIDE * count or main.measure.p > 2 or is_quadratic or main.huber_threshold:
        return None
    sample = every_nth(problem, aperiodic(problem.m // count))
    boost = (problem.m / len(sample.b)) ** (1 / main.measure.p)  # so that they weigh as all rows do
    point = Newton(sample.posed(problem, boost), side, _SAMPLE_TOL)
    share = share_within_error(k, count, main.measure.quantile)
    for _ in range(_MOST_SAMPLE_STEPS):
        point.visit()
        point.decide()
        error = _error(np.abs(point.r) / boost, share, point.plan.h / boost)
        if point.failed or max(point.moved, point.plan.h / boost) <= error / 2:
            break
    return (point.z, error) if not point.failed and np.linalg.norm(point.z) > _CHANCE * error > 0 else None


def _error(sizes: np.ndarray, share: float, h: float) -> float:
    """The size that this share of a sample's residuals are within. Ties make that zero, but the fit no more certain."""
    untied = sizes[sizes > 16 * h]
    return float(max(np.quantile(sizes, share), _LEAST_ERROR * share * np.median(untied) if len(untied) else 0.0))


def descend_smoothly(problem: Normalised, monitor: Monitor) -> Candidate | None:
    """For 1 < p < ∞ and Huber's loss. None if the steps fail or run out."""
    side = Side(problem)
    point = Newton(problem, side, _AIM * monitor.tol)
    for step in range(newton.MOST_STEPS):
        gap = point.visit(point.plan.near)
        if step:
            monitor.record(problem.objective(point.z, point.size), gap, point.plan.length)
        if (point.plan.near and gap <= point.goal.tol) or monitor.limit_reached():
            return side.candidate(point.z, point.y, point.plan.multiplier_scale)
        point.decide()
        if point.failed:
            break
    return None


@rowless
def _start(block: Block, b: np.ndarray, vectors: tuple) -> tuple[tuple[float, float, float], float]:
    for vector, value in zip(vectors, (b, 0.0, 0.0, 0.0), strict=True):
        vector[:] = value
    return newton.typical(vectors[0], sizes := sizes_of(block)), float(sizes.sum())


def _visit(
    block: Block,
    huber_threshold: HuberThreshold,
    vectors: tuple,
    dx: np.ndarray | None,
    even: float,
    rule: _Rule,
    measure: Measure | None,
) -> tuple:
    r, _, _, y = vectors
    if dx is not None and rule.plan.length:
        newton.move(vectors, block.dot(dx), rule.plan.length, even)
    elif dx is not None:  # the move to the start, which is no step
        r -= block.dot(dx)
    if measure is None:
        return _model(block, huber_threshold, vectors, rule)
    return size_of(r, huber_threshold, measure), dual_size_of(y, measure), r @ y, curvature_of(y, huber_threshold)


def _model(
    block: Block, huber_threshold: HuberThreshold, vectors: tuple, rule: _Rule
) -> tuple[tuple, Gram | None, np.ndarray, tuple]:
    """The sums, QᵀWQ for what the rows weigh beyond an even part, Qᵀg, and the sums of `lump`."""
    (plan, quantile_skew, common, share), (_, g, w, _) = rule, vectors
    if huber_threshold:
        sums = newton.linearise_huber(vectors, sizes_of(block), plan, huber_threshold[0])
    else:
        sums = newton.linearise(vectors, sizes_of(block), plan, quantile_skew)
    if common:
        w -= common
    light, product = lump(block, w, share), block.tdot(g)
    return (*sums[:-1], Largest(sums.top)), None if common and not quantile_skew else block.gram(w), product, light
