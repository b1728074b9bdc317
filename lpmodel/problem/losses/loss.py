"""How the residuals r of one term become its value.

The *size* of r is the p-norm of above·r⁺ + below·r⁻, where (above, below) is the *tilt* that the quantile gives.
The *value* is (rate·size)^degree. So degree 1 makes a norm, and degree p a sum of p-th powers.

y stands for the multipliers of r. The methods that take arrays work on one block of rows.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ...kernels import norms, smoothing
from ..kinds import PerRow, Vector
from ..powers import dual_exponent, tilt_of, times_power_of_two
from .newton_block import NewtonBlock
from .norms import Norm

# The `constraint` of a term that is part of the objective.
OBJECTIVE = -1
_LARGEST_RATE = 1e300


class DualSize(NamedTuple):
    """All that the conjugate needs to know about y: `Loss.dual_size` and `Loss.dual_curvature` over all rows."""

    size: float
    curvature: float = 0.0


class Smoothing(NamedTuple):
    """How Newton's method models the loss at one point, as in `native/rows/smoothing.h`."""

    power: float
    unit: float
    h: float
    trust: float
    has_multipliers: bool

    def size(self, value: float) -> float:
        """The norm of the residuals, from the model's value rᵀg."""
        return self.unit * (value / np.float64(self.unit)) ** (1 / self.power)


class KktSums(NamedTuple):
    """Sums over the rows. With u − v = r, s is the tilted u + v, and g the derivative of the value by s."""

    stationarity: float
    complementarity: float
    mass: float  # Σ s·g
    total_slope: float  # Σ g


