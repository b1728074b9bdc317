"""The working basis W. A problem is solved and proven in the variable z, where x moves by W z.

The terms, the limits and the costs are stacked, each with a weight. If the problem is dense, W gives that *stack*
orthogonal columns of unit mean square. If it is sparse, W mostly just scales the columns, so that a unit step moves
the rows that a column touches by about 1. The rows times W are accurate even where the user's columns nearly cancel.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...problem.kinds import Matrix
from ..linalg.basis import Directions
from ..linalg.blocks import Gram, Map, RowWeights
from ..linalg.columns import Columns
from ..linalg.matrices import Products, as_dense, lengths
from ..linalg.precise import Precise, product
from ..linalg.rows import Rows
from .system import NewtonSystem

if TYPE_CHECKING:
    from ..linalg.equations.pattern import Pattern


class Weights(NamedTuple):
    """In the stack: of each term, of each limit (0 leaves it out), and of each of `Problem.cost_rows`."""

    terms: np.ndarray
    limits: np.ndarray
    costs: np.ndarray

    def are_within(self, factor: float, other: "Weights") -> bool:
        ours = np.concatenate(self)
        theirs = np.concatenate(other)
        return not ((ours > factor * theirs) | (theirs > factor * ours)).any()


class Design(NamedTuple):
    """A term's rows in the working basis, Q. They are `rows`, times `transform` if there is one.

    A well-conditioned design is swept as the user gave it, and only the small inputs and sums change basis. A small
    or sparse one is stored as the `matrix` Q, and enters the Newton system row by row.
    """

    rows: Rows
    transform: np.ndarray | None = None
    matrix: Matrix | None = None
    columns: Columns | None = None  # what is known of `rows`, if they are the user's

    def from_basis(self, z: np.ndarray) -> np.ndarray:
        """What to multiply `rows` by to get Q z."""
        return z if self.transform is None else self.transform @ z

    def to_basis(self, product: np.ndarray) -> np.ndarray:
        """Qᵀy from the transposed product of `rows`; or rows of Q from those of `rows`."""
        return product if self.transform is None else product @ self.transform

    def dense_gram(self, gram: Gram) -> np.ndarray:
        """QᵀDQ, from what a sweep of `Block.gram` returned."""
        if isinstance(gram, RowWeights):
            return self.dense.T @ (gram.weights[:, None] * self.dense)
        return gram if self.transform is None else self.transform.T @ gram @ self.transform

    @property
    def dense(self) -> np.ndarray:
        """Q, if it is stored."""
        assert self.matrix is not None
        return as_dense(self.matrix)

    def times(self, T: np.ndarray) -> Rows:
        """The rows of Q T."""
        return self.rows.transformed(Map.of(self.from_basis(T)))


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
class WorkingBasis:
    """W, with the problem's rows expressed in it."""

    weights: Weights
    directions: Directions  # what the search for the rank found
    with_weak: bool  # whether W was asked to include the weak directions
    W: Precise[Matrix]
    left_out: Precise[Matrix]  # the weak directions that W lacks, each of unit length in the stack
    is_precise: bool  # whether products with W need double-double arithmetic
    designs: tuple[Design, ...]
    costs: LimitRows  # of the term constraints that have one
    inequalities: LimitRows
    equalities: LimitRows
    is_orthogonal: bool  # whether the first term is the whole stack, so that QᵀQ = m·I
    is_sparse: bool  # whether the columns are only scaled, and all designs stored
    column_length: float  # typical, in the stack
    pattern: "Pattern | None" = None  # of the user's sparse rows, which the stored designs usually share

    @classmethod
    def empty(cls, n: int, weights: Weights, most_rank: int) -> "WorkingBasis":
        """With no direction at all, for a solve that ran out of time before it had any."""
        nothing = Precise(np.zeros((n, 0)))
        no_rows = LimitRows.none(0)
        directions = Directions(nothing, nothing, 0, most_rank, np.ones(n))
        return cls(
            weights, directions, False, nothing, nothing, False, (), no_rows, no_rows, no_rows, False, False, 1.0
        )

    @property
    def k(self) -> int:
        """The number of unknowns in z."""
        return self.W.shape[1]

    @property
    def left_out_count(self) -> int:
        return self.left_out.shape[1]

    def displacement(self, z: np.ndarray) -> Precise:
        """W z."""
        return product(self.W.high, Precise(z)) + self.W.low @ z if self.is_precise else Precise(self.W.high @ z)

    def gradient(self, in_x: Precise) -> np.ndarray:
        """The gradient in z, from that in x."""
        if self.is_precise:
            return self.W.transposed_times(in_x).high
        return Products(self.W.high).transposed_times(in_x.high)

    @cached_property
    def step_sizes(self) -> np.ndarray:
        """How far a unit step in z can move each coefficient."""
        return lengths(self.W.high, axis=1)

    @cached_property
    def plain_grams(self) -> list[Gram]:
        """What `Rows.gram` gives for each design with unit weights."""
        return [design.columns.gram_at(1.0) if design.columns else design.rows.gram() for design in self.designs]

    @cached_property
    def system(self) -> NewtonSystem:
        return NewtonSystem(self)
