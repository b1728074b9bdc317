"""The iterate of the interior-point method, and its Newton directions. `kernels.interior` defines the symbols."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...certificate.bound import DualSize, lower_bound
from ...linalg.sums import norm, total
from ..contract import Candidate
from ..normalised import Normalised
from .borders import Borders, TermConstraints
from .limits import LinearLimits
from .term import TermState

# Along a direction that only one-sided rows see, the barrier alone would push z off to infinity.
_PROXIMITY = 1e-2
# Nor does a term hold z back against rounding if it is this much wider than the others.
_FAINT = 1e4
# Each step mends what the last left, so a direction may have a residual of this share of the gap, up to the second.
_SLACK, _MOST_SLACK = 1e-5, 1e-9
# However few the rows of the penalties are, together they count as this share of the largest term's.
_LEAST_SHARE = 0.1


class Progress(NamedTuple):
    value: float  # the objective, without the cost of the origin
    magnitude: float  # the sum of the sizes of its parts
    gap: float  # what the multipliers would prove if they were feasible
    infeasibility: float  # of the multipliers
    violation: float  # of the limits


class Step(NamedTuple):
    primal: float
    dual: float
    barrier: float = 0.0  # the μ to reset the multipliers to, in a primal method


@dataclass(frozen=True)
class Direction:
    """The small part of a direction; the rest is with the terms and the limits."""

    dz: np.ndarray
    dt: np.ndarray  # relative, for each term
    longest_primal: float
    longest_dual: float
    products: tuple[float, float, float, float]  # complementarity: now, and by primal step, dual step and both

    def complementarity(self, primal: float, dual: float) -> float:
        now, by_primal, by_dual, by_both = self.products
        return max(now + primal * by_primal + dual * by_dual + primal * dual * by_both, 0.0)


def _weights(problem: Normalised) -> list[float]:
    """Without more weight, a few rows beside very many start so near their kinks that every step ends at one."""
    heights = [term.design.rows.m for term in problem.terms]
    most = max(heights, default=0)
    weight = max(1.0, _LEAST_SHARE * most / max(sum(heights) - most, 1))
    return [weight if term.measure.in_objective and term.design.rows.m < most else 1.0 for term in problem.terms]


class Iterate:
    """`first_power` is the exponent to start the first term with, if that is not its own.

    A larger `mu` widens the objective's rows, and raises the multipliers of the limits to match.
    """

    def __init__(self, problem: Normalised, first_power: float | None = None, mu: float = 1.0) -> None:
        self.problem, self.z, self._start = problem, np.zeros(problem.k), mu
        powers = [first_power if first_power and not i else term.measure.p for i, term in enumerate(problem.terms)]
        self.terms = [
            TermState(term, p, problem.is_single_norm, mu, weight)
            for term, p, weight in zip(problem.terms, powers, _weights(problem), strict=True)
        ]
        rows = sum(term.weight * term.design.rows.m for term in self.terms)
        self.limits = (
            LinearLimits(problem, rows, mu * (problem.terms[0].width if problem.is_single_norm else 1.0) / 2)
            if problem.has_limits
            else None
        )
        self.term_constraints = TermConstraints(problem, mu)
        self._slacks = [
            slacks for slacks in (self.term_constraints if problem.term_constraints else None, self.limits) if slacks
        ]
        self._count = max(2 * rows + sum(slacks.count for slacks in self._slacks), 1)
        one_sided = any(term.measure.quantile in (0, 1) for term in problem.terms)
        faint = any(term.width > _FAINT for term in problem.terms)
        open_ended = faint or problem.has_limits or problem.term_constraints or problem.cost is not None or one_sided
        self.proximity = _PROXIMITY / problem.reach**2 if open_ended else 0.0

    @property
    def is_linear(self) -> bool:
        """Whether this is a linear program, whose primal and dual sides do not interact."""
        return not self.problem.term_constraints and all(
            term.p in (1, np.inf) and not term.term.huber_threshold for term in self.terms
        )

    @property
    def mu(self) -> float:
        return self.complementarity / self._count

    @property
    def relative_complementarity(self) -> float:
        return self.complementarity / self._mass

    def imbalance(self) -> float:
        """The mean of |log(g/gradient)|, weighted by s·g."""
        return sum(term.imbalance() for term in self.terms) / self._mass

    def kkt_residual(self) -> float:
        return max(self.imbalance(), self.relative_complementarity)

    def advance(self, step: Step, direction: Direction | None) -> Progress:
        """Take a step, measure the new point, and collect its Newton system: one pass over the rows."""
        if direction is not None:
            self.z = self.z + step.primal * direction.dz
        self.complementarity = 0.0
        for slacks in self._slacks:
            slacks.advance(*step)
            self.complementarity += slacks.slack @ slacks.lam
        for number, term in enumerate(self.terms):
            term_multiplier = 1.0 if term.in_objective else self.term_constraints.lam[term.term_constraint]
            term.advance(step, 0.0 if direction is None else direction.dt[number], term_multiplier)
            self.complementarity += term.sums.complementarity
        self._borders: Borders | None = None
        return self._measure()

    def _measure(self) -> Progress:
        problem, z = self.problem, self.z
        measures = [term.law.measure for term in self.terms]
        duals = [DualSize(term.sums.dual_size.value, term.sums.curvature) for term in self.terms]
        # The value of each constraint's terms, and last that of the objective's.
        totals = [0.0] * (len(problem.term_constraints) + 1)
        cost, level, violation = 0.0 if problem.cost is None else problem.cost @ z, 0.0, 0.0
        defect = -self._costs(self.term_constraints.reported)
        terms = norm(defect)
        for term, measure in zip(self.terms, measures, strict=True):
            totals[term.term_constraint] += measure.value(term.sums.size.value)
            level, defect = level + term.sums.level, defect + term.design.lower(term.sums.product)
            terms += problem.frame.column_length * term.sums.length.value
        if self.limits:
            violation, spent, pull, pull_size = self.limits.measure(z)
            level, defect, terms = level - spent, defect - pull, terms + pull_size
        if problem.term_constraints:
            exceeded, paid = self.term_constraints.measure(z, np.array(totals[:-1]))
            violation, level = max(violation, exceeded), level + paid
        magnitude = totals[-1] + abs(cost + problem.cost_offset)
        self._mass = sum(term.sums.mass for term in self.terms) + abs(cost + problem.cost_offset)
        # Multipliers that overshoot beside a cost prove nothing. They are scaled back, and what that costs counts too.
        bound = lower_bound(
            measures,
            duals,
            level,
            self.term_constraints.without_costs,
            self.term_constraints.reported,
            problem.is_single_norm,
            False,
        )
        overshoot = 0.0 if problem.cost is None else (1 - bound.multiple) * totals[-1]
        gap = min((abs(totals[-1] - bound.value) + overshoot) / magnitude, 1.0) if magnitude else 1.0
        self._enough = min(_SLACK * gap, _MOST_SLACK)
        infeasibility = norm(defect) / terms if terms else 0.0
        return Progress(float(totals[-1] + cost), float(magnitude), float(gap), float(infeasibility), violation)

    def _costs(self, term_multipliers: np.ndarray) -> np.ndarray:
        """The slope of all linear parts."""
        of_term_constraints = term_multipliers @ self.term_constraints.costs
        return of_term_constraints if self.problem.cost is None else of_term_constraints + self.problem.cost

    def _factor(self) -> Borders:
        def in_basis(T: np.ndarray) -> np.ndarray:
            return total(term.gram_in(T) for term in self.terms if term.design.kept is None)

        weights = self.limits.lam / self.limits.slack if self.limits else None
        grams = [term.sums.gram for term in self.terms]
        frame, curvature = self.problem.frame, self._start * self.problem.frame.column_length**2
        frame.update(grams, weights, self.proximity * (self.mu or 1.0), in_basis, np.full(frame.costs.size, curvature))
        return Borders(self.problem, self.terms, self.term_constraints, self.z, curvature)

    def collect_right_side(self, second: float) -> None:
        """Collect the right side anew, with the products of the last direction weighed by `second`."""
        for term in self.terms:
            term.collect_right_side(second)

    def direction(self, mu: float, second: float = 0.0, correct: bool = False) -> Direction:
        """The Newton direction towards complementarity μ. With `correct`, also collect its corrector's right side."""
        problem, limits, term_constraints, target = (
            self.problem,
            self.limits,
            self.term_constraints,
            (float(mu), float(second)),
        )
        borders = self._borders = self._borders or self._factor()
        rhs = -self._costs(term_constraints.lam)
        for term in self.terms:
            rhs = rhs + term.design.lower((1.0, term.weight * mu) @ term.right_side.product)
        plain = (
            problem.frame.solve(rhs - limits.pull(limits.aim(*target)), limits.targets, correct, self._enough)
            if limits
            else problem.frame.solve(rhs, None, correct, self._enough)
        )
        dz, all_forces, dkappa, dt, d_term_multiplier = borders.complete(plain, *target)

        forces = problem.frame.split(all_forces)
        parts = [
            term.expand(dz, forces[i] if plain.accurate else None, dkappa[i], target, correct)
            for i, term in enumerate(self.terms)
        ]
        if limits:
            parts.append(limits.expand(forces[-2], forces[-1], *target))
        if problem.term_constraints:
            d_slack = term_constraints.slack * (
                term_constraints.aim(*target) / term_constraints.lam - 1 - d_term_multiplier
            )
            parts.append(term_constraints.take(d_slack, term_constraints.lam * d_term_multiplier))
        decreases, changes = np.array([-dt.min(initial=0.0), 0.0]), np.zeros(3)
        for largest, products in parts:
            decreases, changes = np.maximum(decreases, largest), changes + products
        primal, dual = 1 / np.abs(decreases)  # abs, for −0
        return Direction(dz, dt, primal, dual, (self.complementarity, changes[0], changes[1], changes[2]))

    def snapshot(self) -> Candidate:
        """The current point, safe from later steps until the next snapshot."""
        candidate = Candidate(
            self.z, [term.take_y() for term in self.terms], term_multipliers=self.term_constraints.reported
        )
        if self.limits:
            candidate.inequality, candidate.equality = self.limits.reported, self.limits.nu
        return candidate
