"""A checked problem: minimise a sum of terms and a linear cost, under linear limits and term constraints.

A *term constraint* bounds the sum of some other terms from above.

A term has the residuals r = scale·(b − A x). Its *size* is the p-norm of above·r⁺ + below·r⁻, or for Huber's loss
Σ min(r²/(2·threshold) up to the threshold, |r| − threshold/2 beyond). Its *value* is (rate·size)^degree.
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
    term_constraint: int = OBJECTIVE  # the number of the term constraint that the term counts towards

    @property
    def in_objective(self) -> bool:
        return self.term_constraint == OBJECTIVE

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
    huber_threshold: PerRow | None = None
    name: str = "A"

    @property
    def is_ridge(self) -> bool:
        """Whether the term is a weighted sum of the squares of coefficients, with one stored entry in each row."""
        measure = self.measure
        if not (measure.p == measure.degree == 2 and measure.quantile == 0.5 and is_sparse(self.A)):
            return False
        row_starts = self.A.indptr
        return not np.count_nonzero(self.b) and not np.count_nonzero(row_starts != np.arange(len(row_starts)))


class TermConstraint(NamedTuple):
    """The values of some terms, plus cost·x, may add up to `limit`."""

    limit: float
    cost: np.ndarray | None = None


@dataclass(frozen=True)
class Problem:
    """With F the objective, what is reported and held to the tolerance is F^(1/root).

    `lower` and `upper` hold ∓inf where there is no bound. `places` gives the user's number for each of `constraints`
    and then for each of `term_constraints`.
    """

    n: int
    terms: tuple[Term, ...]
    lower: np.ndarray
    upper: np.ndarray
    constraints: tuple[Constraint, ...] = ()
    cost: np.ndarray | None = None
    term_constraints: tuple[TermConstraint, ...] = ()
    root: float = 1.0
    places: tuple[int, ...] = ()

    @cached_property
    def has_limits(self) -> bool:
        """Whether there is a finite bound or linear constraint."""
        return limits_anything(self.lower, self.upper) or any(limits_anything(*c[1:]) for c in self.constraints)

    @cached_property
    def is_single_norm(self) -> bool:
        """Whether the objective is one norm, the first term. Its multipliers then prove the same at any scale."""
        objective_terms = [term for term in self.terms if term.measure.in_objective]
        return (
            len(objective_terms) == 1
            and self.cost is None
            and objective_terms[0].huber_threshold is None
            and objective_terms[0].measure.degree == 1
        )

    @property
    def ridged(self) -> bool:
        """Whether this is a fit with a ridge term."""
        return len(self.terms) == 2 and self.terms[1].name == RIDGE

    @cached_property
    def plain(self) -> bool:
        """Whether the problem is one norm and nothing else."""
        return self.is_single_norm and not self.has_limits and not self.term_constraints

    def tolerance(self, tol: float) -> float:
        """The relative gap in F that makes one of `tol` in F^(1/root)."""
        return tol if self.root == 1 else min(-math.expm1(self.root * math.log1p(-tol)), 0.5)

    def without_term_constraints(self, dropped: np.ndarray) -> "Problem":
        """Without the term constraints where `dropped` is true, and without their terms."""
        kept = np.flatnonzero(~dropped).tolist()
        numbers = {OBJECTIVE: OBJECTIVE} | {old: new for new, old in enumerate(kept)}
        terms = tuple(
            term._replace(measure=term.measure._replace(term_constraint=numbers[term.measure.term_constraint]))
            for term in self.terms
            if term.measure.term_constraint in numbers
        )
        count = len(self.constraints)
        places = self.places and (*self.places[:count], *(self.places[count + number] for number in kept))
        return replace(
            self, terms=terms, term_constraints=tuple(self.term_constraints[number] for number in kept), places=places
        )

    def with_objective(
        self, terms: list[Term], cost: np.ndarray | None = None, term_constraints: int | None = None
    ) -> "Problem":
        """Another objective under the same limits, or under the linear ones and the first few term constraints."""
        kept = self.term_constraints[:term_constraints]
        objective_terms = [term._replace(measure=term.measure._replace(term_constraint=OBJECTIVE)) for term in terms]
        others = [term for term in self.terms if 0 <= term.measure.term_constraint < len(kept)]
        return as_norm_if_single_loss(
            replace(self, terms=(*objective_terms, *others), cost=cost, term_constraints=kept, root=1.0)
        )


def as_norm_if_single_loss(problem: Problem) -> Problem:
    """A single loss has the minimiser of its norm, whose value neither overflows nor underflows."""
    objective_terms = [term for term in problem.terms if term.measure.in_objective]
    if len(objective_terms) != 1 or problem.cost is not None or objective_terms[0].measure.degree == 1:
        return problem
    first, measure = objective_terms[0], objective_terms[0].measure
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