@dataclass(frozen=True, eq=False)
class Loss:
    p: float
    degree: float = 1.0
    rate: float = 1.0
    quantile: float = 0.5
    constraint: int = OBJECTIVE  # the number of the term constraint that the value counts towards
    # Parameters with one value for each row. A sweep gives each block a copy of the loss with its own part of them.
    row_data: tuple[PerRow | Vector, ...] = ()

    newton_block: ClassVar[type[NewtonBlock]] = NewtonBlock
    is_homogeneous: ClassVar[bool] = True  # whether doubling r doubles the size

    # What kind of function it is.

    @property
    def in_objective(self) -> bool:
        return self.constraint == OBJECTIVE

    @property
    def grows_linearly(self) -> bool:
        """Whether the slope is bounded by the rate. The conjugate is then infinite for a larger y."""
        return self.degree == 1

    @property
    def is_norm(self) -> bool:
        return self.degree == 1 and self.is_homogeneous

    @property
    def is_absolute(self) -> bool:
        """Whether it is a tilted Σ|r|."""
        return self.p == 1 and self.is_homogeneous

    @property
    def is_piecewise_linear(self) -> bool:
        return self.is_absolute or self.p == np.inf

    @property
    def is_symmetric(self) -> bool:
        return self.quantile == 0.5

    @property
    def is_squares(self) -> bool:
        """Whether it is rate²·Σr²."""
        return self.degree == 2 and self.quantile == 0.5

    @property
    def is_hinge(self) -> bool:
        """Whether the residuals of one sign cost nothing."""
        return self.quantile in (0, 1)

    @cached_property
    def tilt(self) -> tuple[float, float]:
        return tilt_of(self.p, self.quantile)

    @property
    def quantile_skew(self) -> float:
        """A row's loss is (1 + quantile_skew·sign r)·|r|^p."""
        return 2 * self.quantile - 1

    # The value.

    def value(self, size: float) -> np.float64:
        return (self.rate * np.float64(size)) ** self.degree

    def log2_value(self, size: float) -> np.float64:
        return self.degree * (np.log2(self.rate) + np.log2(size))

    def size_at(self, value: float) -> np.float64:
        return np.float64(value) ** (1 / self.degree) / self.rate

    def slope(self, size: float) -> float:
        """The derivative of the value with respect to the size."""
        return self.rate if self.degree == 1 else self.degree * self.value(size) / (size or 1.0)

    def in_units(self, exponent: float) -> Self:
        """The same loss, with its value counted in units of 2^exponent."""
        if exponent == 0:
            return self
        rate = times_power_of_two(self.rate, -exponent / self.degree)
        return replace(self, rate=float(min(max(rate, 1 / _LARGEST_RATE), _LARGEST_RATE)))

    def size(self, r: np.ndarray) -> Norm:
        return Norm.of(self.tilted(r), self.p)

    def tilts(self, r: np.ndarray) -> np.ndarray:
        """For each entry, the tilt on its sign."""
        return np.where(r > 0, *self.tilt)

    def tilted(self, r: np.ndarray) -> np.ndarray:
        return r if self.quantile == 0.5 else r * self.tilts(r)

    def steepest_slope(self, r: np.ndarray, error: np.ndarray | float = 0.0) -> float:
        """The largest derivative of the size by a tilted residual, within `error` of r. It is at most 1."""
        return 1.0

    # The conjugate.

    def dual_size(self, y: np.ndarray) -> Norm:
        """The least λ with yᵀr ≤ λ·size for every r. It is infinite if y has the sign that a hinge does not count."""
        if self.quantile != 0.5:
            y = np.divide(y, self.tilts(y), out=np.zeros(len(y)), where=y != 0)
        return Norm.of(y, dual_exponent(self.p))

    def dual_curvature(self, y: np.ndarray) -> float:
        """The conjugate of the size at y, if the dual size of y is at most 1."""
        return 0.0

    def overshoot(self, dual: DualSize, multiplier: float = 1.0) -> float:
        """The dual size over the most that the conjugate of multiplier·value allows. Above 1, that is infinite."""
        if self.degree != 1 or dual.size == 0:
            return 0.0 if dual.size < np.inf else np.inf
        return dual.size / np.float64(multiplier * self.rate)

    def conjugate(self, dual: DualSize, multiplier: float = 1.0) -> float:
        """The largest yᵀr − multiplier·value(r), for a y that does not overshoot."""
        if dual.size == 0:
            return 0.0
        degree = self.degree
        rate = np.float64(multiplier * self.rate)
        if degree == 1:
            return dual.curvature / rate
        return multiplier * (degree - 1) * (dual.size / (degree * rate)) ** (degree / (degree - 1))

    def dual_freedom(self, y: np.ndarray) -> np.ndarray:
        """About how far each multiplier can move before the conjugate grows much. The largest |y| must be about 1."""
        if self.p > 2:
            return np.abs(y) + 1 / self.p
        above, below = self.tilt
        to_edge_of_range = np.maximum(np.minimum(above - y, below + y), 0.0)
        return to_edge_of_range + (self.p - 1) ** 0.5

    def kkt_sums(self, r: np.ndarray, y: np.ndarray, multiple: float, size: float, slope: float) -> KktSums:
        """For the multipliers multiple·y. `size` is that of all rows, and `slope` the value's derivative there."""
        return KktSums(*norms.kkt_sums(r, y, multiple, (self.p, self.tilt, size, slope)))

    # How large m residuals are, if this is their size.

    def most_length(self, size: float, m: int) -> float:
        """An upper bound on ‖r‖₂."""
        return size * m ** max(0.0, 0.5 - 1 / self.p) / min(self.tilt)

    def typical_length(self, size: float, m: int) -> float:
        """‖r‖₂ if all residuals are alike."""
        return size * m ** (0.5 - 1 / self.p)

    def typical_slope(self, size: float, m: int) -> float:
        """About `steepest_slope`, if all residuals are alike."""
        return 1.0

    def log2_typical_residual(self, log2_row_size: float) -> float:
        """log₂ of the residual that gives one row this size."""
        return log2_row_size

    def slope_at_residual(self, residual: float) -> float:
        """About `steepest_slope`, at a typical residual."""
        return 1.0

    # The solvers.

    def rescaled(self, factor: float, row_data: tuple[Vector, ...]) -> Self:
        """The loss for residuals that are `factor` times as large, with the vectors that `rescale_rows` wrote."""
        return self

    def merged(self, counts: np.ndarray) -> Self:
        """The loss for rows that each stand for so many equal ones, and have the scale counts^(1/p)."""
        return self

    def rescale_rows(self, factor: float, out: tuple[np.ndarray, ...]) -> None:
        """Write the row data for residuals that are `factor` times as large."""

    def smoothed_model(self, rows: tuple[np.ndarray, ...], scales: np.ndarray, now: Smoothing) -> "smoothing.ModelSums":
        """Write the gradient and the weights for a step of Newton's method. `rows` is (r, g, w, y)."""
        return smoothing.linearise(rows, scales, now, self.quantile_skew)
