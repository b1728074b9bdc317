"""Turn expressions with pieces into what `minimize` takes: sums of terms, linear constraints and limits on sums.

A piece that is no term by itself gives way to new unknowns that bound it from above. That is exact because each piece
must have non-negative coefficients wherever it stands, which is checked here: this is the test of convexity.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...formulation.cvxpy.terms import LpTerm
from .affine import Affine, dense, entries, total
from .linear_atoms import summed
from .parts import Part, gathered
from .pieces import Greatest, Hubers, Multiple, Norms, Piece, Powers, split, value_of
from .reader import Reader
from .refusal import Refusal

# Each term adds to a dense system, whose cost overtakes a conic solver's at a few hundred.
MOST_TERMS = 500


class Sum(NamedTuple):
    parts: list[Part]
    linear: Affine


class Restriction(NamedTuple):
    """body ≤ 0, or body = 0."""

    body: Affine | Sum
    equal: bool = False


class Share(NamedTuple):
    """The duals of some restriction's rows, times `slopes`, add to the entries `owners` of a constraint's dual."""

    restriction: int
    owners: np.ndarray
    slopes: np.ndarray


class Lowering:
    """`restrictions` grows as expressions are lowered. `uses` counts how often each whole `lp_term` was."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.restrictions: list[Restriction] = []
        self.uses: Counter[LpTerm | None] = Counter()
        self._bounds: dict[Piece, Affine] = {}
        self._terms = 0

    def objective(self, summands: list[tuple[float, Affine]]) -> Sum:
        """A lone part may be any power of its norm, which has the same minimiser."""
        found = self._sum(summands)
        return found if len(found.parts) == 1 and not found.linear.blocks else self._as_terms(found)

    def zero(self, expression: Affine) -> list[Share]:
        if split(expression)[1]:
            raise Refusal("an equality that is not affine")
        return self._restrict(Restriction(expression, equal=True), len(expression))

    def nonpositive(self, expression: Affine) -> list[Share]:
        pieces = split(expression)[1]
        if not pieces:
            return self._restrict(Restriction(expression), len(expression))
        found = Multiple.match(expression)
        if found and (shares := self._by_root(found) or self._by_branches(found)):
            return shares
        if len(expression) == 1:
            body = self._as_terms(self._sum([(1.0, expression)]))
            return self._restrict(Restriction(body if body.parts else body.linear), 1)
        if all(map(_is_polyhedral, pieces)):
            return self.nonpositive(self._flat(expression))
        self._check_count(len(expression))
        return [
            share._replace(owners=row[share.owners])
            for row in np.arange(len(expression))[:, None]
            for share in self.nonpositive(_without_zeros(expression.take(row)))
        ]

    def _restrict(self, restriction: Restriction, size: int) -> list[Share]:
        self.restrictions.append(restriction)
        return [Share(len(self.restrictions) - 1, np.arange(size), np.ones(size))]

    def _by_root(self, found: Multiple) -> list[Share] | None:
        """factor·f^degree ≤ limit is f ≤ (limit/factor)^(1/degree)."""
        piece, limits = found.piece, -found.rest.offset
        if found.rest.blocks or not ((limits > 0) & (found.factors > 0)).all():
            return None
        root: Piece
        if isinstance(piece, Powers) and piece.p > 1:
            degree, root = piece.p, replace(piece, p=1.0)
        elif isinstance(piece, Norms) and piece.degree > 1:
            degree, root = piece.degree, replace(piece, degree=1.0)
        else:
            return None
        roots = (limits / found.factors) ** (1 / degree)
        slopes = np.where(np.isfinite(limits), roots / (degree * limits), 0.0)
        shares = self.nonpositive(value_of(root).take(found.picks).shifted(-roots))
        return [share._replace(slopes=share.slopes * slopes[share.owners]) for share in shares]

    def _by_branches(self, found: Multiple) -> list[Share] | None:
        """The greatest of some options is below a limit if each of them is."""
        piece = found.piece
        if isinstance(piece, Powers) and piece.p == 1:
            piece = piece.branches()
        elif isinstance(piece, Norms) and piece.p == np.inf and piece.degree == 1 and len(found.rest) > 1:
            self.uses[piece.source] += 1
            piece = Greatest(value_of(piece.sizes), piece.groups, piece.count)
        if not isinstance(piece, Greatest):
            return None
        members = _members(piece.groups, piece.count)[found.picks]
        owners = np.repeat(np.arange(len(members)), members.shape[1])
        options = piece.options.take(members.ravel()).times(found.factors[owners]) + found.rest.take(owners)
        return [share._replace(owners=owners[share.owners]) for share in self.nonpositive(options)]

    def _flat(self, expression: Affine) -> Affine:
        """With unknowns in the place of its pieces."""
        rest, pieces = split(expression)
        for piece, block in pieces.items():
            _check_convex(piece, entries(block)[2])
        return total([rest, *(self._bound_on(piece).mapped(block) for piece, block in pieces.items())])

    def _bound_on(self, piece: Piece) -> Affine:
        if isinstance(piece, Norms) and piece.p == piece.degree == 1:
            self.uses[piece.source] += 1
            return summed(self._bound_on(piece.sizes), piece.groups, piece.count)
        if piece not in self._bounds:
            self._bounds[piece] = self.reader.unknown(len(piece))
            self.nonpositive(value_of(piece) - self._bounds[piece])
        return self._bounds[piece]

    def _sum(self, summands: list[tuple[float, Affine]]) -> Sum:
        parts, linear = [], []
        for factor, scalar in summands:
            rest, pieces = split(scalar)
            linear.append(rest.times(factor))
            for piece, block in pieces.items() if factor else ():
                weights = np.sign(factor) * dense(block)[0]
                _check_convex(piece, abs(factor) * weights)
                if not weights.any():
                    continue
                if isinstance(piece, Greatest):
                    linear.append(self._bound_on(piece).mapped(block).times(factor))
                else:
                    parts += self._parts(piece, weights, abs(factor))
        parts, rest = gathered([part for part in parts if (part.above + part.below).any()], total(linear))
        self._check_count(len(parts))
        self._terms += len(parts)
        return Sum(parts, rest)

    def _parts(self, piece: Powers | Hubers | Norms, weights: np.ndarray, factor: float) -> list[Part]:
        if isinstance(piece, Hubers):
            sizes = Powers.of(self._flat(piece.residual))
            return [replace(self._loss(sizes, weights, 1.0, factor), delta=piece.delta)]
        if isinstance(piece, Powers):
            return [self._loss(piece, weights, piece.p, factor)]
        if piece.count > 1 and piece.p == piece.degree:
            return [self._loss(piece.sizes, weights[piece.groups], piece.p, factor)]
        self.uses[piece.source] += 1
        self._check_count(int(np.count_nonzero(weights)))
        sizes = replace(piece.sizes, residual=self._flat(piece.sizes.residual))
        return [
            replace(
                Part.of(sizes.take(rows), np.ones(len(rows)), piece.p, piece.degree, factor * weight),
                source=piece.source,
            )
            for rows, weight in zip(_members(piece.groups, piece.count)[weights > 0], weights[weights > 0], strict=True)
        ]

    def _loss(self, sizes: Powers, weights: np.ndarray, p: float, factor: float) -> Part:
        # A few entries picked from a long vector leave the others behind.
        if 2 * np.count_nonzero(weights) <= len(weights):
            sizes, weights = sizes.take(np.flatnonzero(weights)), weights[weights > 0]
        return Part.of(replace(sizes, residual=self._flat(sizes.residual)), weights, p, p, factor)

    def _as_terms(self, found: Sum) -> Sum:
        """Any other power of a norm is that power of an unknown above the norm."""
        parts = []
        for part in found.parts:
            if not part.is_term:
                bound = self.reader.unknown(1)
                self._restrict(Restriction(Sum([replace(part, degree=1.0, factor=1.0)], -bound)), 1)
                part = Part.of(Powers.of(bound), np.ones(1), part.degree, part.degree, part.factor)
            parts.append(part)
        return Sum(parts, found.linear)

    def _check_count(self, more: int) -> None:
        if self._terms + more > MOST_TERMS:
            raise Refusal(f"more than {MOST_TERMS} separate norms or curved limits (as in tv of a matrix)")


def _without_zeros(expression: Affine) -> Affine:
    return Affine({key: block for key, block in expression.blocks.items() if dense(block).any()}, expression.offset)


def _members(groups: np.ndarray, count: int) -> np.ndarray:
    """A row for each group. They are all of one size."""
    return np.argsort(groups, kind="stable").reshape(count, -1)


def _is_polyhedral(piece: Piece) -> bool:
    if isinstance(piece, Norms):
        return piece.degree == 1 and piece.p in (1, np.inf)
    return isinstance(piece, Greatest) or (isinstance(piece, Powers) and piece.p == 1)


def _check_convex(piece: Piece, coefficients: np.ndarray) -> None:
    name = {Powers: "abs, pos or a power", Hubers: "huber", Norms: "a norm", Greatest: "a maximum"}[type(piece)]
    if not np.isfinite(coefficients).all():
        raise Refusal(f"{name} with a factor that is not finite")
    if (coefficients < 0).any():
        raise Refusal(f"{name} with a negative factor, or maximised, or limited from below, which is not convex")
