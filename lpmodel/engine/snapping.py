"""Put the coefficients that are close to a bound, or to the kink of a penalty, exactly there.

An interior-point method only comes close, and where many solutions are equally good it ends in the middle of them. The
moved point is judged by the proof that is already there.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..problem.checking import identity
from ..problem.kinds import local
from ..problem.losses import Loss
from ..problem.problem import FEASIBILITY, Constraint, Problem, Term
from . import tuning
from .certificate import Claim, Verdict, judge
from .certificate.complementary import complementary
from .linalg.matrices import as_sparse, entry_counts, inverse, single_entries, stacked
from .linalg.precise import EPS, Precise
from .outcome import Outcome, SolveAuxiliary
from .workspace import Workspace


class Kinks(NamedTuple):
    """The rows of term `number` that hold one coefficient each, and the values at which their residuals vanish."""

    number: int
    columns: np.ndarray
    values: np.ndarray
    only_together: bool  # above p = 1 a norm has its only kink where all its residuals are zero
    is_whole_term: bool  # whether the term has no other rows


def snap_proven(outcome: Outcome, solve: SolveAuxiliary) -> Outcome:
    """The same proof at a point with exact zeros and bounds, and with few coefficients off them."""
    workspace = outcome.verdict.workspace
    if workspace.problem.is_plain and not workspace.terms[0].is_sparse:
        return outcome
    kinks = list(_kinks(workspace))
    verdict, is_snapped = _snap_while_proven(outcome, kinks, solve)
    if not verdict.is_exact and (x := _to_vertex(workspace, kinks, verdict.x, is_snapped, solve)) is not None:
        at_vertex = verdict.at(x)
        verdict = at_vertex if at_vertex.optimal else verdict
    return outcome._replace(verdict=verdict)


def snap_unproven(outcome: Outcome) -> Outcome:
    """An optimum at which all terms vanish has no relative gap until it is met exactly, so try to meet it."""
    verdict, _ = _snap_while_proven(outcome, list(_kinks(outcome.verdict.workspace, smooth_too=True)), None)
    # A row is not exact either if its only term is the rounding error of a coefficient that should be zero.
    x = np.where(np.abs(verdict.x) <= _lost_in_rounding(outcome.verdict), 0.0, verdict.x)
    if not verdict.optimal and (x != verdict.x).any() and (cleared := verdict.at(x)).optimal:
        verdict = cleared
    return outcome._replace(verdict=verdict)


def proven_at_zero(outcome: Outcome, claim: Claim) -> Outcome:
    """For an unproven point beside a cost. If the objective is exactly zero close by or at x = 0, prove it there."""
    verdict = outcome.verdict
    kinks = list(_kinks(verdict.workspace, smooth_too=True))
    nearby, _ = _snap(verdict.problem, kinks, verdict.x, tuning.SNAP_DISTANCES[0] * outcome.coefficient_steps)
    for x in (nearby, verdict.problem.within_bounds()):
        moved = verdict.at(x)
        if moved.point.magnitude == 0 and moved.violation <= FEASIBILITY:
            moved = judge(verdict.workspace, outcome.basis, complementary(claim, moved.point), verdict.tol)
            if moved.optimal:
                return outcome._replace(verdict=moved, point=Precise(x))
    return outcome


def _kinks(workspace: Workspace, smooth_too: bool = False) -> Iterator[Kinks]:
    """Of the norms that act on single coefficients; and with `smooth_too`, the zeros of other such terms."""
    for number, (data, loss) in enumerate(zip(workspace.terms, workspace.losses, strict=True)):
        # A dense design is judged by its first rows.
        may_have = data.is_sparse or (data.rows.may_copy and entry_counts(data.matrix[:100]).max() <= 1)
        if may_have and (smooth_too or loss.is_norm):
            rows, columns, entries = single_entries(data.sparse)
            counted = slice(None) if data.scale is None else data.scale[rows] > 0
            values = local(data.term.b)[rows] / entries + 0.0  # with no −0
            is_whole_term = data.sparse.nnz == len(rows)
            if loss.p == 1 or is_whole_term:
                yield Kinks(number, columns[counted], values[counted], loss.p > 1, is_whole_term)


def _snap_while_proven(
    outcome: Outcome, kinks: list[Kinks], solve: SolveAuxiliary | None
) -> tuple[Verdict, np.ndarray]:
    """The verdict with as many coefficients snapped as its proof allows, and which those are.

    If no snapped point is proven, that is the verdict as it was, and all coefficients count as snapped.
    """
    verdict = outcome.verdict
    problem = verdict.problem
    tried = verdict.x
    for distance in tuning.SNAP_DISTANCES:
        close = np.maximum(distance * outcome.coefficient_steps, _lost_in_rounding(verdict))
        x, is_snapped = _snap(problem, kinks, verdict.x, close)
        if np.array_equal(x, verdict.x):
            return verdict, is_snapped
        if np.array_equal(x, tried):
            continue
        tried = x
        moved = verdict.at(x)
        is_boldest = distance == tuning.SNAP_DISTANCES[0]
        if not moved.optimal and is_boldest and (is_inactive := _at_inactive_bound(outcome, x)).any():
            fewer = verdict.at(np.where(is_inactive, verdict.x, x))
            if fewer.optimal:
                moved = fewer
                is_snapped &= ~is_inactive
        if solve and not moved.optimal and is_boldest and not is_snapped.all():
            # The others must follow, to keep an equality or a residual at zero.
            moved = verdict.at(solve(problem.with_fixed(is_snapped, x)).verdict.x)
        if moved.optimal and (moved.point.magnitude or verdict.value >= 0):
            return moved, is_snapped
    return verdict, np.ones(problem.n, dtype=bool)


def _lost_in_rounding(verdict: Verdict) -> np.ndarray:
    """For each coefficient, the change that moves the first term by no more than its rounding."""
    workspace = verdict.workspace
    norms = workspace.terms[0].columns.norms if workspace.terms else np.zeros(workspace.n)
    return EPS * (norms @ np.abs(verdict.x)) * inverse(norms)


def _at_inactive_bound(outcome: Outcome, x: np.ndarray) -> np.ndarray:
    """The coefficients that x puts on a bound, though their distance from it is ten times its multiplier or more."""
    verdict = outcome.verdict
    steps = outcome.coefficient_steps
    mu = verdict.workspace.limits.unstack(verdict.proof.multipliers).of_bounds
    is_at_bound = (x == verdict.problem.lower) | (x == verdict.problem.upper)
    distances = np.abs(x - verdict.x) * inverse(steps) * is_at_bound
    return distances * verdict.point.magnitude > 10 * np.abs(mu) * steps


def _snap(problem: Problem, kinks: list[Kinks], x: np.ndarray, close: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x with what is `close` to a kink or a bound moved to the nearer, and which coefficients those are."""
    moved = x.copy()
    is_snapped = np.zeros(len(x), dtype=bool)
    for _, columns, values, only_together, _ in kinks:
        is_near = np.abs(x[columns] - values) <= close[columns]
        if is_near.all() or not only_together:
            moved[columns[is_near]] = values[is_near]
            is_snapped[columns[is_near]] = True
    for bound in (problem.lower, problem.upper):
        is_near = np.abs(x - bound) <= np.where(is_snapped, np.minimum(close, np.abs(x - moved)), close)
        moved[is_near] = bound[is_near]
        is_snapped[is_near] = True
    return problem.within_bounds(moved), is_snapped


