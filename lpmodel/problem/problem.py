"""A checked problem: minimise a sum of terms and a linear cost, under linear limits and term constraints.

A term applies its loss to the residuals r = scale·(b − A x). A *term constraint* bounds the sum of some other terms
from above.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .inputs import is_sparse
from .kinds import DesignMatrix, Matrix, PerRow, local
from .losses import OBJECTIVE, Loss
from .powers import times_power_of_two

RIDGE = "the ridge"
# A constraint may be broken by this share of the size of its own terms.
FEASIBILITY = 1e-9
# Up to this many columns, nothing is gained by looking at a matrix's sparsity.
FEW_COLUMNS = 100


class Constraint(NamedTuple):
    """lower ≤ matrix @ x ≤ upper."""

    matrix: Matrix
    lower: np.ndarray
    upper: np.ndarray

    def rows(self, chosen: slice | np.ndarray) -> "Constraint":
        return Constraint(self.matrix[chosen], self.lower[chosen], self.upper[chosen])


class Term(NamedTuple):
    A: DesignMatrix
    b: PerRow
    scale: PerRow | None
    loss: Loss
    name: str = "A"

    @property
    def is_ridge(self) -> bool:
        """Whether the term is a weighted sum of the squares of coefficients, with one stored entry in each row."""
        if not (self.loss.is_squares and is_sparse(self.A)):
            return False
        row_starts = self.A.indptr
        return not np.count_nonzero(local(self.b)) and not np.count_nonzero(row_starts != np.arange(len(row_starts)))

    def counted_in(self, constraint: int) -> "Term":
        """The same term, as a part of that term constraint or of the `OBJECTIVE`."""
        if constraint == self.loss.constraint:
            return self
        return self._replace(loss=replace(self.loss, constraint=constraint))

    def as_norm(self) -> "Term":
        """The root of this term, which has the same minimisers."""
        return self._replace(loss=replace(self.loss, degree=1.0))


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
        if limits_anything(self.lower, self.upper):
            return True
        return any(limits_anything(constraint.lower, constraint.upper) for constraint in self.constraints)

    @property
    def objective_terms(self) -> list[Term]:
        return [term for term in self.terms if term.loss.in_objective]

    @cached_property
    def is_single_norm(self) -> bool:
        """Whether the objective is one norm, the first term. Its multipliers then prove the same at any scale."""
        terms = self.objective_terms
        return len(terms) == 1 and self.cost is None and terms[0].loss.is_norm

    @property
    def has_ridge(self) -> bool:
        """Whether this is a fit with a ridge term."""
        return len(self.terms) == 2 and self.terms[1].name == RIDGE

    @cached_property
    def is_plain(self) -> bool:
        """Whether the problem is one norm and nothing else."""
        return self.is_single_norm and not self.has_limits and not self.term_constraints

    @cached_property
    def free(self) -> np.ndarray:
        """Which coefficients are not fixed by their bounds."""
        return self.lower < self.upper

    @cached_property
    def term_limits(self) -> np.ndarray:
        return np.array([constraint.limit for constraint in self.term_constraints])

    @cached_property
    def cost_rows(self) -> np.ndarray:
        """The linear parts of the objective and of the term constraints, where they have one."""
        costs = [self.cost, *(constraint.cost for constraint in self.term_constraints)]
        return np.array([cost for cost in costs if cost is not None]).reshape(-1, self.n)

    @property
    def tallest_term(self) -> int:
        """The number of the term with the most rows."""
        heights = [term.A.shape[0] for term in self.terms]
        return heights.index(max(heights))

    def terms_in(self, constraint: int) -> list[int]:
        """The numbers of the terms of that term constraint, or of the `OBJECTIVE`."""
        return [number for number, term in enumerate(self.terms) if term.loss.constraint == constraint]

    def cost_of(self, constraint: int) -> np.ndarray | None:
        return self.cost if constraint == OBJECTIVE else self.term_constraints[constraint].cost

    def within_bounds(self, x: np.ndarray | float = 0.0) -> np.ndarray:
        return np.clip(x, self.lower, self.upper)

    def tolerance(self, tol: float) -> float:
        """The relative gap in F that makes one of `tol` in F^(1/root)."""
        return tol if self.root == 1 else min(-math.expm1(self.root * math.log1p(-tol)), 0.5)

    def reported(self, objective: float, exponent: float) -> float:
        """F^(1/root), for F = objective·2^exponent."""
        rooted = objective if self.root == 1 else float(np.float64(objective) ** (1 / self.root))
        return float(times_power_of_two(rooted, exponent / self.root))

    def with_fixed(self, fixed: np.ndarray, x: np.ndarray) -> "Problem":
        """With the coefficients marked `fixed` held at their values in x."""
        return replace(self, lower=np.where(fixed, x, self.lower), upper=np.where(fixed, x, self.upper))

    def with_term_constraints(self, kept: list[int]) -> "Problem":
        """With only these term constraints, and without the terms of the others."""
        numbers = {OBJECTIVE: OBJECTIVE} | {old: new for new, old in enumerate(kept)}
        terms = [
            term.counted_in(numbers[term.loss.constraint]) for term in self.terms if term.loss.constraint in numbers
        ]
        count = len(self.constraints)
        places = self.places and (*self.places[:count], *(self.places[count + number] for number in kept))
        term_constraints = tuple(self.term_constraints[number] for number in kept)
        return replace(self, terms=tuple(terms), term_constraints=term_constraints, places=places)

    def minimising(self, term: Term) -> "Problem":
        """With this term of the objective alone, under the same limits."""
        limited = [other for other in self.terms if not other.loss.in_objective]
        return as_norm_if_single_loss(replace(self, terms=(term, *limited), cost=None, root=1.0))


def as_norm_if_single_loss(problem: Problem) -> Problem:
    """A single loss has the minimiser of its norm, whose value neither overflows nor underflows."""
    terms = problem.objective_terms
    if len(terms) != 1 or problem.cost is not None or terms[0].loss.grows_linearly:
        return problem
    return replace(problem, terms=(terms[0].as_norm(), *problem.terms[1:]), root=problem.root / terms[0].loss.degree)


def limits_anything(lower: np.ndarray, upper: np.ndarray) -> bool:
    return bool(np.isfinite(lower).any() or np.isfinite(upper).any())
