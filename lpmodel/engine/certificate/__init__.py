"""The judge of every backend: value, gap and feasibility, from the user's own float64 numbers and the returned point.

Let each term have the value f(r) and the multipliers y, the stacked limits C have μ (positive only at lower limits and
negative only at upper ones), and each term constraint the multiplier ω. Let c be the cost, plus ω times each term
constraint's cost. If the

    defect = Σ Aᵀy + Cᵀμ − c

is zero, then no feasible point has an objective below

    Σ (yᵀr − f*(y)) + cᵀx − Σ|μ|·slack − Σ ω·limit

where f* is the conjugate (`bound`). The multipliers are only hints. `repair` moves them until the defect is tiny, and
`proof` charges the bound for what is left and for all rounding. `evaluation` measures the point itself, in
double-double arithmetic where that matters, and `rounding` what holding it in float64 costs. `verdict` weighs the two.
"""

from .claim import Claim
from .evaluation import Evaluation
from .judge import judge
from .verdict import Verdict

__all__ = ["Claim", "Evaluation", "Verdict", "judge"]
