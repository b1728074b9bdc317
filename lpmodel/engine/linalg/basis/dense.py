"""The basis for rows whose Gram matrix is dense.

The Gram matrix settles the well-conditioned directions. For the others, passes over the rows, in
double-double arithmetic, orthogonalise them against the rest until each has its true length.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, qr, solve_triangular, svd

from .... import deadline
from ... import tuning
from ..blocks import Block, Map
from ..columns import Columns
from ..equations.dense import by_decreasing_size
from ..matrices import inverse, lengths
from ..precise import Precise
from ..rows import Rows
from ..sampling import Sample
from ..sums import total
from .basis import EXACTLY_NULL, Directions, rank_threshold


class Part(NamedTuple):
    """Some of the stacked rows, each multiplied by `weight`."""

    rows: Rows
    weight: float
    columns: Columns


class _Stack(NamedTuple):
    """With `typical` sizes of the columns' entries, each row is scaled to size 1 instead of by its weight."""

    parts: list[Part]
    free: np.ndarray
    norms: np.ndarray
    typical: np.ndarray | None = None


class _Classified(NamedTuple):
    """Orthonormal in the stack, but for `null`. `well_conditioned` needs no double-double arithmetic."""

    well_conditioned: np.ndarray
    strong: Precise
    weak: Precise
    null: Precise
    is_orthonormal: bool

    @property
    def ranks(self) -> tuple[int, int]:
        rank = self.well_conditioned.shape[1] + self.strong.shape[1]
        return rank + self.weak.shape[1], rank


def dense_directions(parts: list[Part], free: np.ndarray, shortest: bool) -> Directions:
    """Only the coefficients marked `free` move. With `shortest`, the strong directions have no null part."""
    norms = np.hypot.reduce([part.weight * part.columns.norms for part in parts]) if parts else np.zeros(len(free))
    free = free & (norms > 0)
    norms = np.where(norms > 0, norms, 1.0)
    stack = _Stack(parts, free, norms)
    m = sum(part.rows.m for part in parts)
    n = int(free.sum())
    gram = None
    nothing = Precise(np.zeros((len(free), 0)))
    if not n:
        return Directions(nothing, nothing, 0, 0, norms)
    if m >= n:
        gram = total(part.columns.gram_at(part.weight / norms) for part in parts)
        R, failed = lapack.dpotrf(gram if free.all() else gram[np.ix_(free, free)], clean=True)
        if not failed and lengths(T := lapack.dtrtri(R)[0], axis=1).max() <= tuning.WELL_CONDITIONED:
            return Directions(Precise(_embedded(T, stack)), nothing, n, n, norms, gram)

    found = _classify(stack, gram, shortest)
    if found.ranks[1] < min(m, n) and (typical := _typical_if_uneven(stack)) is not None:
        equilibrated = _classify(_equilibrated(stack, typical), None, False)
        found = _in_stack(stack, equilibrated) if equilibrated.ranks > found.ranks else found
    strong = Precise.side_by_side(Precise(found.well_conditioned), found.strong)
    if shortest and m >= n:
        # A multiple of a weak direction is no longer negligible in a column that is itself nearly null.
        null = found.null if found.strong.shape[1] else Precise.side_by_side(found.null, found.weak)
        strong = _without(strong, null, norms)
    return Directions(
        strong,
        found.weak,
        found.well_conditioned.shape[1],
        found.ranks[1],
        norms,
        gram,
        found.is_orthonormal,
        null=found.null,
    )


def _embedded(V: np.ndarray, stack: _Stack) -> np.ndarray:
    """Directions in the free unit columns, as directions of x."""
    T = np.zeros((len(stack.free), V.shape[1]))
    T[stack.free] = V / stack.norms[stack.free, None]
    return T


def _classify(stack: _Stack, gram: np.ndarray | None, shortest: bool) -> _Classified:
    n = int(stack.free.sum())
    m = sum(part.rows.m for part in stack.parts)
    deadline.check(tuning.SVD_TIME * n * min(m, n) ** 2)
    if m < n:
        sigma, V = _row_space(stack, shortest)
    else:
        if gram is None:
            gram = total(part.rows.sweep(_equilibrated_gram, stack.typical, stack.norms) for part in stack.parts)
        values, V = np.linalg.eigh(gram[np.ix_(stack.free, stack.free)])
        sigma = np.sqrt(np.maximum(values[::-1], 0))
        V = V[:, ::-1]
    settled = sigma > max(sigma[0], 1.0) / tuning.WELL_CONDITIONED
    well_conditioned = _embedded(V[:, settled] / sigma[settled], stack)
    ill_conditioned = Precise(_embedded(V[:, ~settled], stack))
    units, length, null, is_orthonormal = _orthogonalise(
        stack, well_conditioned, ill_conditioned, np.zeros(ill_conditioned.shape[1]), EXACTLY_NULL
    )
    weak = length <= rank_threshold(sigma[0], n)
    found = units * inverse(length)
    return _Classified(well_conditioned, found[:, ~weak], found[:, weak], null, is_orthonormal)


