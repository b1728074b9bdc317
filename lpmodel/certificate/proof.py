"""The multipliers of a claim, from hints to a lower bound. The symbols are those of the package's docstring."""

from typing import NamedTuple

import numpy as np

from ..design.blocks import Block
from ..design.factor import EPS
from ..design.prepared import Prepared
from ..design.rows import Vector
from ..design.sums import Norm, conjugate, norm
from ..problem.checking import exponent
from .bound import lower_bound
from .repair import equality_multipliers, least_change
from .verdict import Claim

# Aᵀy + Cᵀμ − s counts as zero within this many roundings of its terms: the multipliers are then exact for data that
# differ from the user's by that much.
_ROUNDINGS = 16
_MOST_REPAIRS, _REPAIRS_WITH_ALL_LIMITS = 12, 4


class Audit(NamedTuple):
    """What one pass over the rows tells about y."""

    level: float  # yᵀr
    dual_norm: Norm
    y_size: Norm
    product: np.ndarray  # Aᵀy
    terms: np.ndarray  # |A|ᵀ|y|


class Proof:
    """The multipliers y, μ and s of one claim."""

    def __init__(self, prepared: Prepared, claim: Claim, residuals: Vector, audit: Audit, value: float) -> None:
        self.prepared, self.x, self.y, self.residuals = prepared, claim.x, claim.y, residuals
        self.audit, self.value, self.p = audit, value, prepared.problem.p
        (self.C, lower, upper), ridge = prepared.limits, prepared.problem.ridge
        self.above_lower, self.below_upper = self.C @ self.x - lower, upper - self.C @ self.x
        self.mu = self._with_valid_signs(claim.multipliers)
        # The ridge part of N has the gradient kappa·x. Any smaller kappa belongs to a smaller ridge, and is safe.
        self.kappa = np.zeros(len(self.x))
        if ridge is not None and 0 < value < np.inf:
            power = exponent(self.p)
            self.kappa = np.exp(np.minimum(np.log(2 * ridge / power) + (1 - power) * np.log(value), 400))
        self.s = self.kappa * self.x
        if len(self.mu) and not prepared.sparse and (equal := lower == upper).any():
            self.mu[equal] += equality_multipliers(prepared, equal, self._defect()[0])

    def _with_valid_signs(self, mu: np.ndarray) -> np.ndarray:
        if not len(mu):
            return mu
        return np.where(np.isfinite(mu) & np.isfinite(np.where(mu > 0, self.above_lower, self.below_upper)), mu, 0.0)

    @property
    def multiple(self) -> float:
        """The factor that makes these the multipliers of N. Only a ridge term fixes their scale by itself."""
        size = self.audit.dual_norm.value
        return float(1 / size) if self.prepared.problem.ridge is None and 0 < size < np.inf else 1.0

    def _slack_terms(self) -> np.ndarray:
        active = self.mu != 0
        return np.abs(self.mu[active]) * np.where(self.mu > 0, self.above_lower, self.below_upper)[active]

    def _defect(self) -> tuple[np.ndarray, np.ndarray]:
        """Aᵀy + Cᵀμ − s, and the size of its terms."""
        if self.prepared.plain:
            return self.audit.product, self.audit.terms
        defect = self.audit.product + self.mu @ self.C - self.s
        return defect, self.audit.terms + np.abs(self.mu) @ abs(self.C) + np.abs(self.s)

    @property
    def _typical_y(self) -> float:
        return self.audit.y_size.value / self.prepared.rows.m**0.5

    def _noise(self, defect: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """The rounding error of the defect.

        In a column whose y all happen to vanish, they are only known to within the rounding of a typical y.
        """
        noise = _ROUNDINGS * EPS * terms + 1e-300
        if (np.abs(defect) <= noise).all():
            return noise
        return noise + _ROUNDINGS * EPS * self._typical_y * self.prepared.typical_column_norms

    def kkt(self, stationarity: float, complementarity: float, total: float) -> tuple[float, float]:
        """Stationarity and complementarity of the whole problem, given those of the rows."""
        (defect, terms), typical = self._defect(), self._typical_y * self.prepared.factor.column_norms
        of_columns = (np.abs(defect) / (terms + 1e-3 * typical + 1e-300)).max()
        total = np.float64(total) + self.s @ self.x
        complementarity += self.multiple * np.abs(self._slack_terms()).sum()
        return float(max(stationarity / total, of_columns)), float(abs(complementarity) / total)

    def repair(self) -> bool:
        """Make the defect vanish to rounding error, and say whether that worked."""
        first_size = self.audit.y_size.value
        for attempt in range(_MOST_REPAIRS):
            if attempt == _REPAIRS_WITH_ALL_LIMITS and len(self.mu):
                self._drop_slack_limits()
            if self.prepared.problem.ridge is not None:
                # s can take up any defect in its own column, at a cost of defect²/kappa; do so where that is nothing.
                defect = self._defect()[0]
                self.s = self.s + np.where(np.abs(defect) <= EPS * np.sqrt(self.kappa) * self.value**0.5, defect, 0.0)
            defect, terms = self._defect()
            noise = self._noise(defect, terms)
            if not np.isfinite(noise).all():
                return False
            if (np.abs(defect) <= noise).all():
                return True
            y_size = self.audit.y_size.value
            if self.prepared.plain and y_size <= 1e-12 * first_size:  # y lay in the range of A, and nothing is left
                return False
            ridge_size = np.sqrt(self.kappa) * np.sqrt(self.value)
            change = least_change(self.prepared, defect, noise, y_size, self.mu, ridge_size)
            if not self.prepared.plain:
                self._move_multipliers(change.multipliers)
                self.s = self.s + change.ridge
            rows, before = self.prepared.rows, self.y
            self.y = rows.vector()
            self.audit = rows.sweep(_move, change.along, self.p, read=[self.residuals, before], write=[self.y])
        return False

    def _move_multipliers(self, change: np.ndarray) -> None:
        """An inequality whose multiplier is all but cancelled is not active, and drops out."""
        _, lower, upper = self.prepared.limits
        moved = self.mu + change
        self.mu = np.where((lower == upper) | (moved * np.sign(self.mu) > 0.01 * np.abs(self.mu)), moved, 0.0)

    def _drop_slack_limits(self) -> None:
        """Zero the multipliers that are smaller than their slack, each in its own units.

        Along a direction that only slack limits see, they must vanish exactly, which no small change achieves.
        """
        lengths = abs(self.C) @ (1 / self.prepared.factor.column_norms)
        slack = np.minimum(self.above_lower, self.below_upper) / lengths / self.value
        self.mu = np.where(np.abs(self.mu) * lengths < 1e-3 * slack * self.audit.y_size.value, 0.0, self.mu)

    def bound(self, idle: np.ndarray) -> float:
        """`idle` is the part of x that does not move the fit. It does add to the rounding error of the level."""
        level, curvature = self.audit.level, 0.0
        if idle.any():
            level -= (2 * EPS * self.audit.terms + np.abs(self._defect()[0])) @ np.abs(idle)
        if not self.prepared.plain:
            level += self.s @ self.x - self._slack_terms().sum()
            held = self.s != 0
            curvature = exponent(self.p) / 2 * norm(self.s[held] / np.sqrt(self.kappa[held]) / self.value**0.5) ** 2
        return lower_bound(self.value, level, self.audit.dual_norm.value, curvature, self.p)


def audit_block(block: Block, r: np.ndarray, y: np.ndarray, x_size: np.ndarray, p: float) -> tuple[np.ndarray, Audit]:
    row_size, product, terms = block.audit(x_size, y)
    return row_size, Audit(r @ y, Norm.of(y, conjugate(p)), Norm.of(y, 2.0), product, terms)


def _move(block: Block, residuals: np.ndarray, before: np.ndarray, y: np.ndarray, along: np.ndarray, p: float) -> Audit:
    np.add(before, block.dot(along), out=y)
    return audit_block(block, block.scaled(residuals), y, np.zeros(len(along)), p)[1]
