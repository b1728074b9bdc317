"""Whether the residuals follow directions that are null only to rounding, so that leaving those out is wrong."""

import numpy as np

from ..design.blocks import Block
from ..design.precise import Precise
from ..design.residuals import unscaled
from ..design.rows import Vector
from ..design.sums import Norm, norm
from .evaluation import Evaluation

_T_RATIO = 6.0
# With few degrees of freedom a t-ratio of 6 is common, and the threshold is what chance exceeds this rarely.
_CHANCE = 1e-5


def follows(point: Evaluation, duals: list[tuple[Vector, ...]], weights: np.ndarray, weak: Precise, rank: int) -> bool:
    """The t-ratio of the residuals along `weak`, and that of the multipliers, which outliers cannot drown."""
    count, products, sizes, rows = weak.shape[1], [], [], 0
    for data, term, dual, weight in zip(point.prepared.terms, point.terms, duals, weights, strict=True):
        units = np.array([term.size, float(term.audit.length.value)])
        units[~(units > 0)] = 1.0
        *of_term, live = data.rows.sweep(_products, *units, read=[term.residuals, dual[0]])
        factors = units * [weight, 1 / weight]
        products.append(
            [
                weight * factor * weak.transposed_times(part).high
                for factor, part in zip(factors, of_term[:2], strict=True)
            ]
        )
        sizes.append([factor * part.value for factor, part in zip(factors, of_term[2:], strict=True)])
        rows += live
    freedom = rows - rank - count
    if freedom <= 0 or not products:
        return False
    for along, size in zip(np.sum(products, axis=0), np.hypot.reduce(sizes), strict=True):
        share = min(norm(along) / size, 1.0) if size > 0 else 0.0
        if share**2 * freedom > threshold(count, freedom) ** 2 * (1 - share**2):
            return True
    return False


def threshold(count: int, freedom: int) -> float:
    """For the length of `count` t-ratios together."""
    from scipy.special import fdtri

    return max(_T_RATIO + count**0.5 - 1, float(np.sqrt(count * fdtri(count, freedom, 1 - _CHANCE))))


def _products(block: Block, residuals: np.ndarray, dual: np.ndarray, r_unit: float, y_unit: float) -> tuple:
    vectors = block.scaled(residuals) / r_unit, unscaled(block, dual) / y_unit
    products = [block.unscaled.precise_tdot(Precise(block.scaled(vector))) for vector in vectors]
    live = np.count_nonzero(block.scaled(np.ones(block.size)))
    return *products, *(Norm.of(vector, 2.0) for vector in vectors), live
