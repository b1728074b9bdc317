"""The Newton method of `native/solvers/newton.h` on rows of any kind, at one sweep a step.

Each step solves with QᵀWQ, where the weights W are w + `even_weight`. The even part's Gram matrix is a multiple of the
known QᵀQ, so only rows with w > 0 are summed. On tall data the light rows are *lumped*: they give up their w, and all
rows get an even share of it. The matrix is still the exact one for those weights, so the multipliers balance exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from ....kernels import smoothing, solvers
from ....problem.losses import Loss, Norm, Smoothing
from ... import tuning
from ...linalg.blocks import Block, Gram, RowWeights
from ...linalg.equations.dense import is_nearly_singular
from ...linalg.rows import rowless
from ...linalg.sums import Largest
from ..contract import Candidate, Monitor
from ..line_search import Line
from ..normalised import Normalised
from ..subproblem import PenaltiesAndConstraints
from .complement import Complement

Rows = tuple[np.ndarray, ...]  # a block's part of r, g, w and y
_ONES = np.ones(1 << 16)


class WarmStart(NamedTuple):
    z: np.ndarray
    error: float  # about the size of a typical residual's distance from its optimal value


class _Goal(NamedTuple):
    """As in `newton.h`."""

    p: float
    quantile_skew: float
    has_penalties: bool
    rows: float
    spread: float
    noise: float
    tol: float


class _Step(NamedTuple):
    """The residuals fall by length·(A dx). dx was found with `even_weight` added to the weights."""

    dx: np.ndarray | None
    length: float
    even_weight: float


class _Model(NamedTuple):
    """The quadratic model of the main term, summed over the rows."""

    value: float
    smoothing_error: float
    within_smoothing: float
    largest: Largest[float]
    gram: Gram | None  # QᵀwQ, if it was asked for
    product: np.ndarray  # Qᵀg
    lumped: tuple[float, float]  # the first over the second is what every row gets in place of the light weights


class _Weighing(NamedTuple):
    """`common` is a weight that all rows have. Rows below `light` times the mean weight are lumped."""

    smoothing: Smoothing
    common: float
    light: float
    needs_gram: bool


class _Measures(NamedTuple):
    size: Norm
    dual_size: Norm
    dual_value: float  # rᵀy less the conjugate


class NewtonIterate:
    """Call `begin`, and then `visit` and `decide` in turn. `z` is where the next visit will be.

    `r`, `y` and `size` are the residuals, the multipliers and the main term's size at the last visit. `method`
    holds the plan for the next one.
    """

    def __init__(self, problem: Normalised, penalties: PenaltiesAndConstraints, tol: float) -> None:
        self.problem = problem
        self.penalties = penalties
        loss = problem.main.loss
        self._vectors = tuple(problem.rows.vector() for _ in range(4))
        self.r = self._vectors[0]
        self.y = self._vectors[3]
        self._tol = tol
        logs, count, total, squares = problem.rows.sweep(_start, read=[problem.b], write=[self._vectors])
        self._typical_residual = float(np.exp(logs / max(count, 1.0)))
        self.spread = float(np.sqrt(squares / problem.m)) or 1.0  # the root mean square of the row scales
        self.effective_rows = np.square(total / self.spread) / problem.m  # Kish's effective sample size
        self._even_weight = 0.0
        is_tall = problem.main.design.matrix is None and problem.m >= tuning.LEAST_LUMPED_ROWS_PER_COLUMN * problem.k
        # In a subproblem of the worst rows, the few that see a rare category may all be light.
        may_lump = loss.is_absolute or (loss.p > 2 and not problem.is_subproblem)
        self._lumpings_left = tuning.MOST_LUMPINGS if is_tall and may_lump else 0
        self._complement = Complement.where_it_pays(problem)

    def begin(self, start: WarmStart | None = None) -> None:
        """From the origin, if there is no other start."""
        problem = self.problem
        loss = problem.main.loss
        noise = problem.noise(np.zeros(problem.k))
        goal = _Goal(loss.p, loss.quantile_skew, not problem.is_single_norm, problem.m, self.spread, noise, self._tol)
        residual = self._typical_residual if start is None else start.error / self.spread
        self.method = solvers.NewtonMethod(goal, self.penalties.for_kernels, residual, start is not None)
        self._z = self.method.z
        self._dz = self.method.dz
        self._first_move = None
        if start is not None:
            self._z[:] = start.z
            self._first_move = problem.from_basis(start.z)

    @property
    def z(self) -> np.ndarray:
        return self._z.copy()

    @property
    def has_failed(self) -> bool:
        return math.isnan(self.method.gain)

    @property
    def step_size(self) -> float:
        """The root mean square change of the unweighted residuals in the next visit."""
        return abs(self.method.length) * self._movement(self._dz)

    def converge(self, monitor: Monitor) -> Candidate | None:
        """Iterate until the gap is closed or stalls, or a limit is reached. None if the steps fail or run out."""
        problem = self.problem
        least_gap = np.inf
        stalls = 0
        for step in range(solvers.MOST_NEWTON_STEPS):
            is_near = self.method.is_near
            gap = self.measure() if is_near else self.visit()
            objective = problem.objective(self.z, self.size)
            if step:
                monitor.record(objective, gap, self.method.length)
            if is_near:
                stalls = 0 if gap < least_gap else stalls + 1
                least_gap = min(least_gap, gap)
            is_exact = problem.is_single_norm and not problem.has_limits and objective <= problem.floor
            if least_gap <= self._tol or stalls > tuning.MOST_STALLS or is_exact or monitor.limit_reached():
                return self.penalties.candidate(self.z, self.y, self.method.multiplier_scale)
            self.decide()
            if self.has_failed:
                break
        return None

    def visit(self) -> float:
        """Take the planned step, and sum the model there. Returns a guess at the gap."""
        loss = self.problem.main.loss
        weighing = self._weighing()
        model = self.problem.rows.sweep(_visit, self._step(), weighing, read=[loss], write=[self._vectors])
        self._model: _Model | None = model
        self.size = weighing.smoothing.size(model.value)
        return min(self.method.gain + model.smoothing_error / (model.value or 1.0), 1.0)

    def measure(self) -> float:
        """Take the planned step, and return the gap that its multipliers give."""
        loss = self.problem.main.loss
        found = self.problem.rows.sweep(_measure, self._step(), read=[loss], write=[self._vectors])
        self._model = None
        self.size = float(found.size.value)
        return self.method.gap(self.size, found.dual_size.value, found.dual_value)

    def decide(self) -> None:
        """Plan the next step from the model at the last visit."""
        problem = self.problem
        method = self.method
        weighing = self._weighing()
        model = self._model or problem.rows.sweep(_sum_model, weighing, read=[problem.main.loss], write=[self._vectors])
        sums = model.value, model.smoothing_error, model.within_smoothing, model.largest.value
        self._even_weight = weighing.common + model.lumped[0] / model.lumped[1]
        self._lumpings_left -= bool(weighing.light)
        gradient = problem.to_basis(model.product)
        if not self.penalties.is_empty:
            method.decide(sums, self._small_hessian(model.gram), gradient)
        elif not method.revise(sums):
            self._dz[:] = self._direction(model.gram, gradient)
            last_gain = method.gain
            method.plan_step(sums, self._dz @ gradient, self._movement(self._dz))
            # Beside a sparse factorisation, a line search costs next to nothing.
            is_long = method.length > (1.0 if problem.basis.is_sparse else tuning.LONG_STEP)
            is_slow = weighing.smoothing.power > 2 and method.gain > last_gain / tuning.SLOW_NEWTON_GAIN
            if (is_long or is_slow) and problem.main.loss.is_symmetric:
                method.length = self._line_search(model, weighing.smoothing)
            self._z += method.length * self._dz

    def _movement(self, dz: np.ndarray) -> float:
        """The root mean square of Q dz, without the row scales. A dense basis makes that the length of dz."""
        Q = self.problem.main.design.matrix
        length = (
            np.linalg.norm(Q @ dz) / self.problem.m**0.5
            if self.problem.basis.is_sparse and Q is not None
            else np.linalg.norm(dz)
        )
        return float(length) / self.spread

    def _line_search(self, model: _Model, now: Smoothing) -> float:
        """The step length. The trials may use y, since the step writes it anew."""
        rows = self.problem.rows
        d = rows.vector()
        largest_d = rows.sweep(_fitted, self.problem.from_basis(self._dz), write=[d]).value
        line = Line(rows, self.r, d, self.y, now.power)
        return line.search(now.size(model.value), self.method.gain, model.largest.value, largest_d).length

    def _step(self) -> _Step:
        """For the next visit. The first one moves to the start."""
        length = self.method.length
        dx = self.problem.from_basis(self._dz) if length else self._first_move
        self._first_move = None
        return _Step(dx, length, self._even_weight)

    def _weighing(self) -> _Weighing:
        now = Smoothing(*self.method.smoothing)
        needs_gram = self._complement is None
        if now.power == 2:
            skew = abs(self.problem.main.loss.quantile_skew)
            return _Weighing(now, (1 - skew) * (1 / now.unit), 0.0, needs_gram and skew > 0)
        lumps = self._lumpings_left > 0 and (now.power == 1 or self.method.gain > tuning.LEAST_LUMPED_GAP)
        return _Weighing(now, now.h if now.power > 2 else 0.0, tuning.LIGHT_ROW if lumps else 0.0, needs_gram)

    def _whole_gram(self, gram: Gram | None) -> Gram:
        """With the even part of the weights."""
        plain = self.problem.basis.plain_grams[self.problem.main_number] if self._even_weight or gram is None else None
        if plain is None:
            assert gram is not None
            return gram
        if isinstance(plain, RowWeights):
            return RowWeights(self._even_weight + (gram.weights if isinstance(gram, RowWeights) else 0 * plain.weights))
        return self._even_weight * plain + (0.0 if gram is None else np.asarray(gram))

    def _small_hessian(self, gram: Gram | None) -> np.ndarray:
        H = self.problem.main.design.dense_gram(self._whole_gram(gram))
        if is_nearly_singular(H):  # only the penalties and limits tell some columns apart
            return H + tuning.SPARSE_SHIFT * H.diagonal().max() * np.eye(len(H))
        return H

    def _direction(self, gram: Gram | None, gradient: np.ndarray) -> np.ndarray:
        """The Newton step, where there is only the main term."""
        if self._complement is not None:
            weights = np.asarray(self._vectors[2]) + self._even_weight
            if (dz := self._complement.solve(weights, gradient)) is not None:
                return dz
            gram = self.problem.rows.gram(self._vectors[2])
        system = self.problem.basis.system
        system.factor([self._whole_gram(gram)])
        return system.solve(gradient).z


def _scales(block: Block) -> np.ndarray:
    if block.scale is not None:
        return block.scale
    return _ONES[: block.size] if block.size <= len(_ONES) else np.ones(block.size)


@rowless
def _start(block: Block, b: np.ndarray, rows: Rows) -> tuple[float, float, float, float]:
    for vector, value in zip(rows, (b, 0.0, 0.0, 0.0), strict=True):
        vector[:] = value
    return smoothing.start_sums(rows[0], _scales(block))


def _fitted(block: Block, d: np.ndarray, dx: np.ndarray) -> Largest[float]:
    d[:] = block.dot(dx)
    return Largest(Norm.of(d, np.inf).largest)


def _take(block: Block, rows: Rows, step: _Step) -> None:
    if step.dx is not None and step.length:
        smoothing.take_step(rows, block.dot(step.dx), step.length, step.even_weight)
    elif step.dx is not None:  # the move to the start, which has no multipliers
        np.subtract(rows[0], block.dot(step.dx), out=rows[0])


def _visit(block: Block, loss: Loss, rows: Rows, step: _Step, weighing: _Weighing) -> _Model:
    _take(block, rows, step)
    return _sum_model(block, loss, rows, weighing)


def _measure(block: Block, loss: Loss, rows: Rows, step: _Step) -> _Measures:
    _take(block, rows, step)
    r, _, _, y = rows
    return _Measures(loss.size(r), loss.dual_size(y), r @ y - loss.dual_curvature(y))


def _sum_model(block: Block, loss: Loss, rows: Rows, weighing: _Weighing) -> _Model:
    _, g, w, _ = rows
    scales = _scales(block)
    value, smoothing_error, within, largest = loss.smoothed_model(rows, scales, weighing.smoothing)
    if weighing.common:
        w -= weighing.common
    lumped = smoothing.lump(w, scales, weighing.light) if weighing.light else (0.0, 1.0)
    gram = block.gram(w) if weighing.needs_gram else None
    return _Model(value, smoothing_error, within, Largest(largest), gram, block.tdot(g), lumped)
