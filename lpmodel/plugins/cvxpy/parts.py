"""The terms of a scalar sum, and how they are gathered into as few of lpmodel's terms as will hold them."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...formulation.cvxpy.terms import LpTerm
from ...problem import terms
from ...problem.powers import loss_degree
from .affine import ROUNDING, Affine, Block, Columns, is_coordinatewise, ratios, stack
from .pieces import Powers

# Up to this many terms of one kind keep their own designs, which spares copying them into one.
_FEW = 4
# A quantile closer than this to 0 or 1 would lose the digits of the smaller side's weight.
_LOPSIDED = 1e-4
# Quantiles that agree to this many decimals may share a term.
_QUANTILE_DECIMALS = 12
# Folding solves a least-squares problem with a column for each term.
_MOST_FOLDED = 200


@dataclass(frozen=True, eq=False)
class Part:
    """factor·N^degree, where N^p = Σ above·pos(scale·r)^p + below·neg(scale·r)^p. At p = ∞, N is the largest summand.

    With a `delta` it is factor·Σ above·huber(r).
    """

    residual: Affine
    scale: np.ndarray
    above: np.ndarray
    below: np.ndarray
    p: float
    degree: float
    factor: float
    delta: float | None = None
    source: LpTerm | None = None

    @classmethod
    def of(cls, sizes: Powers, weights: np.ndarray, p: float, degree: float, factor: float) -> "Part":
        scale = np.maximum(sizes.above, sizes.below)
        weights = weights * (scale > 0)
        scale = np.where(scale > 0, scale, 1.0)
        above, below = ((side / scale) ** loss_degree(p) for side in (sizes.above, sizes.below))
        underflows = ((np.minimum(above, below) < _LOPSIDED) & (sizes.above * sizes.below > 0)).any()
        if not (sizes.dead.any() or underflows):
            return cls(sizes.residual, scale, weights * above, weights * below, p, degree, factor)
        hinges = stack([sizes.residual.shifted(-sizes.dead), (-sizes.residual).shifted(-sizes.dead)])
        scale = np.r_[sizes.above, sizes.below]
        weights = np.tile(weights, 2) * (scale > 0)
        return cls(hinges, np.where(scale > 0, scale, 1.0), weights, 0 * weights, p, degree, factor)

    @property
    def is_sum(self) -> bool:
        """Whether each row adds its own share."""
        return self.p == self.degree

    @property
    def is_term(self) -> bool:
        """Whether lpmodel has a term of this degree."""
        return self.degree in (1, self.p)

    @property
    def is_coordinatewise(self) -> bool:
        return is_coordinatewise(self.residual.blocks.values(), len(self.residual))

    @property
    def quantile(self) -> float | None:
        """Of −r, which is lpmodel's b − A x; None if no one number holds the tilt of all the rows."""
        counted = self.above + self.below > 0
        shares = self.below[counted] / (self.above + self.below)[counted]
        if np.ptp(shares) > ROUNDING * shares[0] or 0 < min(shares[0], 1 - shares[0]) < _LOPSIDED:
            return None
        return 0.5 if abs(shares[0] - 0.5) <= ROUNDING else float(shares[0])


class Rows(NamedTuple):
    """A part as the arguments that `fit` and `loss` share."""

    A: Block
    b: np.ndarray
    p: float
    weights: np.ndarray | None
    sigma: np.ndarray | None
    quantile: float


def rows_of(part: Part, columns: Columns) -> Rows:
    residual, scale, weights, quantile = part.residual, part.scale, (part.above + part.below) / 2, part.quantile
    if quantile is None:
        residual, scale, weights = stack([residual, -residual]), np.tile(scale, 2), np.r_[part.above, part.below] / 2
    if part.p == np.inf:  # where weights only say which rows count
        scale, weights = scale * np.where(weights > 0, weights, 1.0), 1.0 * (weights > 0)
    A, b = columns.matrix(residual), -residual.offset
    return Rows(A, b, part.p, _unless_ones(weights), _unless_ones(1 / scale), quantile or 0.0)


def _unless_ones(values: np.ndarray) -> np.ndarray | None:
    return None if (values == 1).all() else values


def term_of(part: Part, columns: Columns) -> terms.Objective:
    A, b, p, weights, sigma, quantile = rows_of(part, columns)
    if part.delta is not None:
        return part.factor * terms.huber(A, b, part.delta, weights=weights)
    make = terms.loss if part.is_sum else terms.norm
    return part.factor * make(A, b, p, weights=weights, sigma=sigma, quantile=quantile)


