"""Build the frame of a problem, and keep the way back from it to x."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from ... import deadline
from ...problem.kinds import Matrix
from ..linalg.basis import Basis, Part, dense_basis
from ..linalg.blocks import Block, Kept, Map
from ..linalg.columns import Columns
from ..linalg.equations.dense import DENSE_TIME
from ..linalg.executors import rows_of
from ..linalg.matrices import (
    Products,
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
from .frame import Design, Frame, LimitRows
from .layout import Layout, is_full
from .prepared import Prepared, TermRows

# A design this small, or this close to square, is cheaper to copy into the new basis than to convert at every sweep.
_SMALL_VALUES, _TALL_RATIO = 1 << 16, 8
# With many columns a fit takes many iterations, each of which would convert an n × n matrix.
_COLUMNS_PER_RATIO = 30
# Beside other terms or limits, a design with this few values or rows per column is kept in the equations.
_KEPT_VALUES, _KEPT_RATIO = 1 << 13, 2
# A bound anchors its column if it makes up this share of the column's length.
_ANCHORING = 1e-5
# An equality whose unit row is this close to the span of the others says nothing new.
_REDUNDANT = 1e-13
# Limits with this share of stored entries are multiplied faster as a dense array.
_DENSE_SHARE = 0.5


class Weights(NamedTuple):
    """In the stack: of each term, of each limit (0 leaves it out), and of each linear cost."""

    terms: np.ndarray
    limits: np.ndarray
    costs: np.ndarray

    @classmethod
    def of_terms(cls, prepared: Prepared, terms: np.ndarray | None = None) -> "Weights":
        terms = np.ones(len(prepared.terms)) if terms is None else terms
        return cls(terms, np.zeros(len(prepared.limits.lower)), np.zeros(len(cost_rows(prepared))))


@dataclass(frozen=True)
class Coordinates:
    """x moves by W z. `left_out` holds the weak directions that W lacks, each of unit length in the stack."""

    prepared: Prepared
    weights: Weights
    basis: Basis
    W: Precise
    left_out: Precise
    precise: bool
    frame: Frame

    @classmethod
    def unexplored(cls, prepared: Prepared) -> "Coordinates":
        """With no direction at all, for a solve that ran out of time before it had any. Its rank is an upper bound."""
        nothing, no_rows = Precise(np.zeros((prepared.n, 0))), LimitRows.none(0)
        basis = Basis(nothing, nothing, 0, prepared.most_rank, np.ones(prepared.n))
        frame = Frame(0, (), no_rows, no_rows, no_rows, False, False, 1.0)
        return cls(prepared, Weights.of_terms(prepared), basis, nothing, nothing, False, frame)

    def displacement(self, z: np.ndarray) -> Precise:
        """W z."""
        return product(self.W.high, Precise(z)) + self.W.low @ z if self.precise else Precise(self.W.high @ z)

    def gradient(self, of_x: Precise) -> np.ndarray:
        """Wᵀ·of_x."""
        return self.W.transposed_times(of_x).high if self.precise else Products(self.W.high).transposed_times(of_x.high)

    @cached_property
    def reach(self) -> np.ndarray:
        """How far a unit step in z can move each coefficient."""
        return lengths(self.W.high, axis=1)


def cost_rows(prepared: Prepared) -> np.ndarray:
    """The linear parts of the objective and of the term constraints."""
    if prepared.problem.cost is None and not prepared.problem.term_constraints:
        return np.zeros((0, prepared.n))
    costs = [prepared.problem.cost, *(constraint.cost for constraint in prepared.problem.term_constraints)]
    return np.array([cost for cost in costs if cost is not None]).reshape(-1, prepared.n)


def find_basis(prepared: Prepared, weights: Weights) -> Basis:
    """Coefficients that their bounds fix stay out of it, unless the limits are left out altogether."""
    problem, (C, _, _) = prepared.problem, prepared.limits
    free = (problem.lower < problem.upper) | (not weights.limits.any())
    others = [
        (rows_where(rows, w > 0), w[w > 0])
        for rows, w in ((C, weights.limits), (cost_rows(prepared), weights.costs))
        if (w > 0).any()
    ]
    if prepared.sparse:
        return _sparse_basis(prepared, weights, others, free)
    parts = [Part(data.rows, w, data.columns) for data, w in zip(prepared.terms, weights.terms, strict=True) if w > 0]
    for matrix, scale in others:
        matrix = _dense_if_full(matrix)
        deadline.check(DENSE_TIME * matrix.size * prepared.n)
        rows = rows_of(matrix, scale)
        parts.append(Part(rows, 1.0, Columns(matrix, rows, None, with_gram=False)))
    return dense_basis(parts, free, shortest=problem.plain)


def _dense_if_full(matrix: Matrix) -> Matrix:
    stored_entries = matrix.size
    return as_dense(matrix) if stored_entries > _DENSE_SHARE * matrix.shape[0] * matrix.shape[1] else matrix


def _sparse_basis(
    prepared: Prepared, weights: Weights, others: list[tuple[Matrix, np.ndarray]], free: np.ndarray
) -> Basis:
    from ..linalg.basis.sparse import sparse_basis

    counted = [(data, w) for data, w in zip(prepared.terms, weights.terms, strict=True) if w > 0]
    of_others = [scale_rows(as_sparse(matrix), scale) for matrix, scale in others]
    parts = [w * data.columns.norms for data, w in counted] + [lengths(matrix, axis=0) for matrix in of_others]
    norms, anchored = np.hypot.reduce([np.zeros(prepared.n), *parts]), np.zeros(prepared.n, dtype=bool)
    for data, _ in counted:
        if not _stays_dense(prepared, data):
            anchored[single_entries(_counted_rows(data, data.sparse))[1]] = True
    for _, columns, values in map(single_entries, of_others):
        anchored[columns[np.abs(values) >= _ANCHORING * norms[columns]]] = True
    free = free & (norms > 0)
    loose = np.flatnonzero(free & ~anchored)
    rows = [_counted_rows(data, data.term.A[:, loose]) for data, _ in counted if len(loose)]
    rows += [matrix[:, loose] for matrix, _ in others if len(loose)]
    stack = without_zeros(stacked([as_sparse(matrix) for matrix in rows or [np.zeros((0, len(loose)))]]))
    return sparse_basis(stack, loose, np.where(norms > 0, norms, 1.0), free, prepared.pattern)


def _counted_rows(data: TermRows, matrix: Matrix) -> Matrix:
    return matrix if data.term.scale is None else matrix[data.term.scale > 0]


def _stays_dense(prepared: Prepared, data: TermRows) -> bool:
    return prepared.layout is Layout.WIDE and is_full(data.term.A)


def build_coordinates(prepared: Prepared, weights: Weights, with_weak: bool = False) -> Coordinates:
    """The terms' weights must be powers of two, so that they round nothing."""
    basis = find_basis(prepared, weights)
    with_weak = with_weak and basis.weak.shape[1] > 0
    precise = basis.precise or with_weak
    build = _sparse_designs if prepared.sparse else _dense_designs
    if not prepared.sparse:
        deadline.check(DENSE_TIME * prepared.n * basis.rank * (prepared.n + len(prepared.limits.lower)))
    W, left_out, designs, column_length = build(prepared, weights, basis, with_weak)
    inequalities, equalities = _limit_rows(prepared, weights.limits > 0, W, precise)
    orthogonal = prepared.problem.plain and not prepared.sparse
    frame = Frame(
        W.shape[1],
        tuple(designs),
        _term_constraint_rows(prepared, W),
        inequalities,
        equalities,
        orthogonal,
        prepared.sparse,
        column_length,
        prepared.pattern,
        basis.singular,
    )
    return Coordinates(prepared, weights, basis, W, left_out, precise, frame)


