"""The basis for sparse rows: the columns themselves, but for those that nearly depend on others.

Such a column shows as a small pivot, and gives way to its combination with the others. That fills only its own
connected component, and all components are worked on at once.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .... import deadline
from ....problem.kinds import SparseMatrix
from ..equations import Equations
from ..equations.factorisation import JITTER
from ..equations.pattern import Pattern, is_wide
from ..equations.planning import require_room, symmetric_plan
from ..equations.structure import Structure
from ..matrices import (
    inverse,
    lengths,
    pattern,
    powers_of_two,
    row_numbers,
    rows_where,
    scale_columns,
    scale_rows,
    with_values,
)
from ..precise import Precise, product
from .basis import EXACTLY_NULL, Basis, rank_threshold

# The squared distance of a unit column from the span of the others, below which it is replaced.
_SMALL_PIVOT = 1e-8
# A component with more dependent columns than this, as in a wide design, is left to the factorisations' jitter.
_MOST_REPLACED = 64
_MOST_PASSES = 8
# Rows are left as they are up to this far from the median size, so that what is orthogonal here is so for the solvers.
_UNEVEN = 30.0
_MOST_GROWTH = 1e3


class _Round(NamedTuple):
    """One combination in each of several components, as a single vector; and its length in each component."""

    columns: np.ndarray  # those that the combinations stand for
    combination: Precise
    fitted: np.ndarray
    length: np.ndarray


def sparse_basis(
    stack: SparseMatrix, loose: np.ndarray, norms: np.ndarray, free: np.ndarray, known: Pattern | None = None
) -> Basis:
    """`stack` holds the `loose` columns, without weights. Each other free one has a row to itself."""
    n = len(free)
    kept, groups = free.copy(), {kind: [] for kind in ("strong", "weak", "null")}  # type: ignore[var-annotated]
    unresolved = 0
    live_rows = np.flatnonzero(np.diff(stack.indptr))
    wide = len(loose) > _MOST_REPLACED + len(live_rows) and is_wide(len(live_rows), len(loose))
    dependent = np.zeros(0, dtype=bool)
    if len(loose) > 1 and not wide:
        rows, units = _evened(stack)
        dependent, long_rows = _small_pivots(rows, known)
    if dependent.any():
        of_rows, of_columns = _components(rows)
        crowded = np.bincount(of_columns, dependent)[of_columns] > _MOST_REPLACED
        unresolved = max(int((dependent & crowded).sum()) - long_rows, 0)
        for found in _rounds(rows, dependent & ~crowded, ~dependent & ~crowded, of_rows, of_columns):
            own = of_columns[found.columns]
            share = found.length[own] / np.sqrt(np.bincount(of_columns, found.combination.high**2)[own])
            null, replaced = share <= EXACTLY_NULL, found.length[own] ** 2 < 100 * _SMALL_PIVOT
            weak = ~null & (share <= rank_threshold(2.0, 4))
            kept[loose[found.columns[replaced]]] = False
            for kind, chosen in (("strong", replaced & ~null & ~weak), ("weak", weak), ("null", null)):
                groups[kind].append(_as_columns(found.combination * units, own[chosen], of_columns, loose, n))
    count = int(kept.sum())
    plain = sp.csr_array((np.ones(count), np.arange(count), np.r_[0, np.cumsum(kept)]), shape=(n, count))
    if not any(groups.values()) and not (wide or unresolved):
        nothing = sp.csr_array((n, 0))
        return Basis(
            Precise(plain, with_values(plain, np.zeros(count))), Precise(nothing, nothing), count, count, norms
        )
    strong = _side_by_side([Precise(plain, 0 * plain), *groups["strong"]], n)
    idle = _side_by_side(groups["null"] + groups["weak"], n).high
    rank = strong.shape[1] - unresolved
    if wide or (unresolved and len(live_rows) < len(loose)):  # the other side has few dependent columns
        everything = np.ones(len(live_rows), dtype=bool)
        other = sparse_basis(stack[live_rows].T.tocsr(), np.flatnonzero(everything), 1.0 * everything, everything)
        rank = int(free.sum()) - len(loose) + other.rank
    whole = stack if wide or unresolved else None
    shorten = None if whole is None and not idle.shape[1] else partial(_shortened, whole, loose, idle, norms)
    return Basis(
        strong,
        _side_by_side(groups["weak"], n),
        plain.shape[1],
        rank,
        norms,
        shorten=shorten,
        singular=whole is not None,
    )


def _evened(rows: SparseMatrix) -> tuple[SparseMatrix, np.ndarray]:
    """Rows of even size and columns of about unit length, with the factors on the columns. Nothing is rounded."""
    n = rows.shape[1]
    logs, counts = np.bincount(rows.indices, np.log(np.abs(rows.data)), n), np.bincount(rows.indices, minlength=n)
    first = 1 / powers_of_two(np.exp(logs / np.maximum(counts, 1)))
    rows = scale_columns(rows_where(rows, np.diff(rows.indptr) > 0), first)
    sizes = lengths(rows, axis=1)
    sizes /= np.median(sizes)
    rows = scale_rows(rows, 1 / powers_of_two(sizes / np.clip(sizes, 1 / _UNEVEN, _UNEVEN)))
    second = 1 / powers_of_two(lengths(rows, axis=0))
    rows.sort_indices()
    return scale_columns(rows, second), first * second


def _small_pivots(rows: SparseMatrix, known: Pattern | None) -> tuple[np.ndarray, int]:
    """The columns that nearly depend on others in the short rows, and the number of long rows."""
    structure = everything = Structure(rows, np.zeros(rows.shape[0], dtype=bool), known)
    long, alone = everything.pattern.long, rows_where(rows, ~everything.linking)
    if everything.pattern.bordering.any():
        short = rows_where(everything.rows, ~long)
        structure = Structure(short, np.zeros(short.shape[0], dtype=bool), summed=True)
    cost, symmetric = symmetric_plan(structure.pattern)
    require_room(cost, rows)
    factor, diagonal = symmetric(structure), np.bincount(alone.indices, alone.data**2, rows.shape[1])

    def pivots(jitter: float) -> np.ndarray:
        deadline.check(cost.time)
        return factor.pivots(diagonal + jitter)

    # The pivot of a dependent column is the jitter times the size of its combination; the others hardly move with it.
    coarse, fine = pivots(10 * JITTER), pivots(JITTER)
    return (fine < _SMALL_PIVOT) | (coarse > 3 * fine), int(long.sum())


def _components(rows: SparseMatrix) -> tuple[np.ndarray, np.ndarray]:
    """The number of the connected component of each row and of each column."""
    first = rows.indices[rows.indptr[:-1]]
    links = sp.coo_array((pattern(rows).data, (first[row_numbers(rows)], rows.indices)), shape=(rows.shape[1],) * 2)
    labels = connected_components(links, directed=False)[1]
    return labels[first], labels


def _rounds(
    rows: SparseMatrix, dependent: np.ndarray, independent: np.ndarray, of_rows: np.ndarray, of_columns: np.ndarray
) -> Iterator[_Round]:
    """Orthogonalise one dependent column of each component at a time, against all that came before it."""
    if not dependent.any():
        return
    independent = independent & np.isin(of_columns, of_columns[dependent])
    others, count = rows[:, np.flatnonzero(independent)], of_columns.max() + 1
    equations = Equations(others, np.zeros(len(of_rows), dtype=bool))
    equations.update(np.ones(len(of_rows)))
    earlier: list[_Round] = []
    while len(left := np.flatnonzero(dependent)):
        columns = left[np.unique(of_columns[left], return_index=True)[1]]
        dependent[columns] = False
        t, length = Precise(1.0 * np.isin(np.arange(len(dependent)), columns)), np.full(count, np.inf)
        for _ in range(_MOST_PASSES):
            deadline.check(equations.time)
            fitted, before = product(rows, t).high, length
            length = np.sqrt(np.bincount(of_rows, fitted**2, count))
            if ((length > before / 2) | (length <= EXACTLY_NULL)).all():
                break
            step = np.zeros(len(dependent))
            step[independent] = equations.solve(np.zeros(others.shape[1]), fitted).z
            t = t - step
            for done in earlier:
                visible = np.where(done.length > EXACTLY_NULL * len(dependent) ** 0.5, done.length, 0.0)
                overlap = np.bincount(of_rows, done.fitted * fitted, count) * inverse(visible) ** 2
                t = t - done.combination * overlap[of_columns]
        earlier.append(_Round(columns, t, fitted, length))
        yield earlier[-1]


def _as_columns(vector: Precise, chosen: np.ndarray, of_columns: np.ndarray, loose: np.ndarray, n: int) -> Precise:
    """One column for each of the `chosen` components, with the vector's entries in that component."""
    number = np.full(of_columns.max() + 1, -1)
    number[chosen] = np.arange(len(chosen))
    taken = np.flatnonzero((number[of_columns] >= 0) & (vector.high != 0))
    places = loose[taken], number[of_columns[taken]]
    return Precise(*(sp.csr_array((part[taken], places), shape=(n, len(chosen))) for part in (vector.high, vector.low)))


