"""The user's function and data, seen as weighted residuals of the parameters that are free to move."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..problem import inputs
from ..problem.losses import Loss

Function = Callable[..., ArrayLike]

# How Python's own arithmetic, and interpolators, say what NumPy says with NaN.
UNDEFINED = (ArithmeticError, ValueError)
# A linear constraint may be missed by this share of its terms, which is rounding over many steps.
_SLACK = 1e-12


class DenseConstraint(NamedTuple):
    """lower ≤ matrix @ x ≤ upper."""

    matrix: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Point(NamedTuple):
    """Free parameters, with the weighted fitted values and residuals. The norm is inf where f is undefined."""

    x: np.ndarray
    fitted: np.ndarray
    residuals: np.ndarray
    norm: float


@dataclass(frozen=True, eq=False)
class Model:
    """Minimise the p-norm of scale·(ydata − f(xdata, *parameters)) over the `rows` that count.

    `lower`, `upper` and `constraint` are for the `free` parameters. The others keep their value in `p0`.
    """

    f: Function
    jac: Function | None
    xdata: object
    ydata: np.ndarray
    rows: np.ndarray | slice
    scale: np.ndarray | None
    loss: Loss
    p0: np.ndarray
    names: tuple[str, ...]
    free: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    constraint: DenseConstraint

    @cached_property
    def observed(self) -> np.ndarray:
        return self.weighted(self.ydata)

    def parameters(self, x: np.ndarray) -> np.ndarray:
        parameters = self.p0.copy()
        parameters[self.free] = x
        return parameters

    def weighted(self, values: np.ndarray) -> np.ndarray:
        """The rows that count, along the last axis, times their scale. A copy, since f may reuse its array."""
        counted = values[..., self.rows]
        return np.array(counted, dtype=float, order="C") if self.scale is None else counted * self.scale

    def one_per_row(self, returned: ArrayLike) -> np.ndarray:
        values = inputs.real_array(returned, "what f returns")
        if values.shape not in ((), (1,), self.ydata.shape, (len(self.ydata), 1)):
            raise InputError(f"f must return one value per row of ydata ({len(self.ydata)}), not shape {values.shape}")
        return np.broadcast_to(np.ravel(values), self.ydata.shape)

    def fitted(self, x: np.ndarray) -> np.ndarray:
        """The weighted values of f, which are NaN where it is undefined."""
        try:
            returned = self.f(self.xdata, *self.parameters(x)) if np.isfinite(x).all() else np.nan
        except UNDEFINED:
            returned = np.nan
        return self.weighted(self.one_per_row(returned))

    def at(self, x: np.ndarray) -> Point:
        """The point nearest to x within the bounds."""
        x = np.clip(x, self.lower, self.upper)
        fitted = self.fitted(x)
        residuals = self.observed - fitted
        return Point(x, fitted, residuals, self.norm(residuals))

    def allows(self, x: np.ndarray) -> bool:
        """Whether x meets the linear constraints."""
        matrix, lower, upper = self.constraint
        values, slack = matrix @ x, _SLACK * (np.abs(matrix) @ np.abs(x))
        return bool(np.all((lower - slack <= values) & (values <= upper + slack)))

    def tilt(self, residuals: np.ndarray) -> np.ndarray:
        """The signed factors that turn residuals into their tilted sizes."""
        above, below = self.loss.tilt
        return np.where(residuals > 0, above, -below)

    def norm(self, residuals: np.ndarray) -> float:
        """Infinite where f is undefined, so that such a point compares as the worst."""
        size = float(self.loss.size(residuals).value)
        return np.inf if np.isnan(size) else size

    def decrease(self, old: Point, new: Point) -> float:
        """old.norm − new.norm. At p = 1 it is summed by row, so that the size of an outlier cancels exactly."""
        if self.loss.p != 1 or np.inf in (old.norm, new.norm):
            return old.norm - new.norm
        before, after = self.tilt(old.residuals), self.tilt(new.residuals)
        return float(before @ (new.fitted - old.fitted) + (before - after) @ new.residuals)
