"""Build a working basis: find the rank of the stack, and express the terms and the limits in its directions."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import qr

from ... import deadline
from ...problem.kinds import Matrix
from .. import tuning
from ..linalg.basis import Directions, Part, dense_directions
from ..linalg.blocks import Augmented, Block, Map
from ..linalg.columns import Columns
from ..linalg.executors import rows_of
from ..linalg.matrices import (
    as_dense,
    as_sparse,
    inverse,
    lengths,
    powers_of_two,
    rows_where,
    scale_columns,
    scale_rows,
    single_entries,
    stacked,
    without_zeros,
)
from ..linalg.precise import Precise, product, sparse_product
from ..linalg.rows import LocalRows
from .basis import Design, LimitRows, Weights, WorkingBasis
from .layout import Layout, is_full
from .terms import TermRows

if TYPE_CHECKING:
    from .workspace import Workspace


class _Transformed(NamedTuple):
    """The fields of `WorkingBasis` that are found differently for dense and for sparse problems."""

    W: Precise[Matrix]
    left_out: Precise[Matrix]
    designs: list[Design]
    column_length: float


def build_basis(workspace: "Workspace", weights: Weights, with_weak: bool) -> WorkingBasis:
    """The terms' weights must be powers of two, so that they round nothing."""
    directions = find_directions(workspace, weights)
    has_weak = with_weak and directions.weak.shape[1] > 0
    is_precise = directions.precise or has_weak
    transform = _transform_sparse if workspace.is_sparse else _transform_dense
    W, left_out, designs, column_length = transform(workspace, weights, directions, has_weak)
    inequalities, equalities = _limit_rows(workspace, weights.limits > 0, W, is_precise)
    return WorkingBasis(
        weights=weights,
        directions=directions,
        with_weak=with_weak,
        W=W,
        left_out=left_out,
        is_precise=is_precise,
        designs=tuple(designs),
        costs=_cost_rows(workspace, W),
        inequalities=inequalities,
        equalities=equalities,
        is_orthogonal=workspace.problem.is_plain and not workspace.is_sparse,
        is_sparse=workspace.is_sparse,
        column_length=column_length,
        pattern=workspace.pattern,
    )


def find_directions(workspace: "Workspace", weights: Weights) -> Directions:
    """Coefficients that their bounds fix stay out of them, unless the limits are left out altogether."""
    problem = workspace.problem
    free = problem.free | (not weights.limits.any())
    terms = [(data, weight) for data, weight in zip(workspace.terms, weights.terms, strict=True) if weight > 0]
    others = [
        (rows_where(matrix, scale > 0), scale[scale > 0])
        for matrix, scale in ((workspace.limits.matrix, weights.limits), (problem.cost_rows, weights.costs))
        if (scale > 0).any()
    ]
    if workspace.is_sparse:
        return _sparse_directions(workspace, terms, others, free)
    parts = [Part(data.rows, weight, data.columns) for data, weight in terms]
    for matrix, scale in others:
        matrix = _dense_if_full(matrix)
        deadline.check(tuning.DENSE_TIME * matrix.size * workspace.n)
        rows = rows_of(matrix, scale)
        parts.append(Part(rows, 1.0, Columns(matrix, rows, None, with_gram=False)))
    return dense_directions(parts, free, shortest=problem.is_plain)


def _dense_if_full(matrix: Matrix) -> Matrix:
    """With over half of its entries stored, a matrix is multiplied faster as a dense array."""
    return as_dense(matrix) if 2 * matrix.size > matrix.shape[0] * matrix.shape[1] else matrix


def _sparse_directions(
    workspace: "Workspace",
    terms: list[tuple[TermRows, float]],
    limit_and_cost_rows: list[tuple[Matrix, np.ndarray]],
    free: np.ndarray,
) -> Directions:
    """A column that is alone in some row cannot depend on the others, so only the rest are searched."""
    from ..linalg.basis.sparse import sparse_directions

    weighted_others = [scale_rows(as_sparse(matrix), scale) for matrix, scale in limit_and_cost_rows]
    parts = [weight * data.columns.norms for data, weight in terms]
    parts += [lengths(matrix, axis=0) for matrix in weighted_others]
    norms = np.hypot.reduce([np.zeros(workspace.n), *parts])
    is_alone = np.zeros(workspace.n, dtype=bool)
    for data, _ in terms:
        if not _stays_dense(workspace, data):
            is_alone[single_entries(as_sparse(data.counted(data.sparse))).columns] = True
    # A bound whose weight is tiny beside its column would be lost in that column's rounding.
    for _, columns, values in map(single_entries, weighted_others):
        is_alone[columns[np.abs(values) >= tuning.LEAST_BOUND_SHARE * norms[columns]]] = True
    free = free & (norms > 0)
    coupled = np.flatnonzero(free & ~is_alone)
    rows: list[Matrix] = [np.zeros((0, len(coupled)))]
    if len(coupled):
        rows = [data.counted(data.matrix[:, coupled]) for data, _ in terms]
        rows += [matrix[:, coupled] for matrix, _ in limit_and_cost_rows]
    stack = without_zeros(stacked(rows))
    return sparse_directions(stack, coupled, np.where(norms > 0, norms, 1.0), free, workspace.pattern)


