"""The judge of every backend: value, gap and feasibility, from the user's own float64 numbers and the returned point.

Let each term have the value f(r) and the multipliers y, the stacked limits C have μ (positive only at lower limits and
negative only at upper ones), and each term constraint the multiplier ω. Let c be the cost, plus ω times each term
constraint's cost. The *defect* is the residual of the dual equation:

    defect = Σ Aᵀy + Cᵀμ − c

If it is zero, then by weak duality no feasible point has an objective below

    Σ (yᵀr − f*(y)) + cᵀx − Σ|μ|·slack − Σ ω·limit

where f* is the conjugate. `judge` takes these steps:

1. `evaluation` measures the point, in double-double arithmetic where that matters.
2. `repair` moves the solver's `multipliers` until the defect is tiny.
3. `proof` computes the `bound`, less the `charge` for the defect that is left, and less all rounding.
4. `verdict` compares the two. It allows for a slight `violation` of the limits, and for the `rounding` of x, as far as
   `tolerances` says.
"""

from .claim import Claim, Split, TermDual
from .evaluation import Evaluation
from .judge import judge
from .verdict import Verdict

__all__ = ["Claim", "Evaluation", "Split", "TermDual", "Verdict", "judge"]
