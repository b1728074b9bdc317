"""What every report says about its verdicts and its terms."""

from collections.abc import Sequence

from .blocks import Block, Definitions, Heading
from .records import CheckRecord
from .tables import NO_FIGURE

PLOTS = (
    "A line shows how far a solver's running value is from the best answer; it dips where an infeasible iterate "
    "crosses that value. A dot is the gap proven afterwards, and the dotted line is the tolerance."
)


_SOLVERS = {
    "specialized": "lpmodel's own interior-point method",
    "ipopt": "IPOPT, given the problem in Pyomo",
    "clarabel": "Clarabel, given the problem in CVXPY",
}
_TERMS = {
    "agree": "Every backend's answer is proven, and no two answers conflict.",
    "disagree": "Two claims cannot both hold, as when one backend's point beats another's lower bound.",
    "no verdict": "Nothing conflicts, but a backend is unproven or gave no result, or the answers cannot be compared.",
    "Status, proven": (
        'Only "optimal" is proven: a lower bound, computed from the data, shows that the answer is within the '
        "tolerance of the minimum, apart from what rounding costs. The solver's own word counts for nothing."
    ),
    "Norm, objective": (
        "For a fit, the weighted p-norm of the residuals b − A x, without any ridge term. For a sum of terms, its "
        "value; a model's own objective may differ from that by a constant, a sign or a power. Coefficients are "
        "not compared, since they need not be unique."
    ),
    "Gap": (
        "A proven bound on how far the answer is from the minimum, as a share of the norm (with any ridge term), or "
        "of the sum of the terms' absolute values."
    ),
    "Distance": "How far the answer lies from the best backend's, on the scale of the gap, recomputed from the data.",
    "KKT": (
        "The relative errors in the Karush–Kuhn–Tucker conditions, all 0 at an exact minimum. Primal: the constraints "
        "hold. Stationarity: the multipliers balance the gradient. Complementarity: only limits that are reached have "
        "multipliers."
    ),
    "Seconds": "The time of the solve. A backend's first call includes importing it.",
    NO_FIGURE: "There is no figure, or it is not finite.",
}


def tally(checks: Sequence[CheckRecord]) -> str:
    verdicts = [check["verdict"] for check in checks]
    others = [(verdicts.count("disagree"), "in disagreement"), (verdicts.count("no verdict"), "with no verdict")]
    agreeing = (
        f"{verdicts.count('agree'):,} of {len(checks):,} cross-check{' agrees' if len(checks) == 1 else 's agree'}"
    )
    return "; ".join([agreeing, *(f"{count:,} {words}" for count, words in others if count)]) + "."


def glossary(checks: Sequence[CheckRecord]) -> list[Block]:
    used = {name for check in checks for name in check["backends"]}
    solvers = "".join(f' "{name}" is {solver}.' for name, solver in _SOLVERS.items() if name in used)
    return [Heading("Terms"), Definitions({"Backend": f"One way to solve the problem.{solvers}", **_TERMS})]
