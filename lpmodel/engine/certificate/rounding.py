"""What holding x in float64 can cost a term, and whether a term is fitted exactly but for that."""

from functools import cached_property

import numpy as np

from ...problem.losses import Loss, Norm
from ..linalg.blocks import Block
from ..linalg.precise import EPS
from ..linalg.sampling import Sample
from . import tolerances
from .evaluation import Evaluation, TermValue


class Rounding:
    """Both are measured on the rows, and only when asked for. `x_size` stands for |x|, without any huge null part."""

    def __init__(self, point: Evaluation, x_size: np.ndarray, interpolates: bool) -> None:
        self.x_size = x_size
        self._point = point
        self._interpolates = interpolates
        self._roundings = tolerances.EXACT_ROUNDINGS + point.workspace.n**0.5

    @cached_property
    def costs(self) -> list[float]:
        """For each term, the second difference of its value when every residual moves by its rounding.

        The first differences of all terms and limits cancel at an optimum, so only kinks and curvature count.
        """
        costs = []
        for term in self._point.terms:
            loss = term.loss
            up, down, error = term.data.rows.sweep(_moved_sizes, self.x_size, read=[term.residuals, loss])
            if loss.p == np.inf:  # any of the largest residuals may be the one that grows
                costs.append(float(2 * loss.rate * max(loss.tilt) * error.value))
            else:
                costs.append(float(max(loss.value(up.value) + loss.value(down.value) - 2 * term.value, 0.0)))
        return costs

    @cached_property
    def is_exact(self) -> list[bool]:
        """For each term, whether every residual is within the rounding of its own row, or of the median row."""
        return [self._is_exact(term) for term in self._point.terms]

    @property
    def most_exact_value(self) -> float:
        """If all terms of the objective are exact, the value up to which they would still be; or else 0."""
        pairs = zip(self._point.terms, self.is_exact, strict=True)
        if not all(is_exact for term, is_exact in pairs if term.loss.in_objective):
            return 0.0
        return float(sum(term.loss.value(self._roundings * term.rounding) for term in self._point.objective_terms))

    def _is_exact(self, term: TermValue) -> bool:
        if term.size == 0 or not term.size <= 2 * self._roundings * term.rounding:
            return term.size == 0
        data = term.data
        b, row_terms = map(np.concatenate, data.rows.sweep(_sample, self.x_size, Sample.of(data.m), read=[data.b]))
        usual_b = _lower_median(np.abs(b))
        spread = usual_b and (_lower_median(np.abs(b - np.median(b))) or usual_b)
        # A row's terms count up to this size. With no b at all, they cancel because of limits or other terms.
        most = tolerances.MOST_CANCELLATION * spread + tolerances.MODEST_TERMS * usual_b if spread else np.inf
        if self._interpolates:  # then the fit must follow an outlier too, and its terms must be as large as that takes
            most = max(most, tolerances.MOST_CANCELLATION_AT_OUTLIER * np.abs(b).max(initial=0.0))
        median_row = _lower_median(np.minimum(row_terms, most) + np.abs(b))
        allowed = self._roundings * EPS
        read = [data.b, term.residuals, term.loss]
        return not data.rows.sweep(_count_inexact, self.x_size, most, median_row, allowed, read=read)


def _lower_median(sizes: np.ndarray) -> float:
    """Of those that are not zero."""
    return float(np.quantile(sizes[sizes > 0], 0.5, method="lower")) if sizes.any() else 0.0


def _moved_sizes(block: Block, residuals: np.ndarray, loss: Loss, x_size: np.ndarray) -> tuple[Norm, Norm, Norm]:
    """The size of the residuals plus their rounding, minus it, and the norm of that rounding."""
    r = block.scaled(residuals)
    error = block.scaled(EPS * block.unscaled.row_sizes(x_size))
    return loss.size(r + error), loss.size(r - error), Norm.of(error, loss.p)


def _sample(
    block: Block, b: np.ndarray, x_size: np.ndarray, sample: Sample
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """b and |A|·x_size, for a sample of the rows of positive weight."""
    chosen = np.flatnonzero(block.scaled(np.ones(block.size)))[sample.positions()]
    return [b[chosen]], [block.unscaled.row_sizes(x_size)[chosen]]


def _count_inexact(
    block: Block,
    b: np.ndarray,
    residuals: np.ndarray,
    loss: Loss,
    x_size: np.ndarray,
    most: float,
    median_row: float,
    allowed: float,
) -> int:
    row_terms = np.maximum(np.minimum(block.unscaled.row_sizes(x_size), most) + np.abs(b), median_row)
    counts = block.scaled(loss.tilts(residuals)) > 0
    return int(np.count_nonzero(counts & ~(np.abs(residuals) <= allowed * row_terms)))
