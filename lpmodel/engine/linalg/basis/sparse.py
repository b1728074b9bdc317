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
from ... import tuning
from ..equations import Equations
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
from .basis import EXACTLY_NULL, Directions, rank_threshold


class _Round(NamedTuple):
    """One combination in each of several components, as a single vector; and its length in each component."""

    columns: np.ndarray  # those that the combinations stand for
    combination: Precise
    fitted: np.ndarray
    length: np.ndarray


def sparse_directions(
    stack: SparseMatrix, coupled: np.ndarray, norms: np.ndarray, free: np.ndarray, known: Pattern | None = None
) -> Directions:
    """`stack` holds the `coupled` columns, without weights. Each other free column is alone in some row."""
    n = len(free)
    kept = free.copy()
    groups: dict[str, list[Precise[SparseMatrix]]] = {"strong": [], "weak": [], "null": []}
    unresolved = 0
    live_rows = np.flatnonzero(np.diff(stack.indptr))
    wide = len(coupled) > tuning.MOST_DENSE_PARTS + len(live_rows) and is_wide(len(live_rows), len(coupled))
    dependent = np.zeros(0, dtype=bool)
    if len(coupled) > 1 and not wide:
        rows, units = _equilibrated(stack)
        dependent, long_rows = _small_pivots(rows, known)
    if dependent.any():
        of_rows, of_columns = _components(rows)
        too_many = np.bincount(of_columns, dependent)[of_columns] > tuning.MOST_DENSE_PARTS
        unresolved = max(int((dependent & too_many).sum()) - long_rows, 0)
        for found in _rounds(rows, dependent & ~too_many, ~dependent & ~too_many, of_rows, of_columns):
            own = of_columns[found.columns]
            share = found.length[own] / np.sqrt(np.bincount(of_columns, found.combination.high**2)[own])
            null = share <= EXACTLY_NULL
            replaced = found.length[own] ** 2 < 100 * tuning.CANCELLED_SQUARE
            weak = ~null & (share <= rank_threshold(2.0, 4))
            kept[coupled[found.columns[replaced]]] = False
            for kind, chosen in (("strong", replaced & ~null & ~weak), ("weak", weak), ("null", null)):
                groups[kind].append(_as_columns(found.combination * units, own[chosen], of_columns, coupled, n))
    count = int(kept.sum())
    plain = sp.csr_array((np.ones(count), np.arange(count), np.r_[0, np.cumsum(kept)]), shape=(n, count))
    if not any(groups.values()) and not (wide or unresolved):
        nothing = sp.csr_array((n, 0))
        return Directions(
            Precise(plain, with_values(plain, np.zeros(count))), Precise(nothing, nothing), count, count, norms
        )
    strong = _side_by_side([Precise(plain, 0 * plain), *groups["strong"]], n)
    null = _side_by_side(groups["null"] + groups["weak"], n).high
    rank = strong.shape[1] - unresolved
    if wide or (unresolved and len(live_rows) < len(coupled)):  # the other side has few dependent columns
        everything = np.ones(len(live_rows), dtype=bool)
        other = sparse_directions(stack[live_rows].T.tocsr(), np.flatnonzero(everything), 1.0 * everything, everything)
        rank = int(free.sum()) - len(coupled) + other.rank
    whole = stack if wide or unresolved else None
    remove_null_part = (
        None if whole is None and not null.shape[1] else partial(_without_null_part, whole, coupled, null, norms)
    )
    return Directions(
        strong,
        _side_by_side(groups["weak"], n),
        plain.shape[1],
        rank,
        norms,
        remove_null_part=remove_null_part,
        singular=whole is not None,
    )


def _equilibrated(rows: SparseMatrix) -> tuple[SparseMatrix, np.ndarray]:
    """Rows of even size and columns of about unit length, with the factors on the columns. Nothing is rounded."""
    n = rows.shape[1]
    logs = np.bincount(rows.indices, np.log(np.abs(rows.data)), n)
    counts = np.bincount(rows.indices, minlength=n)
    first = 1 / powers_of_two(np.exp(logs / np.maximum(counts, 1)))
    rows = scale_columns(rows_where(rows, np.diff(rows.indptr) > 0), first)
    sizes = lengths(rows, axis=1)
    sizes /= np.median(sizes)
    rows = scale_rows(
        rows, 1 / powers_of_two(sizes / np.clip(sizes, 1 / tuning.UNEVEN_SPARSE_ROWS, tuning.UNEVEN_SPARSE_ROWS))
    )
    second = 1 / powers_of_two(lengths(rows, axis=0))
    rows.sort_indices()
    return scale_columns(rows, second), first * second


