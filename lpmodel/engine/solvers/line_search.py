"""Minimise ‖r − length·d‖_p over the length. Each trial reads three vectors, and no row of the design."""

from typing import NamedTuple

import numpy as np

from ...kernels import descent
from ...problem.kinds import Vector
from .. import tuning
from ..linalg.blocks import Block
from ..linalg.rows import Rows, rowless
from ..linalg.sums import Largest


class Trial(NamedTuple):
    """The norm at one step length. `slope` is how fast its logarithm falls, and `curvature` how fast that slows."""

    length: float
    norm: float
    unit: float  # of the residuals, in the gradient
    largest: float  # residual
    slope: float
    curvature: float


class Line(NamedTuple):
    """Each trial writes its gradient sign(r)·|r/unit|^(p − 1) to `gradient`."""

    rows: Rows
    r: Vector
    d: Vector
    gradient: Vector
    p: float

    def at(self, length: float, unit: float) -> Trial:
        """The unit becomes the largest residual there, if the p-th powers would otherwise be out of range."""
        for _ in range(2):
            value, slope, curvature, largest = self.rows.sweep(
                _evaluate, length, unit, self.p, read=[self.r, self.d], write=[self.gradient]
            )
            if not (largest.value > 0 and abs(self.p * np.log(largest.value / unit)) > 200):
                break
            unit = largest.value
        value = np.float64(value)
        norm = unit * (value / unit) ** (1 / self.p)
        return Trial(
            length, norm, unit, largest.value, slope / value, (self.p - 1) * (curvature / value - (slope / value) ** 2)
        )

    def search(self, norm: float, first_slope: float, largest_r: float, largest_d: float) -> Trial:
        """A safeguarded Newton and secant search from the length 1. The first two arguments are those at length 0."""
        low = 0.0
        high = np.inf
        low_slope = first_slope
        high_slope = 0.0
        length = 1.0
        for _ in range(tuning.MOST_LINE_TRIALS):
            trial = self.at(length, largest_r)
            falls = trial.norm <= norm * (1 + 1e-15)
            # The last test: what is left to gain is below the rounding error of the norm.
            if falls and (abs(trial.slope) <= 0.1 * first_slope or abs(trial.slope) * length < 1e-15):
                return trial
            if trial.slope > 0 and falls:
                low = length
                low_slope = trial.slope
            else:
                high = length
                high_slope = min(trial.slope, 0.0)
            if high == np.inf:
                secant = length * first_slope / max(first_slope - trial.slope, 1e-300)
                newton = length + trial.slope / max(trial.curvature, 1e-300)
                length = min(max(secant, newton if self.p > 2 else 0.0, 1.1 * length), 8 * length)
            else:
                share = low_slope / (low_slope - high_slope) if high_slope < 0 else 0.1
                length = min(low + min(max(share, 0.1), 0.9) * (high - low), low + 4 * largest_r / largest_d)
        return self.at(low, largest_r)


@rowless
def _evaluate(
    block: Block, r: np.ndarray, d: np.ndarray, g: np.ndarray, length: float, unit: float, p: float
) -> tuple[float, float, float, Largest[float]]:
    value, slope, curvature, largest = descent.try_length(r, d, length, unit, p, g)
    return value, slope, curvature, Largest(largest)
