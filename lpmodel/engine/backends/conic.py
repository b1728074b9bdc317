"""What the conic backends share: the normalised problem in CVXPY's form, and the way back to a Candidate."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution

from ...errors import InputError
from ...formulation.cvxpy.terms import LpTerm, lp_term
from ...memory import require_memory
from ...problem.kinds import Matrix
from ...problem.losses import OBJECTIVE
from ...result import Status
from ..solvers.contract import Candidate, Split
from ..solvers.normalised import Normalised
from .external import UnitTerm, size_of, unit_terms

# Peak memory of CVXPY and Clarabel together, in float64 values: for each row's cone, and for each matrix entry.
_PER_ROW = 1000
_PER_ENTRY = 25


def checked_options(solver_options: Any) -> dict[str, Any]:
    if solver_options is None:
        return {}
    if not hasattr(solver_options, "keys") or not all(isinstance(name, str) for name in solver_options):
        raise InputError(f"solver_options must be a dict of the solver's settings by name, not {solver_options!r}")
    return dict(solver_options)


def _require_room(problem: Normalised) -> None:
    rows, entries = size_of(problem)
    require_memory(
        _PER_ROW * rows + _PER_ENTRY * entries,
        f"A conic solver on {rows:,} rows with {entries:,} matrix entries",
        'Use backend="auto" or "specialized", which need little memory beyond A.',
    )


class ConicModel:
    """The problem compiled for one solver. `data` and `chain` are those of `cvxpy.Problem.get_problem_data`."""

    def __init__(self, problem: Normalised, solver: str, options: dict[str, Any]) -> None:
        _require_room(problem)
        explicit = problem.explicit()
        self.least = 0.0 if explicit.cost is None else -np.inf  # an infeasible iterate's objective can be lower
        self._k = problem.k
        self._terms = unit_terms(explicit)
        # CVXPY has no empty variable, so a problem with nothing to choose gets one that changes nothing.
        self._z = cp.Variable(max(problem.k, 1))
        posed = [self._pose(term) for term in self._terms]
        self._splits = [split for split, _ in posed]

        def total(term_constraint: int, cost: np.ndarray | None) -> cp.Expression:
            own = zip(self._terms, posed, strict=True)
            values = [value for term, (_, value) in own if term.loss.constraint == term_constraint]
            return sum(values, cp.Constant(0.0) if cost is None else cp.sum(self._times(cost[None])))

        # Solvers loss feasibility against the largest limit, so a distant one would loosen all the others.
        self._shrink = 1 / np.maximum(explicit.h, 1)
        excess = self._times(explicit.G) - explicit.h if len(explicit.h) else None
        self._inequality = [] if excess is None else [cp.multiply(self._shrink, excess) <= 0]
        self._equality = [self._times(explicit.E) == explicit.f] if len(explicit.f) else []
        self._term_constraints = [
            total(number, cost) <= limit for number, (limit, cost) in enumerate(explicit.term_constraints)
        ]
        own = [constraint for split in self._splits for constraint in split.constraints]
        self.problem = cp.Problem(
            cp.Minimize(total(OBJECTIVE, explicit.cost)),
            [*own, *self._inequality, *self._equality, *self._term_constraints],
        )
        try:
            self.data, self.chain, self._inverse = self.problem.get_problem_data(solver, solver_opts=options)
        except cp.SolverError as error:
            powers = ", ".join(dict.fromkeys(f"{term.loss.p:g}" for term in self._terms))
            raise InputError(
                f'{solver} cannot take the cones that this problem needs at p = {powers}; backend="clarabel" can'
            ) from error

    def _times(self, matrix: Matrix) -> cp.Expression:
        return (matrix if self._k else np.zeros((matrix.shape[0], 1))) @ self._z

    def _pose(self, term: UnitTerm) -> tuple[LpTerm, cp.Expression]:
        """The split of a term, and its value."""
        residual = term.b - self._times(term.A)
        loss = term.loss
        if term.bend is not None:
            within_threshold = cp.Variable(len(term.b))
            split = lp_term(residual - cp.multiply(term.bend, within_threshold), 1)
            return split, term.factor * (split.norm + cp.sum_squares(within_threshold))
        split = lp_term(residual, loss.p, quantile=loss.quantile)
        return split, term.factor * (split.norm if loss.degree == 1 else split.loss)

    def nothing(self, stopped: Status, note: str) -> Candidate:
        """The starting point, for a solver that returned none of its own."""
        return Candidate(np.zeros(self._k), stopped=stopped, note=note)

    def invert(self, raw: object) -> Solution:
        """CVXPY's `Solution` for what the solver returned."""
        return self.chain.invert(raw, self._inverse)

    def candidate(self, solution: Solution, stopped: Status, note: str) -> Candidate:
        """The point and the multipliers of a `Solution`, as far as it has finite ones."""
        candidate = self.nothing(stopped, note)
        primal = _finite(solution.primal_vars, self.problem.variables())
        if primal is None:
            return candidate
        candidate.z = primal[self._z.id][: self._k]
        dual = _finite(solution.dual_vars, self.problem.constraints)
        if dual is None:
            return candidate

        for term, posed in zip(self._terms, self._splits, strict=True):
            u, v = (primal[part.id] for part in posed.parts)
            of_split, z_u, z_v = (dual[constraint.id] for constraint in posed.constraints)
            # CVXPY's Lagrangian adds dual·(u − v − r), where ours subtracts it.
            y, split = term.restored(-of_split, Split(u, v, z_u, z_v))
            candidate.y.append(y)
            candidate.splits.append(split)
        if self._inequality:
            candidate.inequality = self._shrink * dual[self._inequality[0].id]
        if self._equality:
            candidate.equality = dual[self._equality[0].id]
        candidate.term_multipliers = np.array(
            [dual[term_constraint.id].item() for term_constraint in self._term_constraints]
        )
        return candidate


def _finite(
    values: dict[int, Any] | None, owners: list[cp.Variable] | list[cp.Constraint]
) -> dict[int, np.ndarray] | None:
    """The values of some variables or constraints by their ids, or None unless all are there and finite."""
    found = {owner.id: np.array((values or {}).get(owner.id, np.nan), dtype=np.float64).ravel() for owner in owners}
    return found if all(np.isfinite(array).all() for array in found.values()) else None
