"""Prove that limits contradict each other, by bounding from below how far they must be broken.

One auxiliary problem settles it. Within the bounds, it minimises the sum of the linear constraints' violations and of
one more unknown: the share by which every term constraint may be exceeded.
"""

from typing import NamedTuple

import numpy as np

from ..errors import InfeasibleError
from ..memory import fits
from ..problem import inputs
from ..problem.kinds import Matrix
from ..problem.problem import Measure, Problem, Term, TermConstraint
from ..text import listing
from .certificate import Evaluation, Verdict
from .linalg.executors import is_in_memory
from .linalg.matrices import (
    as_sparse,
    balancing_units,
    inverse,
    lengths,
    powers_of_two,
    scale_columns,
    scale_rows,
    stacked,
)
from .linalg.precise import EPS
from .outcome import Solve
from .workspace.prepared import Prepared

# A contradiction of fewer roundings than this is one that the user's own arithmetic may have made.
_ROUNDINGS = 64
# A limit takes part in a contradiction if its multiplier is at least this share of the largest.
_INVOLVED = 1e-6
# Any positive bound proves a contradiction, and an iteration with many term constraints is dear.
_ROUGH_TOL = 1e-4
# A relative violation that is only the rounding of the point.
_NEGLIGIBLE = 1e-12


class Violations(NamedTuple):
    """Row i of scale·(b − A x) is positive where the limit number `sources[i]` is broken."""

    A: Matrix
    b: np.ndarray
    scale: np.ndarray
    sources: np.ndarray
    signs: np.ndarray  # 1 for a lower side, and −1 for an upper one


def feasible_point(prepared: Prepared, solve: Solve, near: np.ndarray | None = None) -> np.ndarray | None:
    """A point within the limits, or None if none was found. Raises `InfeasibleError` if there is proven to be none."""
    problem, rows = prepared.problem, _violations(prepared)
    near = np.clip(0.0, problem.lower, problem.upper) if near is None else near
    if not len(rows.b) and not problem.term_constraints:
        return np.clip(near, problem.lower, problem.upper)
    auxiliary = _with_term_constraints(prepared, rows, near) if problem.term_constraints else _linear(problem, rows)
    if auxiliary is None:
        return None
    outcome = solve(auxiliary, np.append(near, 0.0), _ROUGH_TOL) if problem.term_constraints else solve(auxiliary)
    verdict = outcome.verdict
    if verdict.proof.left_out is None and verdict.bound > _explained_by_rounding(verdict, rows):
        raise InfeasibleError(f"no coefficients satisfy {_contradiction(prepared, rows, verdict)}")
    x = verdict.x[: problem.n]
    within = verdict.optimal or Verdict.unproven(prepared, x, verdict.tol).violation <= _NEGLIGIBLE
    return x if within else None


def _violations(prepared: Prepared) -> Violations:
    count = len(prepared.bounded)
    C, lower, upper = (part[count:] for part in prepared.limits)
    # A row of zeros that is met cannot be broken, and its sides must not set the scale.
    has_entries = lengths(C, axis=1) > 0
    below = np.flatnonzero(np.isfinite(lower) & (has_entries | (lower > 0)))
    above = np.flatnonzero(np.isfinite(upper) & (has_entries | (upper < 0)))
    A = stacked([C[below], -C[above]])
    A = A if isinstance(A, np.ndarray) else as_sparse(A)
    scale = 1 / powers_of_two(lengths(scale_columns(A, balancing_units(as_sparse(A))), axis=1))
    signs = np.repeat([1.0, -1.0], [len(below), len(above)])
    return Violations(A, np.r_[lower[below], -upper[above]], scale, count + np.r_[below, above], signs)


def _sum_of_violations(A: Matrix, b: np.ndarray, scale: np.ndarray) -> Term:
    return Term(A, b, scale, Measure(1.0, quantile=1.0))


def _linear(problem: Problem, rows: Violations) -> Problem:
    return Problem(problem.n, (_sum_of_violations(rows.A, rows.b, rows.scale),), problem.lower, problem.upper)


