"""The Newton method of `kernels.newton` on rows of any kind, at one sweep a step.

Each step solves with QᵀWQ, where the weights W are w + `even_weight`. The even part's Gram matrix is a multiple of the
known QᵀQ, so only rows with w > 0 are summed. On tall data the light rows are *lumped*: they give up their w, and all
rows get an even share of it. The matrix is still the exact one for those weights, so the multipliers balance exactly.
"""

from typing import NamedTuple

import numpy as np

from ....kernels import descent, newton
from ....kernels.newton import Goal, Plan, Sums
from ....kernels.padded import zeros
from ....problem.losses import Loss, Norm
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

    plan: Plan
    common: float
    light: float
    needs_gram: bool


class _Measures(NamedTuple):
    size: Norm
    dual_size: Norm
    dual_value: float  # rᵀy less the conjugate


class NewtonIterate:
    """Call `begin`, and then `visit` and `decide` in turn. `z` is where the next visit will be.

    `r`, `y` and `size` are the residuals, the multipliers and the main term's size at the last visit.
    """

    def __init__(self, problem: Normalised, penalties: PenaltiesAndConstraints, tol: float) -> None:
        self.problem = problem
        self.penalties = penalties
        loss = problem.main.loss
        self._vectors = tuple(problem.rows.vector() for _ in range(4))
        self.r = self._vectors[0]
        self.y = self._vectors[3]
        self._z, self._dz = zeros(2, problem.k)
        (logs, count, squares), total = problem.rows.sweep(_start, read=[problem.b], write=[self._vectors])
        self._typical_residual = float(np.exp(logs / max(count, 1.0)))
        self.effective_rows = total**2 / squares  # Kish's effective sample size, for the row scales
        self.goal = Goal(
            p=float(loss.p),
            quantile_skew=loss.quantile_skew,
            has_penalties=not problem.is_single_norm,
            rows=float(problem.m),
            spread=(squares / problem.m) ** 0.5,
            noise=problem.noise(self._z),
            tol=tol,
            wanted=0.0,
        )
        self._even_weight = 0.0
        is_tall = problem.main.design.matrix is None and problem.m >= tuning.LEAST_LUMPED_ROWS_PER_COLUMN * problem.k
        self._lumpings_left = tuning.MOST_LUMPINGS if is_tall and (loss.is_absolute or loss.p > 2) else 0
        self._complement = Complement.where_it_pays(problem)

    def begin(self, start: WarmStart | None = None) -> None:
        """From the origin, if there is no other start."""
        self._first_move = None
        residual = self._typical_residual
        if start is not None:
            self._z[: self.problem.k] = start.z
            self._first_move = self.problem.from_basis(start.z)
            residual = start.error / self.goal.spread
        self.plan = newton.first_plan(self.goal, residual, self.penalties.arrays is not None, start is not None)

    @property
    def z(self) -> np.ndarray:
        return self._z[: self.problem.k].copy()

    @property
    def has_failed(self) -> bool:
        return bool(np.isnan(self.plan.gain))

    @property
    def step_size(self) -> float:
        """The root mean square change of the unweighted residuals in the next visit."""
        return abs(self.plan.length) * self._movement(self._dz[: self.problem.k])

    def converge(self, monitor: Monitor) -> Candidate | None:
        """Iterate until the gap is closed or stalls, or a limit is reached. None if the steps fail or run out."""
        problem = self.problem
        least_gap = np.inf
        stalls = 0
        for step in range(newton.MOST_STEPS):
            is_near = self.plan.near
            gap = self.measure() if is_near else self.visit()
            objective = problem.objective(self.z, self.size)
            if step:
                monitor.record(objective, gap, self.plan.length)
            if is_near:
                stalls = 0 if gap < least_gap else stalls + 1
                least_gap = min(least_gap, gap)
            is_exact = problem.is_single_norm and not problem.has_limits and objective <= problem.floor
            if least_gap <= self.goal.tol or stalls > tuning.MOST_STALLS or is_exact or monitor.limit_reached():
                return self.penalties.candidate(self.z, self.y, self.plan.multiplier_scale)
            self.decide()
            if self.has_failed:
                break
        return None

    def visit(self) -> float:
        """Take the planned step, and sum the model there. Returns a guess at the gap."""
        plan = self.plan
        model = self.problem.rows.sweep(
            _visit,
            self._move(),
            self._even_weight,
            self._weighing(),
            read=[self.problem.main.loss],
            write=[self._vectors],
        )
        self._model: _Model | None = model
        self.size = plan.unit * (model.value / np.float64(plan.unit)) ** (1 / plan.power)
        return min(plan.gain + model.smoothing_error / (model.value or 1.0), 1.0)

    def measure(self) -> float:
        """Take the planned step, and return the gap that its multipliers give."""
        size, dual_size, dual_value = self.problem.rows.sweep(
            _measure, self._move(), self._even_weight, self.plan, read=[self.problem.main.loss], write=[self._vectors]
        )
        self._model = None
        self.size = float(size.value)
        return newton.gap_of(self.goal, self.plan, self.size, float(dual_size.value), dual_value)

    def decide(self) -> None:
        """Plan the next step from the model at the last visit."""
        problem = self.problem
        weighing = self._weighing()
        model = self._model or problem.rows.sweep(_sum_model, weighing, read=[problem.main.loss], write=[self._vectors])
        sums = Sums(model.value, model.smoothing_error, model.within_smoothing, model.largest.value)
        self._even_weight = weighing.common + model.lumped[0] / model.lumped[1]
        self._lumpings_left -= bool(weighing.light)
        gradient = zeros(1, problem.k)[0]
        gradient[: problem.k] = problem.to_basis(model.product)
        if self.penalties.arrays is not None:
            H = self._small_hessian(model.gram)
            self.plan = newton.decide(self.goal, self.plan, sums, H, gradient, self.penalties.arrays, self._z, self._dz)
            return
        is_revised, self.plan = newton.revise(self.goal, self.plan, sums, None, self._z, self._dz)
        if not is_revised:
            self._dz[: problem.k] = dz = self._direction(model.gram, gradient[: problem.k])
            self.plan = newton.plan_step(
                self.goal, self.plan, sums, self._dz @ gradient, self._movement(dz), None, self._z
            )
            # Beside a sparse factorisation, a line search costs next to nothing.
            is_worth_search = self.plan.length > (1.0 if problem.basis.is_sparse else tuning.LONG_STEP)
            if is_worth_search and problem.main.loss.is_symmetric:
                self.plan = self.plan._replace(length=self._line_search(dz, sums))
            self._z += self.plan.length * self._dz

    def _movement(self, dz: np.ndarray) -> float:
        """The root mean square of Q dz, without the row scales. A dense basis makes that the length of dz."""
        Q = self.problem.main.design.matrix
        length = (
            np.linalg.norm(Q @ dz) / self.problem.m**0.5
            if self.problem.basis.is_sparse and Q is not None
            else np.linalg.norm(dz)
        )
        return float(length) / self.goal.spread

    def _line_search(self, dz: np.ndarray, sums: Sums) -> float:
        """The step length. The trials may use y, since the step writes it anew."""
        rows = self.problem.rows
        d = rows.vector()
        largest_d = rows.sweep(_fitted, self.problem.from_basis(dz), write=[d]).value
        line = Line(rows, self.r, d, self.y, self.plan.power)
        size = self.plan.unit * (sums.value / np.float64(self.plan.unit)) ** (1 / self.plan.power)
        return line.search(size, self.plan.gain, sums.top, largest_d).length

    def _move(self) -> np.ndarray | None:
        """What to multiply the rows by for the next visit's change of the residuals, if there is one."""
        first_move = self._first_move
        self._first_move = None
        return self.problem.from_basis(self._dz[: self.problem.k]) if self.plan.length else first_move

    def _weighing(self) -> _Weighing:
        plan = self.plan
        needs_gram = self._complement is None
        if plan.power == 2:
            skew = abs(self.goal.quantile_skew)
            return _Weighing(plan, (1 - skew) * (1 / plan.unit), 0.0, needs_gram and skew > 0)
        lumps = self._lumpings_left > 0 and (plan.power == 1 or plan.gain > tuning.LEAST_LUMPED_GAP)
        return _Weighing(plan, plan.h if plan.power > 2 else 0.0, tuning.LIGHT_ROW if lumps else 0.0, needs_gram)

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
        k = self.problem.k
        H = zeros(k, k)
        H[:, :k] = self.problem.main.design.dense_gram(self._whole_gram(gram))
        if is_nearly_singular(H[:, :k]):  # only the penalties and limits tell some columns apart
            H[range(k), range(k)] += tuning.SPARSE_SHIFT * H.diagonal().max()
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
        return np.require(block.scale, requirements=["C", "W"])
    return _ONES[: block.size] if block.size <= len(_ONES) else np.ones(block.size)