def _side_by_side(parts: list[Precise], n: int) -> Precise:
    empty = sp.csr_array((n, 0))
    high, low = (sp.hstack([empty, *(getattr(part, half) for part in parts)], format="csr") for half in ("high", "low"))
    return Precise(high, low)


def _shortened(
    rows: SparseMatrix | None, loose: np.ndarray, idle: SparseMatrix, norms: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """x less its part along the `idle` directions; or if not all are known, the shortest x that `rows` cannot tell."""
    size, n = np.abs(x).max(), len(x)
    if not 0 < size < np.inf:
        return x
    if rows is None:
        idle = scale_columns(idle, inverse(lengths(idle, axis=0)))
        equations = Equations(idle, np.zeros(n, dtype=bool))
        equations.update(np.ones(n))
        solved = equations.solve(np.zeros(idle.shape[1]), x / size)
        shorter = x - size * (idle @ solved.z)
    else:
        rows = scale_rows(rows, inverse(lengths(rows, axis=1)))
        equations = Equations(rows, np.ones(rows.shape[0], dtype=bool))
        equations.update(np.ones(rows.shape[0]), diagonal=1.0)
        solved = equations.solve(np.zeros(len(loose)), rows @ (x[loose] / size))
        shorter = x.copy()
        shorter[loose] = size * solved.z
        # Once more, so that an exact fit stays one.
        missed = product(rows, Precise(x[loose]) - shorter[loose]).high
        shorter[loose] += equations.solve(np.zeros(len(loose)), missed).z if missed.any() else 0.0
    return (
        shorter
        if (rows is None or solved.error < 1e-12) and norms @ np.abs(shorter) <= _MOST_GROWTH * (norms @ np.abs(x))
        else x
    )