def _with_term_constraints(prepared: Prepared, rows: Violations, near: np.ndarray) -> Problem | None:
    """With the term constraints' excess as the last unknown. None if designs on disk are too large to copy for that."""
    problem, n = prepared.problem, prepared.n
    limited = [term for term in problem.terms if not term.measure.in_objective]
    if not fits(sum(term.A.size for term in limited if isinstance(term.A, np.ndarray) and not is_in_memory(term.A))):
        return None
    there = Evaluation.at(prepared, near, EPS**0.5)
    term_constraints = []
    for constraint, size_there in zip(problem.term_constraints, there.term_constraint_sizes, strict=True):
        size = abs(constraint.limit) or (size_there if 0 < size_there < np.inf else 1.0)
        cost = np.zeros(n) if constraint.cost is None else constraint.cost
        term_constraints.append(TermConstraint(constraint.limit, np.append(cost, -size)))
    # An excess of 1 counts as much as a violation that is as large as its limit's terms.
    sizes = rows.scale * (np.abs(rows.b) + abs(rows.A) @ np.abs(near))
    weight = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
    A = stacked([_with_empty_column(rows.A), -np.eye(1, n + 1, n)])
    total = _sum_of_violations(A, np.append(rows.b, 0.0), np.append(rows.scale, weight))
    terms = (total, *(term._replace(A=_with_empty_column(term.A)) for term in limited))
    lower, upper = np.append(problem.lower, -np.inf), np.append(problem.upper, np.inf)
    return Problem(n + 1, terms, lower, upper, term_constraints=tuple(term_constraints))


def _with_empty_column(A: Matrix) -> Matrix:
    m, n = A.shape
    if inputs.is_sparse(A):
        return type(A)((A.data, A.indices, A.indptr), shape=(m, n + 1))
    if inputs.is_dask(A):
        import dask.array as da

        return da.concatenate([A, da.zeros_like(A[:, :1])], axis=1).rechunk({1: -1})
    return np.hstack([A, np.zeros((m, 1))])


def _explained_by_rounding(verdict: Verdict, rows: Violations) -> float:
    """The largest sum of violations that errors in the last digits of the limits could have caused."""
    point, proof, count = verdict.point, verdict.proof, len(rows.b)
    terms = np.abs(rows.b) + abs(rows.A) @ np.abs(verdict.x[: rows.A.shape[1]])
    # The two sides of an equality share their errors, so only the difference of their multipliers counts.
    worth = np.abs(np.bincount(rows.sources, rows.signs * proof.duals[0][:count] * terms)).sum()
    worth += proof.term_multipliers @ point.term_constraint_sizes
    return float(_ROUNDINGS * EPS * worth + (verdict.rounding_cost if len(proof.term_multipliers) else 0.0))


def _contradiction(prepared: Prepared, rows: Violations, verdict: Verdict) -> str:
    """The limits that take part in it, by their names."""
    problem, proof, auxiliary = prepared.problem, verdict.proof, verdict.point.prepared
    total, count = auxiliary.problem.terms[0], len(rows.b)
    scale = np.asarray(total.scale)
    # Each limit's multiplier, in the unit of the total's rows.
    weights = np.zeros(len(prepared.limits.lower))
    np.add.at(weights, rows.sources, rows.signs * proof.duals[0][:count] / rows.scale)
    weights = np.abs(weights)
    of_bounds = np.abs(auxiliary.unstack(proof.multipliers)[0])[: problem.n]
    of_bounds *= inverse(lengths(scale_rows(total.A, scale), axis=0))[: problem.n]
    weights[: len(prepared.bounded)] = of_bounds[prepared.bounded]
    sizes = np.array(
        [-constraint.cost[-1] for constraint in auxiliary.problem.term_constraints if constraint.cost is not None]
    )
    of_term_constraints = proof.term_multipliers * sizes / scale[-1]
    share = max(_INVOLVED, 10 * min(verdict.gap, _ROUGH_TOL))
    least = share * max(weights.max(initial=0.0), of_term_constraints.max(initial=0.0))
    names = prepared.limit_names(weights > least)
    term_constraints = np.flatnonzero(of_term_constraints > least)
    places = [f"constraints[{problem.places[len(problem.constraints) + number]}]" for number in term_constraints]
    if len(term_constraints) == 1:
        spent = " + ".join(term.name for term in problem.terms if term.measure.term_constraint == term_constraints[0])
        others = " within the other limits" if problem.has_limits or len(problem.term_constraints) > 1 else ""
        return f"{places[0]}: {spent} cannot be made that small{others}"
    names += places
    return names[0] if len(names) == 1 else f"all of these together: {listing(names, 6)}"
