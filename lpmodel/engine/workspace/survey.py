"""The residuals of a point that may become the origin."""

from typing import NamedTuple

import numpy as np

from ...problem.problem import Measure
from ..linalg.blocks import Block
from ..linalg.precise import EPS, Precise, product
from ..linalg.residuals import HuberThreshold, residuals_of, size_of
from ..linalg.rows import Vector, rowless
from ..linalg.sums import Norm
from .prepared import Prepared, TermRows

# Residuals whose rounding is above this share of them are computed in double-double arithmetic.
_NOISY = 1e-10
# Centring on a point this many times larger than the answer leaves that many roundings in it.
_DISTANT = 1e3


class Survey(NamedTuple):
    """`residuals` have their row scale. `levels` is C x."""

    x: Precise
    residuals: list[Vector]
    sizes: np.ndarray
    lengths: np.ndarray
    levels: Precise
    precise: bool

    def excess(self, prepared: Prepared) -> np.ndarray:
        """By how much each limit is broken; negative where there is room."""
        return np.maximum(prepared.limits.lower - self.levels.high, self.levels.high - prepared.limits.upper)


def survey(prepared: Prepared, x: Precise, precise: bool = False) -> Survey:
    residuals = [data.rows.vector() for data in prepared.terms]
    sums = [
        data.rows.sweep(
            _residuals, x if precise else x.high, measure, read=[data.b, data.huber_threshold], write=[vector]
        )
        for data, measure, vector in zip(prepared.terms, prepared.measures, residuals, strict=True)
    ]
    sizes, lengths = np.array([[part.value for part in pair] for pair in sums]).reshape(-1, 2).T
    if not precise:
        x = Precise(x.high)
        cancelling = [data.columns.norms @ np.abs(x.high) for data in prepared.terms]
        if (EPS * np.array(cancelling) > _NOISY * lengths).any():
            return survey(prepared, x, True)
    levels = product(prepared.limits.matrix, x) if len(prepared.limits.lower) else Precise(np.zeros(0))
    return Survey(x, residuals, sizes, lengths, levels, precise)


def has_followed_outliers(data: TermRows, origin: np.ndarray, x: np.ndarray) -> bool:
    """Whether the origin is so much larger than x, and than most of b, that centring on it costs digits."""
    excess = data.columns.norms @ (np.abs(origin) / _DISTANT - np.abs(x)) / data.rows.m**0.5
    return bool(excess > 0 and excess > usual_response(data) > 0)


def usual_response(data: TermRows) -> float:
    """The lower quartile of the scaled |b| that are not zero, or 0."""
    sample = np.concatenate(data.rows.sweep(_nonzero_sample, 1 + data.rows.m // 1000, read=[data.b]))
    return float(np.quantile(sample, 0.25, method="lower")) if len(sample) else 0.0


@rowless
def _nonzero_sample(block: Block, b: np.ndarray, stride: int) -> list[np.ndarray]:
    sizes = np.abs(block.scaled(b)[::stride])
    return [sizes[sizes > 0]]


def _residuals(
    block: Block,
    b: np.ndarray,
    huber_threshold: HuberThreshold,
    out: np.ndarray,
    x: np.ndarray | Precise,
    measure: Measure,
) -> tuple[Norm, Norm]:
    out[:] = block.scaled(b if isinstance(x, np.ndarray) and not x.any() else residuals_of(block, b, x))
    return size_of(out, huber_threshold, measure), Norm.of(out, 2.0)
