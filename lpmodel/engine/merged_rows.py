"""Solve a table of codes and counts on its distinct rows, each weighted by how often it occurs.

That is the same function of x, so a proof for the few rows is one for all. It also spares p = 1 their ties.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..kernels import hashing
from ..problem.kinds import local
from ..problem.problem import Problem
from . import tuning
from .answer import Answer
from .linalg.precise import EPS
from .linalg.sampling import Sample

# Row scales in this range have squares that can be added up without overflow or underflow.
_SAFE_SCALE = 1e70


class MergedRows(NamedTuple):
    """`problem` has only the distinct rows in its term `number`."""

    problem: Problem
    number: int
    groups: np.ndarray  # for each of the user's rows, its number among the distinct ones
    weights: np.ndarray | None  # of the user's rows
    totals: np.ndarray  # the weights of the distinct rows
    added_gap: float  # the most that the rounding of the totals adds to a gap

    @classmethod
    def of(cls, problem: Problem, tol: float) -> "MergedRows | None":
        """None unless most rows of the tallest term are repeats."""
        number = problem.tallest_term
        term = problem.terms[number]
        A = local(term.A)
        b = local(term.b)
        scale = None if term.scale is None else local(term.scale)
        loss = term.loss
        m, n = A.shape
        most_distinct = min(m // 4, tuning.MOST_DISTINCT_ROWS, tuning.MOST_COMPILED_ENTRIES // n)
        if tuning.DISTINCT_MARGIN * _estimate_distinct(A, b) > most_distinct or not _is_in_range(scale):
            return None
        found = _find_distinct(A, b, most_distinct)
        if found is None:
            return None
        distinct, groups = found
        if not np.isfinite(distinct).all():  # the error must name the user's row
            return None
        # The root's error grows with its logarithm, and a sum's with its terms. Counts are exact.
        roundings = 2 + np.log(_SAFE_SCALE) + (0 if scale is None else np.bincount(groups).max())
        added_gap = float(2 * roundings * EPS * loss.degree / problem.root)
        if added_gap >= tol / 4:
            return None
        weights = None if scale is None else scale**loss.p
        totals = np.bincount(groups, weights).astype(float)
        terms = list(problem.terms)
        terms[number] = term._replace(
            A=distinct[:, :n],
            b=np.ascontiguousarray(distinct[:, n]),
            scale=totals ** (1 / loss.p),
            loss=loss.merged(totals),
        )
        return cls(replace(problem, terms=tuple(terms)), number, groups, weights, totals, added_gap)

    def for_all_rows(self, answer: Answer) -> Answer:
        """From the answer for the distinct rows. Equal rows share a multiplier by their weights."""
        merged = answer.terms[self.number]
        dual = (local(merged.dual) / np.where(self.totals > 0, self.totals, 1.0)).take(self.groups)
        if self.weights is not None:
            dual *= self.weights
        terms = list(answer.terms)
        terms[self.number] = merged._replace(residuals=local(merged.residuals).take(self.groups), dual=dual)
        if self.problem.cost is None:
            gap = min(answer.gap + self.added_gap, 1.0)
            return answer._replace(terms=terms, gap=gap, lower_bound=answer.lower_bound * (1 - self.added_gap))
        value = float(self.problem.terms[self.number].loss.value(merged.size))
        lower_bound = answer.lower_bound - self.added_gap * value
        return answer._replace(terms=terms, gap=answer.gap + self.added_gap, lower_bound=lower_bound)


def _is_in_range(scale: np.ndarray | None) -> bool:
    return scale is None or bool(1 / _SAFE_SCALE < scale.min(where=scale > 0, initial=1.0) <= scale.max() < _SAFE_SCALE)


def _estimate_distinct(A: np.ndarray, b: np.ndarray) -> float:
    """Chao's lower estimate, from how many rows a sample holds once and twice."""
    sampled = Sample.of(len(b), tuning.SAMPLED_ROWS // 2).positions()
    with np.errstate(all="ignore"):
        keys = b[sampled] + np.einsum("ij,j->i", A[sampled], np.sin(np.arange(1, A.shape[1] + 1)))
    counts = np.unique(keys, return_counts=True)[1]
    once = np.count_nonzero(counts == 1)
    twice = np.count_nonzero(counts == 2)
    return len(counts) + once * (once - 1) / (2 * (twice + 1))


def _find_distinct(A: np.ndarray, b: np.ndarray, room: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The distinct rows of A beside b, and each row's number among them. None if they are more than `room`."""
    m, n = A.shape
    groups = np.empty(m, np.intp)
    distinct = np.empty((n + 1, room))
    numbering = hashing.RowNumbering(room)
    for start in range(0, m, tuning.NUMBERED_ROWS):
        part = slice(start, start + tuning.NUMBERED_ROWS)
        if not numbering.add(np.asarray(A[part], np.float64), np.asarray(b[part], np.float64), groups[part], distinct):
            return None
    return distinct[:, : numbering.count].T, groups
