"""The judge of every backend: norm, gap and feasibility, from the user's data and the returned point alone.

With r the scaled residuals, N = F^(1/p), C the stacked limits, and any y, μ and s that satisfy

    Aᵀy + Cᵀμ = s        (μ > 0 only at lower limits and < 0 only at upper ones; s = 0 where there is no ridge)

every feasible x' has  yᵀr(x') + sᵀx' ≥ yᵀr + sᵀx − Σ|μ|·slack.  Hölder's and Fenchel's inequalities turn that into a
lower bound on N (`bound`). The multipliers are only hints: `repair` first moves them until the equation holds to
rounding error, and if it cannot, the bound is zero.
"""

from .judge import claim_of_dual, judge
from .limits import violation
from .verdict import FEASIBILITY, ROUNDED_VIOLATION, Claim, Verdict

__all__ = ["FEASIBILITY", "ROUNDED_VIOLATION", "Claim", "Verdict", "claim_of_dual", "judge", "violation"]
