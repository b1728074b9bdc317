"""What a sparse system would cost to factor in each way, judged from its pattern alone."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from ....dependencies import installed
from ....kernels import sparse
from ....memory import fits, limit_bytes
from ....problem.kinds import SparseMatrix
from ... import tuning
from ..matrices import csr_parts, inverse_order, pattern, row_numbers, rows_where


def is_wide(rows: int, columns: int) -> bool:
    return 3 * rows <= 2 * columns


class Cost(NamedTuple):
    time: float  # nanoseconds
    doubles: float  # memory


class Pattern:
    """Of the rows that link columns, of which `equal` marks the equalities. With `summed`, none of them borders."""

    def __init__(self, rows: SparseMatrix, equal: np.ndarray, summed: bool = False) -> None:
        self._rows = rows
        self.equal = equal
        self._summed = summed
        self.n = rows.shape[1]
        self._counts = np.diff(rows.indptr).astype(np.float64)
        self.entries = rows.nnz

    def describes(self, rows: SparseMatrix, equal: np.ndarray) -> bool:
        pairs = (rows.indptr, self._rows.indptr), (rows.indices, self._rows.indices), (equal, self.equal)
        return rows.shape[1] == self.n and all(np.array_equal(*pair) for pair in pairs)

    @cached_property
    def bordering(self) -> np.ndarray:
        """The rows that are not summed into MᵀDM: the equalities, and rows so long that they would fill it.

        In a wide system none are, which leaves the ordering free to factor the rows' side.
        """
        if self._summed or is_wide(len(self.equal), self.n):
            return np.full(len(self.equal), not self._summed)
        return self.equal | self.long

    @cached_property
    def long(self) -> np.ndarray:
        """The split of least cost. Summing a row of e entries takes e² operations, and e³/6 more to factor its clique.

        Bordering k rows takes about k operations for each of their entries, and k³/6 to factor their own block.
        """
        counts = np.sort(self._counts[~self.equal])
        if not len(counts):
            return np.zeros(len(self.equal), dtype=bool)
        before = np.r_[0.0, counts]
        k = np.arange(len(counts), -1.0, -1)
        bordered_entries = counts.sum() - np.cumsum(before)
        work = np.cumsum(before**2) / 2 + before**3 / 6 + k * (bordered_entries / 2 + 4 * self.n) + k**3 / 6
        return self._counts > max(before[work.argmin()], 1)

    @cached_property
    def augmented(self) -> SparseMatrix:
        """The pattern of [[I, Mᵀ], [M, I]]."""
        return _bordered(None, self._rows)

    @cached_property
    def condensed(self) -> SparseMatrix:
        """The pattern of [[MᵀM + I, Bᵀ], [B, I]], where B is the bordering rows and M the others."""
        summed = pattern(rows_where(self._rows, ~self.bordering))
        border = rows_where(self._rows, self.bordering)
        return _bordered(summed.T @ summed if summed.shape[0] else None, border)

    @cached_property
    def lower(self) -> SparseMatrix:
        """The lower triangle of the condensed pattern."""
        return _lower_triangle(self.condensed)

    @cached_property
    def _heights(self) -> np.ndarray:
        """The entries in each column."""
        return np.bincount(self._rows.indices).astype(np.float64)

    @cached_property
    def band(self) -> tuple[np.ndarray, int]:
        """An order of the augmented system's unknowns, and the half width that it gives."""
        if max(self._counts.max(initial=0), self._heights.max(initial=0)) > 2 * tuning.WIDEST_BAND:
            return np.zeros(0, dtype=int), self.n + len(self.equal)
        return _narrowed(self.augmented)

    def banded_cost(self) -> Cost:
        size = self.n + len(self.equal)
        width = self.band[1]
        if width > tuning.WIDEST_BAND:
            return Cost(np.inf, np.inf)
        return Cost(tuning.BANDED_TIME * size * 2.0 * width**2 + tuning.TIME_PER_ENTRY * size, size * (3.0 * width + 1))

    def wide_cost(self) -> Cost:
        k = float(len(self.equal))
        if k >= self.n:
            return Cost(np.inf, np.inf)
        return Cost(tuning.DENSE_TIME * (k * k * self.n / 2 + k**3) + 2 * k * self.n, 3 * k * self.n + 20 * k * k)

    @cached_property
    def independent(self) -> np.ndarray:
        """Columns that make a diagonal block of the condensed system, marked among all its unknowns."""
        K = self.condensed
        is_chosen = np.empty(K.shape[0], bool)
        sparse.independent_set(csr_parts(K), np.argsort(np.diff(K.indptr)[: self.n], kind="stable"), is_chosen)
        return is_chosen

    def dense_tail_cost(self, time_to_beat: float) -> Cost:
        least = self.least_condensed_cost()
        if least.time + tuning.NEGLIGIBLE_TIME >= time_to_beat or not fits(least.doubles):
            return Cost(np.inf, np.inf)
        links = np.diff(self.condensed.indptr)[self.independent].astype(np.float64)
        tail = float((~self.independent).sum())
        time = tuning.DENSE_TIME * tail**3 / 3 + tuning.SPARSE_TIME * (links @ links + 8 * tail**2)
        return Cost(least.time + time + tuning.NEGLIGIBLE_TIME, least.doubles + 4 * tail**2)

    def least_condensed_cost(self) -> Cost:
        """What forming the matrix costs, before any fill."""
        summed = self._counts[~self.bordering]
        k = float(self.bordering.sum())
        border = float(self._counts[self.bordering].sum())
        entries = min(summed @ summed, float(self.n) ** 2) / 2 + border + self.n + k
        # Rows that share columns meet in the factor, whichever is eliminated first.
        meetings = min(border * border / self.n, (self._counts[self.bordering] ** 2).sum()) / 2
        return Cost(
            tuning.SPARSE_TIME * (summed @ summed / 2 + meetings) + tuning.TIME_PER_ENTRY * entries, 10 * entries
        )

    def condensed_cost(self, time_to_beat: float) -> Cost:
        """An upper bound, which is sharpened only while the factor might not fit or be slower than `time_to_beat`."""
        least = self.least_condensed_cost()
        if least.time >= time_to_beat or not fits(least.doubles):
            return least
        if self.bordering.all():  # the coefficients' block is diagonal, and may go first
            k = float(len(self.equal))
            heights = self._heights
            time = least.time + tuning.SPARSE_TIME * (float(heights @ heights) / 2 + k**3 / 6)
            if time < min(time_to_beat, tuning.NEGLIGIBLE_TIME):
                return Cost(time, least.doubles + 2 * k * k)
        cost = self._within_envelope + np.array(least)
        if (cost[0] > time_to_beat and cost[0] > tuning.NEGLIGIBLE_TIME) or not fits(4 * cost[1]):
            cost = np.minimum(cost, self._well_ordered + np.array(least))
        return Cost(*cost)

    @cached_property
    def _core(self) -> tuple[SparseMatrix, int]:
        """The condensed pattern without its nearly full rows, which any ordering puts last; and their number."""
        K = self.condensed
        light = np.diff(K.indptr) <= max(16, 10 * K.shape[0] ** 0.5)
        return K if light.all() else K[light][:, light], int((~light).sum())

    def _factor_cost(self, counts: np.ndarray) -> np.ndarray:
        full = self._core[1]
        counts = np.r_[counts + full, np.arange(full)]
        return np.array([tuning.SPARSE_TIME * (counts @ counts) / 2 + 8 * counts.sum(), 3 * counts.sum()])

    @cached_property
    def _within_envelope(self) -> np.ndarray:
        K = self._core[0]
        if not K.shape[0]:
            return self._factor_cost(np.zeros(0))
        place = inverse_order(reverse_cuthill_mckee(K, symmetric_mode=True))
        first = np.minimum.reduceat(place[K.indices], K.indptr[:-1])
        return self._factor_cost(np.cumsum(np.bincount(first, minlength=len(place)) - 1.0))

    @cached_property
    def _well_ordered(self) -> np.ndarray:
        """QDLDL keeps its own ordering to itself until it has factored. A good one was within 40% of its fill."""
        K = self._core[0]
        if not K.shape[0]:
            return self._factor_cost(np.zeros(0))
        if self._within_envelope[0] <= tuning.MOST_TRIAL_TIME:
            return self._factor_cost(_by_factoring(K))
        order = _by_dissection(K) if installed("pymetis") else _by_least_degree(K)
        K = K[order][:, order]
        counts = np.empty(K.shape[0])
        sparse.column_counts(csr_parts(K), limit_bytes() / 8, counts)
        return self._factor_cost(1.2 * counts)


