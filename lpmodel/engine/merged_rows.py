"""Solve a table of codes and counts on its distinct rows, each weighted by how often it occurs.

That is the same function of x, so a proof for the few rows is one for all. It also spares p = 1 their ties.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..kernels.distinct import number_rows
from ..kernels.padded import EPS
from ..kernels.small import SAFE
from ..problem.problem import Problem, Term
from .answer import Answer
from .plan import MOST_COMPILED_ENTRIES, tallest_term
from .solvers.sampling import aperiodic

# Merging pays if it leaves at most this share of the rows, and a hash table that stays in cache.
_MOST_SHARE = 0.25
_MOST_DISTINCT = 250_000
_SAMPLED_ROWS = 1000
# A sample of skewed data shows several times too few distinct rows.
_MARGIN = 6
# The rows that are hashed in one call.
_CHUNK = 4000
# The share of the tolerance that the rounding of the merged weights may take.
_SHARE_OF_TOL = 0.25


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
        number = tallest_term(problem)
        term = problem.terms[number]
        m, n = term.A.shape
        most_distinct = min(int(_MOST_SHARE * m), _MOST_DISTINCT, MOST_COMPILED_ENTRIES // n)
        if _estimate_distinct(term) > most_distinct / _MARGIN or not _has_safe_scales(term):
            return None
        found = _find_distinct(term, most_distinct)
        if found is None:
            return None
        distinct, groups = found
        if not np.isfinite(distinct).all():  # the error must name the user's row
            return None
        # The root's error grows with its logarithm, and a sum's with its terms. Counts are exact.
        roundings = 2 + np.log(SAFE) + (0 if term.scale is None else np.bincount(groups).max())
        added_gap = float(2 * roundings * EPS * term.measure.degree / problem.root)
        if added_gap >= _SHARE_OF_TOL * tol:
            return None
        weights = None if term.scale is None else term.scale**term.measure.p
        totals = np.bincount(groups, weights).astype(float)
        # Without row scales, Huber's threshold is the same in every row.
        huber_threshold = None if term.huber_threshold is None else term.huber_threshold[0] * totals
        terms = list(problem.terms)
        terms[number] = term._replace(
            A=distinct[:, :n],
            b=np.ascontiguousarray(distinct[:, n]),
            scale=totals ** (1 / term.measure.p),
            huber_threshold=huber_threshold,
        )
        return cls(replace(problem, terms=tuple(terms)), number, groups, weights, totals, added_gap)

    def for_all_rows(self, answer: Answer) -> Answer:
        """From the answer for the distinct rows. Equal rows share a multiplier by their weights."""
        merged = answer.terms[self.number]
        dual = (merged.dual / np.where(self.totals > 0, self.totals, 1.0)).take(self.groups)
        if self.weights is not None:
            dual *= self.weights
        terms = list(answer.terms)
        terms[self.number] = merged._replace(residuals=merged.residuals.take(self.groups), dual=dual)
        if self.problem.cost is None:
            gap = min(answer.gap + self.added_gap, 1.0)
            return answer._replace(terms=terms, gap=gap, lower_bound=answer.lower_bound * (1 - self.added_gap))
        value = float(self.problem.terms[self.number].measure.value(merged.size))
        lower_bound = answer.lower_bound - self.added_gap * value
        return answer._replace(terms=terms, gap=answer.gap + self.added_gap, lower_bound=lower_bound)


def _has_safe_scales(term: Term) -> bool:
    if term.scale is None:
        return True
    return bool(1 / SAFE < term.scale.min(where=term.scale > 0, initial=1.0) <= term.scale.max() < SAFE)


def _estimate_distinct(term: Term) -> float:
    """Chao's lower estimate, from how many rows a sample holds once and twice."""
    stride = aperiodic(len(term.b) // _SAMPLED_ROWS)
    with np.errstate(all="ignore"):
        keys = term.b[::stride] + np.einsum("ij,j->i", term.A[::stride], np.sin(np.arange(1, term.A.shape[1] + 1)))
    counts = np.unique(keys, return_counts=True)[1]
    once, twice = np.count_nonzero(counts == 1), np.count_nonzero(counts == 2)
    return len(counts) + once * (once - 1) / (2 * (twice + 1))


def _find_distinct(term: Term, room: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The distinct rows of A beside b, and each row's number among them. None if they are more than `room`."""
    (m, n), count = term.A.shape, 0
    groups, slots = np.empty(m, np.intp), np.zeros(2 << room.bit_length(), np.int32)
    distinct, chunk = np.empty((n + 2, room)), np.empty((n + 1, _CHUNK))
    for start in range(0, m, _CHUNK):
        part = slice(start, start + _CHUNK)
        chunk[:n, : m - start], chunk[n, : m - start] = term.A[part].T, term.b[part]
        count = number_rows(chunk.view(np.uint64), groups[part], slots, distinct.view(np.uint64), count)
        if count < 0:
            return None
    return distinct[: n + 1, :count].T, groups
