"""Fit a table of codes and counts on its distinct rows, each weighed by how often it occurs.

That is the same function of x, so a proof for the few rows is one for all. It also spares p = 1 their ties.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...kernels.distinct import number_rows
from ...kernels.padded import EPS
from ...kernels.small import SAFE
from ...problem.checking import Fit
from ...result import Result
from ..solvers.sampling import aperiodic
from .stages import MOST_VALUES, is_small

# With fewer rows, even looking at a sample is a noticeable share of the fit.
_LEAST_ROWS, _SAMPLE = 20_000, 1000
# Merging pays if it leaves at most this share of the rows, and a hash table that stays in cache.
_MOST_SHARE, _MOST_DISTINCT = 0.25, 250_000
# Up to this power, safe row scales give weights that neither overflow nor underflow.
_MOST_POWER = 2.0
# A sample of skewed data shows several times too few distinct rows.
_MARGIN = 6
_CHUNK = 4000


class Repeats(NamedTuple):
    """`merged` has the distinct rows, and `groups` each row's number among them."""

    merged: Fit
    groups: np.ndarray
    weights: np.ndarray | None
    totals: np.ndarray
    doubt: float  # the most that the rounding of the totals adds to a gap

    @classmethod
    def of(cls, fit: Fit) -> "Repeats | None":
        """For a dense design of mostly repeats, and no constraints: the breach that they allow depends on the rows."""
        (m, n), scale = fit.A.shape, fit.row_scale
        if m < _LEAST_ROWS or fit.constraints or (scale is not None and fit.p > _MOST_POWER):
            return None
        room = min(int(_MOST_SHARE * m), _MOST_DISTINCT, MOST_VALUES // n)
        if not is_small(room, n) or _estimate_distinct(fit) > room / _MARGIN:
            return None
        if scale is not None and not 1 / SAFE < scale.min(where=scale > 0, initial=1.0) <= scale.max() < SAFE:
            return None
        if (found := _find_distinct(fit, room)) is None:
            return None
        (distinct, groups), weights = found, None if scale is None else scale**fit.p
        totals = np.bincount(groups, weights).astype(float)
        merged = fit._replace(A=distinct[:, :n], b=distinct[:, n], row_scale=totals ** (1 / fit.p))
        # The root's error grows with its logarithm, and a sum's with its terms. Counts are exact.
        roundings = 2 + np.log(SAFE) + (0 if scale is None else np.bincount(groups).max())
        return cls(merged, groups, weights, totals, float(2 * roundings * EPS))

    def spread(self, result: Result) -> Result:
        """The result for all rows, from that for the distinct ones. Equal rows share a multiplier by their weights."""
        dual = (result.dual / np.where(self.totals > 0, self.totals, 1.0)).take(self.groups)
        if self.weights is not None:
            dual *= self.weights
        return replace(result, residuals=result.residuals.take(self.groups), dual=dual)


def _estimate_distinct(fit: Fit) -> float:
    """Chao's lower estimate, from how many rows a sample holds once and twice."""
    stride = aperiodic(len(fit.b) // _SAMPLE)
    with np.errstate(all="ignore"):
        keys = fit.b[::stride] + np.einsum("ij,j->i", fit.A[::stride], np.sin(np.arange(1, fit.A.shape[1] + 1)))
    counts = np.unique(keys, return_counts=True)[1]
    once, twice = np.count_nonzero(counts == 1), np.count_nonzero(counts == 2)
    return len(counts) + once * (once - 1) / (2 * (twice + 1))


def _find_distinct(fit: Fit, room: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The distinct rows of A beside b, and each row's number among them. None if they are more than `room`."""
    (m, n), count = fit.A.shape, 0
    groups, slots = np.empty(m, np.intp), np.zeros(2 << room.bit_length(), np.int32)
    distinct, chunk = np.empty((n + 2, room)), np.empty((n + 1, _CHUNK))
    for start in range(0, m, _CHUNK):
        part = slice(start, start + _CHUNK)
        chunk[:n, : m - start], chunk[n, : m - start] = fit.A[part].T, fit.b[part]
        count = number_rows(chunk.view(np.uint64), groups[part], slots, distinct.view(np.uint64), count)
        if count < 0:
            return None
    return distinct[: n + 1, :count].T, groups