def _row_space(stack: _Stack, shortest: bool) -> tuple[np.ndarray, np.ndarray]:
    """With fewer rows than columns, the rows themselves are the smaller square root of the Gram matrix."""
    rows = [np.vstack(part.rows.sweep(_unit_rows, part.weight, stack.typical, stack.norms)) for part in stack.parts]
    matrix = np.vstack(rows)[:, stack.free]
    try:
        _, sigma, Vt = svd(matrix, full_matrices=False, check_finite=False)
    except np.linalg.LinAlgError:  # the divide-and-conquer driver can fail to converge
        _, sigma, Vt = svd(matrix, full_matrices=False, lapack_driver="gesvd")
    V = Vt.T.copy()
    seen = sigma > rank_threshold(sigma[0], Vt.shape[1])
    if shortest and seen.any():
        norms = stack.norms[stack.free]
        V[:, seen] = _shortest_inverse(V[:, seen], norms / norms.max())
    # The others are arbitrary, and might all be exactly null though some direction is not. Generic ones cannot be.
    V[:, ~seen] = np.random.default_rng(0).normal(size=(len(V), int((~seen).sum()))) / len(V) ** 0.5
    return sigma, V


def _shortest_inverse(V: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """The right inverse of Vᵀ that gives the shortest x in the user's units; V itself does so in scaled units."""
    order = by_decreasing_size(norms[:, None] * V)
    Q, R, columns = qr((norms[:, None] * V)[order], mode="economic", pivoting=True, check_finite=False)
    if not R.diagonal().all():
        return V
    result = np.empty_like(V)
    result[:, columns] = norms[:, None] * solve_triangular(R, Q[np.argsort(order)].T, check_finite=False).T
    accurate = np.abs(V.T @ result - np.eye(V.shape[1])).max() < 1e-10
    return result if accurate and np.abs(result).max() <= tuning.MOST_NULL_GROWTH else V


def _orthogonalise(
    stack: _Stack, well_conditioned: np.ndarray, V: Precise, rank: np.ndarray, null_below: float
) -> tuple[Precise, np.ndarray, Precise, bool]:
    """Make the columns of V orthogonal in the stack, to `well_conditioned` and to each other.

    Those of lower `rank` go first. Returns them at unit size with their lengths in the stack, those that
    vanished, and whether the passes sufficed.
    """
    null = V[:, :0]
    length = np.zeros(0)
    for _ in range(tuning.MOST_ORTHOGONALISATIONS):
        if not V.shape[1]:
            return V, length[:0], null, True
        deadline.check(tuning.PRECISE_TIME * V.high.size * sum(part.rows.m for part in stack.parts))
        V = V * inverse(lengths(stack.norms[:, None] * V.high, axis=0))
        sums = [part.rows.sweep(_products, Map(V * part.weight, 0), stack.typical) for part in stack.parts]
        gram = total(of_part[0] for of_part in sums)
        weights = [1.0 if stack.typical is not None else part.weight for part in stack.parts]
        overlap = well_conditioned.T @ total(weight * of_part[1] for weight, of_part in zip(weights, sums, strict=True))
        nonzero = gram.diagonal() > null_below**2
        null = Precise.side_by_side(null, V[:, ~nonzero])
        V = V[:, nonzero]
        rank = rank[nonzero]
        gram = gram[np.ix_(nonzero, nonzero)]
        overlap = overlap[:, nonzero]
        S, squares, resolved = _eliminate(gram - overlap.T @ overlap, gram.diagonal(), rank)
        V = (V - Precise(well_conditioned) @ overlap) @ S
        sizes = inverse(lengths(stack.norms[:, None] * V.high, axis=0))
        V = V * sizes
        length = np.sqrt(np.maximum(squares, 1e-300)) * sizes
        if resolved.all() and (length > null_below).all():
            return V, length, null, True
    return V, length, null, False


def _eliminate(gram: np.ndarray, before: np.ndarray, rank: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gram–Schmidt on a Gram matrix, longest column first, so that none is mixed with a shorter and less accurate one.

    Returns the combinations, their squared lengths, and whether those survived the cancellation from `before`.
    """
    S = np.eye(len(gram))
    resolved = np.zeros(len(gram), dtype=bool)
    while (eligible := ~resolved & (gram.diagonal() > tuning.CANCELLED_SQUARE * before)).any():
        eligible &= rank == rank[eligible].min()
        pivot = int(np.where(eligible, gram.diagonal(), -1.0).argmax())
        resolved[pivot] = True
        rest = np.flatnonzero(~resolved)
        multiples = gram[pivot, rest] / gram[pivot, pivot]
        S[:, rest] -= np.outer(S[:, pivot], multiples)
        gram[np.ix_(rest, rest)] -= np.outer(gram[rest, pivot], multiples)
    return S, gram.diagonal(), resolved


def _typical_if_uneven(stack: _Stack) -> np.ndarray | None:
    """The geometric mean of each column's entries, unless the rows are so alike that scaling them changes nothing."""
    logs, counts = np.zeros((2, len(stack.norms)))
    for part in stack.parts:
        sample = Sample.of(part.rows.m)
        part_logs, part_counts = part.rows.sweep(_log_sizes, sample)
        logs += sample.stride * (part_logs + part_counts * np.log(part.weight))
        counts += sample.stride * part_counts
    typical = np.where(counts > 0, np.exp(logs / np.maximum(counts, 1)), stack.norms)
    typical = np.maximum(typical, np.finfo(float).tiny)  # so that its reciprocal is finite
    sizes = np.concatenate([part.weight * np.array(part.rows.sweep(_size_range, typical)) for part in stack.parts])
    return typical if sizes.max(initial=0.0) > tuning.UNEVEN_ROWS * sizes.min(initial=np.inf) else None


def _equilibrated(stack: _Stack, typical: np.ndarray) -> _Stack:
    parts = [part._replace(weight=1.0) for part in stack.parts]
    squares = total(part.rows.sweep(_equilibrated_squares, typical) for part in parts)
    return _Stack(parts, stack.free, typical * np.sqrt(np.where(squares > 0, squares, 1.0)), typical)


def _in_stack(stack: _Stack, equilibrated: _Classified) -> _Classified:
    """The directions that the equilibrated rows tell apart, made orthonormal in the rows as they are."""
    V = Precise.side_by_side(Precise(equilibrated.well_conditioned), equilibrated.strong, equilibrated.weak)
    count = equilibrated.ranks[1]
    V, length, _, is_orthonormal = _orthogonalise(
        stack, equilibrated.well_conditioned[:, :0], V, 1.0 * (np.arange(V.shape[1]) >= count), 0.0
    )
    V = V * inverse(length)
    is_orthonormal = is_orthonormal and equilibrated.is_orthonormal and V.shape[1] == equilibrated.ranks[0]
    return _Classified(
        equilibrated.well_conditioned[:, :0], V[:, :count], V[:, count:], equilibrated.null, is_orthonormal
    )


def _without(T: Precise, null: Precise, norms: np.ndarray) -> Precise:
    """T less its part along the `null` directions, in the user's units."""
    if not (null.shape[1] and T.shape[1]):
        return T
    null = null * inverse(lengths(null.high, axis=0))
    shortened = T - null @ np.linalg.lstsq(null.high, T.high)[0]
    growth = lengths(norms[:, None] * shortened.high, axis=0) / lengths(norms[:, None] * T.high, axis=0)
    return shortened if growth.max() <= tuning.MOST_NULL_GROWTH else T


def _products(block: Block, V: Map, typical: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """QᵀQ and AᵀQ, for Q = A V."""
    row_factors = 1.0 if typical is None else inverse(block.row_sizes(1 / typical))[:, None]
    Q = row_factors * V.apply(block)
    return Q.T @ Q, block.unscaled.entries()[0].T @ block.scaled((row_factors * Q).T).T


def _unit_rows(block: Block, weight: float, typical: np.ndarray | None, norms: np.ndarray) -> list[np.ndarray]:
    factors = weight if typical is None else inverse(block.row_sizes(1 / typical))[:, None]
    return [factors * (block.rows(slice(None)) / norms)]


def _equilibrated_gram(block: Block, typical: np.ndarray, norms: np.ndarray) -> np.ndarray:
    (rows,) = _unit_rows(block, 1.0, typical, norms)
    return rows.T @ rows


def _equilibrated_squares(block: Block, typical: np.ndarray) -> np.ndarray:
    return np.square(_unit_rows(block, 1.0, typical, typical)[0]).sum(axis=0)


def _log_sizes(block: Block, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    rows = block.rows(sample.positions(block.start))
    n = rows.shape[1]
    places = np.flatnonzero(rows != 0)
    columns = places % n
    return np.bincount(columns, np.log(np.abs(rows.take(places))), n), np.bincount(columns, minlength=n)


def _size_range(block: Block, typical: np.ndarray) -> list[float]:
    sizes = block.row_sizes(1 / typical)
    sizes = sizes[sizes > 0]
    return [sizes.min(), sizes.max()] if len(sizes) else []
