"""A problem of one data term, whose bounds and other terms each act on one coefficient: a lasso, or x ≥ 0.

Each coefficient has an *inactive* value: the kink of its ℓ1 penalty, or a bound. It stays there while the downhill
slope of the smooth terms lies in the subdifferential of the penalty and the bounds.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..problem.kinds import local
from ..problem.powers import times_power_of_two
from ..problem.problem import Problem
from .certificate import Claim, TermDual
from .linalg.executors import is_in_memory
from .linalg.matrices import single_entries
from .workspace import Workspace
from .workspace.layout import is_full


class Penalty(NamedTuple):
    """Term `number`, whose scaled row rows[i] is factors[i]·(centres[i] − x[columns[i]]). Its other rows are zero."""

    number: int
    rows: np.ndarray
    columns: np.ndarray
    factors: np.ndarray
    centres: np.ndarray


class Separable:
    """The data term number `main` has the dense design `A`, the response `b` and the row scales `scale`.

    `slopes` has two rows: those of the ℓ1 penalties below and above `kinks`. The squared penalties add up to
    Σ curvature·(x − centre)²/2.
    """

    def __init__(self, workspace: Workspace, main: int, penalties: list[Penalty]) -> None:
        problem = workspace.problem
        n = workspace.n
        self.workspace = workspace
        self.problem = problem
        self.main = main
        self.data = workspace.terms[main]
        self.loss = workspace.losses[main]
        self.A = local(self.data.term.A)
        self.b = local(self.data.term.b)
        self.scale = np.ones(self.data.m) if self.data.scale is None else self.data.scale
        self._penalties = penalties
        self.kinks = np.select([np.isfinite(problem.lower), np.isfinite(problem.upper)], [problem.lower, problem.upper])
        self.slopes = np.zeros((2, n))
        self.curvature = np.zeros(n)
        weighted_centres = np.zeros(n)
        for number, _, columns, factors, centres in penalties:
            loss = workspace.losses[number]
            if loss.is_absolute:
                self.kinks[columns] = centres
                self.slopes[0, columns] = -loss.tilts(factors) * loss.rate * np.abs(factors)
                self.slopes[1, columns] = loss.tilts(-factors) * loss.rate * np.abs(factors)
            else:
                curvatures = 2 * (loss.rate * factors) ** 2
                self.curvature += np.bincount(columns, curvatures, n)
                weighted_centres += np.bincount(columns, curvatures * centres, n)
        self.centre = np.divide(weighted_centres, self.curvature, out=np.zeros(n), where=self.curvature > 0)
        self.inactive = problem.within_bounds(self.kinks)

    @classmethod
    def of(cls, workspace: Workspace) -> "Separable | None":
        """None if the problem is of another kind."""
        problem = workspace.problem
        full = [number for number, term in enumerate(problem.terms) if is_in_memory(term.A) and is_full(term.A)]
        if len(full) != 1 or problem.constraints or problem.term_constraints or problem.cost is not None:
            return None
        penalties = []
        kink_counts = np.zeros(workspace.n, dtype=int)
        for number, (data, loss) in enumerate(zip(workspace.terms, workspace.losses, strict=True)):
            if number == full[0]:
                continue
            if not (data.is_sparse and (loss.is_squares or loss.is_absolute)):
                return None
            rows, columns, values = single_entries(data.sparse)
            if len(rows) < max(data.sparse.nnz, data.m):
                return None
            factors = values if data.scale is None else values * data.scale[rows]
            centres = local(data.term.b)[rows] / values
            counts = factors != 0
            penalties.append(Penalty(number, rows[counts], columns[counts], factors[counts], centres[counts]))
            kink_counts += np.bincount(columns[counts], minlength=workspace.n) * loss.is_absolute
        return cls(workspace, full[0], penalties) if kink_counts.max() <= 1 else None

    def slopes_at(self, x: np.ndarray) -> np.ndarray:
        """Of the ℓ1 penalties, just below and just above x."""
        below, above = self.slopes
        return np.array([np.where(x > self.kinks, above, below), np.where(x < self.kinks, below, above)])

    def restricted(self, columns: np.ndarray, b: np.ndarray) -> Problem:
        """The problem in these columns. `b` is less the part of the others, which are inactive."""
        problem = self.problem
        terms = [problem.terms[self.main]._replace(A=self.A[:, columns], b=b)]
        for penalty in self._penalties:
            data = self.workspace.terms[penalty.number]
            rows = penalty.rows[np.isin(penalty.columns, columns)]
            if len(rows):
                scale = None if data.scale is None else data.scale[rows]
                terms.append(
                    problem.terms[penalty.number]._replace(
                        A=data.matrix[rows][:, columns], b=data.term.b[rows], scale=scale
                    )
                )
        return replace(
            problem, n=len(columns), terms=tuple(terms), lower=problem.lower[columns], upper=problem.upper[columns]
        )

    def claim(self, x: np.ndarray, y: np.ndarray, downhill: np.ndarray, exponent: float) -> Claim:
        """From the multipliers y of the data's scaled rows and the smooth terms' slope, both in units of 2^exponent."""
        problem = self.problem
        unit = float(times_power_of_two(1.0, -exponent))
        at_bound = (x == problem.lower) | (x == problem.upper)
        # The part of the slope that the ℓ1 penalties balance. The bounds balance the rest.
        by_penalty = np.clip(downhill, *(unit * np.where(at_bound, self.slopes_at(x), self.slopes)))
        duals = [TermDual(y)] * len(problem.terms)
        for number, rows, columns, factors, centres in self._penalties:
            loss = self.workspace.losses[number]
            own = np.zeros(self.workspace.terms[number].m)
            if loss.is_absolute:
                own[rows] = -by_penalty[columns] / factors
            else:
                own[rows] = unit * 2 * loss.rate**2 * factors * (centres - x[columns])
            duals[number] = TermDual(own)
        mu = (at_bound * (by_penalty - downhill))[self.workspace.limits.bounded]
        return Claim(x, duals, mu, np.zeros(0), 0.0 if problem.is_single_norm else exponent)