def _small_pivots(rows: SparseMatrix, known: Pattern | None) -> tuple[np.ndarray, int]:
    """The columns that nearly depend on others in the short rows, and the number of long rows."""
    structure = everything = Structure(rows, np.zeros(rows.shape[0], dtype=bool), known)
    long = everything.pattern.long
    alone = rows_where(rows, ~everything.linking)
    if everything.pattern.bordering.any():
        short = rows_where(everything.rows, ~long)
        structure = Structure(short, np.zeros(short.shape[0], dtype=bool), summed=True)
    cost, symmetric = symmetric_plan(structure.pattern)
    require_room(cost, rows)
    factor = symmetric(structure)
    diagonal = np.bincount(alone.indices, alone.data**2, rows.shape[1])

    def pivots(shift: float) -> np.ndarray:
        deadline.check(cost.time)
        return factor.pivots(diagonal + shift)

    # The pivot of a dependent column is the shift times the size of its combination; the others hardly move with it.
    coarse = pivots(10 * tuning.SPARSE_SHIFT)
    fine = pivots(tuning.SPARSE_SHIFT)
    return (fine < tuning.CANCELLED_SQUARE) | (coarse > 3 * fine), int(long.sum())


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
    others = rows[:, np.flatnonzero(independent)]
    count = of_columns.max() + 1
    equations = Equations(others, np.zeros(len(of_rows), dtype=bool))
    equations.update(np.ones(len(of_rows)))
    earlier: list[_Round] = []
    while len(left := np.flatnonzero(dependent)):
        columns = left[np.unique(of_columns[left], return_index=True)[1]]
        dependent[columns] = False
        t = Precise(1.0 * np.isin(np.arange(len(dependent)), columns))
        length = np.full(count, np.inf)
        for _ in range(tuning.MOST_ORTHOGONALISATIONS):
            deadline.check(equations.time)
            fitted = product(rows, t).high
            before = length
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


def _as_columns(
    vector: Precise, chosen: np.ndarray, of_columns: np.ndarray, coupled: np.ndarray, n: int
) -> Precise[SparseMatrix]:
    """One column for each of the `chosen` components, with the vector's entries in that component."""
    number = np.full(of_columns.max() + 1, -1)
    number[chosen] = np.arange(len(chosen))
    taken = np.flatnonzero((number[of_columns] >= 0) & (vector.high != 0))
    places = coupled[taken], number[of_columns[taken]]
    return Precise(*(sp.csr_array((part[taken], places), shape=(n, len(chosen))) for part in (vector.high, vector.low)))


def _side_by_side(parts: list[Precise[SparseMatrix]], n: int) -> Precise[SparseMatrix]:
    empty = sp.csr_array((n, 0))
    high, low = (sp.hstack([empty, *(getattr(part, half) for part in parts)], format="csr") for half in ("high", "low"))
    return Precise(high, low)


def _without_null_part(
    rows: SparseMatrix | None, coupled: np.ndarray, null: SparseMatrix, norms: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """x less its part along the `null` directions; or if not all are known, the shortest x that `rows` cannot tell."""
    size = np.abs(x).max()
    n = len(x)
    if not 0 < size < np.inf:
        return x
    if rows is None:
        null = scale_columns(null, inverse(lengths(null, axis=0)))
        equations = Equations(null, np.zeros(n, dtype=bool))
        equations.update(np.ones(n))
        solved = equations.solve(np.zeros(null.shape[1]), x / size)
        shorter = x - size * (null @ solved.z)
    else:
        rows = scale_rows(rows, inverse(lengths(rows, axis=1)))
        equations = Equations(rows, np.ones(rows.shape[0], dtype=bool))
        equations.update(np.ones(rows.shape[0]), diagonal=1.0)
        solved = equations.solve(np.zeros(len(coupled)), rows @ (x[coupled] / size))
        shorter = x.copy()
        shorter[coupled] = size * solved.z
        # Once more, so that an exact fit stays one.
        missed = product(rows, Precise(x[coupled]) - shorter[coupled]).high
        shorter[coupled] += equations.solve(np.zeros(len(coupled)), missed).z if missed.any() else 0.0
    is_accurate = rows is None or solved.error < 1e-12
    return shorter if is_accurate and norms @ np.abs(shorter) <= tuning.MOST_NULL_GROWTH * (norms @ np.abs(x)) else x
