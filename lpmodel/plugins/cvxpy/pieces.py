"""The convex functions that an expression is made of, besides its unknowns.

A piece is a vector of convex functions, and stands in an `Affine` as a symbol. So sums, weights, indexing and stacking
need no rules of their own. Where the argument of a piece holds other pieces, it must be convex, and the piece must rise
with it: whoever makes the piece sees to the second, and `Lowering` checks the first.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...formulation.cvxpy.terms import LpTerm
from .affine import Affine, Block, entries, is_coordinatewise, stack


@dataclass(frozen=True, eq=False)
class Powers:
    """(above·pos(r − dead) + below·pos(−r − dead))^p for each entry of the residual r. None of these is negative."""

    residual: Affine
    above: np.ndarray
    below: np.ndarray
    dead: np.ndarray
    p: float = 1.0

    @classmethod
    def of(cls, residual: Affine, above: np.ndarray | float = 1.0, below: np.ndarray | float = 1.0) -> "Powers":
        ones = np.ones(len(residual))
        return cls(residual, above * ones, below * ones, 0 * ones)

    def __len__(self) -> int:
        return len(self.residual)

    def take(self, rows: np.ndarray) -> "Powers":
        return Powers(self.residual.take(rows), self.above[rows], self.below[rows], self.dead[rows], self.p)

    def times(self, factors: np.ndarray) -> "Powers":
        roots = factors ** (1 / self.p)
        return replace(self, above=roots * self.above, below=roots * self.below)

    def branches(self) -> "Greatest":
        """The p-th roots, as the greatest of affine functions."""
        sides = [self.residual.shifted(-self.dead).times(self.above)]
        if self.below.any():
            sides.append(self.residual.shifted(self.dead).times(-self.below))
        if self.dead.any() or not self.below.any():
            sides.append(Affine.constant(np.zeros(len(self))))
        return Greatest.among(sides)


@dataclass(frozen=True, eq=False)
class Hubers:
    """Huber's function of each entry."""

    residual: Affine
    delta: float

    def __len__(self) -> int:
        return len(self.residual)


@dataclass(frozen=True, eq=False)
class Norms:
    """‖sizes in the group‖_p^degree for each of `count` groups. The sizes have the power 1 and one group each."""

    sizes: Powers
    groups: np.ndarray
    count: int
    p: float
    degree: float = 1.0
    source: LpTerm | None = None

    def __len__(self) -> int:
        return self.count


@dataclass(frozen=True, eq=False)
class Greatest:
    """The greatest of the options in each of `count` groups."""

    options: Affine
    groups: np.ndarray
    count: int

    @classmethod
    def among(cls, vectors: list[Affine]) -> "Greatest":
        count = len(vectors[0])
        return cls(stack(vectors), np.tile(np.arange(count), len(vectors)), count)

    def __len__(self) -> int:
        return self.count


Piece = Powers | Hubers | Norms | Greatest


def value_of(piece: Piece) -> Affine:
    return Affine.of(piece, len(piece))


def split(expression: Affine) -> tuple[Affine, dict[Piece, Block]]:
    """The affine part, and the block of each piece."""
    pieces = {key: block for key, block in expression.blocks.items() if isinstance(key, Piece)}
    if not pieces:
        return expression, {}
    unknowns = {key: block for key, block in expression.blocks.items() if not isinstance(key, Piece)}
    return Affine(unknowns, expression.offset), pieces


def is_affine(expression: Affine) -> bool:
    return not any(isinstance(key, Piece) for key in expression.blocks)


@dataclass(frozen=True, eq=False)
class Multiple:
    """factors·piece[picks] + rest, with no negative factor and an affine rest."""

    piece: Piece
    picks: np.ndarray
    factors: np.ndarray
    rest: Affine

    @classmethod
    def match(cls, expression: Affine) -> "Multiple | None":
        rest, pieces = split(expression)
        if len(pieces) != 1 or not is_coordinatewise(pieces.values(), len(rest)):
            return None
        ((piece, block),) = pieces.items()
        rows, columns, values = entries(block)
        picks, factors = np.zeros(len(rest), dtype=np.intp), np.zeros(len(rest))
        picks[rows], factors[rows] = columns, values
        return cls(piece, picks, factors, rest) if (factors >= 0).all() else None

    @property
    def is_pure(self) -> bool:
        return not self.rest.blocks and not self.rest.offset.any()