@rowless
def _start(block: Block, b: np.ndarray, rows: Rows) -> tuple[tuple[float, float, float], float]:
    for vector, value in zip(rows, (b, 0.0, 0.0, 0.0), strict=True):
        vector[:] = value
    scales = _scales(block)
    return newton.typical(rows[0], scales), float(scales.sum())


def _fitted(block: Block, d: np.ndarray, dx: np.ndarray) -> Largest[float]:
    d[:] = block.dot(dx)
    return Largest(Norm.of(d, np.inf).largest)


def _step(block: Block, rows: Rows, dx: np.ndarray | None, even_weight: float, length: float) -> None:
    if dx is not None and length:
        newton.move(rows, block.dot(dx), length, even_weight)
    elif dx is not None:  # the move to the start, which has no multipliers
        np.subtract(rows[0], block.dot(dx), out=rows[0])


def _visit(
    block: Block, loss: Loss, rows: Rows, dx: np.ndarray | None, even_weight: float, weighing: _Weighing
) -> _Model:
    _step(block, rows, dx, even_weight, weighing.plan.length)
    return _sum_model(block, loss, rows, weighing)


def _measure(block: Block, loss: Loss, rows: Rows, dx: np.ndarray | None, even_weight: float, plan: Plan) -> _Measures:
    _step(block, rows, dx, even_weight, plan.length)
    r, _, _, y = rows
    return _Measures(loss.size(r), loss.dual_size(y), r @ y - loss.dual_curvature(y))


def _sum_model(block: Block, loss: Loss, rows: Rows, weighing: _Weighing) -> _Model:
    _, g, w, _ = rows
    scales = _scales(block)
    sums = loss.smoothed_model(rows, scales, weighing.plan)
    if weighing.common:
        w -= weighing.common
    lumped = descent.lump(w, scales, weighing.light) if weighing.light else (0.0, 1.0)
    gram = block.gram(w) if weighing.needs_gram else None
    return _Model(sums.value, sums.blur, sums.within, Largest(sums.top), gram, block.tdot(g), lumped)
