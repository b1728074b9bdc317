"""The linear system of every Newton step, start and repair, in the working basis:

    (Σ QᵀDQ + GᵀDG + shift·I) z + Eᵀν = rhs,      E z = target

G holds the inequalities and the term constraints' costs, and E the equalities. `linalg.equations` factors it.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...problem.kinds import Matrix
from ..linalg.blocks import Gram, RowWeights
from ..linalg.equations import Equations, NewtonSolution
from ..linalg.equations.dense import InBasis
from ..linalg.matrices import Mixed, stacked
from ..linalg.sums import total

if TYPE_CHECKING:
    from .basis import WorkingBasis


class RowMultipliers(NamedTuple):
    """D·(row·z − target) for the rows that enter the system one by one."""

    designs: list[np.ndarray]  # empty for a design that is not stored
    costs: np.ndarray
    inequalities: np.ndarray
    equalities: np.ndarray


class NewtonSystem:
    """`time` is what a pass over the rows and a factorisation are predicted to take, in nanoseconds."""

    def __init__(self, basis: "WorkingBasis") -> None:
        self._designs = basis.designs
        limits = (basis.costs, basis.inequalities, basis.equalities)
        self._cost_count, self._inequality_count, self._equality_count = (rows.size for rows in limits)
        heights = [0 if design.matrix is None else design.rows.m for design in basis.designs]
        self._ends = np.cumsum([0, *heights, *(rows.size for rows in limits)]).tolist()

        parts = [design.matrix for design in basis.designs if design.matrix is not None]
        parts += [rows.matrix for rows in limits if rows.size]
        M: Matrix | Mixed
        if basis.is_sparse and any(isinstance(part, np.ndarray) for part in parts):
            M = Mixed(parts)
        else:
            M = stacked(parts) if parts else np.zeros((0, basis.k))
        is_equality = np.arange(M.shape[0]) >= M.shape[0] - self._equality_count
        self._equations = Equations(M, is_equality, basis.pattern, basis.directions.singular)
        self.time = self._equations.time + sum(d.rows.sweep_time for d in basis.designs if d.matrix is None)

    def factor(
        self,
        grams: list[Gram],
        inequality_weights: np.ndarray | None = None,
        shift: float = 0.0,
        in_basis: InBasis | None = None,
        cost_weights: np.ndarray | None = None,
    ) -> None:
        """`grams` holds what `Rows.gram` gave for each design. Solves are valid until the next call."""
        pairs = zip(self._designs, grams, strict=True)
        formed = [design.dense_gram(gram) for design, gram in pairs if not isinstance(gram, RowWeights)]
        weights = [gram.weights for gram in grams if isinstance(gram, RowWeights)]
        weights.append(np.zeros(self._cost_count) if cost_weights is None else cost_weights)
        weights.append(np.zeros(self._inequality_count) if inequality_weights is None else inequality_weights)
        weights.append(np.ones(self._equality_count))
        self._equations.update(np.concatenate(weights), total(formed) if formed else None, shift, in_basis)

    def solve(
        self, rhs: np.ndarray, limit_targets: np.ndarray | None = None, rough: bool = False, enough: float = 0.0
    ) -> NewtonSolution:
        """`limit_targets` is what the inequalities' and then the equalities' rows should move by.

        `rough` and `enough` are those of `Equations.solve`.
        """
        targets = None if limit_targets is None else np.concatenate([np.zeros(self._ends[-3]), limit_targets])
        return self._equations.solve(rhs, targets, rough, enough)

    def split(self, multipliers: np.ndarray) -> RowMultipliers:
        parts = [multipliers[start:end] for start, end in zip(self._ends, self._ends[1:], strict=False)]
        return RowMultipliers(parts[:-3], *parts[-3:])