def gathered(parts: list[Part], linear: Affine) -> tuple[list[Part], Affine]:
    """The same sum in fewer parts, and what remains of its linear part."""
    return _folded(_merged(_stacked(parts)), linear)


def _is_free(part: Part) -> bool:
    """An `lp_term` stays as it is, since the duals of its constraints come from its own term."""
    return part.is_sum and part.source is None


def _stacked(parts: list[Part]) -> list[Part]:
    """Penalties on single unknowns are kept apart from rows of data, so that lpmodel can make them exactly zero."""
    kinds: dict[Hashable, list[Part]] = {}
    for part in parts:
        quantile = part.quantile
        tilt = None if quantile is None else round(quantile, _QUANTILE_DECIMALS)
        kind = (part.p, part.delta, tilt, part.is_coordinatewise) if _is_free(part) else part
        kinds.setdefault(kind, []).append(part)
    return [part for alike in kinds.values() for part in (alike if len(alike) <= _FEW else [_joined(alike)])]


def _joined(parts: list[Part]) -> Part:
    return replace(
        parts[0],
        residual=stack([part.residual for part in parts]),
        scale=np.concatenate([part.scale for part in parts]),
        above=np.concatenate([part.factor * part.above for part in parts]),
        below=np.concatenate([part.factor * part.below for part in parts]),
        factor=1.0,
    )


def _merged(parts: list[Part]) -> list[Part]:
    """A hinge joins an earlier one on the same residual: pos(r) and neg(r) make one tilted term."""
    kept: list[Part] = []
    hinges: list[int] = []
    for part in parts:
        if not _is_free(part) or part.below.any():
            kept.append(part)
            continue
        for place in hinges:
            if both := _with_opposite(kept[place], part):
                kept[place] = both
                hinges.remove(place)
                break
        else:
            hinges.append(len(kept))
            kept.append(part)
    return kept


def _with_opposite(first: Part, second: Part) -> Part | None:
    factors = ratios(second.residual, first.residual) if first.p == second.p else None
    if factors is None or (factors > 0).any():
        return None
    below = second.factor / first.factor * second.above * (-factors * second.scale / first.scale) ** first.p
    held = np.isfinite(below).all() and ((below > 0) == (factors * second.above < 0)).all()
    return replace(first, below=below) if held else None


def _folded(parts: list[Part], linear: Affine) -> tuple[list[Part], Affine]:
    """Σ w·|r| + c·Σ w·r is a quantile loss, if the linear part is nothing but such sums."""
    places = [place for place, part in enumerate(parts) if _is_free(part) and part.p == 1 and part.delta is None]
    if not linear.blocks or not 0 < len(places) <= _MOST_FOLDED:
        return parts, linear
    chosen = [parts[place] for place in places]
    weights = [(part.factor * part.scale * (part.above + part.below))[None] for part in chosen]
    sums = stack([linear, *(part.residual.mapped(w) for part, w in zip(chosen, weights, strict=True))])
    sizes = stack([_absolute(part.residual).mapped(w) for part, w in zip(chosen, weights, strict=True)])
    columns = Columns({key: block.shape[1] for key, block in sums.blocks.items()})
    table, size = (np.array([columns.row(v.take(np.array([i]))) for i in range(len(v))]) for v in (sums, sizes))
    cost, slopes, scale = table[0], table[1:], size.sum(axis=0)
    if not (np.isfinite(table).all() and np.isfinite(scale).all()) or cost[scale == 0].any():
        return parts, linear
    scale[scale == 0] = 1
    shares = np.linalg.lstsq((slopes / scale).T, cost / scale, rcond=None)[0]
    shares[np.abs(shares) <= ROUNDING] = 0
    if (np.abs(cost - shares @ slopes) > ROUNDING * scale).any():
        return parts, linear
    tilted = list(parts)
    for place, part, share in zip(places, chosen, shares, strict=True):
        both = part.above + part.below
        above, below = part.above + share * both, part.below - share * both
        above, below = (np.where(np.abs(side) <= ROUNDING * both, 0.0, side) for side in (above, below))
        if (above < 0).any() or (below < 0).any():
            return parts, linear
        tilted[place] = replace(part, above=above, below=below)
    return tilted, Affine.constant(linear.offset - shares @ sums.offset[1:])


def _absolute(affine: Affine) -> Affine:
    return Affine({key: abs(block) for key, block in affine.blocks.items()}, affine.offset)
