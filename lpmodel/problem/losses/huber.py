"""Huber's loss. Its size sums r²/(2·threshold) up to each row's threshold, and |r| − threshold/2 beyond it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ...kernels import smoothing
from ..kinds import Vector, local
from .loss import KktSums, Loss, Smoothing
from .newton_block import Expansion, Linearisation, NewtonBlock, RightSide, Step, Target
from .norms import Norm


class _Elimination(NamedTuple):
    """What eliminating de needs for each row. `absolute` is the linearisation of the ℓ1 row alone."""

    absolute: Linearisation
    y: np.ndarray
    compliance: np.ndarray
    share: np.ndarray  # of a change in r that goes to u − v
    mismatch: np.ndarray  # compliance·y − e
    mass_per_e: np.ndarray  # at a fixed r


class HuberBlock(NewtonBlock):
    """The ℓ1 row with a quadratic part e: r = u − v + e, where e costs e²/(2·compliance).

    The compliance is the threshold over the slope. The condition e = compliance·y is linearised as
    de = compliance·dy + (compliance·y − e) − e·dkappa, and eliminating de leaves a row of the same form as any other.
    """

    extra_variables = 1

    def start(self, r: np.ndarray, width: float, slope: float) -> float:
        threshold = local(self.loss.row_data[0])
        (e,) = self.variables.extra
        e[:] = np.clip(r, -threshold, threshold) * (threshold / (threshold + width))
        return super().start(r - e, width, slope)

    def advance(self, step: Step, y: np.ndarray) -> np.ndarray:
        (e,) = self.variables.extra
        e += step.primal * self.changes.extra[0]
        return super().advance(step, y) + e

    def linearise(self, may_write: bool) -> Linearisation:
        self._elimination = self._eliminate(may_write)
        absolute, _, compliance, share, _, mass_per_e = self._elimination
        (e,) = self.variables.extra
        quadratic = e @ (e / compliance) / 2
        return Linearisation(
            D=share * absolute.D,
            w=share * (absolute.w + absolute.D * e),
            complementarity=absolute.complementarity,
            mass=absolute.mass + quadratic,
            corner=absolute.corner + quadratic + mass_per_e @ (share * (compliance * absolute.w - e)),
            mass_slopes=absolute.w + mass_per_e * (share * compliance * absolute.D),
        )

    def right_side(self, second_order: float) -> RightSide:
        absolute, y, compliance, share, mismatch, mass_per_e = self._elimination
        plain = super().right_side(second_order)
        h = plain.base - y
        return RightSide(
            base=y + share * (h - absolute.D * mismatch),
            per_mu=share * plain.per_mu,
            constant=plain.constant + mass_per_e @ (share * (compliance * h + mismatch)),
            constant_per_mu=plain.constant_per_mu + mass_per_e @ (share * compliance * plain.per_mu),
        )

    def expand(self, fitted: np.ndarray, dkappa: float, target: Target) -> Expansion:
        absolute, y, compliance, share, mismatch, _ = self._elimination
        plain = super().right_side(target.second_order)
        dy_at_fixed_e = plain.base + target.mu * plain.per_mu - y + absolute.w * dkappa - absolute.D * fitted
        (de,) = self.changes.extra
        de[:] = share * (compliance * dy_at_fixed_e + mismatch - self.variables.extra[0] * dkappa)
        return super().expand(fitted + de, dkappa, target)

    @cached_property
    def _elimination(self) -> _Elimination:
        return self._eliminate(may_write=False)

    def _eliminate(self, may_write: bool) -> _Elimination:
        absolute = super().linearise(may_write)
        (e,) = self.variables.extra
        compliance = local(self.loss.row_data[0]) / self.slope
        y = (self.variables.z_v - self.variables.z_u) / 2
        share = 1 / (1 + compliance * absolute.D)
        return _Elimination(absolute, y, compliance, share, compliance * y - e, e / compliance - absolute.w)


@dataclass(frozen=True, eq=False)
class HuberLoss(Loss):
    """p and the degree are 1, and `row_data` holds the thresholds. The methods are described in `Loss`."""

    mean_threshold: float = 1.0

    newton_block: ClassVar[type[NewtonBlock]] = HuberBlock
    is_homogeneous: ClassVar[bool] = False

    @property
    def threshold(self) -> np.ndarray:
        return local(self.row_data[0])

    def size(self, r: np.ndarray) -> Norm:
        whole = np.abs(r)
        within = np.minimum(whole, self.threshold)
        return Norm.of(within * (within / (2 * self.threshold)) + (whole - within), 1.0)

    def steepest_slope(self, r: np.ndarray, error: np.ndarray | float = 0.0) -> float:
        return min(float(((np.abs(r) + error) / self.threshold).max()), 1.0)

    def dual_curvature(self, y: np.ndarray) -> float:
        return float((self.threshold * y) @ y / 2)

    def kkt_sums(self, r: np.ndarray, y: np.ndarray, multiple: float, size: float, slope: float) -> KktSums:
        within = np.clip(r, -self.threshold, self.threshold)
        gradient = slope * within / self.threshold
        beyond = super().kkt_sums(r - within, y, multiple, size, slope)
        stationarity = beyond.stationarity + np.abs(within * (gradient - multiple * y)).sum()
        return beyond._replace(stationarity=stationarity, mass=beyond.mass + within @ gradient)

    def most_length(self, size: float, m: int) -> float:
        return size + np.sqrt(2 * size * self.mean_threshold * m)

    def typical_length(self, size: float, m: int) -> float:
        return super().typical_length(size, m) + np.sqrt(2 * size * self.mean_threshold)

    def typical_slope(self, size: float, m: int) -> float:
        return min(1.0, np.sqrt(2 * size / (m * self.mean_threshold)))

    def log2_typical_residual(self, log2_row_size: float) -> float:
        return np.logaddexp2(log2_row_size, (np.log2(2 * self.mean_threshold) + log2_row_size) / 2)

    def slope_at_residual(self, residual: float) -> float:
        return min(1.0, residual / self.mean_threshold)

    def rescaled(self, factor: float, row_data: tuple[Vector, ...]) -> Self:
        return replace(self, row_data=row_data, mean_threshold=factor * self.mean_threshold)

    def merged(self, counts: np.ndarray) -> Self:
        """Only rows without weights are merged, and those all have one threshold."""
        thresholds = self.threshold[0] * counts
        return replace(self, row_data=(thresholds,), mean_threshold=float(thresholds.mean()))

    def rescale_rows(self, factor: float, out: tuple[np.ndarray, ...]) -> None:
        np.multiply(self.threshold, factor, out=out[0])

    def smoothed_model(self, rows: tuple[np.ndarray, ...], scales: np.ndarray, now: Smoothing) -> "smoothing.ModelSums":
        return smoothing.linearise_huber(rows, scales, now, self.threshold)
