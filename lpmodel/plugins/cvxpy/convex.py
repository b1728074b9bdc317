"""Convex functions of expressions that have been read, each in the simplest pieces that hold it exactly."""

from dataclasses import replace

import numpy as np

from .affine import Affine, entries, ratios
from .pieces import Greatest, Multiple, Norms, Powers, is_affine, split, value_of


def is_nonnegative(expression: Affine) -> bool:
    """By its form alone."""
    rest, pieces = split(expression)
    signs = (not isinstance(piece, Greatest) and (entries(block)[2] >= 0).all() for piece, block in pieces.items())
    return not rest.blocks and bool((rest.offset >= 0).all()) and all(signs)


def positive_part(expression: Affine) -> Powers:
    found = Multiple.match(expression)
    if found and isinstance(found.piece, Powers) and not found.rest.blocks:
        inner, offset = found.piece.take(found.picks).times(found.factors), found.rest.offset
        if not offset.any():
            return inner
        if inner.p == 1 and (offset <= 0).all() and (inner.above == inner.below).all() and inner.above.all():
            return replace(inner, dead=inner.dead - offset / inner.above)
    return Powers.of(expression, below=0.0)


def magnitude(expression: Affine) -> Powers:
    """The absolute values of an expression that is affine or never negative."""
    if is_affine(expression):
        return Powers.of(expression)
    return _two_hinges(expression) or positive_part(expression)


def _two_hinges(expression: Affine) -> Powers | None:
    """a·pos(r) + c·neg(r) as one piece. At most one of the two is not zero, so their powers add up too."""
    rest, pieces = split(expression)
    if len(pieces) != 2 or rest.blocks or rest.offset.any():
        return None
    sides = []
    for piece, block in pieces.items():
        found = Multiple.match(Affine({piece: block}, rest.offset))
        if not found or not isinstance(piece, Powers) or piece.below.any() or piece.dead.any():
            return None
        sides.append(piece.take(found.picks).times(found.factors))
    first, second = sides
    if first.p != second.p or not is_affine(first.residual):
        return None
    factors = ratios(second.residual, first.residual)
    return None if factors is None or (factors > 0).any() else replace(first, below=-factors * second.above)


def maximum(options: list[Affine]) -> Affine:
    """Entry by entry."""
    if len(options) == 2:
        # The floor is the simpler of the two: a constant if there is one, and else an affine option.
        other, floor = sorted(options, key=lambda option: (not option.blocks, is_affine(option)))
        if is_affine(other) and (factors := ratios(floor, other)) is not None and (factors <= 0).all():
            return value_of(Powers.of(other, below=-factors))
        if not floor.blocks or is_affine(other):
            return floor + value_of(positive_part(other - floor))
    return value_of(Greatest.among(options))


def greatest(expression: Affine, groups: np.ndarray, count: int) -> Affine:
    """The greatest entry in each group."""
    if len(expression) == count:
        return expression
    found = Multiple.match(expression)
    if found and found.is_pure and isinstance(found.piece, Powers):
        return norms(positive_part(expression), groups, count, np.inf)
    if hinges := _two_hinges(expression):
        return norms(hinges, groups, count, np.inf)
    return value_of(Greatest(expression, groups, count))


def norms(sizes: Powers, groups: np.ndarray, count: int, p: float, degree: float = 1.0) -> Affine:
    """The p-norm of each group, to the power `degree`."""
    if len(sizes) == count:
        return value_of(replace(sizes, p=sizes.p * degree))
    return value_of(Norms(replace(sizes, p=1.0), groups, count, p * sizes.p, degree * sizes.p))


def power(expression: Affine, p: float) -> Affine:
    """|expression|^p, for an expression that is affine or never negative."""
    found = Multiple.match(expression)
    if found and found.is_pure and isinstance(found.piece, Norms):
        raised = replace(found.piece, degree=found.piece.degree * p)
        return value_of(raised).take(found.picks).times(found.factors**p)
    if len(expression) == 1 and (whole := _as_norm(expression)):
        return value_of(replace(whole, degree=whole.degree * p))
    sizes = magnitude(expression)
    return value_of(replace(sizes, p=sizes.p * p))


def _as_norm(scalar: Affine) -> Norms | None:
    """A weighted sum of many powers, as a power of their norm."""
    rest, pieces = split(scalar)
    if len(pieces) != 1 or not is_nonnegative(scalar) or rest.offset.any():
        return None
    ((piece, block),) = pieces.items()
    _, picks, weights = entries(block)
    if not isinstance(piece, Powers) or len(picks) < 2:
        return None
    sizes = replace(piece.take(picks).times(weights), p=1.0)
    return Norms(sizes, np.zeros(len(picks), dtype=np.intp), 1, piece.p, piece.p)
