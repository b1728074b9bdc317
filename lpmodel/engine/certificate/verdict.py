"""A point and a proof, weighed against each other. They need not come from the same solve."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...problem.powers import times_power_of_two
from ...problem.problem import FEASIBILITY
from ...result import KKT
from ..linalg.precise import EPS
from ..workspace import Workspace
from .evaluation import Evaluation
from .proof import Proof
from .rounding import Rounding
from .tolerances import MOST_EXCUSED, ROUNDINGS
from .violation import violation


class _Parts(NamedTuple):
    """The most that the terms which are fitted exactly can add up to, and the most that the rest of F can."""

    exact: float
    other: float


class Verdict:
    """`tol`, `bound` and `absolute_gap` belong to the objective F, in the point's unit.

    `value`, `lower_bound` and `gap` are those of F^(1/root), as the user sees them.
    """

    def __init__(self, point: Evaluation, proof: Proof, kkt: KKT, tol: float, x_size: np.ndarray | None = None) -> None:
        self.point = point
        self.workspace = point.workspace
        self.problem = point.workspace.problem
        self.proof = proof
        self.tol = tol
        self.rounding = Rounding(point, np.abs(point.x) if x_size is None else x_size, proof.interpolates)
        self._kkt = kkt
        self._shift = proof.exponent - point.exponent  # from the proof's unit to the point's
        if self._contradicts_proof():
            self.proof = proof.withdrawn()
        self._unshifted_bound = self.proof.bound_at(point.x)
        self.bound = float(times_power_of_two(self._unshifted_bound, self._shift))
        if self._unshifted_bound < 0:  # which must not underflow to zero
            self.bound = min(self.bound, -float(np.finfo(float).tiny))
        self.absolute_gap = point.value + point.value_error - self.bound

    @classmethod
    def unproven(cls, workspace: Workspace, x: np.ndarray, tol: float) -> "Verdict":
        """For a point that is only measured."""
        point = Evaluation.at(workspace, x, tol)
        return cls(point, Proof.of_nothing(point), KKT(0.0, np.nan, np.nan), tol)

    def at(self, x: np.ndarray) -> "Verdict":
        """The same proof, for another point."""
        return Verdict(Evaluation.at(self.workspace, x, self.tol), self.proof, self._kkt, self.tol)

    def within(self, workspace: Workspace, proof: Proof) -> "Verdict":
        """The same point in a problem with more limits, and the proof as it reads there."""
        return Verdict(Evaluation.at(workspace, self.x, self.tol), proof, self._kkt, self.tol)

    def with_proof(self, proof: Proof) -> "Verdict":
        return Verdict(self.point, proof, self._kkt, self.tol, self.rounding.x_size)

    @property
    def x(self) -> np.ndarray:
        return self.point.x

    @cached_property
    def feasible(self) -> bool:
        """Whether the limits are met, or broken so slightly that the objective gains no more than is excused."""
        if not 0 < self.violation <= FEASIBILITY:
            return self.violation == 0
        gain = max(self._gain_from_breaches, self.bound - self.point.value)
        if self._is_excused(gain) or self._is_excused(gain - self._parts.exact * (1 + ROUNDINGS * EPS)):
            return True
        return self.problem.cost is None and gain <= self.rounding.most_exact_value

    @cached_property
    def optimal(self) -> bool:
        """Whether the point is feasible, and the gap is excused, at least without the terms that are exact."""
        if not (self.feasible and self.point.magnitude < np.inf):
            return False
        if self._is_excused(self.absolute_gap):
            return True
        return bool(self._parts.exact and self._is_excused(self._parts.other - self.bound))

    @property
    def within_tol(self) -> bool:
        return self.absolute_gap <= self.tol * self.point.magnitude

    @property
    def is_exact(self) -> bool:
        """Whether only the exactness of the fit closes the gap."""
        return not self.within_tol and self._parts.exact >= self.point.magnitude

    @property
    def limited_by_rounding(self) -> bool:
        """Whether rounding x to float64 can explain the whole gap, so that no solver could do better."""
        if not (self.point.is_finite and self.proof.bound > self.proof.trivial):
            return False
        return bool(max(abs(self.absolute_gap), self.tol * self.point.magnitude) <= 2 * self.rounding_cost)

    @cached_property
    def violation(self) -> float:
        """The worst violation of a limit, scaled so that `FEASIBILITY` is what that limit may be broken by."""
        return violation(self.point, self.rounding)

    @property
    def breach(self) -> float:
        """The most by which a limit is broken, in its own units."""
        return float(np.max([0.0, *self.point.limit_breaches, *self.point.term_constraint_breaches]))

    @cached_property
    def rounding_cost(self) -> float:
        """What rounding x can cost the objective, through its terms and the limits that it must keep clear of."""
        omega = times_power_of_two(self.proof.term_multipliers, self._shift)
        total = 0.0
        for term, cost in zip(self.point.terms, self.rounding.costs, strict=True):
            total += cost if term.loss.in_objective else omega[term.loss.constraint] * term.rise(term.rounding)
        if self.proof.multipliers.any():
            clearances = 2 * EPS * self.workspace.limits.sizes.times(self.rounding.x_size)
            total += times_power_of_two(float(np.abs(self.proof.multipliers) @ clearances), self._shift)
        return float(total)

    @property
    def value(self) -> float:
        return self.problem.reported(self.point.value, self.point.exponent)

    @property
    def lower_bound(self) -> float:
        bound = self.problem.reported(self._unshifted_bound, self.proof.exponent)
        # A point that is still below its bound has a tolerated breach, and the bound is then for limits that allow it.
        return min(bound, self.value) if self.feasible else bound

    @property
    def gap(self) -> float:
        point = self.point
        root = self.problem.root
        if not (self.feasible and point.magnitude < np.inf):
            return 1.0
        if point.magnitude == 0:
            return 0.0 if self.optimal else np.inf
        share = max(self.absolute_gap, 0.0) / point.magnitude
        if root == 1:
            return share if self.problem.cost is not None else min(share, 1.0)
        if share < 0.5:
            return float(-np.expm1(np.log1p(-share) / root))
        log_ratio = np.log2(self._unshifted_bound / (point.value + point.value_error)) + self._shift
        return float(1 - np.exp2(log_ratio / root))

    @property
    def kkt(self) -> KKT:
        if self.problem.cost is None and self.optimal and (not self.point.magnitude or self.is_exact):
            return KKT(self.violation, 0.0, 0.0)  # the conditions of an exact fit hold with all multipliers zero
        return self._kkt._replace(primal=max(self._kkt.primal, self.violation))

    def _contradicts_proof(self) -> bool:
        """Whether the point is further below the bound than its breaches and its rounding explain."""
        point = self.point
        below = times_power_of_two(self.proof.bound, self._shift) - point.value - point.value_error
        if not below > 0:
            return False
        if self.proof.left_out is not None:  # the point may gain a little along a direction that the bound leaves out
            return bool(below > MOST_EXCUSED * point.magnitude)
        explained = 2 * self._gain_from_breaches + ROUNDINGS * EPS * point.magnitude
        return bool(below > explained and self.violation <= FEASIBILITY)

    @property
    def _gain_from_breaches(self) -> float:
        """What the multipliers say that the objective gains by breaking the limits."""
        gain = np.abs(self.proof.multipliers) @ self.point.limit_breaches
        gain += self.proof.term_multipliers @ self.point.term_constraint_breaches
        return float(times_power_of_two(float(gain), self._shift))

    @cached_property
    def _parts(self) -> _Parts:
        """Penalties count as exact only if all terms are.

        The parts are summed apart, since the rounding error of an exact term can be so large that the rest would be
        lost beside it.
        """
        pairs = zip(self.point.terms, self.rounding.is_exact, strict=True)
        terms = [(term, is_exact) for term, is_exact in pairs if term.loss.in_objective]
        all_exact = all(is_exact for _, is_exact in terms)
        exact = 0.0
        other = self.point.scaled_cost
        for term, is_exact in terms:
            most = float(term.loss.value(term.size + term.size_error))
            if all_exact or (is_exact and term.data.columns.b_norm > 0):
                exact += most
            else:
                other += most
        return _Parts(exact, other)

    def _is_excused(self, amount: float) -> bool:
        """Whether that much of the objective is within the tolerance and what rounding x costs."""
        magnitude = self.point.magnitude
        beyond_tol = amount - self.tol * magnitude
        most = self.problem.tolerance(MOST_EXCUSED) * magnitude
        return bool(beyond_tol <= 0 or (beyond_tol <= most and beyond_tol <= self.rounding_cost))
