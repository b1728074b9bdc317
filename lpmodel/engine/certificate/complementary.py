"""The multipliers that can prove an objective of exactly zero.

A relative gap leaves no room there, so nothing may be lost to complementarity: a row with a residual, and a limit with
any slack or breach, must have no multiplier at all.
"""

import numpy as np

from ..linalg.blocks import Block
from ..linalg.rows import rowless
from .claim import Claim, TermDual
from .evaluation import Evaluation


def complementary(claim: Claim, point: Evaluation) -> Claim:
    """The claim at this point, without the multipliers that are not complementary to it."""
    is_tight = point.constraint_values >= point.workspace.problem.term_limits
    duals = []
    for dual, term in zip(claim.duals, point.terms, strict=True):
        counts = term.loss.in_objective or is_tight[term.loss.constraint]
        # Only a norm has a kink at a zero residual. Any other loss has the slope zero there.
        if dual.y is None or not (counts and term.loss.is_norm):
            duals.append(TermDual())
            continue
        y = term.data.rows.vector()
        term.data.rows.sweep(_at_zero_residuals, read=[dual.y, term.residuals], write=[y])
        duals.append(TermDual(y, dual.multiple))
    multipliers = np.where(point.slacks_for(claim.multipliers) != 0, 0.0, claim.multipliers)
    return Claim(point.x, duals, multipliers, claim.term_multipliers * is_tight, claim.exponent)


@rowless
def _at_zero_residuals(block: Block, y: np.ndarray, residuals: np.ndarray, out: np.ndarray) -> None:
    out[:] = np.where(residuals == 0, y, 0.0)
