"""Choose a factorisation for sparse rows by its predicted cost, and fall back on a sturdier one when it must."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...memory import limit_bytes, require_memory
from ...problem.kinds import Matrix
from ..matrices import Mixed, as_dense, as_sparse, single_entries, stacked
from .dense import Solve
from .sparse import Banded, Condensed, Factorisation, General, SetAside, Wide
from .structure import Cost, Structure

Maker = Callable[[Structure], Factorisation]

_MOST_SET_ASIDE = 64
# Pivoting was seen to fill about this many times more than an ordering for a symmetric factor.
_PIVOTED_FILL = 8


class Plan(NamedTuple):
    cost: Cost
    first: Maker
    sturdier: Maker | None = None


def plan(structure: Structure, rival: float = np.inf) -> Plan:
    """The cost is only an estimate if it is above `rival`."""
    banded, wide = structure.banded_cost(), structure.wide_cost()
    if (banded.time <= wide.time and banded.time < np.inf) or not structure.linking.any():
        return Plan(banded, Banded)
    condensed = structure.condensed_cost(min(rival, wide.time))
    if wide.time < condensed.time:
        return Plan(wide, lambda chosen: Wide(chosen.linking_rows.toarray()), General)
    return Plan(condensed, Condensed, SetAside if 0 < structure.long.sum() <= _MOST_SET_ASIDE else General)


def require_room(cost: Cost, structure: Structure) -> None:
    require_memory(
        cost.doubles,
        f"Factoring a sparse problem with {structure.n:,} columns and {structure.M.nnz:,} entries",
        "Its rows link too many of the columns; use fewer columns, or rows with fewer entries.",
    )


class SparseFactors:
    """Folds the rows with one entry into the diagonal, and gives the others to a factorisation."""

    def __init__(self, M: Matrix, equal: np.ndarray) -> None:
        self._n, self._sturdier = M.shape[1], None
        self._factorisation: Factorisation
        if isinstance(M, Mixed):
            full = np.concatenate([np.full(part.shape[0], isinstance(part, np.ndarray)) for part in M.parts])
            thin = stacked(
                [as_sparse((part.shape[0], self._n)) if isinstance(part, np.ndarray) else part for part in M.parts]
            )
            self._linking = full | Structure(thin, equal).linking
            chosen = np.split(self._linking, np.cumsum([part.shape[0] for part in M.parts])[:-1])
            rows = [
                part if mask.all() else part[mask] for part, mask in zip(M.parts, chosen, strict=True) if mask.any()
            ]
            self._factorisation = Wide(stacked([as_dense(part) for part in rows]))
        else:
            thin, self._structure = M, Structure(M, equal)
            cost, first, sturdier = plan(self._structure)
            require_room(cost, self._structure)
            self._linking, self._factorisation = self._structure.linking, first(self._structure)
            self._sturdier = sturdier if 8 * _PIVOTED_FILL * cost.doubles < limit_bytes() else None
        single = single_entries(thin)
        self._single = tuple(part[~equal[single[0]]] for part in single)

    def fall_back(self) -> bool:
        """Move on to a sturdier factorisation, if there is one that fits in memory."""
        if self._sturdier is None:
            return False
        self._factorisation, self._sturdier = self._sturdier(self._structure), None
        return True

    def factor(self, diagonal: float, weights: np.ndarray) -> Solve:
        (rows, columns, values), linking, n = self._single, self._linking, self._n
        weighted, finite = weights[rows] * values, np.where(np.isinf(weights), 0.0, weights)
        inner = self._factorisation.factor(diagonal + np.bincount(columns, weighted * values, n), weights[linking])

        def solve(rhs: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if inner is None:
                return np.nan * rhs, np.nan * target
            forces = -finite * target
            z, forces[linking] = inner(rhs + np.bincount(columns, weighted * target[rows], n), target[linking])
            forces[rows] = weights[rows] * (values * z[columns] - target[rows])
            return z, forces

        return solve
