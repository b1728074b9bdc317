"""A cheap stand-in for QᵀWQ, where few of many rows carry most of the weight.

The light rows give up their weight, and all rows get an even share of it. That share's Gram matrix is a multiple of
the known QᵀQ, so only the heavy rows are summed. The result is the exact Gram matrix of the changed weights: it is
definite, and multipliers that are made with those weights balance exactly.
"""

import numpy as np

from ...kernels import descent
from ..linalg.blocks import Block
from .normalised import Normalised

# A row is light below this share of the mean weight. The light rows together then have a few per cent of all.
LIGHT = 0.3
# With fewer rows for each column, the light rows do not average out.
_LEAST_ROWS_PER_COLUMN = 200
_ONES = np.ones(1 << 16)


def may_lump(problem: Normalised) -> bool:
    return problem.main.design.kept is None and problem.m >= _LEAST_ROWS_PER_COLUMN * problem.k


def sizes_of(block: Block) -> np.ndarray:
    """The rows' scales."""
    if block.scale is not None:
        return np.require(block.scale, requirements=["C", "W"])
    return _ONES[: block.size] if block.size <= len(_ONES) else np.ones(block.size)


def lump(block: Block, w: np.ndarray, share: float) -> tuple[float, float]:
    """Clear the weights that are below this share of their mean.

    Returns two sums. Over all blocks, the first divided by the second is what every row gets in their place.
    """
    return descent.lump(w, sizes_of(block), share) if share else (0.0, 1.0)
