"""What one pass over a term's rows tells about its multipliers."""

from typing import NamedTuple

import numpy as np

from ...problem.problem import Measure
from ..linalg.blocks import Block
from ..linalg.precise import Precise
from ..linalg.residuals import HuberThreshold, curvature_of, dual_size_of, unscaled
from ..linalg.sums import Norm
from .bound import DualSize

# The multipliers of the user's own rows: one vector, or a high and a low part once double precision does not suffice.
Dual = tuple[np.ndarray, ...]


class Audit(NamedTuple):
    level: float  # yᵀr
    dual_norm: Norm
    curvature: float
    length: Norm  # ‖y‖₂
    product: np.ndarray | Precise  # Aᵀy
    terms: np.ndarray  # |A|ᵀ|y|

    @property
    def dual_size(self) -> DualSize:
        return DualSize(float(self.dual_norm.value), self.curvature)


def audit_block(
    block: Block,
    residuals: np.ndarray,
    dual: Dual,
    huber_threshold: HuberThreshold,
    x_size: np.ndarray,
    measure: Measure,
) -> tuple[np.ndarray, Audit]:
    """|A|·x_size without the row scale, and the audit."""
    row_size, product, terms = block.unscaled.audit(x_size, dual[0])
    y = unscaled(block, dual[0])
    exact = block.unscaled.precise_tdot(Precise(*dual)) if dual[1:] else product
    return row_size, Audit(
        residuals @ dual[0], dual_size_of(y, measure), curvature_of(y, huber_threshold), Norm.of(y, 2.0), exact, terms
    )
