"""Prove that limits contradict each other, by bounding from below how far they must be broken.

One auxiliary problem settles it. Within the bounds, it minimises the sum of the linear constraints' violations and of
one more unknown: the share by which every term constraint may be exceeded.
"""

from typing import NamedTuple

import numpy as np

from ..errors import InfeasibleError
from ..memory import fits
from ..problem import inputs
from ..problem.kinds import DesignMatrix, Matrix, local
from ..problem.losses import Loss
from ..problem.problem import FEASIBILITY, Problem, Term, TermConstraint
from ..text import listing
from . import tuning
from .certificate import Evaluation, Verdict, tolerances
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
from .outcome import SolveAuxiliary
from .workspace import Workspace

_SUM_OF_POSITIVE_PARTS = Loss(1.0, quantile=1.0)


class Violations(NamedTuple):
    """Row i of scale·(b − A x) is positive where the limit number `sources[i]` is broken."""

    A: Matrix
    b: np.ndarray
    scale: np.ndarray
    sources: np.ndarray
    signs: np.ndarray  # 1 for a lower side, and −1 for an upper one


def feasible_point(workspace: Workspace, solve: SolveAuxiliary, near: np.ndarray | None = None) -> np.ndarray | None:
    """A point within the limits, or None if none was found. Raises `InfeasibleError` if there is proven to be none."""
    problem = workspace.problem
    rows = _violations(workspace)
    near = problem.within_bounds() if near is None else near
    if problem.term_constraints:
        auxiliary = _with_term_constraints(workspace, rows, near)
        if auxiliary is None:
            return None
        # Any positive bound proves a contradiction, and an iteration with many term constraints is dear.
        verdict = solve(auxiliary, np.append(near, 0.0), tuning.ROUGH_TOL).verdict
    elif len(rows.b):
        total = Term(rows.A, rows.b, rows.scale, _SUM_OF_POSITIVE_PARTS)
        verdict = solve(Problem(problem.n, (total,), problem.lower, problem.upper)).verdict
    else:
        return problem.within_bounds(near)
    if verdict.proof.left_out is None and verdict.bound > _explained_by_rounding(verdict, rows):
        raise InfeasibleError(f"no coefficients satisfy {_contradiction(workspace, rows, verdict)}")
    x = verdict.x[: problem.n]
    return x if verdict.optimal or Verdict.unproven(workspace, x, verdict.tol).violation <= FEASIBILITY / 1000 else None


def _violations(workspace: Workspace) -> Violations:
    """One row for each finite side of a linear constraint, scaled to about unit length."""
    C, lower, upper = workspace.limits.constraint_rows
    # A row of zeros that is met cannot be broken, and its sides must not set the scale.
    has_entries = lengths(C, axis=1) > 0
    below = np.flatnonzero(np.isfinite(lower) & (has_entries | (lower > 0)))
    above = np.flatnonzero(np.isfinite(upper) & (has_entries | (upper < 0)))
    A = stacked([C[below], -C[above]])
    scale = 1 / powers_of_two(lengths(scale_columns(A, balancing_units(as_sparse(A))), axis=1))
    signs = np.repeat([1.0, -1.0], [len(below), len(above)])
    return Violations(
        A, np.r_[lower[below], -upper[above]], scale, len(workspace.limits.bounded) + np.r_[below, above], signs
    )


