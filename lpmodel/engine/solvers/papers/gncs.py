"""Descent along weighted least-squares directions, with a line search, for 1 < p < ∞.

With the gradient g = sign(r)·|r|^(p − 1) and any weights W, the direction solves QᵀWQ dz = Qᵀg. Then y = g − W Q dz
has Qᵀy = 0, so every iteration yields a proof. GNCS and IRLS differ only in their weights.
"""

import numpy as np

from ....kernels import descent
from ....problem.losses import Norm
from ....problem.powers import dual_exponent
from ....result import Status
from ... import tuning
from ...linalg.blocks import Block, Gram, RowWeights
from ...linalg.rows import rowless
from ...linalg.sums import Largest
from ..contract import Candidate, Monitor
from ..line_search import Line, Trial
from ..normalised import Normalised

# The multipliers start this share short of the gradient, which is then their distance from complementary slackness.
_FIRST_ETA = 0.025


class GncsIterate:
    """z, its residuals r and gradient g, the weights w + `even_weight`, the last direction d = Q dz, and y.

    `complementary` chooses the weights of GNCS over those of IRLS.
    """

    def __init__(self, problem: Normalised, complementary: bool) -> None:
        self.problem = problem
        self.complementary = complementary
        self.r, self.g, self.w, self.d, self.y = (problem.rows.vector() for _ in range(5))
        self.z = np.zeros(problem.k)
        self.largest = problem.rows.sweep(_start, read=[problem.b], write=[self.r, self.d, self.y]).largest
        self.gap: float = 1.0

    def set_power(self, p: float) -> None:
        self.p = p
        self._line = Line(self.problem.rows, self.r, self.d, self.g, p)
        self.gap = 1.0
        self._accept(self._line.at(0.0, self.largest or 1.0), np.zeros(self.problem.k), keep_y=False)
        self._first_objective = self._objective
        self._eta = _FIRST_ETA

    def iterate(self) -> float:
        """One direction and one line search. Returns the step length."""
        problem = self.problem
        dz = self._solve()
        y_dot_r, dual_norm, slope, largest_d = problem.rows.sweep(
            _direction,
            problem.from_basis(dz),
            self.even_weight,
            self.p,
            read=[self.r, self.g, self.w],
            write=[self.d, self.y],
        )
        trial = self._line.search(self.norm, slope / self._objective, self.largest, largest_d.value)
        self._accept(trial, dz, keep_y=True)
        self.gap = max(0.0, 1 - y_dot_r / dual_norm.value / self.norm) if y_dot_r > 0 else 1.0
        return trial.length

    def _solve(self) -> np.ndarray:
        """Weigh the rows anew, and return the direction."""
        problem = self.problem
        p = self.p
        # Rows far below the largest have no curvature at large p, and would let the step run wild where only they
        # matter. A little uniform curvature, fading with the gap, keeps it sane.
        usual = (p - 1) * self._objective / problem.m / self.largest**2 if p > 2 else 0.0
        damping = 1e-3 * max(min(self.gap, 1e-2), 1e-12) * usual
        eta = self._eta if self.complementary and p < 2 else 0.0
        rule = eta, p if self.complementary else 2.0, 1e-2 * damping, 1e-15 * self.largest
        gram, product = problem.rows.sweep(_normal_equations, rule, read=[self.r, self.g, self.y], write=[self.w])
        self.even_weight = damping
        if isinstance(gram, RowWeights):
            problem.basis.system.factor([RowWeights(gram.weights + damping)])
        else:  # QᵀQ is m times the identity
            problem.basis.system.factor([gram], shift=damping * problem.m)
        return problem.basis.system.solve(problem.to_basis(product)).z

    def _accept(self, trial: Trial, dz: np.ndarray, keep_y: bool) -> None:
        """Move to the trial point, and put g and y in the unit of its largest residual."""
        rescale = (trial.unit / trial.largest) ** (self.p - 1) if trial.largest else 1.0
        y_rescale = min((self.largest / trial.largest) ** (self.p - 1), 1e100) if keep_y and trial.largest else 0.0
        sizes = self.problem.rows.sweep(
            _step_rows, trial.length, rescale, y_rescale, read=[self.d], write=[self.r, self.g, self.y]
        )
        self.z = self.z + trial.length * dz
        self.norm = trial.norm
        self.largest = trial.largest
        self._objective = self.largest * (self.norm / self.largest) ** self.p  # rᵀg
        if keep_y:
            slackness, excess = sizes.value
            self._eta = max(slackness / self._first_objective, excess, 1e-300)


def descend(problem: Normalised, monitor: Monitor, complementary: bool, most_iterations: int) -> Candidate:
    """Iterate to a proven gap. A large p is reached in stages, each of which starts at a quarter of its power."""
    point = GncsIterate(problem, complementary)
    target = max(problem.target / 2, 4e-16)
    stages = max(0, int(np.ceil(np.log(problem.p / 8) / np.log(4))))
    point.set_power(problem.p / 4**stages)
    best_gap: float = np.inf
    since_best = 0
    stopped = Status.ITERATION_LIMIT
    for _ in range(most_iterations):
        if stages and point.p * point.gap <= 0.3:
            stages = stages - 1
            best_gap = np.inf
            point.set_power(problem.p / 4**stages)
        if point.norm <= problem.floor or (point.gap <= target and not stages) or since_best > tuning.PATIENCE:
            stopped = Status.INACCURATE
            break
        if limit := monitor.limit_reached():
            stopped = limit
            break
        length = point.iterate()
        best_gap, since_best = (point.gap, 0) if point.gap < best_gap else (best_gap, since_best + 1)
        monitor.record(point.norm, point.gap if not stages else np.nan, length)
    return Candidate(point.z, [point.y], stopped=stopped)


@rowless
def _start(block: Block, b: np.ndarray, r: np.ndarray, d: np.ndarray, y: np.ndarray) -> Norm:
    r[:] = b
    d[:] = y[:] = 0
    return Norm.of(r, np.inf)


@rowless
def _step_rows(
    block: Block,
    d: np.ndarray,
    r: np.ndarray,
    g: np.ndarray,
    y: np.ndarray,
    length: float,
    rescale: float,
    y_rescale: float,
) -> Largest:
    """Take the step, and return the two measures of slackness that set η. A `y_rescale` of zero restarts y."""
    sizes = descent.accept_step(r, d, length, g, rescale, y, y_rescale)
    if y_rescale == 0:
        np.multiply(g, 1 - _FIRST_ETA, out=y)
    return Largest(np.array(sizes))


def _normal_equations(
    block: Block, r: np.ndarray, g: np.ndarray, y: np.ndarray, w: np.ndarray, rule: tuple[float, ...]
) -> tuple[Gram, np.ndarray]:
    descent.gncs_weights(r, g, y, rule, w)
    return block.gram(w), block.tdot(g)


def _direction(
    block: Block,
    r: np.ndarray,
    g: np.ndarray,
    w: np.ndarray,
    d: np.ndarray,
    y: np.ndarray,
    dx: np.ndarray,
    even_weight: float,
    p: float,
) -> tuple[float, Norm, float, Largest]:
    d[:] = block.dot(dx)
    y_dot_r, slope, largest = descent.gncs_multipliers(r, g, w, even_weight, d, y)
    return y_dot_r, Norm.of(y, dual_exponent(p)), slope, Largest(largest)
