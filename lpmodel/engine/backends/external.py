"""What the third-party backends share: the terms at unit size, and the choice among several answers."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...problem.kinds import Matrix, local
from ...problem.losses import HuberLoss, Loss
from ...result import Status
from ..solvers.contract import Split
from ..solvers.normalised import Normalised
from ..solvers.normalised.forms import Candidate, Explicit, ExplicitTerm


class UnitTerm(NamedTuple):
    """A term whose residuals r = b − A z are counted in `unit`. Its value is factor·size^degree.

    Huber's size is the least ‖r − bend·w‖₁ + ‖w‖² over w. Other terms have no `bend`.
    """

    A: Matrix
    b: np.ndarray
    loss: Loss
    bend: np.ndarray | None
    unit: float
    factor: float

    def restored(self, y: np.ndarray, split: Split) -> tuple[np.ndarray, Split]:
        """A solver's multipliers and split, in the normalised problem's units."""
        u, v, z_u, z_v = map(local, split)
        return y / self.unit, Split(u * self.unit, v * self.unit, z_u / self.unit, z_v / self.unit)


def unit_terms(explicit: Explicit) -> list[UnitTerm]:
    """A single norm is at unit size already."""
    return [
        _in_unit(term, 1.0 if explicit.is_single_norm and term.loss.in_objective else term.width)
        for term in explicit.terms
    ]


def _in_unit(term: ExplicitTerm, unit: float) -> UnitTerm:
    bend = np.sqrt(2 * term.loss.threshold / unit) if isinstance(term.loss, HuberLoss) else None
    A = term.A if unit == 1 else term.A / unit
    return UnitTerm(A, term.b / unit, term.loss, bend, unit, float(term.loss.value(unit)))


def size_of(problem: Normalised) -> tuple[int, int]:
    """The terms' rows and the matrix entries of the explicit problem, found without building it."""
    designs = [term.design for term in problem.terms]
    # `size` counts the stored entries of a sparse matrix.
    entries = sum(design.rows.m * problem.k if design.matrix is None else design.matrix.size for design in designs)
    entries += problem.basis.inequalities.matrix.size + problem.basis.equalities.matrix.size
    return sum(design.rows.m for design in designs), entries


def is_empty(problem: Normalised) -> bool:
    """Whether no variable would appear in the model, which the modelling languages refuse."""
    return not problem.terms and not size_of(problem)[1] and (problem.cost is None or not problem.cost.any())


def best_of(problem: Normalised, candidates: Iterable[Candidate]) -> Candidate:
    """The proven candidate with the best multipliers, or else the lowest feasible one, or the least infeasible."""

    def rank(candidate: Candidate) -> tuple[float, ...]:
        verdict = problem.verdict(candidate)
        if verdict.optimal:
            return 0, max(verdict.kkt)
        figures = (1, verdict.value, verdict.gap) if verdict.feasible else (2, verdict.violation)
        return 1, candidate.stopped is Status.FAILED, *np.nan_to_num(figures, nan=np.inf)

    return min(candidates, key=rank)
