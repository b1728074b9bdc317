"""Put the coefficients that are at a bound, or at the kink of a penalty, exactly there.

An interior-point method only comes close. The moved point is judged by the proof that is already there.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..certificate import Evaluation, Verdict
from ..design.matrices import entry_counts, single_entries
from ..design.prepared import Prepared
from ..problem import inputs
from ..problem.problem import Problem
from .attempts import Outcome

# Distances from a bound or a kink, in steps that move the residuals by their own size. At a gap of 1e-9, a distance
# times its multiplier is 1e-9 too, so the first of these tells the small ones from the large; the others are tried
# if that was too bold.
_CLOSE = (1e-5, 1e-7, 1e-9)


def snapped(outcome: Outcome, solve: Callable[[Problem], Outcome]) -> Outcome:
    verdict, prepared = outcome.verdict, outcome.coordinates.prepared
    if prepared.problem.plain and not inputs.is_sparse(prepared.problem.terms[0].A):
        return outcome
    tried = verdict.x
    for number, close in enumerate(_CLOSE):
        x, held = _nearest(prepared, verdict.x, close * outcome.scale * outcome.coordinates.reach)
        if np.array_equal(x, verdict.x):
            break
        if np.array_equal(x, tried):
            continue
        tried, moved = x, _judged(verdict, x)
        if not moved.optimal and verdict.optimal and not number and not held.all():
            moved = _judged(verdict, solve(_holding(prepared.problem, x, held)).verdict.x)
        if moved.optimal:
            return outcome._replace(verdict=moved)
    return outcome


def _judged(verdict: Verdict, x: np.ndarray) -> Verdict:
    return verdict.at(Evaluation.at(verdict.point.prepared, x, verdict.tol))


def _holding(problem: Problem, x: np.ndarray, held: np.ndarray) -> Problem:
    return replace(problem, lower=np.where(held, x, problem.lower), upper=np.where(held, x, problem.upper))


def _nearest(prepared: Prepared, x: np.ndarray, close: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x with what is `close` to a kink or a bound moved there, and which coefficients those are."""
    problem, moved, held = prepared.problem, x.copy(), np.zeros(len(x), dtype=bool)
    for data, measure in zip(prepared.terms, prepared.measures, strict=True):
        A = data.term.A
        if (
            measure.degree != 1
            or data.knee
            or not (inputs.is_sparse(A) or (data.rows.may_copy and entry_counts(A[:100]).min() <= 1))
        ):
            continue
        rows, columns, values = single_entries(data.sparse)
        counted = np.ones(len(rows), dtype=bool) if data.term.scale is None else data.term.scale[rows] > 0
        columns, kinks = columns[counted], (data.term.b[rows] / values)[counted] + 0.0
        near = np.abs(x[columns] - kinks) <= close[columns]
        # Above p = 1 a norm has its only kink where all its residuals are zero.
        if measure.p == 1 or (near.all() and len(rows) == data.rows.m):
            moved[columns[near]], held[columns[near]] = kinks[near], True
    for bound in (problem.lower, problem.upper):
        near = (np.abs(x - bound) <= close) & (np.abs(x - bound) <= np.abs(x - np.where(held, moved, np.inf)))
        moved[near], held[near] = bound[near], True
    return np.clip(moved, problem.lower, problem.upper), held
