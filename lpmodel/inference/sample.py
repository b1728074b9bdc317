"""A fit as the methods of inference see it.

The loss of a residual r is c·|r|^p, with the tilt c. Its score is ψ(r) = c·sign(r)·|r|^(p−1), and its curvature is
ψ′(r) = (p − 1)·c·|r|^(p−2). Constant factors cancel from every covariance.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..result import Result
from .geometry import Geometry, factorise
from .observations import Observations
from .regression import Regression


@dataclass(frozen=True, eq=False)
class Sample:
    """`result` is the fit of `regression`, and is not exact."""

    regression: Regression
    result: Result
    observations: Observations

    @cached_property
    def geometry(self) -> Geometry:
        return factorise(self.regression.A, self.observations.weights, self.result.rank)

    @cached_property
    def leverages(self) -> np.ndarray:
        """That of one observation of each row, in least squares."""
        return self.observations.each * self.geometry.leverages(self.regression.A)

    @cached_property
    def unit(self) -> float:
        """The largest residual that counts."""
        return float(np.abs(self.result.residuals[self.observations.repeats > 0]).max())

    @cached_property
    def residuals(self) -> np.ndarray:
        """In that unit, so that powers cannot overflow; and 0 in the rows that do not count."""
        return np.where(self.observations.repeats > 0, self.result.residuals, 0.0) / self.unit

    @cached_property
    def on_the_fit(self) -> np.ndarray:
        """The rows whose residual is zero to the accuracy of the fit, so that its sign means nothing."""
        sizes, counted = np.abs(self.residuals), self.observations.repeats > 0
        noise = self.regression.rounding(self.result.x) / self.unit
        return sizes <= noise + np.sqrt(self.regression.tol) * np.quantile(sizes[counted], 0.75)

    def tilts(self, residuals: np.ndarray) -> np.ndarray:
        quantile = self.regression.quantile
        return np.where(residuals > 0, 2 * quantile, 2 * (1 - quantile))

    def scores(self, residuals: np.ndarray) -> np.ndarray:
        return self.tilts(residuals) * np.sign(residuals) * np.abs(residuals) ** (self.result.p - 1)

    def mean(self, values: np.ndarray) -> float:
        """Over the observations."""
        return float(self.observations.repeats @ values) / self.observations.count

    @cached_property
    def carrying_rows(self) -> float:
        """Above p = 2, Kish's effective sample size under the weights |r|^(p−2) that the fit gives its rows."""
        curvature = np.abs(self.residuals) ** (self.result.p - 2)
        return self.observations.count * self.mean(curvature) ** 2 / self.mean(curvature**2)
