"""Put the coefficients that are at a bound, or at the kink of a penalty, exactly there.

An interior-point method only comes close, and where many solutions are equally good it ends in the middle of them. The
moved point is judged by the proof that is already there.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..problem import inputs
from ..problem.checking import identity
from ..problem.problem import Constraint, Measure, Problem, Term
from .certificate import Claim, Verdict, judge
from .certificate.complementary import complementary
from .certificate.limits import FEASIBILITY
from .linalg.matrices import as_sparse, entry_counts, inverse, single_entries, stacked
from .linalg.precise import EPS, Precise
from .outcome import Outcome, Solve
from .workspace.coordinates import cost_rows
from .workspace.prepared import Prepared

# Distances from a bound or a kink, in steps that move the residuals by their own size. At a gap of 1e-9, a distance
# times its multiplier is 1e-9 too, so the first of these tells the small ones from the large; the others are tried
# if that was too bold.
_CLOSE = (1e-5, 1e-7, 1e-9)
_SAMPLED_ROWS = 100
# A distance that is this many times its multiplier, in the same steps, is not one that the multiplier would close.
_IDLE = 10.0


class Kinks(NamedTuple):
    """The rows of term `number` that hold one coefficient each, and the values at which their residuals vanish."""

    number: int
    columns: np.ndarray
    places: np.ndarray
    together: bool  # above p = 1 a norm has its only kink where all its residuals are zero
    whole: bool  # whether the term has no other rows


def nudged(outcome: Outcome) -> Outcome:
    """For an unproven point. An optimum at which all terms vanish has no relative gap until it is met exactly."""
    kinks = list(_kinks(outcome.coordinates.prepared, smooth_too=True))
    verdict = _to_nearest(outcome, kinks, None)[0]
    # Nor is a row exact whose only term is the rounding error of a coefficient that should be zero.
    x = np.where(np.abs(verdict.x) <= _unseen(outcome), 0.0, verdict.x)
    if not verdict.optimal and (x != verdict.x).any() and (cleared := verdict.at(x)).optimal:
        verdict = cleared
    return outcome._replace(verdict=verdict)


def at_zero(outcome: Outcome, claim: Claim) -> Outcome:
    """For an unproven point beside a cost. If the objective is exactly zero close by or at x = 0, prove it there."""
    verdict, problem = outcome.verdict, outcome.verdict.problem
    kinks = list(_kinks(outcome.coordinates.prepared, smooth_too=True))
    close = _CLOSE[0] * outcome.scale * outcome.coordinates.reach
    for x in (_nearest(problem, kinks, verdict.x, close)[0], np.clip(0.0, problem.lower, problem.upper)):
        moved = verdict.at(x)
        if moved.point.magnitude == 0 and moved.violation <= FEASIBILITY:
            moved = judge(outcome.coordinates, complementary(claim, moved.point), verdict.tol)
            if moved.optimal:
                return outcome._replace(verdict=moved, point=Precise(x))
    return outcome


def snapped(outcome: Outcome, solve: Solve) -> Outcome:
    """For a proven point."""
    prepared = outcome.coordinates.prepared
    if prepared.problem.plain and not inputs.is_sparse(prepared.problem.terms[0].A):
        return outcome
    kinks = list(_kinks(prepared))
    verdict, held = _to_nearest(outcome, kinks, solve)
    if not verdict.is_exact and (x := _to_vertex(prepared, kinks, verdict.x, held, solve)) is not None:
        verdict = moved if (moved := verdict.at(x)).optimal else verdict
    return outcome._replace(verdict=verdict)


def _kinks(prepared: Prepared, smooth_too: bool = False) -> Iterator[Kinks]:
    for number, (data, measure) in enumerate(zip(prepared.terms, prepared.measures, strict=True)):
        A, scale = data.term.A, data.term.scale
        may_have = inputs.is_sparse(A) or (data.rows.may_copy and entry_counts(A[:_SAMPLED_ROWS]).max() <= 1)
        if may_have and (smooth_too or (measure.degree == 1 and not data.huber_threshold)):
            rows, columns, values = single_entries(data.sparse)
            counted = slice(None) if scale is None else scale[rows] > 0
            places, whole = data.term.b[rows] / values + 0.0, data.sparse.nnz == len(rows)
            if measure.p == 1 or whole:
                yield Kinks(number, columns[counted], places[counted], measure.p > 1, whole)


def _to_nearest(outcome: Outcome, kinks: list[Kinks], solve: Solve | None) -> tuple[Verdict, np.ndarray]:
    """The verdict with as many coefficients moved as its proof allows, and which those are."""
    verdict, problem = outcome.verdict, outcome.verdict.problem
    tried, steps = verdict.x, outcome.scale * outcome.coordinates.reach
    for close in _CLOSE:
        x, held = _nearest(problem, kinks, verdict.x, np.maximum(close * steps, _unseen(outcome)))
        if np.array_equal(x, verdict.x):
            return verdict, held
        if np.array_equal(x, tried):
            continue
        tried, moved = x, verdict.at(x)
        if not moved.optimal and close == _CLOSE[0] and (doubtful := _without_pressure(outcome, x)).any():
            fewer = verdict.at(np.where(doubtful, verdict.x, x))
            moved, held = (fewer, held & ~doubtful) if fewer.optimal else (moved, held)
        if solve and not moved.optimal and close == _CLOSE[0] and not held.all():
            # The others must follow, to keep an equality or a residual at zero.
            fixed = replace(problem, lower=np.where(held, x, problem.lower), upper=np.where(held, x, problem.upper))
            moved = verdict.at(solve(fixed).verdict.x)
        if moved.optimal and (moved.point.magnitude or verdict.value >= 0):
            return moved, held
    return verdict, np.ones(problem.n, dtype=bool)


def _unseen(outcome: Outcome) -> np.ndarray:
    """For each coefficient, what moves the first term by less than its rounding."""
    prepared = outcome.coordinates.prepared
    norms = prepared.terms[0].columns.norms if prepared.terms else np.zeros(prepared.n)
    return EPS * (norms @ np.abs(outcome.verdict.x)) * inverse(norms)


def _without_pressure(outcome: Outcome, x: np.ndarray) -> np.ndarray:
    """The coefficients that x puts on a bound, though the bound's multiplier is small beside their distance from it."""
    verdict, problem = outcome.verdict, outcome.verdict.problem
    steps, pressures = (
        outcome.scale * outcome.coordinates.reach,
        verdict.point.prepared.unstack(verdict.proof.multipliers)[0],
    )
    distances = np.abs(x - verdict.x) * inverse(steps) * ((x == problem.lower) | (x == problem.upper))
    return distances * verdict.point.magnitude > _IDLE * np.abs(pressures) * steps


