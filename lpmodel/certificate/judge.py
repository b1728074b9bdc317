"""Evaluate a claim on the user's rows."""

from typing import Any

import numpy as np

from ..design.blocks import Block
from ..design.factor import EPS
from ..design.prepared import Prepared
from ..design.rows import rowless
from ..design.sums import Norm
from ..problem.checking import exponent
from ..result import KKT
from .bound import root_of_ridge, with_ridge
from .kkt import row_residuals
from .limits import violation
from .proof import Audit, Proof, audit_block
from .verdict import FEASIBILITY, ROUNDED_VIOLATION, Claim, Verdict

# Coefficients so large that their rounding rivals b itself excuse nothing beyond this fraction of it.
_MOST_ROUNDING = 1e-2


def claim_of_dual(prepared: Prepared, x: np.ndarray, dual: Any) -> Claim:
    """A claim from the user, whose `dual` is in the form of `Result.dual`, or None."""
    rows, y = prepared.rows, None
    if dual is not None:
        y = rows.vector()
        rows.sweep(_from_dual, read=[rows.adopt(dual)], write=[y])
    return Claim(x, y, np.zeros(len(prepared.limits.lower)))


def judge(prepared: Prepared, claim: Claim) -> Verdict:
    """Everything that can be proven about a claim."""
    rows, p, x, ridge = prepared.rows, prepared.problem.p, claim.x, prepared.problem.ridge
    if claim.y is None:
        claim = claim._replace(y=rows.vector())
        rows.sweep(_zero, write=[claim.y])
    residuals, essential = rows.vector(), prepared.essential_part(x)
    data, rounding, audit = rows.sweep(_measure, x, np.abs(essential), p, read=[prepared.b, claim.y], write=[residuals])
    ridge_root = root_of_ridge(ridge, x)
    value, b_size = with_ridge(data.value, ridge_root, p), prepared.factor.b_norm * rows.m ** max(0, 1 / p - 0.5)
    allowance = min(10 * EPS * rounding.value, _MOST_ROUNDING * b_size)
    proof = Proof(prepared, claim, residuals, audit, value)

    broken = violation(prepared, x, data.value)
    if value <= allowance:  # an exact fit, whose conditions hold with all multipliers zero
        kkt = KKT(broken, 0.0, 0.0)
    else:
        mismatch, *of_rows = row_residuals(
            rows, residuals, claim.y, claim.split, claim.unit, proof.multiple, (data.value, ridge_root), p
        )
        kkt = KKT(max(broken, float(max(mismatch - allowance, 0) / value)), *proof.kkt(*of_rows))

    bound = proof.bound(x - essential) if value < np.inf and proof.repair() else 0.0
    if broken > ROUNDED_VIOLATION and bound - value > 10 * FEASIBILITY * value + allowance:
        # No feasible point is this good, so the violation matters, however small it looks beside its terms.
        broken = max(broken, float(1 - value / bound))
        kkt = kkt._replace(primal=max(kkt.primal, broken))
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
        lower_bound=float(min(bound, value) if broken <= FEASIBILITY else bound),
        allowance=float(allowance),
        violation=broken,
        dual=dual,
        multipliers=multiple * proof.mu if multiple else np.zeros(len(proof.mu)),
        kkt=kkt,
    )


def _measure(
    block: Block, b: np.ndarray, y: np.ndarray, residuals: np.ndarray, x: np.ndarray, x_size: np.ndarray, p: float
) -> tuple[Norm, Norm, Audit]:
    np.subtract(b, block.unscaled.dot(x), out=residuals)
    r = block.scaled(residuals)
    row_size, audit = audit_block(block, r, y, x_size, p)
    row_size += np.abs(block.scaled(b))
    return Norm.of(r, p), Norm.of(row_size, p), audit


@rowless
def _zero(block: Block, y: np.ndarray) -> None:
    y[:] = 0


@rowless
def _as_dual(block: Block, y: np.ndarray, dual: np.ndarray, multiple: float) -> None:
    dual[:] = block.scaled(multiple * y) if multiple else 0.0


@rowless
def _from_dual(block: Block, dual: np.ndarray, y: np.ndarray) -> None:
    y[:] = dual if block.scale is None else np.where(block.scale > 0, dual / block.scale, 0.0)