def _stays_dense(workspace: "Workspace", data: TermRows) -> bool:
    return workspace.layout is Layout.WIDE and is_full(data.term.A)


def _transform_dense(workspace: "Workspace", weights: Weights, directions: Directions, with_weak: bool) -> _Transformed:
    deadline.check(tuning.DENSE_TIME * workspace.n * directions.rank * (workspace.n + workspace.limits.count))
    column_length = max(workspace.m, 1) ** 0.5
    T = Precise.side_by_side(directions.strong, directions.weak) if with_weak else directions.strong.dense
    W = Precise(T.high * column_length) if directions.exact_from == T.shape[1] else T * column_length
    W.low[:, : directions.exact_from] = 0
    designs = []
    for data, weight in zip(workspace.terms, weights.terms, strict=True):
        weighted = W if weight == 1 else Precise(weight * W.high, weight * W.low)
        designs.append(_dense_design(data, Map(weighted, directions.exact_from), workspace.problem.is_plain))
    return _Transformed(W, directions.weak[:, :0] if with_weak else directions.weak, designs, column_length)


def _dense_design(data: TermRows, W: Map, is_plain: bool) -> Design:
    """Store Q if it is small, sweep the user's own rows if that is accurate and cheaper, or else transform them."""
    rows = data.rows
    m = rows.m
    n = rows.n
    k = W.shape[1]
    if not is_plain and rows.is_local and (m * k <= tuning.MOST_STORED_VALUES or m <= 2 * k):
        return _stored(np.vstack(rows.sweep(_mapped, W)), data)
    is_small = m * n <= tuning.MOST_COPIED_VALUES
    is_nearly_square = m <= n * max(tuning.MOST_COPIED_ROWS_PER_COLUMN, n / tuning.COLUMNS_PER_COPIED_ROW)
    copy_is_cheaper = rows.may_copy and (is_small or is_nearly_square)
    if W.exact_from == k and data.columns.in_range and not copy_is_cheaper and m >= n:
        return Design(rows, W.T.high, columns=data.columns)
    return Design(rows.transformed(W, keep=True))


def _transform_sparse(
    workspace: "Workspace", weights: Weights, directions: Directions, with_weak: bool
) -> _Transformed:
    import scipy.sparse as sp

    strong = directions.strong
    weak = directions.weak
    k = strong.shape[1] + weak.shape[1] * with_weak
    T = strong
    if weak.shape[1]:
        T = Precise(sp.hstack([strong.high, weak.high], format="csr"), sp.hstack([strong.low, weak.low], format="csr"))
    is_identity = directions.exact_from == T.shape[1] == workspace.n
    change = None if is_identity else T

    terms = []
    for data, weight in zip(workspace.terms, weights.terms, strict=True):
        matrix = np.asarray(data.term.A) if _stays_dense(workspace, data) else data.sparse
        terms.append(
            _scaled_product(
                weight if data.scale is None else weight * data.scale, matrix, change, directions.exact_from
            )
        )
    others = [(workspace.limits.matrix, weights.limits), (workspace.problem.cost_rows, weights.costs)]
    stack = terms + [_scaled_product(scale, as_sparse(matrix), change, 0) for matrix, scale in others if len(scale)]

    # Each column of W gets a root mean square of about 1 over its rows, and each left out a length of 1.
    length = np.hypot.reduce([lengths(matrix, axis=0) for matrix in stack])
    wanted_length = np.sqrt(np.maximum(sum(map(_entries_by_column, stack)), 1))
    factors = np.where(np.arange(len(length)) < k, 1 / powers_of_two(length / wanted_length / 1.5), inverse(length))
    T = Precise(scale_columns(T.high, factors), scale_columns(T.low, factors))
    designs = [
        _stored(scale_columns(Q if is_identity else Q[:, :k], factors[:k]), data)
        for Q, data in zip(terms, workspace.terms, strict=True)
    ]
    W, left_out = (T, weak) if is_identity else (T[:, :k], T[:, k:])
    return _Transformed(W, left_out, designs, float(wanted_length[:k].mean()) if k else 1.0)


