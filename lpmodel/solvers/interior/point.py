"""The iterate of the interior-point method, and its Newton directions. `kernels.interior` defines the symbols."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...certificate.bound import lower_bound, with_ridge
from ...design.sums import norm
from ...design.systems import Solve
from ...normalise import Normalised
from ...problem.checking import exponent
from ..contract import Candidate, Split
from . import sweeps
from .limits import Limits
from .ridge import Ridge

# The first t. Above p = 2 it must clear the largest residual, which tends to 1 as p grows.
_START, _START_ABOVE_TWO = 1.0, 1.3
# The projection's own rounding errors are those of its dz times D, so it leaves the flattest directions alone.
_PROJECTION_DAMPING = 1e-13
# Along a direction that only one-sided limits see, the barrier alone would push z off to infinity.
_PROXIMITY = 1e-2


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

    Above p = 2 the unit t of the gradient follows the norm, as one more unknown fixed by Σs·g = total·t. Otherwise
    the multipliers would have to travel through p times as many orders of magnitude as the residuals do.
    """

    def __init__(self, problem: Normalised, p: float) -> None:
        self.problem, self.p, rows = problem, p, problem.rows
        self.z, self.t = np.zeros(problem.k), _START_ABOVE_TWO if p > 2 else _START
        self.state, self.move = tuple(rows.vector() for _ in range(5)), tuple(rows.vector() for _ in range(4))
        self.y, self._spare_y = rows.vector(), rows.vector()
        rows.sweep(sweeps.start, self.t, p, read=[problem.b], write=[self.state, self.move])
        self.limits = Limits(problem, self.t / 2) if problem.has_limits else None
        self.ridge = Ridge(problem) if problem.has_ridge else None
        self._count = 2 * problem.m + (self.limits.count if self.limits else 0)
        self._system, self._total = problem.system(), 0.0

    @property
    def mu(self) -> float:
        return self.complementarity / self._count

    @property
    def relative_complementarity(self) -> float:
        return self.complementarity / self._mass

    def imbalance(self) -> float:
        """The mean of |log(g/gradient)|, weighted by s·g."""
        return exponent(self.p) * self.problem.rows.sweep(sweeps.imbalance, read=[self.state]) / self._mass

    def kkt_residual(self) -> float:
        return max(self.imbalance(), self.relative_complementarity)

    def advance(self, step: Step, direction: Direction | None) -> Progress:
        """Take a step, measure the new point, and collect its Newton system: one pass over the rows."""
        ridge = self.ridge
        if direction is not None:
            self.z, self.t = self.z + step.primal * direction.dz, self.t * (1 + step.primal * direction.dt)
            if ridge:
                ridge.move_to(self.z)
                self.t = max(self.t, ridge.least_unit(self._total, self.p)) if self.p > 2 else self.t
        rows = self.problem.rows
        sums = self._sums = rows.sweep(
            sweeps.advance, step, self.t, self.p, read=[self.move], write=[self.state, self.y]
        )
        self._right_side, self.complementarity, self._mass = sums.right_side, sums.complementarity, sums.mass
        self._solve: Solve | None = None
        if ridge:
            ridge.weigh(self.t, self._total or sums.mass / self.t, self.mu, self.p)
            self._mass += ridge.mass
        self._total = self._total or self._mass / self.t
        if self.limits:
            self.limits.advance(*step)
            self.complementarity += self.limits.slack @ self.limits.lam
        return self._measure()

    def _measure(self) -> Progress:
        problem, sums, ridge = self.problem, self._sums, self.ridge
        value = with_ridge(sums.size.value, ridge.root if ridge else 0.0, self.p)
        level, defect, terms = sums.level, problem.lower(sums.product), problem.column_length * sums.y_size.value
        self._to_norm, curvature, violation = 1.0, 0.0, 0.0
        if ridge:
            self._to_norm, of_ridge, curvature = ridge.dual_terms(self.t, value, self.p)
            level, defect, terms = level + of_ridge, defect - ridge.pull, terms + norm(ridge.pull)
        if self.limits:
            violation, spent, pull, pull_size = self.limits.measure(self.z)
            violation = max(violation, problem.violation(self.z, sums.size.value) / 100)
            level, defect, terms = level - spent, defect - pull, terms + pull_size
        self._defect = defect
        bound = lower_bound(value, level * self._to_norm, sums.dual_norm.value * self._to_norm, curvature, self.p)
        return Progress(float(value), abs(1 - bound / value), float(norm(defect) / terms), violation)

    def _factor(self, damping: float = 0.0) -> Solve:
        problem, limits, ridge = self.problem, self.limits, self.ridge
        proximity = _PROXIMITY * self.mu / problem.reach**2 if limits else 0.0

        def in_basis(T: np.ndarray) -> np.ndarray:
            gram = problem.rows.transformed(problem.lift(T)).sweep(sweeps.gram, self.t, self.p, write=[self.state])
            of_ridge = problem.ridge_matrix @ T
            return gram + proximity * (T.T @ T) + (2 * ridge.omega * (of_ridge.T @ of_ridge) if ridge else 0)

        H = problem.lower_gram(self._sums.gram)
        H = H + ridge.omega * ridge.hessian if ridge else H
        H = H + proximity * limits.identity if limits else H
        G, weights = (limits.stacked, limits.weights(H)) if limits else (None, None)
        return self._system.update(H, G, weights, damping, None if damping else in_basis)

    def collect_right_side(self, second: float) -> None:
        """Collect the right side anew, with the products of the last direction weighed by `second`."""
        self._right_side = self.problem.rows.sweep(sweeps.right_side, second, self.p, read=[self.state, self.move])

    def direction(self, mu: float, second: float = 0.0, correct: bool = False) -> Direction:
        """The Newton direction towards complementarity μ. With `correct`, also collect its corrector's right side."""
        problem, limits = self.problem, self.limits
        dz, dt = self._solve_reduced(mu, second)
        arguments = problem.lift(dz), dt, (mu, second), correct, self.p
        largest, products, corrector = problem.rows.sweep(
            sweeps.expand, *arguments, read=[self.state], write=[self.move]
        )
        self._right_side = corrector or self._right_side
        decreases = np.maximum(largest.value, (-dt, 0.0))
        if limits:
            of_limits = limits.expand(dz, mu, second)
            decreases, products = np.maximum(decreases, of_limits[:2]), products + of_limits[2:]
        primal, dual = 1 / np.abs(decreases)  # abs, for −0
        return Direction(dz, dt, primal, dual, (self.complementarity, *products))

    def _solve_reduced(self, mu: float, second: float) -> tuple[np.ndarray, float]:
        """dz and dt/t. The equation for t borders the n×n system, and costs one more solve with its factor."""
        problem, sums, ridge, parts = self.problem, self._sums, self.ridge, np.array([1.0, mu])
        solve = self._solve = self._solve or self._factor()
        rhs = problem.lower(parts @ self._right_side.product) - (ridge.pull if ridge else 0.0)
        dz = solve(rhs - self.limits.pull(mu, second) if self.limits else rhs)
        if self.p <= 2:
            return dz, 0.0
        border = problem.lower(sums.border)
        per_dt = solve(border + ridge.elasticity * ridge.pull if ridge else border)
        corner = sums.corner + (ridge.elasticity * ridge.mass if ridge else 0.0)
        constant = parts @ self._right_side.constant + (self._mass - self._total * self.t)
        dt = (constant + border @ dz) / (corner - border @ per_dt)
        return dz + dt * per_dt, dt

    def project_multipliers(self) -> None:
        """Remove the multipliers' remaining infeasibility where that costs least: at the active rows.

        Where the solution is not unique, z keeps drifting, and the rounding of that drift is multiplied by D.
        """
        problem, dz = self.problem, self._factor(_PROJECTION_DAMPING)(self._defect)
        problem.rows.sweep(sweeps.project, problem.lift(dz), self.t, self.p, write=[self.state, self.y])
        if self.limits:
            self.limits.project(dz)

    def snapshot(self) -> Candidate:
        """The current point, safe from later steps until the next snapshot."""
        y, self.y, self._spare_y = self.y, self._spare_y, self.y
        candidate = Candidate(self.z, y)
        if self.ridge:
            self.problem.rows.sweep(sweeps.multiply, self._to_norm, write=[(y,)])
        if self.limits:
            candidate.inequality, candidate.equality = (
                self._to_norm * self.limits.reported,
                self._to_norm * self.limits.nu,
            )
        return candidate

    def release_split(self) -> Split:
        """u, v, z_u and z_v for the last snapshot. The point cannot be used afterwards."""
        if self.ridge:
            self.problem.rows.sweep(sweeps.multiply, self._to_norm, write=[self.state[2:4]])
        return Split(*self.state[:4])
