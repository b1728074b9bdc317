"""The iterate of the interior-point method, and its Newton directions. `native/rows/interior.h` has the symbols."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....problem.losses import OBJECTIVE, DualSize, norm
from ....problem.losses.newton_block import Step, Target
from ... import tuning
from ...certificate.bound import lower_bound
from ...linalg.sums import total
from ..contract import Candidate
from ..normalised import Normalised
from .borders import Borders
from .limits import LimitSlacks, Slacks, TermConstraints
from .term import TermState

__all__ = ["Direction", "Iterate", "Progress", "Step"]


class Progress(NamedTuple):
    value: float  # the objective, without the cost of the origin
    magnitude: float  # the sum of the sizes of its parts
    gap: float  # what the multipliers would prove if they were feasible
    infeasibility: float  # of the multipliers
    violation: float  # of the limits


@dataclass(frozen=True)
class Direction:
    """The small part of a direction; the rest is with the terms and the limits."""

    dz: np.ndarray
    dt: np.ndarray  # relative, for each term
    longest_primal: float
    longest_dual: float
    products: tuple[float, ...]  # complementarity: now, and by primal step, dual step and both

    def complementarity(self, step: Step) -> float:
        now, by_primal, by_dual, by_both = self.products
        return max(now + step.primal * by_primal + step.dual * by_dual + step.primal * step.dual * by_both, 0.0)


def _barrier_weights(problem: Normalised) -> list[float]:
    """Without more weight, a few rows beside very many start so near their kinks that every step ends at one."""
    heights = [term.rows.m for term in problem.terms]
    most = max(heights, default=0)
    weight = max(1.0, tuning.LEAST_PENALTY_SHARE * most / max(sum(heights) - most, 1))
    return [weight if term.loss.in_objective and term.rows.m < most else 1.0 for term in problem.terms]


class Iterate:
    """It starts at z = 0. A larger `mu` starts the objective's rows and the limits deeper inside.

    `first_power` is the exponent to start the first term with, if that is not its own.
    """

    def __init__(self, problem: Normalised, first_power: float | None = None, mu: float = 1.0) -> None:
        self.problem = problem
        self.z = np.zeros(problem.k)
        self._starting_mu = mu
        self.terms = [
            TermState(term, problem.is_single_norm, mu, weight, first_power if number == 0 else None)
            for number, (term, weight) in enumerate(zip(problem.terms, _barrier_weights(problem), strict=True))
        ]
        rows = sum(term.weight * term.rows.m for term in self.terms)
        self.term_constraints = TermConstraints(problem, mu)
        self._slacks: list[Slacks] = [self.term_constraints] if problem.term_constraints else []
        self.limits = None
        if problem.has_limits:
            row_mass = mu * (problem.terms[0].width if problem.is_single_norm else 1.0)
            self.limits = LimitSlacks(problem, rows, row_mass / 2)
            self._slacks.append(self.limits)
        self._pair_count = max(2 * rows + sum(slacks.pair_count for slacks in self._slacks), 1)

        # Add proximal regularisation where some direction may have no curvature: the barrier of a one-sided row would
        # push z off to infinity along it, and a very wide term's curvature is lost to rounding.
        is_flat = any(term.loss.is_hinge or term.width > tuning.WIDEST_TERM for term in problem.terms)
        self.proximity = 0.0
        if is_flat or self._slacks or problem.cost is not None:
            self.proximity = tuning.PROXIMITY / problem.radius**2

    @property
    def is_linear(self) -> bool:
        """Whether this is a linear program, whose primal and dual steps may differ in length."""
        return not self.problem.term_constraints and all(term.loss.is_piecewise_linear for term in self.terms)

    @property
    def mu(self) -> float:
        return self.complementarity / self._pair_count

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
            slacks.advance(step)
            self.complementarity += slacks.slack @ slacks.lam
        for number, term in enumerate(self.terms):
            omega = 1.0 if term.loss.in_objective else self.term_constraints.lam[term.loss.constraint]
            term.advance(step, 0.0 if direction is None else direction.dt[number], omega)
            self.complementarity += term.sums.complementarity
        self._borders: Borders | None = None
        return self._measure()

    def direction(self, mu: float, second_order: float = 0.0, is_predictor: bool = False) -> Direction:
        """The Newton direction towards the complementarity μ. A predictor also collects its corrector's right side."""
        system = self.problem.basis.system
        limits = self.limits
        target = Target(float(mu), float(second_order))
        borders = self._borders = self._borders or self._factor()
        rhs = -self._cost_slope(self.term_constraints.lam)
        for term in self.terms:
            rhs = rhs + term.design.to_basis((1.0, term.weight * mu) @ term.right_side.product)
        if limits:
            rhs = rhs - limits.gradient(limits.aim(target))
        unbordered = system.solve(rhs, limits.residuals if limits else None, is_predictor, self._accuracy)
        solved = borders.complete(unbordered, target)

        multipliers = system.split(solved.multipliers)
        parts = []
        for number, term in enumerate(self.terms):
            own = multipliers.designs[number] if unbordered.accurate else None
            parts.append(term.expand(solved.dz, own, solved.dkappa[number], target, is_predictor))
        if limits:
            parts.append(limits.expand(multipliers.inequalities, multipliers.equalities, target))
        if self.problem.term_constraints:
            parts.append(self.term_constraints.expand(solved.d_omega, target))
        decreases = np.array([-solved.dt.min(initial=0.0), 0.0])
        products = np.zeros(3)
        for part in parts:
            decreases = np.maximum(decreases, part.decreases)
            products += part.products
        longest_primal, longest_dual = 1 / np.abs(decreases)  # abs, for −0
        return Direction(solved.dz, solved.dt, longest_primal, longest_dual, (self.complementarity, *products))

    def collect_right_side(self, second_order: float) -> None:
        """Collect the right side anew, with this weight on the products of the last direction."""
        for term in self.terms:
            term.collect_right_side(second_order)

    def snapshot(self) -> Candidate:
        """The current point, safe from later steps until the next snapshot."""
        candidate = Candidate(self.z, [term.take_y() for term in self.terms])
        candidate.term_multipliers = self.term_constraints.multipliers
        if self.limits:
            candidate.inequality = self.limits.multipliers
            candidate.equality = self.limits.nu
        return candidate

    def _measure(self) -> Progress:
        """A cheap version of the certificate, from the sums of the last pass."""
        problem = self.problem
        z = self.z
        values = np.zeros(len(problem.term_constraints) + 1)  # of each constraint's terms, and last the objective's
        defect = -self._cost_slope(self.term_constraints.multipliers)
        defect_terms = norm(defect)
        linear_part = violation = 0.0
        for term in self.terms:
            values[term.loss.constraint] += term.loss.value(term.sums.size.value)
            linear_part += term.sums.y_dot_r
            defect = defect + term.design.to_basis(term.sums.product)
            defect_terms += problem.basis.column_length * term.sums.length.value
        if self.limits:
            violation, slack_cost = self.limits.measure(z)
            linear_part -= slack_cost
            defect = defect - self.limits.gradient(self.limits.multipliers)
            defect_terms += norm(self.limits.multipliers) + norm(self.limits.nu)
        if problem.term_constraints:
            excess, of_costs = self.term_constraints.measure(z, values[:-1])
            violation = max(violation, excess)
            linear_part += of_costs

        of_terms = values[OBJECTIVE]
        cost = 0.0 if problem.cost is None else problem.cost @ z
        magnitude = of_terms + abs(cost + problem.cost_offset)
        self._mass = sum(term.sums.mass for term in self.terms) + abs(cost + problem.cost_offset)
        bound = lower_bound(
            [term.loss for term in self.terms],
            [DualSize(term.sums.dual_size.value, term.sums.curvature) for term in self.terms],
            linear_part,
            self.term_constraints.without_costs,
            self.term_constraints.multipliers,
            is_single_norm=problem.is_single_norm,
            has_cost=False,
        )
        # Multipliers that overshoot beside a cost prove nothing. They are scaled back, and what that costs counts too.
        overshoot = 0.0 if problem.cost is None else (1 - bound.multiple) * of_terms
        gap = min((abs(of_terms - bound.value) + overshoot) / magnitude, 1.0) if magnitude else 1.0
        self._accuracy = min(tuning.SOLVE_ERROR_PER_GAP * gap, tuning.ROUGH_SOLVE)
        infeasibility = norm(defect) / defect_terms if defect_terms else 0.0
        return Progress(float(of_terms + cost), float(magnitude), float(gap), float(infeasibility), violation)

    def _cost_slope(self, omega: np.ndarray) -> np.ndarray:
        """Of the objective's cost, plus ω times the term constraints' costs."""
        of_term_constraints = omega @ self.term_constraints.costs
        return of_term_constraints if self.problem.cost is None else of_term_constraints + self.problem.cost

    def _factor(self) -> Borders:
        def in_basis(T: np.ndarray) -> np.ndarray:
            return total(term.gram_in(T) for term in self.terms if term.design.matrix is None)

        basis = self.problem.basis
        cost_curvature = self._starting_mu * basis.column_length**2
        basis.system.factor(
            [term.sums.gram for term in self.terms],
            self.limits.lam / self.limits.slack if self.limits else None,
            self.proximity * (self.mu or 1.0),
            in_basis,
            np.full(basis.costs.size, cost_curvature),
        )
        return Borders(self.problem, self.terms, self.term_constraints, self.z, cost_curvature)