def _nearest(problem: Problem, kinks: list[Kinks], x: np.ndarray, close: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x with what is `close` to a kink or a bound moved there, and which coefficients those are."""
    moved, held = x.copy(), np.zeros(len(x), dtype=bool)
    for _, columns, places, together, _ in kinks:
        near = np.abs(x[columns] - places) <= close[columns]
        if near.all() or not together:
            moved[columns[near]], held[columns[near]] = places[near], True
    for bound in (problem.lower, problem.upper):
        near = np.abs(x - bound) <= np.where(held, np.minimum(close, np.abs(x - moved)), close)
        moved[near], held[near] = bound[near], True
    return np.clip(moved, problem.lower, problem.upper), held


def _to_vertex(
    prepared: Prepared, kinks: list[Kinks], x: np.ndarray, held: np.ndarray, solve: Solve
) -> np.ndarray | None:
    """If far more coefficients are loose than there are rows to tell apart, a point with the same rows and fewer.

    It minimises a generic weighted distance to their bounds or kinks, which only a vertex does.
    """
    problem, penalties = prepared.problem, [kink for kink in kinks if kink.whole and not kink.together]
    if len(penalties) == len(problem.terms) and any(kink.places.any() for kink in penalties):
        return None  # those are data, and no penalty that asks for few coefficients
    lower, upper = problem.lower.copy(), problem.upper.copy()
    for _, columns, places, _, _ in penalties:
        np.maximum.at(lower, columns, np.where(places <= x[columns], places, -np.inf))
        np.minimum.at(upper, columns, np.where(places >= x[columns], places, np.inf))
    anchors, loose = np.where(x - lower <= upper - x, lower, upper), np.flatnonzero(~held)
    others = [data for number, data in enumerate(prepared.terms) if number not in [kink.number for kink in penalties]]
    links = [constraint.matrix for constraint in problem.constraints] + [cost_rows(prepared)]
    count = sum(data.rows.m for data in others) + sum(matrix.shape[0] for matrix in links)
    anchored = np.isfinite(anchors[loose])
    if anchored.sum() <= 2 * count or not all(data.rows.may_copy or inputs.is_sparse(data.term.A) for data in others):
        return None
    M = stacked([as_sparse(matrix[:, loose]) for matrix in (*(data.term.A for data in others), *links)])
    sizes = np.hypot.reduce([1e-300 + 0 * x, *(data.columns.norms for data in others)])[loose]
    weights = np.where(sizes > 1e-300, sizes, sizes.max()) * np.random.default_rng(0).uniform(1, 2, len(loose))
    distance = Term(identity(len(loose))[anchored], anchors[loose][anchored], weights[anchored], Measure(1.0))
    same = Constraint(M, M @ x[loose], M @ x[loose])
    found = solve(Problem(len(loose), (distance,), lower[loose], upper[loose], (same,)))
    moved = x.copy()
    moved[loose] = _to_nearest(found, list(_kinks(found.coordinates.prepared)), solve)[0].x
    return moved
