"""Descent along weighted least-squares directions, with a line search, for 1 < p < ∞.

With the gradient g = sign(r)·|r|^(p − 1) and any weights W, the direction solves QᵀWQ dz = Qᵀg. Then y = g − W Q dz
has Qᵀy = 0, so every iteration yields a proof. GNCS and IRLS differ only in their weights.
"""

from typing import NamedTuple

import numpy as np

from ...kernels import descent
from ...result import Status
from ..linalg.blocks import Block, Gram, Unformed
from ..linalg.rows import rowless
from ..linalg.sums import Largest, Norm, conjugate
from .complement import Complement
from .contract import Candidate, Monitor
from .lumping import LIGHT, lump, may_lump
from .normalised import Normalised

# Newton's method converges in a few steps from the solution at a quarter of p, however large p is.
_CONTINUATION, _FIRST_POWER, _STAGE_GAP = 4.0, 8.0, 0.3
_MOST_TRIALS = 30
_PATIENCE = 15
# Light rows are lumped while the gap is above this. So many steps are enough, unless those rows do not average out.
_LUMPED_GAP, _MOST_LUMPINGS = 1e-3, 8


class Trial(NamedTuple):
    """The objective at one step length. `slope` is how fast log‖r‖_p falls, and `curvature` how fast that slows."""

    length: float
    norm: float
    unit: float  # in which g was written
    top: float
    slope: float
    curvature: float


class GncsIterate:
    """The iterate: z, its residuals r and gradient g, the last direction d = Q dz, and the multipliers y.

    The weights are w + `even`. With `approximate_hessian`, their Gram matrix is found by short cuts of our own.
    """

    def __init__(self, problem: Normalised, complementary: bool, z: np.ndarray, approximate_hessian: bool) -> None:
        self.problem, self.complementary, rows = problem, complementary, problem.rows
        self.r, self.g, self.w, self.d, self.y = (rows.vector() for _ in range(5))
        self._lumpings = _MOST_LUMPINGS if approximate_hessian and may_lump(problem) else 0
        self._complement = Complement.where_it_pays(problem) if approximate_hessian else None
        self.z = z
        self.top = rows.sweep(_start, problem.lift(z), read=[problem.b], write=[self.r, self.d, self.y]).value
        self.gap = 1.0

    def set_power(self, p: float) -> None:
        self.p, self.gap = p, 1.0
        self._settle(self._try(0.0, self.top or 1.0), np.zeros(self.problem.k), keep_y=False)
        self._first_objective, self._eta = self._objective, 0.025

    def iterate(self) -> float:
        """One direction and one line search. Returns the step length."""
        problem, dz = self.problem, self._solve()
        vectors = {"read": [self.r, self.g, self.w], "write": [self.d, self.y]}
        level, dual_norm, slope, d_top = problem.rows.sweep(_direction, problem.lift(dz), self.even, self.p, **vectors)
        trial = self._search(slope / self._objective, d_top.value)
        self._settle(trial, dz, keep_y=True)
        self.gap = max(0.0, 1 - level / dual_norm.value / self.norm) if level > 0 else 1.0
        return trial.length

    def _solve(self) -> np.ndarray:
        """Weigh the rows anew, and return the direction."""
        problem, p = self.problem, self.p
        # Rows far below the largest have no curvature at large p, and would let the step run wild where only they
        # matter. A little uniform curvature, fading with the gap, keeps it sane.
        usual = (p - 1) * self._objective / problem.m / self.top**2 if p > 2 else 0.0
        damping = 1e-3 * max(min(self.gap, 1e-2), 1e-12) * usual
        eta = self._eta if self.complementary and p < 2 else 0.0
        rule = eta, p if self.complementary else 2.0, 1e-2 * damping, 1e-15 * self.top
        if self._complement:
            descent.weigh(self.r, self.g, self.y, self.w, *rule)
            self.even, pull = damping, problem.lower(problem.rows.sweep(_product, read=[self.g]))
            if (dz := self._complement.solve(self.w + damping, pull)) is not None:
                return dz
        share = LIGHT if self._lumpings > 0 and p > 2 and self.gap > _LUMPED_GAP else 0.0
        vectors = {"read": [self.r, self.g, self.y], "write": [self.w]}
        gram, product, (light, squares) = problem.rows.sweep(_normal_equations, rule, share, **vectors)
        self.even, self._lumpings = damping + light / squares, self._lumpings - 1
        if isinstance(gram, Unformed):
            problem.frame.update([Unformed(gram.weights + self.even)])
        else:  # QᵀQ is m times the identity
            problem.frame.update([gram], diagonal=self.even * problem.m)
        return problem.frame.solve(problem.lower(product)).z

    def _try(self, length: float, unit: float) -> Trial:
        """Evaluate at a step length, in a unit close enough to the largest residual for its power to be in range."""
        for _ in range(2):
            value, slope, curvature, top = self.problem.rows.sweep(
                _evaluate, length, unit, self.p, read=[self.r, self.d], write=[self.g]
            )
            if not (top.value > 0 and abs(self.p * np.log(top.value / unit)) > 200):
                break
            unit = top.value
        value = np.float64(value)
        size = unit * (value / unit) ** (1 / self.p)
        return Trial(
            length, size, unit, top.value, slope / value, (self.p - 1) * (curvature / value - (slope / value) ** 2)
        )

    def _search(self, first_slope: float, d_top: float) -> Trial:
        """A safeguarded Newton and secant search for the minimum of the norm, at O(m) a trial."""
        low, low_slope, high, high_slope, length = 0.0, first_slope, np.inf, 0.0, 1.0
        for _ in range(_MOST_TRIALS):
            trial = self._try(length, self.top)
            falls = trial.norm <= self.norm * (1 + 1e-15)
            # The last test: what is left to gain is below the rounding error of the norm.
            if falls and (abs(trial.slope) <= 0.1 * first_slope or abs(trial.slope) * length < 1e-15):
                return trial
            if trial.slope > 0 and falls:
                low, low_slope = length, trial.slope
            else:
                high, high_slope = length, min(trial.slope, 0.0)
            if high == np.inf:
                secant = length * first_slope / max(first_slope - trial.slope, 1e-300)
                newton = length + trial.slope / max(trial.curvature, 1e-300)
                length = min(max(secant, newton if self.p > 2 else 0.0, 1.1 * length), 8 * length)
            else:
                share = low_slope / (low_slope - high_slope) if high_slope < 0 else 0.1
                length = min(low + min(max(share, 0.1), 0.9) * (high - low), low + 4 * self.top / d_top)
        return self._try(low, self.top)

    def _settle(self, trial: Trial, dz: np.ndarray, keep_y: bool) -> None:
        """Move to the trial point, and put g and y in the unit of its largest residual."""
        rescale = (trial.unit / trial.top) ** (self.p - 1) if trial.top else 1.0
        y_rescale = min((self.top / trial.top) ** (self.p - 1), 1e100) if keep_y and trial.top else 0.0
        sizes = self.problem.rows.sweep(
            _settle, trial.length, rescale, y_rescale, read=[self.d], write=[self.r, self.g, self.y]
        )
        self.z, self.norm, self.top = self.z + trial.length * dz, trial.norm, trial.top
        self._objective = self.top * (self.norm / self.top) ** self.p  # rᵀg
        if keep_y:
            slackness, excess = sizes.value
            self._eta = max(slackness / self._first_objective, excess, 1e-300)


