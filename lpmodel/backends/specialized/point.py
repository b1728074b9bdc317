"""The iterate of the interior-point method, and its Newton directions. `kernels.interior` defines the symbols."""

import os
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...certificate.bound import exponent, lower_bound, with_ridge
from ...design.blocks import Block
from ...design.rows import rowless
from ...design.sums import Largest, Norm, conjugate, norm
from ...kernels import interior
from ...normalise import Normalised
from ..contract import Candidate, Split
from .limits import Limits

_START = float(os.environ.get("START", 1.3))
# The projection's own rounding errors are those of its dz times D, so it leaves the flattest directions alone.
_PROJECTION_DAMPING = 1e-13
# Along a direction that only one-sided limits see, the barrier alone would push z off to infinity.
_PROXIMITY = float(os.environ.get("PROX", 1e-2))


class Progress(NamedTuple):
    value: float  # N
    gap: float  # what the multipliers would prove if they were feasible
    infeasibility: float  # of the multipliers
    violation: float  # of the limits


class Step(NamedTuple):
    primal: float
    dual: float
    barrier: float = 0.0  # the μ to reset the multipliers to, in a primal method


@dataclass(frozen=True)
class Direction:
    """The small part of a direction; its per-row part is in the point's `move`."""

    dz: np.ndarray
    dt: float  # relative
    longest_primal: float
    longest_dual: float
    products: tuple[float, float, float, float]  # complementarity: now, and by primal step, dual step and both

    def complementarity(self, primal: float, dual: float) -> float:
        now, by_primal, by_dual, by_both = self.products
        return max(now + primal * by_primal + dual * by_dual + primal * dual * by_both, 0.0)


