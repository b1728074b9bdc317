"""What the conic backends share: the normalised problem in CVXPY's form, and the way back to a Candidate."""

from typing import Any

import cvxpy as cp
import numpy as np

from ..errors import InputError
from ..formulation.cvxpy.terms import lp_term, pose
from ..memory import require_memory
from ..normalise import Normalised
from ..problem.checking import exponent
from ..result import Status
from ..solvers.contract import Candidate, Split

# Peak memory of CVXPY and Clarabel together, in float64 values: for each row's cone, and for each matrix entry.
_PER_ROW, _PER_ENTRY = 1000, 25


def checked_options(solver_options: Any) -> dict[str, Any]:
    if solver_options is None:
        return {}
    if not hasattr(solver_options, "keys") or not all(isinstance(name, str) for name in solver_options):
        raise InputError(f"solver_options must be a dict of the solver's settings by name, not {solver_options!r}")
    return dict(solver_options)


def _require_room(problem: Normalised) -> None:
    others = problem.ridge_matrix, problem.inequalities.matrix, problem.equalities.matrix
    # `size` counts the stored entries of a sparse matrix.
    entries = problem.place.frame.matrix.size if problem.sparse else problem.m * problem.k
    rows, entries = problem.m, entries + sum(matrix.size for matrix in others)
    require_memory(
        _PER_ROW * rows + _PER_ENTRY * entries,
        f"A conic solver on {rows:,} rows with {entries:,} matrix entries",
        'Use backend="auto" or "specialized", which need little memory beyond A.',
    )


class ConicModel:
    """The problem compiled for one solver. `data` and `chain` are those of `cvxpy.Problem.get_problem_data`."""

    def __init__(self, problem: Normalised, solver: str, options: dict[str, Any]) -> None:
        _require_room(problem)
        self._explicit = A, b, p, ridge_matrix, ridge_offset, G, h, E, f = problem.explicit()

        z = cp.Variable(problem.k)
        # Solvers measure feasibility against the largest limit, so a distant one would loosen all the others.
        self._shrink = 1 / np.maximum(h, 1)
        self._inequality = [cp.multiply(self._shrink, G @ z - h) <= 0] if len(h) else []
        self._equality = [E @ z == f] if len(f) else []
        penalised = ridge_matrix @ z + ridge_offset if len(ridge_offset) else None
        self.problem = pose(z, lp_term(b - A @ z, p), penalised, self._inequality + self._equality)
        # The objective is N^exponent, where N = F^(1/p) is what a Candidate's multipliers belong to.
        self._exponent = 1.0 if penalised is None else exponent(p)
        try:
            self.data, self.chain, self._inverse = self.problem.get_problem_data(solver, solver_opts=options)
        except cp.SolverError as error:
            raise InputError(
                f'{solver} cannot take the cones that this problem needs at p = {p:g}; backend="clarabel" can'
            ) from error

    def root(self, objective: float) -> float:
        """N, given a value of the objective as the solver sees it."""
        return max(objective, 0.0) ** (1 / self._exponent)

    def value_at(self, z: np.ndarray) -> float:
        """N at z, from the data."""
        self.problem.x.save_value(z)
        norm = np.float64(self.problem.term.residual_norm())
        penalised = self._explicit.ridge_matrix @ z + self._explicit.ridge_offset
        return self.root(norm**self._exponent + penalised @ penalised)

    def nothing(self, stopped: Status, note: str) -> Candidate:
        """The starting point, for a solver that returned none of its own."""
        inequality, equality = np.zeros(len(self._explicit.h)), np.zeros(len(self._explicit.f))
        return Candidate(np.zeros(self.problem.x.size), None, inequality, equality, None, stopped, note)

    def invert(self, raw: Any) -> Any:
        """CVXPY's `Solution` for what the solver returned."""
        return self.chain.invert(raw, self._inverse)

    def candidate(self, solution: Any, stopped: Status, note: str) -> Candidate:
        """The point and the multipliers of a `Solution`, as far as it has finite ones."""
        term, candidate = self.problem.term, self.nothing(stopped, note)
        primal = _finite(solution.primal_vars, [self.problem.x, *term.parts])
        if primal is None:
            return candidate
        candidate.z, u, v = primal
        dual = _finite(solution.dual_vars, term.constraints + self._inequality + self._equality)
        if dual is None:
            return candidate

        slope = self._exponent * self.value_at(candidate.z) ** (self._exponent - 1)
        split, z_u, z_v, *limits = (values / slope for values in dual) if 0 < slope < np.inf else dual
        # CVXPY's Lagrangian adds dual·(u − v − r), where ours subtracts it.
        candidate.y, candidate.split = -split, Split(u, v, z_u, z_v)
        if self._inequality:
            candidate.inequality = self._shrink * limits[0]
        if self._equality:
            candidate.equality = limits[-1]
        return candidate


def _finite(values: dict[int, Any] | None, owners: list[Any]) -> list[np.ndarray] | None:
    """The values of some variables or constraints, or None unless all are there and finite."""
    found = [np.array((values or {}).get(owner.id, np.nan), dtype=np.float64).ravel() for owner in owners]
    return found if all(np.isfinite(array).all() for array in found) else None
