"""Whether the residuals follow directions that are null only to rounding, so that leaving those out is wrong."""

from typing import NamedTuple

import numpy as np

from ...problem.kinds import Matrix
from ...problem.losses import Norm, norm
from ..linalg.blocks import Block
from ..linalg.precise import Precise
from . import tolerances
from .multipliers import Multipliers


def follows(multipliers: Multipliers, weak: Precise[Matrix], rank: int) -> bool:
    """By the t-ratio of the residuals along `weak`, and by that of the multipliers, which outliers cannot drown."""
    basis = multipliers.basis
    terms = list(zip(multipliers.point.terms, basis.weights.terms, strict=True))
    # Units that keep the sums in range.
    r_unit = max([1e-300, *(weight * term.size for term, weight in terms)])
    y_unit = max([1e-300, *(term.dual_sums.length.value / weight for term, weight in terms)])
    products = [Precise(np.zeros(multipliers.workspace.n))] * 2
    lengths = np.zeros(2)
    rows = 0
    for term, weight in terms:
        sums = term.data.rows.sweep(_sums, r_unit / weight, y_unit * weight, read=[term.residuals, term.dual])
        products = [total + part * weight for total, part in zip(products, sums.products, strict=True)]
        lengths = np.hypot(lengths, [length.value for length in sums.lengths])
        rows += sums.rows

    count = weak.shape[1]
    degrees_of_freedom = rows - rank - count
    for product, length in zip(products, lengths, strict=True):
        along = norm(weak.transposed_times(product).high)
        # What least squares would still remove is no part of the noise.
        explained = 0.0 if basis.is_sparse else norm(basis.gradient(product)) / basis.column_length
        noise = max(length**2 - along**2 - explained**2, 0.0)
        if degrees_of_freedom > 0 and along**2 * degrees_of_freedom > threshold(count, degrees_of_freedom) ** 2 * noise:
            return True
    return False


def threshold(count: int, degrees_of_freedom: int) -> float:
    """For the length of `count` t-ratios together."""
    from scipy.special import fdtri

    by_chance = np.sqrt(count * fdtri(count, degrees_of_freedom, 1 - tolerances.WEAK_PROBABILITY))
    return max(tolerances.WEAK_T_RATIO + count**0.5 - 1, float(by_chance))


class _Sums(NamedTuple):
    """Aᵀv and ‖v‖₂, for v the residuals and then the multipliers; and the rows of positive weight."""

    products: tuple[Precise, ...]
    lengths: tuple[Norm, ...]
    rows: int


def _sums(block: Block, residuals: np.ndarray, dual: np.ndarray, r_unit: float, y_unit: float) -> _Sums:
    vectors = block.scaled(residuals) / r_unit, block.without_scale(dual) / y_unit
    products = tuple(block.unscaled.precise_tdot(Precise(block.scaled(vector))) for vector in vectors)
    lengths = tuple(Norm.of(vector, 2.0) for vector in vectors)
    return _Sums(products, lengths, int(np.count_nonzero(block.scaled(np.ones(block.size)))))
