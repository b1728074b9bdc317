"""Choose a factorisation for sparse rows by its predicted cost, and fall back on a more stable one when it must."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .... import deadline
from ....memory import fits, require_memory
from ....problem.kinds import SparseMatrix
from ... import tuning
from ..matrices import Mixed, Products, as_dense, single_entries, stacked, with_values
from .condensed import Condensed, DenseTail
from .factor import Factor
from .factorisation import Factorisation
from .pattern import Cost, Pattern
from .pivoted import Banded, General, SchurComplement
from .structure import Structure, links
from .wide import Wide

Maker = Callable[[Structure], Factorisation]


class Plan(NamedTuple):
    cost: Cost
    first: Maker
    more_stable: Maker | None = None


def plan(pattern: Pattern, time_to_beat: float = np.inf) -> Plan:
    """The cost is only an estimate if it is above `time_to_beat`."""
    banded = pattern.banded_cost()
    wide = pattern.wide_cost()
    if (banded.time <= wide.time and banded.time < np.inf) or not pattern.entries:
        return Plan(banded, Banded)
    condensed, symmetric = symmetric_plan(pattern, min(time_to_beat, wide.time))
    if wide.time < condensed.time:
        return Plan(wide, lambda chosen: Wide(chosen.rows.toarray()), General)
    return Plan(condensed, symmetric, SchurComplement if 0 < pattern.long.sum() <= tuning.MOST_DENSE_PARTS else General)


def symmetric_plan(pattern: Pattern, time_to_beat: float = np.inf) -> tuple[Cost, type[Condensed]]:
    tail = pattern.dense_tail_cost(time_to_beat)
    tail = tail if tail.time < np.inf and fits(tail.doubles) and not pattern.independent.all() else Cost(np.inf, np.inf)
    sparse = pattern.condensed_cost(min(time_to_beat, tail.time))
    return (tail, DenseTail) if tail.time < sparse.time else (sparse, Condensed)


def require_room(cost: Cost, M: SparseMatrix) -> None:
    require_memory(
        cost.doubles,
        f"Factoring a sparse problem with {M.shape[1]:,} columns and {M.nnz:,} entries",
        "Its rows link too many of the columns; use fewer columns, or rows with fewer entries.",
    )


class SparseFactors:
    """Folds the rows with one entry into the diagonal, and gives the others to a factorisation.

    `time` is what that is predicted to take, in nanoseconds.
    """

    def __init__(self, M: SparseMatrix | Mixed, equal: np.ndarray, known: Pattern | None, singular: bool) -> None:
        self._n = M.shape[1]
        self._more_stable = None
        self._singular = singular
        self._factorisation: Factorisation
        if isinstance(M, Mixed):
            full = np.concatenate([np.full(part.shape[0], isinstance(part, np.ndarray)) for part in M.parts])
            thin: SparseMatrix = stacked(
                [sp.csr_array(part.shape) if isinstance(part, np.ndarray) else part for part in M.parts]
            )
            self._linking = full | links(thin, equal)
            chosen = np.split(self._linking, np.cumsum([part.shape[0] for part in M.parts])[:-1])
            rows = [
                part if mask.all() else part[mask] for part, mask in zip(M.parts, chosen, strict=True) if mask.any()
            ]
            self._factorisation = Wide(stacked([as_dense(part) for part in rows]))
            self.time = tuning.DENSE_TIME * self._n * float(self._linking.sum()) ** 2
        else:
            thin = M
            self._structure = Structure(M, equal, known)
            cost, first, more_stable = plan(self._structure.pattern)
            require_room(cost, M)
            self.time = cost.time
            self._linking = self._structure.linking
            self._factorisation = first(self._structure)
            affordable = fits(tuning.PIVOTED_FILL * cost.doubles) and cost.doubles < tuning.MOST_FILL * M.nnz + 1e6
            self._more_stable = more_stable if affordable else None
        single = single_entries(thin)
        rows, columns, values = (part[~equal[single[0]]] for part in single)
        self._single = Products(sp.csr_array((values, columns, np.arange(len(rows) + 1)), shape=(len(rows), self._n)))
        self._squares = Products(with_values(self._single.matrix, values**2))
        self._single_rows = _run_or_list(rows)
        self._linking_rows = _run_or_list(np.flatnonzero(self._linking))
        empty = ~self._linking & ~equal
        empty[rows] = False
        self._empty_rows = np.flatnonzero(empty)

    def fall_back(self) -> bool:
        """Move on to a more stable factorisation, if there is one that fits in memory and time is left."""
        if self._more_stable is None or deadline.forbids(self.time):
            return False
        self._first = self._factorisation
        self._factorisation = self._more_stable(self._structure)
        self._more_stable = None
        return True

    def go_back(self) -> None:
        """The more stable one was no better, so the fault is the system's."""
        self._factorisation = self._first

    def factor(self, diagonal: float, weights: np.ndarray) -> Factor:
        single = self._single
        rows = self._single_rows
        linking = self._linking_rows
        empty = self._empty_rows
        own = weights[rows]
        self._factorisation.singular = self._singular
        inner = self._factorisation.factor(diagonal + self._squares.transposed_times(own), weights[linking])

        def solve(rhs: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if inner is None:
                return np.nan * rhs, np.nan * target
            multipliers = np.zeros(len(target))
            own_target = target[rows]
            z, multipliers[linking] = inner(rhs + single.transposed_times(own * own_target), target[linking])
            multipliers[rows] = own * (single.times(z) - own_target)
            multipliers[empty] = -weights[empty] * target[empty]
            return z, multipliers

        return solve


def _run_or_list(index: np.ndarray) -> np.ndarray | slice:
    """Increasing numbers, as a slice if they are consecutive."""
    return slice(index[0], index[-1] + 1) if len(index) and index[-1] - index[0] == len(index) - 1 else index