class Point:
    """`p` is the exponent being minimised, which a method may change between iterations.

    Above p = 2 the unit t of the gradient follows the norm, as one more unknown fixed by Σs·g = constant·t. Otherwise
    the multipliers would have to travel through p times as many orders of magnitude as the residuals do.
    """

    def __init__(self, problem: Normalised, p: float) -> None:
        self.problem, self.p, rows = problem, p, problem.rows
        self.z, self.t = np.zeros(problem.k), _START if p > 2 else float(os.environ.get("START1", 1.0))
        self.state, self.move = [rows.vector() for _ in range(5)], [rows.vector() for _ in range(4)]
        self.y, self._spare_y = rows.vector(), rows.vector()
        rows.sweep(_start, self.t, 1 / p, read=[problem.b], write=[*self.state, *self.move])
        self.limits = Limits(problem, self.t / 2) if problem.has_limits else None
        self.count = 2 * problem.m + (self.limits.count if self.limits else 0)
        self._system = problem.system()
        self._ridge_gram = 2 * (problem.ridge_matrix.T @ problem.ridge_matrix) if problem.has_ridge else None
        self._mass, self._share = 0.0, 1.0

    @property
    def mu(self) -> float:
        return self.complementarity / self.count

    @property
    def _proximity(self) -> float:
        return _PROXIMITY * self.mu / self.problem.reach**2

    @property
    def imbalance(self) -> float:
        """The mean of |log(g/gradient)|, weighted by s·g."""
        return exponent(self.p) * self.problem.rows.sweep(_imbalance, read=self.state) / self._weight

    def advance(self, step: Step, direction: Direction | None) -> Progress:
        """Take a step, measure the new point, and collect its Newton system: one pass over the rows."""
        problem = self.problem
        if direction is not None:
            self.z, self.t = self.z + step.primal * direction.dz, self.t * (1 + step.primal * direction.dt)
        ridge = problem.ridge_terms(self.z)
        ridge_root, power = norm(ridge), exponent(self.p)
        if 2 < self.p < np.inf and self._mass:
            # The ridge term's weight t^(1 − p) is far from linear in t, so keep t from falling below that term's part.
            self.t = max(self.t, (ridge_root / self._mass**0.5) ** (2 / power))
        sums = problem.rows.sweep(_advance, step, self.t, self.p, read=self.move, write=[*self.state, self.y])
        self._gram, self._base, self._border, self._constant, self.complementarity, self._weight = sums[:6]
        self._corner, size, level, dual_norm, y_size, product = sums[6:]
        self._solve = None

        value = with_ridge(size.value, ridge_root, self.p)
        # The ridge term's weight in the unit of g; and the factor that turns multipliers into those of N.
        if self.p == np.inf:
            self._omega = self._mass or self._weight / self.t
            self._to_norm = 1 / self._omega
        else:
            self._omega = min(np.float64(self.t) ** (1 - power) / power, 1e150)
            if self.p > 2 and ridge_root:
                # Until t is close, t^(1 − p) may be no weight at all. A weight of the order of μ stands in for it.
                standby = self.complementarity / self.count / power * min(1.0, problem.m / ridge_root**2)
                self._share = self._omega / max(self._omega, standby)
                self._omega = max(self._omega, standby)
            self._to_norm = (self.t / value) ** (power - 1)
        self._to_norm = self._to_norm if problem.has_ridge else 1 / dual_norm.value
        self._ridge_weight = power * self._omega * ridge_root**2 if self.p < np.inf else 0.0
        self._ridge_pull = 2 * self._omega * (ridge @ problem.ridge_matrix)
        self._mass = self._mass or (self._weight + self._ridge_weight) / self.t

        defect, terms = (
            problem.lower(product) - self._ridge_pull,
            problem.m**0.5 * y_size.value + norm(self._ridge_pull),
        )
        violation = 0.0
        if self.limits:
            self.limits.advance(*step)
            violation, spent, pull, pull_size = self.limits.measure(self.z)
            violation = max(violation, problem.violation(self.z, size.value) / 100)
            level, defect, terms = level - spent, defect - pull, terms + pull_size
            self.complementarity += self.limits.slack @ self.limits.lam
        self._defect = defect
        level += 2 * self._omega * ridge_root**2
        curvature = (
            (power * self._omega * self._to_norm * ridge_root * value ** (power / 2 - 1)) ** 2 if ridge_root else 0.0
        )
        bound = lower_bound(value, level * self._to_norm, dual_norm.value * self._to_norm, curvature, self.p)
        return Progress(float(value), abs(1 - bound / value), float(norm(defect) / terms), violation)

    def _factor(self, damping: float = 0.0) -> Any:
        H = self.problem.lower_gram(self._gram)
        if self._ridge_gram is not None:
            H = H + self._omega * self._ridge_gram
        if self.limits:
            H = H + self._proximity * self.limits.identity
        G, weights = (self.limits.stacked, self.limits.weights(H)) if self.limits else (None, None)
        return self._system.update(H, G, weights, damping, None if damping else self._in_basis)

    def _in_basis(self, T: np.ndarray) -> np.ndarray:
        problem = self.problem
        gram = problem.rows.transformed(problem.lift(T)).sweep(_gram, self.t, self.p, write=self.state)
        ridge = problem.ridge_matrix @ T
        return gram + 2 * self._omega * (ridge.T @ ridge) + (self._proximity * (T.T @ T) if self.limits else 0)

    def right_side(self, second: float) -> None:
        """Collect the right side anew, with the products of the last direction weighed by `second`."""
        self._base, self._constant = self.problem.rows.sweep(
            _right_side, second, self.p, read=[*self.state, *self.move]
        )

    def direction(self, mu: float, second: float = 0.0, correct: bool = False) -> Direction:
        """The Newton direction towards complementarity μ. With `correct`, also collect its corrector's right side."""
        problem, limits = self.problem, self.limits
        solve = self._solve = self._solve or self._factor()
        rhs = problem.lower(self._base[0] + mu * self._base[1]) - self._ridge_pull
        dz, dt = solve(rhs - limits.pull(mu, second) if limits else rhs), 0.0
        if self.p > 2:
            border, slope = problem.lower(self._border), (exponent(self.p) - 1) * self._share
            per_dt = solve(border + slope * self._ridge_pull)
            drift = self._weight + self._ridge_weight - self._mass * self.t
            constant = self._constant[0] + mu * self._constant[1] + drift
            dt = (constant + border @ dz) / (self._corner + slope * self._ridge_weight - border @ per_dt)
            dz = dz + dt * per_dt
        arguments = problem.lift(dz), dt, mu, second, correct, self.p
        primal, dual, products, corrector = problem.rows.sweep(_expand, *arguments, read=self.state, write=self.move)
        primal, dual = max(primal.value, -dt), dual.value
        if correct:
            self._base, self._constant = corrector
        if limits:
            of_limits = limits.expand(dz, mu, second)
            primal, dual, products = max(primal, of_limits[0]), max(dual, of_limits[1]), products + of_limits[2:]
        return Direction(dz, dt, 1 / np.float64(primal), 1 / np.float64(dual), (self.complementarity, *products))

    def projected_snapshot(self) -> Candidate:
        """A snapshot without the multipliers' remaining infeasibility, removed where it costs least: at active rows.

        Where the solution is not unique, z keeps drifting, and the rounding of that drift is multiplied by D.
        """
        problem, limits = self.problem, self.limits
        dz = self._factor(_PROJECTION_DAMPING)(self._defect)
        problem.rows.sweep(_project, problem.lift(dz), self.t, self.p, write=[*self.state, self.y])
        if limits:
            limits.project(dz)
        return self.snapshot()

    def snapshot(self) -> Candidate:
        """The current point, safe from later steps until the next snapshot. Its split and y's scale are not."""
        y, self.y, self._spare_y = self.y, self._spare_y, self.y
        candidate = Candidate(self.z, y, split=Split(*self.state[:4]))
        self.snapshot_scale = float(self._to_norm)
        if self.limits:
            candidate.inequality, candidate.equality = self.limits.reported, self.limits.nu
        return candidate


