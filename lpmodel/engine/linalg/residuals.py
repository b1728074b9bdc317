"""What one block contributes to the size of a term, and to the size of its multipliers."""

import numpy as np

from ...problem.problem import Measure
from .blocks import Block
from .precise import Precise
from .sums import Norm, conjugate

HuberThreshold = tuple[np.ndarray, ...]  # empty but for Huber's loss


def residuals_of(block: Block, b: np.ndarray, x: np.ndarray | Precise) -> np.ndarray:
    """b − A x without the row scale; for a `Precise` x, with a single rounding."""
    if isinstance(x, Precise):
        return (-block.unscaled.precise_dot(x) + b).high
    fitted = block.unscaled.dot(x)
    return np.subtract(b, fitted, out=fitted)


def size_of(r: np.ndarray, huber_threshold: HuberThreshold, measure: Measure) -> Norm:
    if huber_threshold:
        size = np.abs(r)
        curved = np.minimum(size, huber_threshold[0])
        return Norm.of(curved * (curved / (2 * huber_threshold[0])) + (size - curved), 1.0)
    return Norm.of(tilted(r, measure), measure.p)


def tilted(r: np.ndarray, measure: Measure) -> np.ndarray:
    return r if measure.quantile == 0.5 else r * np.where(r > 0, *measure.tilt)


def dual_size_of(y: np.ndarray, measure: Measure) -> Norm:
    """The least λ with yᵀr ≤ λ·size for every r. It is infinite if y has the sign that a hinge does not count."""
    if measure.quantile != 0.5:
        above, below = measure.tilt
        y = np.divide(y, np.where(y > 0, above, below), out=np.zeros(len(y)), where=y != 0)
    return Norm.of(y, conjugate(measure.p))


def curvature_of(y: np.ndarray, huber_threshold: HuberThreshold) -> float:
    """Σ threshold·y²/2: the conjugate of Huber's size, where |y| ≤ 1."""
    return float((huber_threshold[0] * y) @ y / 2) if huber_threshold else 0.0


def unscaled(block: Block, dual: np.ndarray) -> np.ndarray:
    """The multipliers of the scaled rows, from those of the user's."""
    if block.scale is None:
        return dual
    return np.divide(dual, block.scale, out=np.zeros(len(dual)), where=block.scale > 0)
