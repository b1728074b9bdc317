"""The coordinates z in which a problem is solved and proven: x moves by W z.

The terms and the limits are stacked, each with a weight. In a dense frame W gives that stack orthogonal columns of
unit mean square. In a sparse one it scales them, so that a unit step moves the rows that a column touches by about 1.
The rows times W are computed accurately enough to be a well-conditioned twin of the user's.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...problem.kinds import Matrix
from ..linalg.blocks import Block, Gram, Map, Unformed
from ..linalg.columns import Columns
from ..linalg.equations import Equations, NewtonSolution
from ..linalg.equations.dense import InBasis
from ..linalg.matrices import Mixed, stacked
from ..linalg.rows import Rows
from ..linalg.sums import total

if TYPE_CHECKING:
    from ..linalg.equations.pattern import Pattern

_NOTHING = np.zeros(0)


class Design(NamedTuple):
    """A term's rows Q in the frame: the matrix of `rows` times `data_map`, if there is one.

    A well-conditioned design is swept as the user gave it, and only the small inputs and sums change basis. A `kept`
    one is Q itself, and enters the equations row by row.
    """

    rows: Rows
    data_map: np.ndarray | None = None
    kept: Matrix | None = None
    columns: Columns | None = None  # what is known of `rows`, if they are the user's

    def lift(self, z: np.ndarray) -> np.ndarray:
        """What to multiply the rows by to get Q z."""
        return z if self.data_map is None else self.data_map @ z

    def lower(self, product: np.ndarray) -> np.ndarray:
        """Qᵀy from the rows' transposed product; or rows of Q from the rows themselves."""
        return product if self.data_map is None else product @ self.data_map

    def lower_gram(self, gram: np.ndarray) -> np.ndarray:
        return gram if self.data_map is None else self.data_map.T @ gram @ self.data_map

    def in_basis(self, T: np.ndarray) -> Rows:
        """The rows of Q T."""
        return self.rows.transformed(Map.of(self.lift(T)))


class LimitRows(NamedTuple):
    """Rows of unit length, each `multiple` times the user's limit number `source` times W. Inequalities read ≤."""

    matrix: Matrix
    source: np.ndarray
    multiple: np.ndarray

    @classmethod
    def none(cls, k: int) -> "LimitRows":
        return cls(np.zeros((0, k)), np.zeros(0, dtype=int), np.zeros(0))

    @property
    def size(self) -> int:
        return len(self.source)


@dataclass(frozen=True)
class Frame:
    k: int
    designs: tuple[Design, ...]
    costs: LimitRows  # of the term constraints that have one
    inequalities: LimitRows
    equalities: LimitRows
    orthogonal: bool  # whether the first term is the whole stack, so that QᵀQ = m·I
    sparse: bool  # whether the columns are only scaled, and all terms kept
    column_length: float  # typical, in the stack
    pattern: "Pattern | None" = None  # of the user's sparse rows, which the kept ones usually share
    singular: bool = False  # as the basis

    @cached_property
    def _equations(self) -> Equations:
        parts = [design.kept for design in self.designs if design.kept is not None]
        parts += [rows.matrix for rows in (self.costs, self.inequalities, self.equalities) if rows.size]
        M: Matrix
        if self.sparse and any(isinstance(part, np.ndarray) for part in parts):
            M = Mixed(parts)
        else:
            M = stacked(parts) if parts else np.zeros((0, self.k))
        return Equations(M, np.arange(M.shape[0]) >= M.shape[0] - self.equalities.size, self.pattern, self.singular)

    @cached_property
    def time(self) -> float:
        """What a pass over the rows and a factorisation are predicted to take, in nanoseconds."""
        return self._equations.time + sum(design.rows.sweep_time for design in self.designs if design.kept is None)

    @cached_property
    def plain_grams(self) -> list[Gram]:
        """What a sweep of `Block.gram` gives for each design."""
        return [design.columns.gram_at(1.0) if design.columns else design.rows.sweep(_gram) for design in self.designs]

    def update(
        self,
        grams: list[Gram],
        inequality_weights: np.ndarray | None = None,
        diagonal: float = 0.0,
        in_basis: InBasis | None = None,
        cost_weights: np.ndarray | None = None,
    ) -> None:
        """Factor Σ QᵀDQ + GᵀDG + diagonal·I under the equalities. Solves are valid until the next update."""
        if self.orthogonal and isinstance(grams[0], np.ndarray):
            self._equations.update(_NOTHING, self.designs[0].lower_gram(grams[0]), diagonal, in_basis)
            return
        formed = [
            design.lower_gram(gram)
            for design, gram in zip(self.designs, grams, strict=True)
            if not isinstance(gram, Unformed)
        ]
        weights = [gram.weights for gram in grams if isinstance(gram, Unformed)]
        weights.append(np.zeros(self.costs.size) if cost_weights is None else cost_weights)
        weights += [np.zeros(0) if inequality_weights is None else inequality_weights, np.ones(self.equalities.size)]
        self._equations.update(np.concatenate(weights), total(formed) if formed else None, diagonal, in_basis)

    def solve(
        self, rhs: np.ndarray, limit_targets: np.ndarray | None = None, rough: bool = False, enough: float = 0.0
    ) -> NewtonSolution:
        """`limit_targets` is what the inequalities' and then the equalities' rows should move by."""
        if limit_targets is None:
            return self._equations.solve(rhs, None, rough, enough)
        return self._equations.solve(rhs, np.concatenate([np.zeros(self._ends[-3]), limit_targets]), rough, enough)

    def split(self, forces: np.ndarray) -> list[np.ndarray]:
        """D Q z for each design (empty unless it is kept), and the same for the costs, inequalities and equalities."""
        return [forces[start:end] for start, end in zip([0, *self._ends], self._ends, strict=False)]

    @cached_property
    def _ends(self) -> list[int]:
        sizes = [0 if design.kept is None else design.rows.m for design in self.designs]
        return np.cumsum([*sizes, self.costs.size, self.inequalities.size, self.equalities.size]).tolist()


def _gram(block: Block) -> Gram:
    return block.gram()
