"""Evaluate a claim on the user's rows. The symbols are those of the package's docstring."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..design.blocks import Block
from ..design.factor import EPS
from ..design.prepared import Prepared
from ..design.rows import Vector, rowless
from ..design.sums import Norm, conjugate, norm
from ..result import KKT
from .bound import exponent, lower_bound, with_ridge
from .kkt import row_residuals
from .repair import equality_multipliers, least_change

FEASIBILITY = 1e-9
# Aᵀy + Cᵀμ − s counts as zero within this many roundings of its terms: the multipliers are then exact for data that
# differ from the user's by that much.
_ROUNDINGS = 16
_MOST_REPAIRS = 10


class Claim(NamedTuple):
    """A point in the user's coordinates, with hints for its proof."""

    x: np.ndarray
    y: Vector | None
    multipliers: np.ndarray
    split: Any = None
    unit: float = 1.0  # of the split's u and v


@dataclass(frozen=True)
class Verdict:
    x: np.ndarray
    residuals: Vector
    norm: float
    value: float  # N
    objective: float
    lower_bound: float
    allowance: float  # the rounding error of the residuals
    feasible: bool
    dual: Vector
    multipliers: np.ndarray
    kkt: KKT

    @property
    def gap(self) -> float:
        return 0.0 if self.value == 0 else max(0.0, 1 - self.lower_bound / self.value) if self.value < np.inf else 1.0

    def with_bound(self, bound: float) -> "Verdict":
        """The same, with a lower bound that was proven at another point."""
        return replace(self, lower_bound=max(self.lower_bound, min(bound, self.value) if self.feasible else bound))

    def proven(self, tol: float) -> bool:
        return bool(
            self.feasible
            and self.value + self.allowance < np.inf
            and self.value - self.lower_bound <= tol * self.value + self.allowance
        )


class _Audit(NamedTuple):
    """What one pass over the rows tells about y."""

    level: float  # yᵀr
    dual_norm: Norm
    y_size: Norm
    product: np.ndarray  # Aᵀy
    terms: np.ndarray  # |A|ᵀ|y|


def claim_of_dual(prepared: Prepared, x: np.ndarray, dual: Any) -> Claim:
    """A claim from the user, whose `dual` is in the form of `Result.dual`, or None."""
    rows = prepared.rows
    y = None if dual is None else rows.vector()
    if dual is not None:
        rows.sweep(_from_dual, read=[rows.adopt(dual)], write=[y])
    return Claim(x, y, np.zeros(len(prepared.limits.lower)))


def judge(prepared: Prepared, claim: Claim) -> Verdict:
    """Everything that can be proven about a claim."""
    rows, p, x, ridge = prepared.rows, prepared.problem.p, claim.x, prepared.problem.ridge
    if claim.y is None:
        claim = claim._replace(y=rows.vector())
        rows.sweep(_zero, write=[claim.y])
    residuals, x_size = rows.vector(), np.abs(prepared.factor.without_null_part(x))
    data, rounding, audit = rows.sweep(_measure, x, x_size, p, read=[prepared.b, claim.y], write=[residuals])
    ridge_root = 0.0 if ridge is None else norm(np.sqrt(ridge) * x)
    value, allowance = with_ridge(data.value, ridge_root, p), 10 * EPS * rounding.value
    proof = _Proof(prepared, claim, residuals, _Audit(*audit), value)

    broken = violation(prepared, x, data.value)
    if value <= allowance:  # an exact fit, whose conditions hold with all multipliers zero
        kkt = KKT(broken, 0.0, 0.0)
    else:
        mismatch, *of_rows = row_residuals(
            rows, residuals, claim.y, claim.split, claim.unit, proof.multiple, (data.value, ridge_root), p
        )
        kkt = KKT(max(broken, float(max(mismatch - allowance, 0) / value)), *proof.kkt(*of_rows))

    bound = min(proof.bound(), value) if value < np.inf and proof.repair() else 0.0
    multiple = proof.multiple if bound > 0 else 0.0
    dual = rows.vector()
    rows.sweep(_as_dual, multiple, read=[proof.y], write=[dual])
    objective = data.value ** exponent(p) + np.float64(ridge_root) ** 2
    return Verdict(
        x=x,
        residuals=residuals,
        norm=float(data.value),
        value=float(value),
        objective=float(objective),
        lower_bound=float(bound),
        allowance=float(allowance),
        feasible=broken <= FEASIBILITY,
        dual=dual,
        multipliers=multiple * proof.mu if multiple else np.zeros(len(proof.mu)),
        kkt=kkt,
    )


