"""Prove that limits contradict each other, by bounding from below how far they must be broken."""

from dataclasses import replace

import numpy as np

from ..design.matrices import as_sparse, inverse, lengths, powers_of_two, scale_columns, scale_rows, stacked
from ..design.precise import EPS
from ..design.prepared import Prepared
from ..errors import InfeasibleError
from ..problem.problem import Measure, Problem, Term
from ..text import listing
from .outcome import Solve

# A contradiction of fewer roundings than this is one that the user's own arithmetic may have made.
_ROUNDINGS = 64
# A limit takes part in a contradiction if its multiplier is at least this share of the largest.
_INVOLVED = 1e-6


def feasible_point(prepared: Prepared, solve: Solve) -> np.ndarray | None:
    """A point within the limits, or None if none was found. Raises `InfeasibleError` if there is proven to be none."""
    problem = prepared.problem
    x = _within_linear_limits(prepared, solve) if problem.constraints else np.clip(0.0, problem.lower, problem.upper)
    for number in range(len(problem.budgets)):
        x = None if x is None else _within_budget(problem, number, solve)
    return x


def _within_linear_limits(prepared: Prepared, solve: Solve) -> np.ndarray | None:
    """Minimise the sum of the constraints' violations, within the bounds."""
    problem, count = prepared.problem, len(prepared.bounded)
    C, lower, upper = (part[count:] for part in prepared.limits)
    below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    A, b = stacked([C[below], -C[above]]), np.r_[lower[below], -upper[above]]
    if not len(b):
        return np.clip(0.0, problem.lower, problem.upper)
    scale = 1 / powers_of_two(lengths(scale_columns(A, inverse(lengths(A, axis=0))), axis=1))
    hinge = Term(A if isinstance(A, np.ndarray) else as_sparse(A), b, scale, Measure(1.0, quantile=1.0))
    verdict = solve(Problem(problem.n, (hinge,), problem.lower, problem.upper)).verdict
    proof = verdict.proof
    if proof.left_out is None and proof.bound > _ROUNDINGS * EPS * proof.duals[0] @ (
        np.abs(b) + abs(A) @ np.abs(verdict.x)
    ):
        weights = np.zeros(count + len(lower))
        np.add.at(weights, count + np.r_[below, above], proof.duals[0] / scale)
        weights[:count] = np.abs(proof.multipliers) / (lengths(scale_rows(A, scale), axis=0) + 1e-300)[prepared.bounded]
        raise InfeasibleError(
            f"no coefficients satisfy {_together(_names(prepared, weights > _INVOLVED * weights.max()))}"
        )
    return verdict.x if verdict.optimal else None


def _within_budget(problem: Problem, number: int, solve: Solve) -> np.ndarray | None:
    """Minimise what one budget spends, within the linear limits and the budgets before it."""
    budget, terms = problem.budgets[number], [term for term in problem.terms if term.measure.budget == number]
    verdict = solve(replace(problem, places=()).aiming_at(terms, budget.cost, number)).verdict
    rounding = _ROUNDINGS * EPS * abs(budget.limit) + verdict.reported(verdict.exact_part, verdict.point.exponent)
    if verdict.proof.left_out is None and verdict.feasible and verdict.lower_bound > budget.limit + rounding:
        others = " within the other limits" if problem.has_limits or number else ""
        raise InfeasibleError(
            f"no coefficients satisfy constraints[{problem.places[len(problem.constraints) + number]}]: "
            f"{' + '.join(term.name for term in terms)} cannot be made that small{others}"
        )
    return verdict.x if verdict.feasible and verdict.value <= budget.limit + rounding else None


def _names(prepared: Prepared, involved: np.ndarray) -> list[str]:
    of_bounds, of_constraints = prepared.unstack(involved)
    places = prepared.problem.places or range(len(of_constraints))
    names = [f"the bounds on coefficient {j}" for j in np.flatnonzero(of_bounds)]
    for place, rows in zip(places, of_constraints, strict=False):
        names += [f"row {i} of constraints[{place}]" for i in np.flatnonzero(rows)]
    return names


def _together(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"all of these together: {listing(names, 6)}"
