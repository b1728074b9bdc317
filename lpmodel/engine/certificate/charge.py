"""The *charge* for a defect d that is not quite zero: the largest dᵀ(x′ − x) that an optimum x′ allows.

The lower bound is lowered by that much. If the growing terms see every direction, they limit x′ − x as a whole.
Otherwise each coefficient is judged alone. Its defect is charged for the distance to its bound on the side that the
defect points to, or for the distance that a growing term's row allows it. A coefficient with no such distance must have
no defect: it must vanish to 27 digits of its own terms. Otherwise there is no bound.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...problem.losses import norm
from ...problem.powers import times_power_of_two
from ..linalg.basis.basis import EXACTLY_NULL
from ..linalg.matrices import Products, inverse, magnitudes
from ..linalg.precise import EPS, Precise
from . import tolerances
from .defect import Defect, defect_of
from .growth import Growth
from .multipliers import Multipliers
from .null_space import NullSpace


class Charge(NamedTuple):
    amount: float
    unbalanced: np.ndarray | None = None  # the coefficients that have a defect and no distance
    is_complete: bool = True  # false if some defect was taken for zero, or some direction left out


class Charges:
    """The ways to charge for a defect of these multipliers."""

    def __init__(self, multipliers: Multipliers) -> None:
        self._multipliers = multipliers
        self._basis = multipliers.basis
        self._workspace = multipliers.workspace
        self._problem = multipliers.workspace.problem
        self._point = multipliers.point
        self._basis_sizes = Products(magnitudes(self._basis.W.high))
        self.growth = Growth(multipliers)

    def most_in_basis(self, sizes: np.ndarray) -> np.ndarray:
        """The most that a gradient with entries of these sizes can be in z."""
        return self._basis_sizes.transposed_times(sizes)

    def least(self, defect: Defect, negligible: float) -> Charge:
        """The first charge that is `negligible`, or else the least."""
        if not self.basis_holds_cost:
            return Charge(np.inf)
        whole = self._as_a_whole(defect)
        if whole.amount <= negligible:
            return whole
        each = self._by_basis_vector(defect) if self._basis.left_out_count else self._by_coefficient(defect, negligible)
        return whole if whole.amount < each.amount else each

    @cached_property
    def basis_holds_cost(self) -> bool:
        """Whether the cost is null to rounding along each weak direction that the basis leaves out."""
        weak = self._basis.left_out
        cost = self._problem.cost
        if cost is None or not self._basis.left_out_count:
            return True
        slopes = np.abs(weak.transposed_times(Precise(cost)).high)
        return bool((slopes <= tolerances.ROUNDINGS * EPS * (np.abs(cost) @ abs(weak.high))).all())

    @property
    def _has_null_directions(self) -> bool:
        return bool(self._basis.k + self._basis.left_out_count < self._problem.free.sum())

    def _size_in_basis(self, defect: Defect) -> np.ndarray:
        return np.abs(self._basis.gradient(defect.value)) + self.most_in_basis(defect.error)

    def _as_a_whole(self, defect: Defect) -> Charge:
        """The defect's length in z, times the longest step in z that the growing terms allow."""
        growth = self.growth
        # The rank of the stack is judged by the length of the cost, so a small entry of it may lie along a null vector.
        if (self._problem.cost is not None and self._has_null_directions) or not growth.per_step:
            return Charge(np.inf)
        amount = float(norm(self._size_in_basis(defect)) / growth.per_step * growth.distance)
        amount = max(amount, self._along_columns(defect))
        return Charge(amount if amount <= growth.most_charge else np.inf, is_complete=not self._basis.left_out_count)

    def _along_columns(self, defect: Defect) -> float:
        """The most that the defect gains along any one coefficient. No weighting of the stack can hide that."""
        if self._basis.is_orthogonal:
            return 0.0
        inverse_steps = np.zeros(self._workspace.n)
        for number, change in self.growth.changes.items():
            inverse_steps = np.maximum(inverse_steps, self._workspace.terms[number].columns.norms / change)
        counted = (inverse_steps > 0) & self._problem.free
        return float((np.abs(defect.value.high[counted]) / inverse_steps[counted]).max(initial=0.0))

    def _by_basis_vector(self, defect: Defect) -> Charge:
        """Where weak directions are left out, the defect must vanish along each of the others."""
        terms = self.most_in_basis(defect.terms + self._typical_terms())
        if not (self._size_in_basis(defect) <= EXACTLY_NULL * terms).all():
            return Charge(np.inf)
        amount = self._along_columns(defect) + self._of_hidden_costs(defect.error, self._problem.free, 0.0)
        return Charge(amount, is_complete=False)

    def _by_coefficient(self, defect: Defect, negligible: float) -> Charge:
        """Each coefficient's defect times the distance that its bounds or a row of its own allow, whichever is less."""
        growth = self.growth
        free = self._problem.free
        size = defect.largest
        by_bounds = self._within_bounds(defect)
        per_distance = np.where(growth.per_coefficient > 0, size * inverse(growth.per_coefficient), np.inf)
        uses_growth = per_distance * growth.distance < by_bounds

        def total(counted: np.ndarray) -> float:
            growing = per_distance[counted & uses_growth]
            of_growth = norm(growing) * growth.distance if len(growing) else 0.0
            of_bounds = by_bounds[counted & ~uses_growth].sum()
            return float(of_growth + of_bounds) if of_growth <= growth.most_charge else np.inf

        complete = total(free)
        if complete <= negligible:
            return Charge(complete)
        each = np.where(uses_growth, per_distance * growth.distance, by_bounds)
        is_dear = free & ~(each <= negligible / (2 * len(each)))
        vanishes = size <= EXACTLY_NULL * (defect.terms + self._typical_terms())
        taken_for_zero = is_dear & vanishes
        amount = total(free & ~taken_for_zero)
        amount += self._of_hidden_costs(size, taken_for_zero, amount)
        if amount > negligible and self._multipliers.is_precise:
            amount = min(amount, self._by_null_space(defect))
        return Charge(min(amount, complete), is_dear & ~vanishes, complete <= amount)

    def _by_null_space(self, defect: Defect) -> float:
        """Along the growing terms' null space the bounds limit the distance, and across it those terms do."""
        if self._null_space is None:
            return np.inf
        # The growing terms' own part has no component along their null space, and would only add its rounding there.
        of_others = defect_of(self._multipliers, without=self.growth.growing)
        defect_along, length_across = self._null_space.split(defect, of_others)
        of_growth = length_across * self.growth.distance
        if not of_growth <= self.growth.most_charge:
            return np.inf
        # Each null vector moves one pivot coefficient and no other pivot, so the bounds of the pivots limit them all.
        return of_growth + float(self._within_bounds(defect_along)[self._null_space.pivots].sum())

    @cached_property
    def _null_space(self) -> NullSpace | None:
        if self._workspace.is_sparse or not self.growth.growing:
            return None
        return NullSpace.of(
            self._workspace, {number: self._basis.weights.terms[number] for number in self.growth.growing}
        )

    def _within_bounds(self, defect: Defect) -> np.ndarray:
        """For each coefficient, how much lower the bound gets if the multiplier of its bounds takes up the defect."""
        limits = self._workspace.limits
        if not len(limits.bounded):
            return np.where(defect.largest > 0, np.inf, 0.0)
        mu = limits.unstack(self._multipliers.mu.high).of_bounds
        reduced_cost = (-defect.value + mu).high
        error = defect.error + EPS * np.abs(mu)
        needed = np.maximum(self._most_decrease(reduced_cost - error), self._most_decrease(reduced_cost + error))
        return np.maximum(needed - self._most_decrease(mu), 0.0)

    def _most_decrease(self, slopes: np.ndarray) -> np.ndarray:
        """For each coefficient, how much a linear function with these slopes can fall within the bounds."""
        distances = np.abs(self._point.x - np.where(slopes > 0, self._problem.lower, self._problem.upper))
        return np.where(slopes == 0, 0.0, np.abs(slopes) * distances)

    def _of_hidden_costs(self, defect_size: np.ndarray, taken_for_zero: np.ndarray, charged: float) -> float:
        """The charge for the entries of the cost that are too small to show in those coefficients' defects.

        Heavy rows cancel exactly along a direction that they do not see, and a small cost there is lost in their
        rounding. Such an entry is charged for all that it can gain within the bounds.
        """
        if self._problem.cost is None or not taken_for_zero.any() or charged == np.inf:
            return 0.0
        cost = times_power_of_two(self._problem.cost, -self._point.exponent)
        norms = self._basis.directions.norms
        has_cost = self._problem.cost != 0
        relative_error = (defect_size / norms)[taken_for_zero].max() / (np.abs(cost) / norms)
        is_hidden = has_cost & ~(relative_error < tolerances.RESOLVED_COST)
        # An entry that does show still has that error, and so has the multiplier of a far limit that balances it.
        at_stake = charged + np.abs(self._multipliers.slack_costs()).sum()
        of_errors = relative_error[has_cost & ~is_hidden].max(initial=0.0) * at_stake
        if not is_hidden.any() or self._terms_see_everything:
            return float(of_errors)
        least_slopes = np.sign(self._problem.cost) * np.maximum(np.abs(cost), np.finfo(float).tiny)
        return float(of_errors + self._most_decrease(least_slopes)[is_hidden].sum())

    @cached_property
    def _terms_see_everything(self) -> bool:
        return not self._has_null_directions and bool(self.growth.least_singular_value(self.growth.two_sided))

    def _typical_terms(self) -> np.ndarray:
        """A multiplier that is free to take either sign counts among a column's terms even where it is zero.

        That of a term's row counts at its natural size, and that of an equality at the rounding of its own.
        """
        workspace = self._workspace
        weights = self._basis.weights
        natural = [self._multipliers.natural_size(number) for number in range(len(workspace.terms))]
        terms = np.zeros(workspace.n)
        for number in self.growth.two_sided:
            terms += natural[number] * weights.terms[number] * workspace.terms[number].columns.norms
        is_equality = workspace.limits.is_equality
        if is_equality.any() and self._point.magnitude:
            largest = max([*natural, (np.abs(self._multipliers.mu.high) * inverse(weights.limits)).max()])
            terms += EPS * largest * workspace.limits.sizes.transposed_times(is_equality * weights.limits)
        return terms
