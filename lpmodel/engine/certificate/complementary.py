"""The multipliers that can prove an objective of exactly zero.

A relative gap leaves no room there, so nothing may be lost to complementarity: a row with a residual, and a limit with
any slack or breach, must have no multiplier at all.
"""

import numpy as np

from ..linalg.blocks import Block
from ..linalg.rows import rowless
from .claim import Claim, Hint
from .evaluation import Evaluation


def complementary(claim: Claim, point: Evaluation) -> Claim:
    """The claim at this point, without the multipliers that are not complementary to it."""
    prepared = point.prepared
    slack = np.where(claim.multipliers > 0, point.above_lower, point.below_upper)
    tight_term_constraints = point.spent >= [constraint.limit for constraint in prepared.problem.term_constraints]
    hints = []
    for hint, data, term, measure in zip(claim.hints, prepared.terms, point.terms, point.measures, strict=True):
        counts = measure.in_objective or tight_term_constraints[measure.term_constraint]
        has_kink = measure.degree == 1 and not data.huber_threshold
        if hint.y is None or not (counts and has_kink):
            hints.append(Hint())
            continue
        y = data.rows.vector()
        data.rows.sweep(_at_kinks, read=[hint.y, term.residuals], write=[y])
        hints.append(Hint(y, hint.multiple))
    multipliers = np.where(slack != 0, 0.0, claim.multipliers)
    return Claim(point.x, hints, multipliers, claim.term_multipliers * tight_term_constraints, claim.exponent)


@rowless
def _at_kinks(block: Block, y: np.ndarray, residuals: np.ndarray, kept: np.ndarray) -> None:
    kept[:] = np.where(residuals == 0, y, 0.0)