def _with_term_constraints(workspace: Workspace, rows: Violations, near: np.ndarray) -> Problem | None:
    """With the term constraints' excess as the last unknown. None if designs on disk are too large to copy for that."""
    problem = workspace.problem
    n = problem.n
    limited = [term for term in problem.terms if not term.loss.in_objective]
    if not fits(sum(term.A.size for term in limited if isinstance(term.A, np.ndarray) and not is_in_memory(term.A))):
        return None
    term_constraints = []
    sizes_near = Evaluation.at(workspace, near, EPS**0.5).constraint_sizes
    for constraint, size_near in zip(problem.term_constraints, sizes_near, strict=True):
        size = abs(constraint.limit) or (size_near if 0 < size_near < np.inf else 1.0)
        cost = np.zeros(n) if constraint.cost is None else constraint.cost
        term_constraints.append(TermConstraint(constraint.limit, np.append(cost, -size)))
    # An excess of 1 counts as much as a violation that is as large as its limit's terms.
    sizes = rows.scale * (np.abs(rows.b) + abs(rows.A) @ np.abs(near))
    weight = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
    A = stacked([_with_empty_column(rows.A), -np.eye(1, n + 1, n)])
    total = Term(A, np.append(rows.b, 0.0), np.append(rows.scale, weight), _SUM_OF_POSITIVE_PARTS)
    terms = (total, *(term._replace(A=_with_empty_column(term.A)) for term in limited))
    lower = np.append(problem.lower, -np.inf)
    upper = np.append(problem.upper, np.inf)
    return Problem(n + 1, terms, lower, upper, term_constraints=tuple(term_constraints))


def _with_empty_column(A: DesignMatrix) -> Matrix:
    """A Dask array stays one."""
    m, n = A.shape
    if inputs.is_sparse(A):
        return type(A)((A.data, A.indices, A.indptr), shape=(m, n + 1))
    if isinstance(A, np.ndarray):
        return np.hstack([A, np.zeros((m, 1))])
    import dask.array as da

    return da.concatenate([A, da.zeros_like(A, shape=(m, 1))], axis=1).rechunk({0: da.asarray(A).chunks[0], 1: -1})


def _explained_by_rounding(verdict: Verdict, rows: Violations) -> float:
    """The largest sum of violations that errors in the last digits of the limits could have caused."""
    proof = verdict.proof
    terms = np.abs(rows.b) + abs(rows.A) @ np.abs(verdict.x[: rows.A.shape[1]])
    y = local(proof.duals[0])[: len(rows.b)]
    # The two sides of an equality share their errors, so only the difference of their multipliers counts.
    per_rounding = np.abs(np.bincount(rows.sources, rows.signs * y * terms)).sum()
    per_rounding += proof.term_multipliers @ verdict.point.constraint_sizes
    of_x = verdict.rounding_cost if len(proof.term_multipliers) else 0.0
    return float(tolerances.CONTRADICTION_ROUNDINGS * EPS * per_rounding + of_x)


def _contradiction(workspace: Workspace, rows: Violations, verdict: Verdict) -> str:
    """The names of the limits that take part in it: those whose multiplier in the auxiliary problem is not tiny."""
    problem = workspace.problem
    limits = workspace.limits
    proof = verdict.proof
    total = verdict.workspace.terms[0]
    scale = local(total.scale)
    # All multipliers are put in the unit of the scaled violations.
    of_limits = np.zeros(limits.count)
    np.add.at(of_limits, rows.sources, rows.signs * local(proof.duals[0])[: len(rows.b)] / rows.scale)
    of_bounds = verdict.workspace.limits.unstack(proof.multipliers).of_bounds
    of_bounds *= inverse(lengths(scale_rows(total.matrix, scale), axis=0))
    of_limits[: len(limits.bounded)] = of_bounds[limits.bounded]
    of_limits = np.abs(of_limits)
    of_terms = proof.term_multipliers * -verdict.problem.cost_rows[:, -1] / scale[-1]
    share = max(tuning.INVOLVED, 10 * min(verdict.gap, tuning.ROUGH_TOL))
    least = share * max(of_limits.max(initial=0.0), of_terms.max(initial=0.0))

    involved = np.flatnonzero(of_terms > least).tolist()
    places = [f"constraints[{problem.places[len(problem.constraints) + number]}]" for number in involved]
    if len(involved) == 1:
        left_side = " + ".join(problem.terms[number].name for number in problem.terms_in(involved[0]))
        others = " within the other limits" if problem.has_limits or len(problem.term_constraints) > 1 else ""
        return f"{places[0]}: {left_side} cannot be made that small{others}"
    names = workspace.limit_names(of_limits > least) + places
    return names[0] if len(names) == 1 else f"all of these together: {listing(names, 6)}"