@rowless
def _start(block: Block, b: np.ndarray, *arguments: Any) -> None:
    *vectors, t, alpha = arguments
    interior.start(b, tuple(vectors[:5]), t, alpha)
    for vector in vectors[5:]:
        vector[:] = 0


def _right_side(block: Block, *arguments: Any) -> tuple[np.ndarray, np.ndarray]:
    *vectors, second, p = arguments
    base, per_mu, *constants = interior.right_side(tuple(vectors[:5]), tuple(vectors[5:]), second, 1 / p)
    return np.array([block.tdot(base), block.tdot(per_mu)]), np.array(constants)


def _advance(block: Block, *arguments: Any) -> tuple:
    *vectors, y, step, t, p = arguments
    move, state = tuple(vectors[:4]), tuple(vectors[4:])
    interior.advance(state, move, y, *step)
    D, w, products, weight, corner = interior.linearise(state, t, 1 / p)
    base, constant = _right_side(block, *state, *move, 0.0, p)
    r = state[0] - state[1]
    sizes = Norm.of(r, p), r @ y, Norm.of(y, conjugate(p)), Norm.of(y, 2.0), block.tdot(y)
    return block.gram(D), base, block.tdot(w) if p > 2 else None, constant, products, weight, corner, *sizes


def _expand(block: Block, *arguments: Any) -> tuple:
    *vectors, dx, dt, mu, second, correct, p = arguments
    primal, dual, *products = interior.expand(
        tuple(vectors[:5]), tuple(vectors[5:]), block.dot(dx), dt, mu, second, 1 / p
    )
    return Largest(primal), Largest(dual), np.array(products), _right_side(block, *vectors, 1.0, p) if correct else None


def _project(block: Block, *arguments: Any) -> None:
    *state, y, dx, t, p = arguments
    y -= interior.linearise(tuple(state), t, 1 / p)[0] * block.dot(dx)


@rowless
def _imbalance(
    block: Block, u: np.ndarray, v: np.ndarray, z_u: np.ndarray, z_v: np.ndarray, defect: np.ndarray
) -> float:
    return (u + v) @ np.abs(defect)


def _gram(block: Block, *arguments: Any) -> np.ndarray:
    *state, t, p = arguments
    return block.gram(interior.linearise(tuple(state), t, 1 / p)[0])