def _bordered(corner: SparseMatrix | None, border: SparseMatrix) -> SparseMatrix:
    """The pattern of [[corner + I, borderᵀ], [border, I]], for a symmetric corner."""
    if corner is not None and not border.shape[0] and np.diff(corner.indptr).all():  # its diagonal is full
        return sp.csr_array((corner.data, corner.indices, corner.indptr), shape=corner.shape)
    size = sum(border.shape)
    below = border.shape[1] + row_numbers(border)
    i = [np.arange(size), below, border.indices]
    j = [np.arange(size), border.indices, below]
    if corner is not None:
        i = [*i, row_numbers(corner)]
        j = [*j, corner.indices]
    return sp.csr_array((np.ones(sum(map(len, i))), (np.concatenate(i), np.concatenate(j))), shape=(size, size))


def _lower_triangle(K: SparseMatrix) -> SparseMatrix:
    """Of a pattern with a full diagonal, which then comes last in each row. The values make it positive definite."""
    K.sort_indices()
    rows = row_numbers(K)
    lower = K.indices <= rows
    starts = np.zeros_like(K.indptr)
    starts[1:] = np.cumsum(lower)[K.indptr[1:] - 1]
    return sp.csr_array((np.where(K.indices == rows, 1.0, 1e-9)[lower], K.indices[lower], starts), shape=K.shape)


def _by_factoring(K: SparseMatrix) -> np.ndarray:
    """The entries in each column of the factor of a matrix with this pattern."""
    upper = _lower_triangle(K).T
    return np.diff(qdldl.Solver(upper, upper=True).factors()[0].indptr).astype(np.float64)


def _by_dissection(K: SparseMatrix) -> np.ndarray:
    """METIS takes about linear time, however much fill there is."""
    import pymetis

    graph = (sp.triu(K, 1) + sp.tril(K, -1)).tocsr()
    if not graph.nnz:
        return np.arange(K.shape[0])
    return np.asarray(pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))[0])


def _by_least_degree(K: SparseMatrix) -> np.ndarray:
    """SuperLU gives its ordering with an incomplete factorisation that keeps nothing. Much fill makes it slow."""
    dominant = (1e-9 * pattern(K) + sp.eye_array(K.shape[0])).tocsc()
    options = {"SymmetricMode": True}
    return np.argsort(
        spilu(dominant, 1.0, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).perm_c
    )


def _narrowed(K: SparseMatrix) -> tuple[np.ndarray, int]:
    order = reverse_cuthill_mckee(K, symmetric_mode=True)
    place = inverse_order(order)
    return order, int(np.abs(np.repeat(place, np.diff(K.indptr)) - place[K.indices]).max(initial=0))