def _dense_designs(
    prepared: Prepared, weights: Weights, basis: Basis, with_weak: bool
) -> tuple[Precise, Precise, list[Design], float]:
    length = max(prepared.m, 1) ** 0.5
    T = Precise.side_by_side(basis.strong, basis.weak) if with_weak else basis.strong
    k = T.shape[1]
    W = Precise(T.high * length) if basis.exact_from == k else (T * length)
    W.low[:, : basis.exact_from] = 0

    def design(data: TermRows, weight: float) -> Design:
        rows, T = data.rows, Map(W if weight == 1 else Precise(weight * W.high, weight * W.low), basis.exact_from)
        if not prepared.problem.plain and rows.local and (rows.m * k <= _KEPT_VALUES or rows.m <= _KEPT_RATIO * k):
            return _kept(np.vstack(rows.sweep(_mapped, T)), data)
        cheap = rows.may_copy and (
            rows.m * rows.n <= _SMALL_VALUES or rows.m <= max(_TALL_RATIO, rows.n / _COLUMNS_PER_RATIO) * rows.n
        )
        if basis.exact_from == k and data.columns.in_range and not cheap and rows.m >= rows.n:
            return Design(rows, T.T.high, columns=data.columns)
        return Design(rows.transformed(T, keep=True))

    left_out = basis.weak[:, :0] if with_weak else basis.weak
    return W, left_out, list(map(design, prepared.terms, weights.terms)), length


