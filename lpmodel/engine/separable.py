"""A problem of one data term, whose bounds and other terms each act on one coefficient: a lasso, or x ≥ 0.

Each coefficient has a *rest*: the kink of its ℓ1 penalty or a bound. It stays there while the *pull* on it, the
downhill slope of the smooth terms, lies between the slopes of the penalty on its two sides.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..problem import inputs
from ..problem.problem import Problem, Term, times_power_of_two
from .certificate import Claim
from .certificate.claim import Hint
from .linalg.executors import is_in_memory
from .linalg.matrices import single_entries
from .workspace.layout import is_full
from .workspace.prepared import Prepared


class Penalty(NamedTuple):
    """Term `number`, whose scaled row i is factors[i]·(places[i] − x[columns[i]]). Its other rows are constant."""

    number: int
    rows: np.ndarray
    columns: np.ndarray
    factors: np.ndarray
    places: np.ndarray


class Separable:
    """`slopes` are those of the ℓ1 penalties below and above `kinks`. The squares are Σ stiffness·(x − centre)²/2."""

    def __init__(self, prepared: Prepared, main: int, penalties: list[Penalty]) -> None:
        self.prepared, self.problem, self.main, self._penalties = prepared, prepared.problem, main, penalties
        problem, n = self.problem, prepared.n
        self.term: Term = problem.terms[main]
        self.kinks, self.slopes = np.where(np.isfinite(problem.lower), problem.lower, problem.upper), np.zeros((2, n))
        self.kinks[~np.isfinite(self.kinks)] = 0.0
        self.stiffness, moment = np.zeros((2, n))
        for number, _, columns, factors, places in penalties:
            measure = prepared.measures[number]
            if measure.p == 1:
                sides = np.where(factors > 0, np.array(measure.tilt)[:, None], np.array(measure.tilt)[::-1, None])
                self.kinks[columns], self.slopes[:, columns] = (
                    places,
                    np.array([[-1], [1]]) * sides * measure.rate * np.abs(factors),
                )
            else:
                self.stiffness += np.bincount(columns, 2 * (measure.rate * factors) ** 2, n)
                moment += np.bincount(columns, 2 * (measure.rate * factors) ** 2 * places, n)
        self.centre = np.divide(moment, self.stiffness, out=np.zeros(n), where=self.stiffness > 0)
        self.rest = np.clip(self.kinks, problem.lower, problem.upper)

    @classmethod
    def of(cls, prepared: Prepared) -> "Separable | None":
        problem = prepared.problem
        full = [i for i, term in enumerate(problem.terms) if is_in_memory(term.A) and is_full(term.A)]
        if len(full) != 1 or problem.constraints or problem.term_constraints or problem.cost is not None:
            return None
        penalties, kinked = [], np.zeros(prepared.n, dtype=int)
        for number, (data, measure) in enumerate(zip(prepared.terms, prepared.measures, strict=True)):
            if number == full[0]:
                continue
            is_square = measure.degree == 2 and measure.quantile == 0.5
            if not (inputs.is_sparse(data.term.A) and (is_square or (measure.p == 1 and not data.huber_threshold))):
                return None
            rows, columns, values = single_entries(data.sparse)
            if len(rows) < max(data.sparse.nnz, data.rows.m):
                return None
            factors = values if data.term.scale is None else values * data.term.scale[rows]
            parts = (part[factors != 0] for part in (rows, columns, factors, data.term.b[rows] / values))
            penalties.append(Penalty(number, *parts))
            kinked += np.bincount(penalties[-1].columns, minlength=prepared.n) * (not is_square)
        return cls(prepared, full[0], penalties) if kinked.max() <= 1 else None

    def slopes_at(self, x: np.ndarray) -> np.ndarray:
        """Of the ℓ1 penalties, just below and just above x."""
        return np.array([np.where(x > self.kinks, *self.slopes[::-1]), np.where(x < self.kinks, *self.slopes)])

    def restricted(self, columns: np.ndarray, b: np.ndarray) -> Problem:
        """The problem in these columns. `b` is less the part of the others, which are at rest."""
        problem, terms = self.problem, {self.main: self.term._replace(A=self.term.A[:, columns], b=b)}
        for penalty in self._penalties:
            term, rows = problem.terms[penalty.number], penalty.rows[np.isin(penalty.columns, columns)]
            scale = None if term.scale is None else term.scale[rows]
            if len(rows):
                terms[penalty.number] = term._replace(A=term.A[rows][:, columns], b=term.b[rows], scale=scale)
        lower, upper = problem.lower[columns], problem.upper[columns]
        return replace(problem, n=len(columns), terms=tuple(terms.values()), lower=lower, upper=upper)

    def claim(self, x: np.ndarray, y: np.ndarray, pull: np.ndarray, exponent: float) -> Claim:
        """From the multipliers y of the data term's scaled rows, and the pull. Both count in units of 2^exponent."""
        problem, unit = self.problem, float(times_power_of_two(1.0, -exponent))
        at_bound = (x == problem.lower) | (x == problem.upper)
        held = np.clip(pull, *(unit * np.where(at_bound, self.slopes_at(x), self.slopes)))
        hints = [Hint(y)] * len(problem.terms)
        for number, rows, columns, factors, places in self._penalties:
            measure, own = self.prepared.measures[number], np.zeros(len(problem.terms[number].b))
            of_square = unit * 2 * measure.rate**2 * factors * (places - x[columns])
            own[rows] = -held[columns] / factors if measure.p == 1 else of_square
            hints[number] = Hint(own)
        return Claim(x, hints, (at_bound * (held - pull))[self.prepared.bounded], np.zeros(0), exponent)
