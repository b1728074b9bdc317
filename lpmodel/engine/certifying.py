"""Judge a point that comes from outside."""

from functools import cache

import numpy as np

from ..problem.kinds import PerRow
from .backends import BACKENDS
from .certificate import Claim, Evaluation, Verdict, judge
from .certificate.claim import Hint
from .general import best_outcome
from .linalg.blocks import Block
from .linalg.residuals import unscaled
from .linalg.rows import Rows, Vector, rowless
from .outcome import Outcome
from .solvers.contract import Monitor
from .workspace.coordinates import Coordinates, Weights, build_coordinates
from .workspace.prepared import Prepared
from .workspace.start import essential_part

# How closely our own solve bounds the optimum, if the tolerance asks for less.
_SHARP = 1e-10
# Coefficients this many times larger than a solution needs have chosen their own rounding, and it excuses nothing.
_NEEDLESS = 10.0


def by_solving(prepared: Prepared, x: np.ndarray, tol: float) -> tuple[Verdict, Coordinates]:
    """Against the bound of our own solve, with the coordinates of that."""
    relative = prepared.problem.tolerance(tol)
    point = Evaluation.at(prepared, x, relative)

    @cache
    def solved(tol: float, with_weak: bool) -> Outcome:
        return best_outcome(prepared, BACKENDS["auto"], Monitor(tol), tol, {}, with_weak=with_weak)

    for with_weak in (False, True):
        outcome = solved(min(tol, _SHARP), with_weak)
        ours, norms = outcome.verdict, outcome.coordinates.basis.norms
        needless = norms @ np.abs(x) > _NEEDLESS * (norms @ np.abs(ours.x))
        verdict = Verdict(point, ours.proof, ours.kkt, relative, np.abs(ours.x if needless else x))
        if ours.proof.left_out is None:
            return verdict, outcome.coordinates
        # A point that is below the bound, or far out, may be using the weak directions that the bound leaves out.
        # Nor may the claim be for a lower rank than that of `fit`, whose solve can take another turn at its own tol.
        if verdict.proof is ours.proof and not needless and solved(tol, False).verdict.proof.left_out is not None:
            return verdict, outcome.coordinates
    return verdict.with_proof(ours.proof.withdrawn()), outcome.coordinates


def by_dual(prepared: Prepared, x: np.ndarray, dual: PerRow, tol: float) -> tuple[Verdict, Coordinates]:
    """Against the user's multipliers for a plain fit, in the form of `Result.dual`."""
    rows, coordinates = prepared.terms[0].rows, build_coordinates(prepared, Weights.of_terms(prepared))
    claim = Claim(x, [Hint(_of_scaled_rows(rows, rows.adopt(dual)))], np.zeros(len(prepared.limits.lower)), np.zeros(0))
    return judge(coordinates, claim, tol, np.abs(essential_part(coordinates, x))), coordinates


def _of_scaled_rows(rows: Rows, dual: Vector) -> Vector:
    y = rows.vector()
    rows.sweep(_from_dual, read=[dual], write=[y])
    return y


@rowless
def _from_dual(block: Block, dual: np.ndarray, y: np.ndarray) -> None:
    y[:] = unscaled(block, dual)
