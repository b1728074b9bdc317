"""What holding x in float64 can cost a term, and whether a term is fitted exactly but for that."""

from functools import cached_property

import numpy as np

from ...problem.problem import Measure
from ..linalg.blocks import Block
from ..linalg.precise import EPS
from ..linalg.residuals import HuberThreshold, size_of
from ..linalg.sums import Norm
from .evaluation import Evaluation

# Terms that cancel by more than this, beside the spread of b, make no row exact: their rounding rivals the data.
_MOST_CANCELLATION = 1e9
# The same beside the largest of b, for a fit that passes through every row.
_MOST_BESIDE_OUTLIER = 1e6
_SAMPLED_ROWS = 2000
# A residual is exact within this many roundings of its row's terms, and √n more for summing them.
_ROUNDINGS = 8


class Rounding:
    """Both are measured on the rows, and only when asked for. `x_size` stands for |x|, without any huge null part."""

    def __init__(self, point: Evaluation, x_size: np.ndarray, interpolates: bool) -> None:
        self._point, self.x_size, self._interpolates = point, x_size, interpolates
        self._roundings = _ROUNDINGS + point.prepared.n**0.5

    @cached_property
    def costs(self) -> list[float]:
        """For each term, the second difference of its value when every residual moves by its rounding.

        The first differences of all terms and limits cancel at an optimum, so only kinks and curvature count.
        """
        costs, point = [], self._point
        for data, measure, term, value in zip(
            point.prepared.terms, point.measures, point.terms, point.values, strict=True
        ):
            up, down, error = data.rows.sweep(_moved, self.x_size, measure, read=[term.residuals, data.huber_threshold])
            if measure.p == np.inf:  # any of the largest residuals may be the one that grows
                costs.append(float(2 * measure.rate * max(measure.tilt) * error.value))
            else:
                costs.append(float(max(measure.value(up.value) + measure.value(down.value) - 2 * value, 0.0)))
        return costs

    @cached_property
    def exact(self) -> list[bool]:
        """For each term, whether every residual is within the rounding of its own row, or of the median row."""
        return [self._is_exact(number) for number in range(len(self._point.terms))]

    @property
    def most_exact_value(self) -> float:
        """If all terms of the objective are exact, the value up to which they would still be; or else 0."""
        point, total = self._point, 0.0
        for measure, term, exact in zip(point.measures, point.terms, self.exact, strict=True):
            if measure.in_objective:
                if not exact:
                    return 0.0
                total += measure.value(self._roundings * term.rounding)
        return float(total)

    def _is_exact(self, number: int) -> bool:
        data, term, measure = (
            self._point.prepared.terms[number],
            self._point.terms[number],
            self._point.measures[number],
        )
        roundings = self._roundings
        if term.size == 0 or not term.size <= 2 * roundings * term.rounding:
            return term.size == 0
        samples = data.rows.sweep(_sample, self.x_size, 1 + data.rows.m // _SAMPLED_ROWS, read=[data.b])
        b, terms = map(np.concatenate, samples)
        spread = _lower_median(np.abs(b - np.median(b))) or _lower_median(np.abs(b)) if len(b) else 0.0
        # With no b at all, the coefficients are not chosen to cancel but made to by limits or other terms.
        most = _MOST_CANCELLATION * spread + 1e3 * _lower_median(np.abs(b)) if spread else np.inf
        if self._interpolates:  # then the fit must follow an outlier too, and its terms must be as large as that takes
            most = max(most, _MOST_BESIDE_OUTLIER * np.abs(b).max(initial=0.0))
        typical = _lower_median(np.minimum(terms, most) + np.abs(b))
        arguments = self.x_size, most, typical, roundings * EPS, measure
        return not data.rows.sweep(_count_inexact, *arguments, read=[data.b, term.residuals])


def _lower_median(sizes: np.ndarray) -> float:
    """Of those that are not zero."""
    return float(np.quantile(sizes[sizes > 0], 0.5, method="lower")) if sizes.any() else 0.0


def _row_terms(block: Block, x_size: np.ndarray) -> np.ndarray:
    return block.unscaled.audit(x_size, np.zeros(block.size))[0]


def _moved(
    block: Block, residuals: np.ndarray, huber_threshold: HuberThreshold, x_size: np.ndarray, measure: Measure
) -> tuple[Norm, Norm, Norm]:
    r, error = block.scaled(residuals), block.scaled(EPS * _row_terms(block, x_size))
    return (
        size_of(r + error, huber_threshold, measure),
        size_of(r - error, huber_threshold, measure),
        Norm.of(error, measure.p),
    )


def _sample(block: Block, b: np.ndarray, x_size: np.ndarray, stride: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    chosen = np.flatnonzero(block.scaled(np.ones(block.size)))[::stride]
    return [b[chosen]], [_row_terms(block, x_size)[chosen]]


def _count_inexact(
    block: Block,
    b: np.ndarray,
    residuals: np.ndarray,
    x_size: np.ndarray,
    most: float,
    typical: float,
    error: float,
    measure: Measure,
) -> int:
    allowed = error * np.maximum(np.minimum(_row_terms(block, x_size), most) + np.abs(b), typical)
    counted = block.scaled(np.where(residuals > 0, *measure.tilt)) > 0
    return int(np.count_nonzero(counted & ~(np.abs(residuals) <= allowed)))