def _sparse_designs(
    prepared: Prepared, weights: Weights, basis: Basis, with_weak: bool
) -> tuple[Precise, Precise, list[Design], float]:
    import scipy.sparse as sp

    count = basis.strong.shape[1] + basis.weak.shape[1] * with_weak
    halves = (
        sp.hstack([getattr(basis.strong, half), getattr(basis.weak, half)], format="csr") for half in ("high", "low")
    )
    T = Precise(*halves) if basis.weak.shape[1] else basis.strong

    same = basis.exact_from == T.shape[1] == prepared.n

    def twin(matrix: Matrix, scale: np.ndarray | float) -> Matrix:
        """It may be the matrix itself."""
        if not isinstance(matrix, np.ndarray):
            rows = scale_rows(matrix if same else sparse_product(matrix, T), np.broadcast_to(scale, matrix.shape[0]))
            rows.eliminate_zeros()
            return rows
        if not same:
            unchanged, combinations = T.high[:, : basis.exact_from].tocsc().indices, T[:, basis.exact_from :]
            combined = product(matrix, Precise(as_dense(combinations.high), as_dense(combinations.low)))
            matrix = np.hstack([matrix[:, unchanged], combined.high])
        return matrix.astype(np.float64, copy=False) if np.all(scale == 1) else matrix * np.reshape(scale, (-1, 1))

    twins = [
        twin(
            np.asarray(data.term.A) if _stays_dense(prepared, data) else data.sparse,
            w * (np.float64(1) if data.term.scale is None else data.term.scale),
        )
        for data, w in zip(prepared.terms, weights.terms, strict=True)
    ]
    others = [(prepared.limits.matrix, weights.limits), (cost_rows(prepared), weights.costs)]
    stack = twins + [twin(as_sparse(matrix), scale) for matrix, scale in others if len(scale)]
    length = np.hypot.reduce([lengths(matrix, axis=0) for matrix in stack])
    touched = np.sqrt(np.maximum(sum(map(_touched_rows, stack)), 1))
    factors = np.where(np.arange(len(length)) < count, 1 / powers_of_two(length / touched / 1.5), inverse(length))
    T = Precise(scale_columns(T.high, factors), scale_columns(T.low, factors))
    designs = [
        _kept(scale_columns(Q if same else Q[:, :count], factors[:count]), data)
        for Q, data in zip(twins, prepared.terms, strict=True)
    ]
    W, left_out = (T, basis.weak) if same else (T[:, :count], T[:, count:])
    return W, left_out, designs, float(touched[:count].mean()) if count else 1.0


def _touched_rows(matrix: Matrix) -> np.ndarray:
    if isinstance(matrix, np.ndarray):
        return np.add.reduce(matrix != 0, axis=0, dtype=np.int32)
    return np.bincount(matrix.indices, minlength=matrix.shape[1])


def _kept(matrix: Matrix, data: TermRows) -> Design:
    return Design(LocalRows([Kept(matrix, data.term.scale)], matrix.shape[1], may_copy=True), None, matrix)


def _mapped(block: Block, T: Map) -> list[np.ndarray]:
    return [T.apply(block)]


def _term_constraint_rows(prepared: Prepared, W: Precise) -> LimitRows:
    slopes = {
        j: W.transposed_times(Precise(b.cost)).high
        for j, b in enumerate(prepared.problem.term_constraints)
        if b.cost is not None
    }
    source = [j for j, slope in slopes.items() if slope.any()]
    if not source:
        return LimitRows.none(W.shape[1])
    matrix = np.array([slopes[j] for j in source])
    multiple = 1 / lengths(matrix, axis=1)
    matrix = scale_rows(matrix, multiple)
    return LimitRows(as_sparse(matrix) if prepared.sparse else matrix, np.array(source), multiple)


def rows_in_frame(prepared: Prepared, W: Precise, precise: bool) -> Matrix:
    """The limits' matrix times W."""
    C = prepared.limits.matrix
    if prepared.sparse:
        return sparse_product(as_sparse(C), W)
    return product(C, W).high if precise else _dense_if_full(C) @ W.high


def _limit_rows(prepared: Prepared, included: np.ndarray, W: Precise, precise: bool) -> tuple[LimitRows, LimitRows]:
    _, lower, upper = prepared.limits
    if not included.any():
        return (LimitRows.none(W.shape[1]),) * 2
    matrix = rows_in_frame(prepared, W, precise)
    length, equal = lengths(matrix, axis=1), lower == upper

    def select(*sides: tuple[np.ndarray, float]) -> LimitRows:
        sources = [np.flatnonzero(chosen & included & (length > 0)) for chosen, _ in sides]
        sign = np.concatenate([np.full(len(source), side[1]) for source, side in zip(sources, sides, strict=True)])
        if not len(source := np.concatenate(sources)):
            return LimitRows.none(W.shape[1])
        return LimitRows(scale_rows(matrix[source], sign / length[source]), source, sign / length[source])

    equalities = select((equal, 1.0))
    if not prepared.sparse and equalities.size > 1:
        R, order = qr(equalities.matrix.T, mode="r", pivoting=True, check_finite=False)
        independent = np.sort(order[: int((np.abs(R.diagonal()) > _REDUNDANT).sum())])
        equalities = LimitRows(*(part[independent] for part in equalities))
    return select((np.isfinite(upper) & ~equal, 1.0), (np.isfinite(lower) & ~equal, -1.0)), equalities
