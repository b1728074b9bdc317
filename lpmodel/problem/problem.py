"""A checked problem: minimise a sum of terms and a linear cost, under linear limits and budgets on other terms.

A term has the residuals r = scale·(b − A x). Its *size* is the p-norm of above·r⁺ + below·r⁻, or for Huber's loss
Σ min(r²/(2·knee) up to the knee, |r| − knee/2 beyond). Its *value* is (rate·size)^degree.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .inputs import is_sparse
from .kinds import Matrix, PerRow

OBJECTIVE, RIDGE = -1, "the ridge"
_MOST_RATE = 1e300


class Constraint(NamedTuple):
    """lower ≤ matrix @ x ≤ upper, with a dense or CSR matrix."""

    matrix: Matrix
    lower: np.ndarray
    upper: np.ndarray


class Measure(NamedTuple):
    """How a term's residuals become its value. `degree` is p for a loss, and 1 for a norm."""

    p: float
    degree: float = 1.0
    rate: float = 1.0
    quantile: float = 0.5
    budget: int = OBJECTIVE  # the number of the budget that the term counts towards

    @property
    def tilt(self) -> tuple[float, float]:
        """The factors `above` and `below` on positive and negative residuals."""
        if self.quantile == 0.5:
            return 1.0, 1.0
        power = 1 / exponent(self.p)
        return (2 * self.quantile) ** power, (2 - 2 * self.quantile) ** power

    def value(self, size: float) -> np.float64:
        return (self.rate * np.float64(size)) ** self.degree

    def log2_value(self, size: float) -> np.float64:
        return self.degree * (np.log2(self.rate) + np.log2(size))

    def size_at(self, value: float) -> np.float64:
        return np.float64(value) ** (1 / self.degree) / self.rate

    def in_units(self, power_of_two: float, unit: float = 1.0) -> "Measure":
        """The same term with its value counted in 2^power_of_two and its residuals in `unit`."""
        if power_of_two == 0 and unit == 1:
            return self
        rate = times_power_of_two(np.float64(self.rate) * unit, -power_of_two / self.degree)
        return self._replace(rate=float(min(max(rate, 1 / _MOST_RATE), _MOST_RATE)))


class Term(NamedTuple):
    A: Matrix
    b: PerRow
    scale: PerRow | None
    measure: Measure
    knee: PerRow | None = None
    name: str = "A"

    @property
    def is_ridge(self) -> bool:
        """Whether the term is a weighted sum of the squares of coefficients, with one stored entry in each row."""
        measure = self.measure
        if not (measure.p == measure.degree == 2 and measure.quantile == 0.5 and is_sparse(self.A)):
            return False
        return np.count_nonzero(self.b) == 0 and self.A.indptr.tolist() == list(range(len(self.b) + 1))


class Budget(NamedTuple):
    """The values of some terms, plus cost·x, may add up to `limit`."""

    limit: float
    cost: np.ndarray | None = None


@dataclass(frozen=True)
class Problem:
    """With F the objective, what is reported and held to the tolerance is F^(1/root).

    `lower` and `upper` hold ∓inf where there is no bound. `places` gives the user's number for each of `constraints`
    and then for each of `budgets`.
    """

    n: int
    terms: tuple[Term, ...]
    lower: np.ndarray
    upper: np.ndarray
    constraints: tuple[Constraint, ...] = ()
    cost: np.ndarray | None = None
    budgets: tuple[Budget, ...] = ()
    root: float = 1.0
    places: tuple[int, ...] = ()

    @cached_property
    def has_limits(self) -> bool:
        """Whether there is a finite bound or linear constraint."""
        return limits_anything(self.lower, self.upper) or any(limits_anything(*c[1:]) for c in self.constraints)

    @cached_property
    def lone(self) -> bool:
        """Whether the objective is one norm, the first term. Its multipliers then prove the same at any scale."""
        aims = [term for term in self.terms if term.measure.budget == OBJECTIVE]
        return len(aims) == 1 and self.cost is None and aims[0].knee is None and aims[0].measure.degree == 1

    @property
    def ridged(self) -> bool:
        """Whether this is a fit with a ridge term."""
        return len(self.terms) == 2 and self.terms[1].name == RIDGE

    @cached_property
    def plain(self) -> bool:
        """Whether the problem is one norm and nothing else."""
        return self.lone and not self.has_limits and not self.budgets

    def tolerance(self, tol: float) -> float:
        """The relative gap in F that makes one of `tol` in F^(1/root)."""
        return tol if self.root == 1 else min(-math.expm1(self.root * math.log1p(-tol)), 0.5)

    def without_budgets(self, dropped: np.ndarray) -> "Problem":
        """Without the budgets where `dropped` is true, and without their terms."""
        kept = np.flatnonzero(~dropped).tolist()
        numbers = {OBJECTIVE: OBJECTIVE} | {old: new for new, old in enumerate(kept)}
        terms = tuple(
            term._replace(measure=term.measure._replace(budget=numbers[term.measure.budget]))
            for term in self.terms
            if term.measure.budget in numbers
        )
        count = len(self.constraints)
        places = self.places and (*self.places[:count], *(self.places[count + number] for number in kept))
        return replace(self, terms=terms, budgets=tuple(self.budgets[number] for number in kept), places=places)

    def aiming_at(self, terms: list[Term], cost: np.ndarray | None = None, budgets: int | None = None) -> "Problem":
        """Another objective under the same limits, or under the linear ones and the first few budgets."""
        kept = self.budgets[:budgets]
        aims = [term._replace(measure=term.measure._replace(budget=OBJECTIVE)) for term in terms]
        others = [term for term in self.terms if 0 <= term.measure.budget < len(kept)]
        return as_norm_if_lone(replace(self, terms=(*aims, *others), cost=cost, budgets=kept, root=1.0))


def as_norm_if_lone(problem: Problem) -> Problem:
    """A single loss has the minimiser of its norm, whose value neither overflows nor underflows."""
    aims = [term for term in problem.terms if term.measure.budget == OBJECTIVE]
    if len(aims) != 1 or problem.cost is not None or aims[0].measure.degree == 1:
        return problem
    first, measure = aims[0], aims[0].measure
    terms = (first._replace(measure=measure._replace(degree=1.0)), *problem.terms[1:])
    return replace(problem, terms=terms, root=problem.root / measure.degree)


def exponent(p: float) -> float:
    """The degree of a loss in its residuals: p, but 1 at p = ∞."""
    return 1.0 if p == np.inf else p


def limits_anything(lower: np.ndarray, upper: np.ndarray) -> bool:
    return bool(np.isfinite(lower).any() or np.isfinite(upper).any())


def times_power_of_two(value: Any, power: float) -> Any:
    """value·2^power, where the power alone may be out of range."""
    if power == 0 or power != power:
        return value
    power = min(max(power, -4000.0), 4000.0)
    whole = round(power)
    return np.ldexp(value * 2.0 ** (power - whole), whole)