def _scaled_product(scale: np.ndarray | float, matrix: Matrix, T: Precise[Matrix] | None, exact_from: int) -> Matrix:
    """diag(scale)·matrix·T for a sparse T, or for the identity if T is None. It may be the matrix itself.

    The columns of T before `exact_from` each just pick a column.
    """
    if not isinstance(matrix, np.ndarray):
        changed = matrix if T is None else sparse_product(matrix, T)
        return without_zeros(scale_rows(changed, np.broadcast_to(scale, matrix.shape[0])))
    if T is not None:
        unchanged = as_sparse(T.high[:, :exact_from]).tocsc().indices
        combined = product(matrix, T[:, exact_from:].dense)
        matrix = np.hstack([matrix[:, unchanged], combined.high])
    return matrix.astype(np.float64, copy=False) if np.all(scale == 1) else matrix * np.reshape(scale, (-1, 1))


def _entries_by_column(matrix: Matrix) -> np.ndarray:
    if isinstance(matrix, np.ndarray):
        return np.add.reduce(matrix != 0, axis=0, dtype=np.int32)
    return np.bincount(matrix.indices, minlength=matrix.shape[1])


def _stored(Q: Matrix, data: TermRows) -> Design:
    return Design(LocalRows([Augmented(Q, data.scale)], Q.shape[1], may_copy=True), matrix=Q)


def _mapped(block: Block, W: Map) -> list[np.ndarray]:
    return [W.apply(block)]


def _cost_rows(workspace: "Workspace", W: Precise[Matrix]) -> LimitRows:
    """The slopes in z of the term constraints' costs, where those are not zero."""
    slopes = {}
    for number, constraint in enumerate(workspace.problem.term_constraints):
        if constraint.cost is not None and (slope := W.transposed_times(Precise(constraint.cost)).high).any():
            slopes[number] = slope
    if not slopes:
        return LimitRows.none(W.shape[1])
    matrix = np.array(list(slopes.values()))
    multiple = 1 / lengths(matrix, axis=1)
    matrix = scale_rows(matrix, multiple)
    return LimitRows(as_sparse(matrix) if workspace.is_sparse else matrix, np.array(list(slopes)), multiple)


def limits_in_basis(workspace: "Workspace", W: Precise[Matrix], is_precise: bool) -> Matrix:
    """The limits' matrix times W."""
    C = workspace.limits.matrix
    if workspace.is_sparse:
        return sparse_product(as_sparse(C), W)
    return product(C, W.dense).high if is_precise else _dense_if_full(C) @ W.high


def _limit_rows(
    workspace: "Workspace", included: np.ndarray, W: Precise[Matrix], is_precise: bool
) -> tuple[LimitRows, LimitRows]:
    """The inequalities and the equalities, of the limits marked `included`. Dense equalities are independent."""
    limits = workspace.limits
    nothing = LimitRows.none(W.shape[1])
    if not included.any():
        return nothing, nothing
    matrix = limits_in_basis(workspace, W, is_precise)
    length = lengths(matrix, axis=1)
    included = included & (length > 0)

    def unit_rows(source: np.ndarray, signs: np.ndarray | float) -> LimitRows:
        multiple = signs / length[source]
        return LimitRows(scale_rows(matrix[source], multiple), source, multiple) if len(source) else nothing

    upper = np.flatnonzero(included & np.isfinite(limits.upper) & ~limits.is_equality)
    lower = np.flatnonzero(included & np.isfinite(limits.lower) & ~limits.is_equality)
    inequalities = unit_rows(np.r_[upper, lower], np.repeat([1.0, -1.0], [len(upper), len(lower)]))
    equalities = unit_rows(np.flatnonzero(included & limits.is_equality), 1.0)
    if not workspace.is_sparse and equalities.size > 1:
        R, order = qr(equalities.matrix.T, mode="r", pivoting=True, check_finite=False)
        rank = np.count_nonzero(np.abs(R.diagonal()) > tuning.REDUNDANT_EQUALITY)
        equalities = unit_rows(equalities.source[np.sort(order[:rank])], 1.0)
    return inequalities, equalities