def descend(
    problem: Normalised,
    monitor: Monitor,
    complementary: bool,
    most_iterations: int,
    start: np.ndarray | None = None,
    approximate_hessian: bool = False,
) -> Candidate:
    """Iterate to a proven gap, raising p in stages if it is large and there is no `start` for it."""
    point = GncsIterate(problem, complementary, np.zeros(problem.k) if start is None else start, approximate_hessian)
    target = max(monitor.tol / 2, 4e-16)
    stages = max(0, int(np.ceil(np.log(problem.p / _FIRST_POWER) / np.log(_CONTINUATION))))
    stages = stages if start is None else 0
    point.set_power(problem.p / _CONTINUATION**stages)
    best_gap, since_best, stopped = np.inf, 0, Status.ITERATION_LIMIT
    for _ in range(most_iterations):
        if stages and point.p * point.gap <= _STAGE_GAP:
            stages, best_gap = stages - 1, np.inf
            point.set_power(problem.p / _CONTINUATION**stages)
        if point.norm <= problem.floor or (point.gap <= target and not stages) or since_best > _PATIENCE:
            stopped = Status.INACCURATE
            break
        if limit := monitor.limit_reached():
            stopped = limit
            break
        length = point.iterate()
        best_gap, since_best = (point.gap, 0) if point.gap < best_gap else (best_gap, since_best + 1)
        monitor.record(point.norm, point.gap if not stages else np.nan, length)
    return Candidate(point.z, [point.y], stopped=stopped)


def _start(block: Block, b: np.ndarray, r: np.ndarray, d: np.ndarray, y: np.ndarray, x: np.ndarray) -> Norm:
    r[:], d[:], y[:] = b - block.dot(x) if x.any() else b, 0, 0
    return Norm.of(r, np.inf)


@rowless
def _evaluate(block: Block, r: np.ndarray, d: np.ndarray, g: np.ndarray, length: float, unit: float, p: float) -> tuple:
    *sums, top = descent.step(r, d, length, g, unit, p)
    return *sums, Largest(top)


@rowless
def _settle(
    block: Block,
    d: np.ndarray,
    r: np.ndarray,
    g: np.ndarray,
    y: np.ndarray,
    length: float,
    rescale: float,
    y_rescale: float,
) -> Largest:
    sizes = descent.settle(r, d, length, g, y, rescale, y_rescale)
    if y_rescale == 0:
        np.multiply(g, 0.975, out=y)
    return Largest(np.array(sizes))


def _normal_equations(
    block: Block, r: np.ndarray, g: np.ndarray, y: np.ndarray, w: np.ndarray, rule: tuple, share: float
) -> tuple[Gram, np.ndarray, tuple[float, float]]:
    descent.weigh(r, g, y, w, *rule)
    light, product = lump(block, w, share), block.tdot(g)
    return block.gram(w), product, light


def _product(block: Block, g: np.ndarray) -> np.ndarray:
    return block.tdot(g)


def _direction(
    block: Block,
    r: np.ndarray,
    g: np.ndarray,
    w: np.ndarray,
    d: np.ndarray,
    y: np.ndarray,
    dx: np.ndarray,
    even: float,
    p: float,
) -> tuple[float, Norm, float, Largest]:
    d[:] = block.dot(dx)
    level, slope, top = descent.balance((r, g, w, d, y), even)
    return level, Norm.of(y, conjugate(p)), slope, Largest(top)
