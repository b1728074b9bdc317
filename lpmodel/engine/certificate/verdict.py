"""A point and a proof, weighed against each other. They need not come from the same solve."""

from functools import cached_property

import numpy as np

from ...problem.problem import times_power_of_two
from ...result import KKT
from ..linalg.precise import EPS
from ..workspace.prepared import Prepared
from . import limits
from .evaluation import Evaluation
from .proof import Proof
from .rounding import Rounding

# Beyond the tolerance, the rounding of x excuses at most this share of what is reported.
MOST_EXCUSED = 1e-4
# The relative error of a value, in roundings.
_ROUNDINGS = 16


class Verdict:
    """`tol` is relative to the objective F. `gap` and the `reported` figures are those of F^(1/root)."""

    def __init__(self, point: Evaluation, proof: Proof, kkt: KKT, tol: float, x_size: np.ndarray | None = None) -> None:
        self.point, self.proof, self._kkt, self.tol, self.problem = point, proof, kkt, tol, point.prepared.problem
        self.rounding = Rounding(point, np.abs(point.x) if x_size is None else x_size, proof.interpolates)
        self._shift = proof.exponent - point.exponent
        if self._contradicts_proof():
            self.proof = proof.withdrawn()
        self._own_bound = self.proof.bound_through(point.x)
        self.bound = float(times_power_of_two(self._own_bound, self._shift))
        if self._own_bound < 0:  # which must not underflow to zero
            self.bound = min(self.bound, -np.finfo(float).tiny)
        self.shortfall = point.value + point.rounding_error - self.bound

    @classmethod
    def unproven(cls, prepared: Prepared, x: np.ndarray, tol: float) -> "Verdict":
        """For a point that is only measured."""
        point = Evaluation.at(prepared, x, tol)
        return cls(point, Proof.of_nothing(point), KKT(0.0, np.nan, np.nan), tol)

    def _contradicts_proof(self) -> bool:
        """Whether the point is further below the bound than its breaches and its rounding explain."""
        point, proof = self.point, self.proof
        below = times_power_of_two(proof.bound, self._shift) - point.value - point.rounding_error
        if not below > 0:
            return False
        if proof.left_out is not None:  # the point may gain a little along a direction that the bound leaves out
            return bool(below > MOST_EXCUSED * point.magnitude)
        explained = 2 * self._worth_of_breaches + _ROUNDINGS * EPS * point.magnitude
        return bool(below > explained and self.violation <= limits.FEASIBILITY)

    def at(self, x: np.ndarray) -> "Verdict":
        """The same proof, for another point."""
        return Verdict(Evaluation.at(self.point.prepared, x, self.tol), self.proof, self._kkt, self.tol)

    def within(self, prepared: Prepared, proof: Proof) -> "Verdict":
        """The same point in a problem with more limits, and the proof as it reads there."""
        return Verdict(Evaluation.at(prepared, self.x, self.tol), proof, self._kkt, self.tol)

    def with_proof(self, proof: Proof) -> "Verdict":
        return Verdict(self.point, proof, self._kkt, self.tol, self.rounding.x_size)

    @property
    def x(self) -> np.ndarray:
        return self.point.x

    @cached_property
    def violation(self) -> float:
        """The worst violation of a limit, relative to what that limit may be broken by times `FEASIBILITY`."""
        return limits.violation(self.point, self.rounding)

    @property
    def breach(self) -> float:
        """The most by which a limit is broken, in its own units."""
        return float(np.max([0.0, *limits.excesses(self.point), *limits.term_constraint_excesses(self.point)]))

    @property
    def _worth_of_breaches(self) -> float:
        """What the multipliers say that the objective gains by breaking the limits."""
        point, proof = self.point, self.proof
        worth = np.abs(proof.multipliers) @ limits.excesses(point)
        worth += proof.term_multipliers @ limits.term_constraint_excesses(point)
        return float(times_power_of_two(worth, self._shift))

    @cached_property
    def feasible(self) -> bool:
        """Whether the limits are met, or broken so slightly that the objective gains no more than is excused."""
        if not 0 < self.violation <= limits.FEASIBILITY:
            return self.violation == 0
        gain = max(self._worth_of_breaches, self.bound - self.point.value)
        if self._is_excused(gain) or self._is_excused(gain - self.exact_part * (1 + _ROUNDINGS * EPS)):
            return True
        return self.problem.cost is None and gain <= self.rounding.most_exact_value

    @cached_property
    def optimal(self) -> bool:
        if not (self.feasible and self.point.magnitude < np.inf):
            return False
        if self._is_excused(self.shortfall):
            return True
        exact, other = self._exact_and_other_parts
        return bool(exact and self._is_excused(other - self.bound))

    @property
    def limited_by_rounding(self) -> bool:
        """Whether all that stands between the point and its bound is what float64 does to x."""
        return bool(
            self.point.finite
            and self.proof.bound > self.proof.trivial
            and max(self.shortfall, -self.shortfall, self.tol * self.point.magnitude) <= 2 * self.rounding_cost
        )

    @property
    def within_tol(self) -> bool:
        return self.shortfall <= self.tol * self.point.magnitude

    @cached_property
    def rounding_cost(self) -> float:
        """What rounding x can cost the objective, through its terms and the limits that it must keep clear of."""
        point, proof, x_size = self.point, self.proof, self.rounding.x_size
        term_multipliers = times_power_of_two(proof.term_multipliers, self._shift)
        total = 0.0
        for measure, term, value, cost in zip(
            point.measures, point.terms, point.values, self.rounding.costs, strict=True
        ):
            if measure.in_objective:
                total += cost
            else:
                total += term_multipliers[measure.term_constraint] * (measure.value(term.size + term.rounding) - value)
        if proof.multipliers.any():
            worth = 2 * EPS * np.abs(proof.multipliers) @ (abs(point.prepared.limits.matrix) @ x_size)
            total += times_power_of_two(worth, self._shift)
        return float(total)

    @cached_property
    def _exact_and_other_parts(self) -> tuple[float, float]:
        """The most that the terms which are fitted exactly can add up to, and the most that the rest of F can.

        Penalties count as exact only if all terms are. The parts are summed apart, since the rounding error of an exact
        term can be so large that the rest would be lost beside it.
        """
        point = self.point
        numbers = [number for number, measure in enumerate(point.measures) if measure.in_objective]
        all_exact = all(self.rounding.exact[number] for number in numbers)
        exact, other = 0.0, point.scaled_cost
        for number in numbers:
            term = point.terms[number]
            most = float(point.measures[number].value(term.size + term.rounding_error))
            if all_exact or (self.rounding.exact[number] and point.prepared.terms[number].columns.b_norm > 0):
                exact += most
            else:
                other += most
        return exact, other

    @property
    def exact_part(self) -> float:
        return self._exact_and_other_parts[0]

    @property
    def is_exact(self) -> bool:
        """Whether only the exactness of the fit closes the gap."""
        return not self.within_tol and self.exact_part >= self.point.magnitude

    def _is_excused(self, amount: float) -> bool:
        """Whether that much of the objective is within the tolerance and what rounding x costs."""
        magnitude = self.point.magnitude
        amount -= self.tol * magnitude
        most = self.problem.tolerance(MOST_EXCUSED) * magnitude
        return bool(amount <= 0 or (amount <= most and amount <= self.rounding_cost))

    def reported(self, value: float, exponent: float) -> float:
        root = self.problem.root
        if root == 1:
            return float(times_power_of_two(value, exponent))
        return float(times_power_of_two(np.float64(value) ** (1 / root), exponent / root))

    @property
    def value(self) -> float:
        return self.reported(self.point.value, self.point.exponent)

    @property
    def lower_bound(self) -> float:
        bound = self.reported(self._own_bound, self.proof.exponent)
        # A point that is still below its bound has a tolerated breach, and the bound is then for limits that allow it.
        return min(bound, self.value) if self.feasible else bound

    @property
    def gap(self) -> float:
        point, root = self.point, self.problem.root
        if not (self.feasible and point.magnitude < np.inf):
            return 1.0
        if point.magnitude == 0:
            return 0.0 if self.optimal else np.inf
        share = max(self.shortfall, 0.0) / point.magnitude
        if root == 1:
            return share if self.problem.cost is not None else min(share, 1.0)
        if share < 0.5:
            return float(-np.expm1(np.log1p(-share) / root))
        return float(
            1 - np.exp2((np.log2(self._own_bound / (point.value + point.rounding_error)) + self._shift) / root)
        )

    @property
    def kkt(self) -> KKT:
        if self.problem.cost is None and self.optimal and (not self.point.magnitude or self.is_exact):
            return KKT(self.violation, 0.0, 0.0)  # the conditions of an exact fit hold with all multipliers zero
        return self._kkt._replace(primal=max(self._kkt.primal, self.violation))
