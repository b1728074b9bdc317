"""Evaluate a claim, and prove what can be proven about it."""

import numpy as np

from ...problem.powers import times_power_of_two
from ..workspace import Workspace
from ..workspace.basis import WorkingBasis
from .claim import Claim
from .evaluation import Evaluation
from .kkt import kkt_residuals
from .multipliers import Multipliers
from .proof import prove
from .verdict import Verdict


def judge(
    workspace: Workspace, basis: WorkingBasis, claim: Claim, tol: float, x_size: np.ndarray | None = None
) -> Verdict:
    """Measure the claimed point, and prove a lower bound from the claimed multipliers.

    Every sum is over the user's own rows. The basis only serves to measure the defect and to find repairs.
    `x_size` stands for |x| in the allowance for rounding, so that a part of x in the null space does not inflate it.
    """
    point = Evaluation(workspace, claim, tol)
    if point.exponent != claim.exponent:  # the objective is out of range in the claim's unit
        # The multipliers are only a hint, so their factor may be capped where its square would overflow.
        factor = float(times_power_of_two(1.0, min(claim.exponent - point.exponent, 500)))
        duals = [dual._replace(multiple=factor * dual.multiple) for dual in claim.duals]
        claim = Claim(claim.x, duals, factor * claim.multipliers, factor * claim.term_multipliers, point.exponent)
        point = Evaluation(workspace, claim, tol)
    multipliers = Multipliers(basis, point, claim.multipliers, claim.term_multipliers)
    kkt = kkt_residuals(multipliers, claim.duals)
    return Verdict(point, prove(multipliers, tol), kkt, tol, x_size)
