"""What a defect d that is not quite zero may cost the bound: the largest dᵀ(x′ − x) that an optimum x′ allows.

If the growing terms see every direction, they limit x′ − x as a whole. Otherwise each coefficient is judged alone. Its
defect is charged for the distance to its bound on the side that the defect points to, or for the distance that a
growing term's row allows it. A coefficient with no such distance must have no defect: it must vanish to 27 digits of
its own terms. Otherwise there is no bound.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...problem.problem import times_power_of_two
from ..linalg.basis.basis import EXACTLY_NULL
from ..linalg.matrices import Products, inverse, magnitudes
from ..linalg.precise import EPS, Precise
from ..linalg.sums import norm
from .defect import Defect, defect_of
from .growth import Growth
from .null_space import NullSpace
from .repair import Multipliers

# An entry of the cost could hide in a vanishing defect, unless that defect is below this share of it.
_RESOLVED = 1e-8
# A cost is null along a weak direction if it cancels there to within this many roundings.
_ROUNDINGS = 16


class Charge(NamedTuple):
    amount: float
    unbalanced: np.ndarray | None = None  # the coefficients that have a defect and no distance
    proven: bool = True  # false if some defect was taken for zero, or some direction left out


class Leftover:
    def __init__(self, multipliers: Multipliers) -> None:
        self._multipliers, self._coordinates = multipliers, multipliers.coordinates
        self._prepared, self._point = multipliers.prepared, multipliers.point
        self._problem = self._prepared.problem
        self._free = self._problem.lower < self._problem.upper
        self._frame_sizes = Products(magnitudes(self._coordinates.W.high))
        self.growth = Growth(multipliers)

    def in_frame(self, sizes: np.ndarray) -> np.ndarray:
        """The most that a vector with entries of these sizes can be in the frame."""
        return self._frame_sizes.transposed_times(sizes)

    def charge(self, defect: Defect, affordable: float) -> Charge:
        """The first argument that gives an `affordable` charge, or else the best."""
        if not self.frame_holds_cost:
            return Charge(np.inf)
        whole = self._as_a_whole(defect)
        if whole.amount <= affordable:
            return whole
        if self._coordinates.left_out.shape[1]:
            each = self._by_frame_coordinate(defect)
        else:
            each = self._by_coefficient(defect, affordable)
        return whole if whole.amount < each.amount else each

    @cached_property
    def frame_holds_cost(self) -> bool:
        """Whether the cost is null to rounding along each weak direction that the frame leaves out."""
        weak, cost = self._coordinates.left_out, self._problem.cost
        if cost is None or not weak.shape[1]:
            return True
        slopes = np.abs(weak.transposed_times(Precise(cost)).high)
        return bool((slopes <= _ROUNDINGS * EPS * (np.abs(cost) @ abs(weak.high))).all())

    def _as_a_whole(self, defect: Defect) -> Charge:
        coordinates, growth = self._coordinates, self.growth
        weak_count = coordinates.left_out.shape[1]
        # The rank of the stack is judged by the length of the cost, so a small entry of it may lie along a null vector.
        hidden_cost = self._problem.cost is not None and coordinates.frame.k + weak_count < self._free.sum()
        if hidden_cost or not growth.in_frame:
            return Charge(np.inf)
        size = norm(np.abs(coordinates.gradient(defect.value)) + self.in_frame(defect.error))
        amount = max(float(size / growth.in_frame * growth.distance), self._along_columns(defect))
        return Charge(amount if amount <= growth.most_charge else np.inf, proven=not weak_count)

    def _along_columns(self, defect: Defect) -> float:
        """What the defect is worth along any one coefficient. No weighting of the frame can hide that."""
        if self._coordinates.frame.orthogonal:
            return 0.0
        stiffness = np.zeros(self._prepared.n)
        for number, change in self.growth.changes.items():
            stiffness = np.maximum(stiffness, self._prepared.terms[number].columns.norms / change)
        movable = (stiffness > 0) & self._free
        return float((np.abs(defect.value.high[movable]) / stiffness[movable]).max(initial=0.0))

    def _by_frame_coordinate(self, defect: Defect) -> Charge:
        """Where weak directions are left out, only the frame's coordinates can be balanced."""
        size = np.abs(self._coordinates.gradient(defect.value)) + self.in_frame(defect.error)
        balanced = (size <= EXACTLY_NULL * self.in_frame(defect.terms + self._typical_terms())).all()
        if not balanced:
            return Charge(np.inf)
        amount = self._along_columns(defect) + self._of_lost_costs(defect.error, self._free, 0.0)
        return Charge(amount, proven=False)

    def _by_coefficient(self, defect: Defect, affordable: float) -> Charge:
        at_bounds = self._within_bounds(defect)
        lengths, size = self.growth.by_coefficient, defect.largest
        steps = np.where(lengths > 0, size * inverse(lengths), np.inf)
        by_growth = steps * self.growth.distance < at_bounds

        def total(counted: np.ndarray) -> float:
            of_growth = norm(steps[counted & by_growth]) * self.growth.distance if (counted & by_growth).any() else 0.0
            of_growth = of_growth if of_growth <= self.growth.most_charge else np.inf
            return float(of_growth + at_bounds[counted & ~by_growth].sum())

        proven = total(self._free)
        if proven <= affordable:
            return Charge(proven)
        each = np.where(by_growth, steps * self.growth.distance, at_bounds)
        vanishes = self._free & (size <= EXACTLY_NULL * (defect.terms + self._typical_terms()))
        taken_for_zero = vanishes & ~(each <= affordable / (2 * len(each)))
        unbalanced = self._free & ~vanishes & ~(each <= affordable / (2 * len(each)))
        amount = total(self._free & ~taken_for_zero)
        amount += self._of_lost_costs(size, taken_for_zero, amount)
        if amount > affordable and self._multipliers.compensated:
            amount = min(amount, self._by_null_space(defect))
        return Charge(min(amount, proven), unbalanced, proven <= amount)

    def _by_null_space(self, defect: Defect) -> float:
        """Along the growing terms' null space the bounds limit the distance, and across it those terms do."""
        if self._null_space is None:
            return np.inf
        along, across = self._null_space.split(defect, defect_of(self._multipliers, without=self.growth.growing))
        of_growth = across * self.growth.distance
        if not of_growth <= self.growth.most_charge:
            return np.inf
        return of_growth + float(self._within_bounds(along)[self._null_space.pivots].sum())

    @cached_property
    def _null_space(self) -> NullSpace | None:
        if self._prepared.sparse or not self.growth.growing:
            return None
        return NullSpace.of(self._prepared, {n: self._coordinates.weights.terms[n] for n in self.growth.growing})

    def _within_bounds(self, defect: Defect) -> np.ndarray:
        """For each coefficient, how much more its bounds cost if their multiplier takes up the defect."""
        mu = self._prepared.unstack(self._multipliers.mu.high)[0]
        if not len(self._prepared.bounded):
            return np.where(defect.largest > 0, np.inf, 0.0)
        reduced_cost, error = (-defect.value + mu).high, defect.error + EPS * np.abs(mu)
        needed = np.maximum(self._downhill(reduced_cost - error), self._downhill(reduced_cost + error))
        return np.maximum(needed - self._downhill(mu), 0.0)

    def _downhill(self, slopes: np.ndarray) -> np.ndarray:
        """For each coefficient, how much a linear function with these slopes can fall within the bounds."""
        distances = np.abs(self._point.x - np.where(slopes > 0, self._problem.lower, self._problem.upper))
        return np.where(slopes == 0, 0.0, np.abs(slopes) * distances)

    def _of_lost_costs(self, defect_size: np.ndarray, taken_for_zero: np.ndarray, charged: float) -> float:
        """The charge for the entries of the cost that are too small to show in those coefficients' defects.

        Heavy rows cancel exactly along a direction that they do not see, and a light cost there is lost in their
        rounding. Such an entry is charged for all that it can gain within the bounds.
        """
        if self._problem.cost is None or not taken_for_zero.any() or charged == np.inf:
            return 0.0
        cost = times_power_of_two(self._problem.cost, -self._point.exponent)
        norms = self._coordinates.basis.norms
        has_cost = self._problem.cost != 0
        blur = (defect_size / norms)[taken_for_zero].max() / (np.abs(cost) / norms)
        lost = has_cost & ~(blur < _RESOLVED)
        # Even an entry that shows is blurred, and so is what is paid for a far limit that balances it.
        blurred = blur[has_cost & ~lost].max(initial=0.0) * (charged + np.abs(self._multipliers.limit_costs()).sum())
        if not lost.any() or self._terms_see_everything:
            return float(blurred)
        least_slopes = np.sign(self._problem.cost) * np.maximum(np.abs(cost), np.finfo(float).tiny)
        return float(blurred + self._downhill(least_slopes)[lost].sum())

    @cached_property
    def _terms_see_everything(self) -> bool:
        coordinates = self._coordinates
        complete = coordinates.frame.k + coordinates.left_out.shape[1] == self._free.sum()
        return bool(complete and self.growth.least_singular_value(self.growth.two_sided))

    def _typical_terms(self) -> np.ndarray:
        """A multiplier that is free to take either sign counts among a column's terms even where it is zero.

        That of a term's row counts at its natural size, and that of an equality at the rounding of its own.
        """
        prepared, weights = self._prepared, self._coordinates.weights
        naturals = [self._multipliers.natural_size(number) for number in range(len(prepared.terms))]
        terms = np.zeros(prepared.n)
        for number in self.growth.two_sided:
            terms += naturals[number] * weights.terms[number] * prepared.terms[number].columns.norms
        equal = prepared.limits.lower == prepared.limits.upper
        if equal.any() and self._point.magnitude:
            natural = max([*naturals, (np.abs(self._multipliers.mu.high) * inverse(weights.limits)).max()])
            terms += EPS * natural * prepared.limit_sizes.transposed_times(equal * weights.limits)
        return terms