def _to_vertex(
    workspace: Workspace, kinks: list[Kinks], x: np.ndarray, is_snapped: np.ndarray, solve: SolveAuxiliary
) -> np.ndarray | None:
    """A point with the same fitted values and fewer coefficients off their bounds and kinks.

    None unless those are far more than the rows can tell apart. It minimises a generic weighted distance to the nearest
    bounds or kinks, which only a vertex does.
    """
    problem = workspace.problem
    penalties = {kink.number: kink for kink in kinks if kink.is_whole_term and not kink.only_together}
    if len(penalties) == len(problem.terms) and any(kink.values.any() for kink in penalties.values()):
        return None  # those are data, and no penalty that asks for few coefficients
    # Each coefficient stays between the bounds or kinks on its two sides, where the penalties are linear.
    lower = problem.lower.copy()
    upper = problem.upper.copy()
    for _, columns, values, _, _ in penalties.values():
        np.maximum.at(lower, columns, np.where(values <= x[columns], values, -np.inf))
        np.minimum.at(upper, columns, np.where(values >= x[columns], values, np.inf))
    moving = np.flatnonzero(~is_snapped)
    nearest = np.where(x - lower <= upper - x, lower, upper)[moving]
    has_nearest = np.isfinite(nearest)
    others = [data for number, data in enumerate(workspace.terms) if number not in penalties]
    if not all(data.rows.may_copy or data.is_sparse for data in others):
        return None
    matrices = [*(data.matrix for data in others), *(each.matrix for each in problem.constraints), problem.cost_rows]
    if has_nearest.sum() <= 2 * sum(matrix.shape[0] for matrix in matrices):
        return None

    M = stacked([as_sparse(matrix[:, moving]) for matrix in matrices])
    same_rows = Constraint(M, M @ x[moving], M @ x[moving])
    sizes = np.hypot.reduce([np.full(len(x), 1e-300), *(data.columns.norms for data in others)])[moving]
    weights = np.where(sizes > 1e-300, sizes, sizes.max()) * np.random.default_rng(0).uniform(1, 2, len(moving))
    distance = Term(identity(len(moving))[has_nearest], nearest[has_nearest], weights[has_nearest], Loss(1.0))
    found = solve(Problem(len(moving), (distance,), lower[moving], upper[moving], (same_rows,)))
    moved = x.copy()
    moved[moving] = _snap_while_proven(found, list(_kinks(found.verdict.workspace)), solve)[0].x
    return moved
