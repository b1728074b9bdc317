"""What one pass over a term's rows tells about its multipliers y."""

from typing import NamedTuple

import numpy as np

from ...problem.losses import DualSize, Loss, Norm
from ..linalg.blocks import Block
from ..linalg.precise import Precise


class DualSums(NamedTuple):
    y_dot_r: float
    dual_norm: Norm
    curvature: float
    length: Norm  # ‖y‖₂
    product: np.ndarray | Precise  # Aᵀy
    terms: np.ndarray  # |A|ᵀ|y|

    @property
    def dual_size(self) -> DualSize:
        return DualSize(float(self.dual_norm.value), self.curvature)


def sum_duals(
    block: Block, loss: Loss, residuals: np.ndarray, dual: np.ndarray, low: np.ndarray | None, x_size: np.ndarray
) -> tuple[DualSums, np.ndarray]:
    """For the multipliers dual + low of the user's own rows. The same pass gives |A|·x_size, without the row scale."""
    row_sizes, product, terms = block.unscaled.audit(x_size, dual)
    y = block.without_scale(dual)
    exact = product if low is None else block.unscaled.precise_tdot(Precise(dual, low))
    sums = DualSums(residuals @ dual, loss.dual_size(y), loss.dual_curvature(y), Norm.of(y, 2.0), exact, terms)
    return sums, row_sizes
