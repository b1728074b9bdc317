"""The value of one term at a point, from its definition and the user's own numbers."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..problem import inputs
from ..problem.kinds import Matrix, local
from ..problem.terms import Summand
from .arithmetic import EPS, p_norm, residuals

_BLOCK_ENTRIES = 1 << 20
# A row is exact within this many roundings, and some more for its length. A borderline case must not read as a
# conflict, so this is wider than the certificate's.
_ROUNDINGS = 16
# Products above this multiple of the spread of b make no row exact: their rounding would rival the data.
_MOST_CANCELLATION = 1e10
# Without such a spread, the same for the typical size of b.
_MOST_CANCELLATION_OF_LEVEL = 1e4


class TermValue(NamedTuple):
    """`rounding` is what the value can grow by when x is rounded, and `exact` whether every row is within its own.

    `reach` is how far each coefficient must move to matter as much as the data.
    """

    value: np.float64
    rounding: np.float64
    exact: bool
    reach: np.ndarray


class _Rows(NamedTuple):
    A: Matrix
    b: np.ndarray
    weights: np.ndarray
    sigma: np.ndarray


def term_value(term: Summand, x: np.ndarray) -> TermValue:
    if term.kind == "linear":
        (negated,), (products,) = residuals(local(term.b)[None], np.zeros(1), x)
        return TermValue(-term.factor * negated, abs(term.factor) * EPS * products, False, np.zeros(len(x)))

    sizes, grown, exact, columns, data = [], [], True, np.zeros(len(x)), 0.0
    for rows in _blocks(term, len(x)):
        r, products = residuals(rows.A, rows.b, x)
        error = EPS * products
        sizes.append(_size(term, rows, r))
        grown.append(p_norm(np.maximum(_shares(term, rows, r + error), _shares(term, rows, r - error)), term.p))
        exact = exact and _is_exact(term, rows, r, products)
        columns, data = np.maximum(columns, _largest_by_column(rows.A)), max(data, np.abs([rows.b, r]).max())
    degree = term.p if term.kind == "loss" and term.p < np.inf else 1.0
    value, moved = ((term.factor ** (1 / degree) * p_norm(parts, term.p)) ** degree for parts in (sizes, grown))
    return TermValue(value, moved - value, exact, np.where(columns > 0, data / columns, 0.0))


def _size(term: Summand, rows: _Rows, r: np.ndarray) -> np.float64:
    return p_norm(_shares(term, rows, r), term.p)


def _shares(term: Summand, rows: _Rows, r: np.ndarray) -> np.ndarray:
    """The vector whose p-norm is the term's norm. Huber's loss has p = 1."""
    size = np.abs(r) / rows.sigma
    if term.kind == "huber":
        inner = np.minimum(size, term.delta)
        return rows.weights * inner * (2 * size - inner)
    tilt = np.where(r > 0, 2 * term.quantile, 2 * (1 - term.quantile))
    return size * tilt if term.p == np.inf else size * (rows.weights * tilt) ** (1 / term.p)


def _is_exact(term: Summand, rows: _Rows, r: np.ndarray, products: np.ndarray) -> bool:
    """Each row is held to its own rounding or the median row's, so one huge row excuses no other."""
    level, spread = _median_size(rows.b), _median_size(rows.b - np.median(rows.b))
    if level:
        products = np.minimum(products, _MOST_CANCELLATION * (spread or level) + _MOST_CANCELLATION_OF_LEVEL * level)
    sizes = products + np.abs(rows.b)
    roundings = _ROUNDINGS + 2 * np.sqrt(rows.A.shape[1])
    within = np.abs(r) <= roundings * EPS * np.maximum(sizes, _median_size(sizes))
    return bool((within | (_shares(term, rows, r) == 0)).all())


def _median_size(values: np.ndarray) -> float:
    """Of those that are not zero."""
    return float(np.quantile(np.abs(values[values != 0]), 0.5, method="lower")) if values.any() else 0.0


def _largest_by_column(A: Matrix) -> np.ndarray:
    return np.abs(A).max(axis=0) if isinstance(A, np.ndarray) else abs(A).max(axis=0).toarray().ravel()


def _blocks(term: Summand, n: int) -> Iterator[_Rows]:
    """The rows of positive weight, in float64, a few megabytes or one Dask chunk at a time."""
    A: Any = sp.eye_array(n, format="csr") if term.A is None else term.A
    given: list[Any] = [A, term.b, *(1.0 if part is None else part for part in (term.weights, term.sigma))]
    for start, stop in itertools.pairwise(_edges(A)):
        parts = [part[start:stop] if np.ndim(part) else np.full(stop - start, part) for part in given]
        if inputs.is_dask(A):
            import dask

            parts = dask.compute(*parts)
        parts = [sp.csr_array(part) if sp.issparse(part) else np.asarray(part, np.float64) for part in parts]
        if (live := _Rows(*parts).weights > 0).any():
            yield _Rows(*(parts if live.all() else [part[live] for part in parts]))


def _edges(A: Any) -> list[int]:
    if inputs.is_dask(A):
        return [0, *itertools.accumulate(A.chunks[0])]
    count = min(1 + A.size // _BLOCK_ENTRIES, A.shape[0])  # the size of a sparse matrix counts what it stores
    return [A.shape[0] * number // count for number in range(count + 1)]