def violation(prepared: Prepared, x: np.ndarray, data_norm: float) -> float:
    """The largest violation of a limit, relative to the size of its terms."""
    if not np.isfinite(x).all():
        return np.inf
    if not prepared.problem.constrained:
        return 0.0
    C, lower, upper = prepared.limits
    values = C @ x
    excess, limit = np.maximum(lower - values, values - upper), np.abs(np.where(values < lower, lower, upper))
    if not (excess > 0).any():
        return 0.0
    # A limit of zero on coefficients that are zero has no size of its own. It is given a thousandth of the size at
    # which those coefficients would change the fit by as much as its residuals.
    m, p = prepared.rows.m, prepared.problem.p
    natural = 1e-3 * data_norm * m ** (0.5 - 1 / p) / prepared.factor.column_norms
    size = abs(C) @ np.abs(x) + np.where(limit > 0, limit, abs(C) @ natural)
    return float((excess / size)[excess > 0].max())


class _Proof:
    """The multipliers y, μ and s of one claim."""

    def __init__(self, prepared: Prepared, claim: Claim, residuals: Vector, audit: _Audit, value: float) -> None:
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

    def _defect(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Aᵀy + Cᵀμ − s, the size of its terms, and a size for columns in which all terms happen to vanish."""
        typical = self.prepared.factor.column_norms * (self.audit.y_size.value / self.prepared.rows.m**0.5)
        if self.prepared.plain:
            return self.audit.product, self.audit.terms, typical
        defect = self.audit.product + self.mu @ self.C - self.s
        return defect, self.audit.terms + np.abs(self.mu) @ abs(self.C) + np.abs(self.s), typical

    def kkt(self, stationarity: float, complementarity: float, total: float) -> tuple[float, float]:
        """Stationarity and complementarity of the whole problem, given those of the rows."""
        defect, terms, typical = self._defect()
        of_columns = (np.abs(defect) / (terms + 1e-3 * typical + 1e-300)).max()
        total = np.float64(total) + self.s @ self.x
        complementarity += self.multiple * np.abs(self._slack_terms()).sum()
        return float(max(stationarity / total, of_columns)), float(abs(complementarity) / total)

    def repair(self) -> bool:
        """Make the defect vanish to rounding error, and say whether that worked."""
        first_size = self.audit.y_size.value
        for _ in range(_MOST_REPAIRS):
            if self.prepared.problem.ridge is not None:
                # s can take up any defect in its own column, at a cost of defect²/kappa; do so where that is nothing.
                defect = self._defect()[0]
                self.s = self.s + np.where(np.abs(defect) <= EPS * np.sqrt(self.kappa) * self.value**0.5, defect, 0.0)
            defect, terms, typical = self._defect()
            noise = _ROUNDINGS * EPS * (terms + typical) + 1e-300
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
            audit = rows.sweep(_move, change.along, self.p, read=[self.residuals, before], write=[self.y])
            self.audit = _Audit(*audit)
        return False

    def _move_multipliers(self, change: np.ndarray) -> None:
        """An inequality whose multiplier is all but cancelled is not active, and drops out."""
        _, lower, upper = self.prepared.limits
        moved = self.mu + change
        self.mu = np.where((lower == upper) | (moved * np.sign(self.mu) > 0.01 * np.abs(self.mu)), moved, 0.0)

    def bound(self) -> float:
        level, curvature = self.audit.level, 0.0
        if not self.prepared.plain:
            level += self.s @ self.x - self._slack_terms().sum()
            held = self.s != 0
            curvature = exponent(self.p) / 2 * norm(self.s[held] / np.sqrt(self.kappa[held]) / self.value**0.5) ** 2
        return lower_bound(self.value, level, self.audit.dual_norm.value, curvature, self.p)


def _audit(block: Block, r: np.ndarray, y: np.ndarray, x_size: np.ndarray, p: float) -> tuple[np.ndarray, tuple]:
    row_size, product, terms = block.audit(x_size, y)
    return row_size, (r @ y, Norm.of(y, conjugate(p)), Norm.of(y, 2.0), product, terms)


def _measure(
    block: Block, b: np.ndarray, y: np.ndarray, residuals: np.ndarray, x: np.ndarray, x_size: np.ndarray, p: float
) -> tuple[Norm, Norm, tuple]:
    np.subtract(b, block.unscaled.dot(x), out=residuals)
    r = block.scaled(residuals)
    row_size, audit = _audit(block, r, y, x_size, p)
    row_size += np.abs(block.scaled(b))
    return Norm.of(r, p), Norm.of(row_size, p), audit


def _move(block: Block, residuals: np.ndarray, before: np.ndarray, y: np.ndarray, along: np.ndarray, p: float) -> tuple:
    np.add(before, block.dot(along), out=y)
    return _audit(block, block.scaled(residuals), y, np.zeros(len(along)), p)[1]


@rowless
def _zero(block: Block, y: np.ndarray) -> None:
    y[:] = 0


@rowless
def _as_dual(block: Block, y: np.ndarray, dual: np.ndarray, multiple: float) -> None:
    dual[:] = block.scaled(multiple * y) if multiple else 0.0


@rowless
def _from_dual(block: Block, dual: np.ndarray, y: np.ndarray) -> None:
    y[:] = dual if block.scale is None else np.where(block.scale > 0, dual / block.scale, 0.0)
