"""Whether the residuals follow directions that are null only to rounding, so that leaving those out is wrong."""

import numpy as np

from ..linalg.blocks import Block
from ..linalg.precise import Precise
from ..linalg.residuals import unscaled
from ..linalg.rows import Vector
from ..linalg.sums import Norm, norm
from ..workspace.coordinates import Coordinates
from .evaluation import Evaluation

_T_RATIO = 6.0
# With few degrees of freedom a t-ratio of 6 is common, and the threshold is what chance exceeds this rarely.
_CHANCE = 1e-5


def follows(
    point: Evaluation, duals: list[tuple[Vector, ...]], coordinates: Coordinates, weak: Precise, rank: int
) -> bool:
    """The t-ratio of the residuals along `weak`, and that of the multipliers, which outliers cannot drown."""
    prepared, count, rows = point.prepared, weak.shape[1], 0
    products, sizes = [Precise(np.zeros(prepared.n))] * 2, np.zeros(2)
    weights = coordinates.weights.terms
    units = np.array(
        [[w * term.size, term.audit.length.value / w] for w, term in zip(weights, point.terms, strict=True)]
    )
    units = np.maximum(units.reshape(-1, 2).max(axis=0, initial=0.0), 1e-300)
    for data, term, dual, w in zip(prepared.terms, point.terms, duals, weights, strict=True):
        *of_term, live = data.rows.sweep(_products, units[0] / w, units[1] * w, read=[term.residuals, dual[0]])
        products = [total + part * w for total, part in zip(products, of_term[:2], strict=True)]
        sizes, rows = np.hypot(sizes, [part.value for part in of_term[2:]]), rows + live
    freedom = rows - rank - count
    for product, size in zip(products, sizes, strict=True):
        along = norm(weak.transposed_times(product).high)
        # What least squares would still remove is no part of the noise.
        explained = 0.0 if prepared.sparse else norm(coordinates.gradient(product)) / coordinates.frame.column_length
        noise = max(size**2 - along**2 - explained**2, 0.0)
        if freedom > 0 and along**2 * freedom > threshold(count, freedom) ** 2 * noise:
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
