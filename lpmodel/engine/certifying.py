"""Judge a point that comes from outside."""

from functools import cache

import numpy as np

from ..problem.kinds import PerRow
from . import tuning
from .backends import BACKENDS
from .certificate import Claim, Evaluation, TermDual, Verdict, judge, tolerances
from .general import best_outcome
from .linalg.blocks import Block
from .linalg.rows import rowless
from .outcome import Outcome
from .request import Request
from .solvers.contract import Monitor
from .workspace import Workspace
from .workspace.basis import WorkingBasis
from .workspace.start import without_null_part


def by_solving(workspace: Workspace, x: np.ndarray, tol: float) -> tuple[Verdict, WorkingBasis]:
    """Against the bound of our own solve, with the basis of that."""
    point = Evaluation.at(workspace, x, workspace.problem.tolerance(tol))

    @cache
    def solved(tol: float, with_weak: bool) -> Outcome:
        return best_outcome(workspace, Request(BACKENDS["auto"], Monitor(tol), tol), with_weak)

    for with_weak in (False, True):
        outcome = solved(min(tol, tuning.CERTIFYING_TOL), with_weak)
        ours = outcome.verdict
        norms = outcome.basis.directions.norms
        is_needlessly_large = norms @ np.abs(x) > tolerances.NEEDLESS_SIZE * (norms @ np.abs(ours.x))
        x_size = np.abs(ours.x if is_needlessly_large else x)
        verdict = Verdict(point, ours.proof, ours.kkt, workspace.problem.tolerance(tol), x_size)
        if ours.proof.left_out is None:
            return verdict, outcome.basis
        # A point that is below the bound, or far out, may be using the weak directions that the bound leaves out.
        may_use_weak = verdict.proof is not ours.proof or is_needlessly_large
        # The claim may not be for a lower rank than that of `fit`, whose solve can take another turn at its own tol.
        if not may_use_weak and solved(tol, False).verdict.proof.left_out is not None:
            return verdict, outcome.basis
    return verdict.with_proof(ours.proof.withdrawn()), outcome.basis


def by_dual(workspace: Workspace, x: np.ndarray, dual: PerRow, tol: float) -> tuple[Verdict, WorkingBasis]:
    """Against the user's multipliers for a plain fit, in the form of `Result.dual`."""
    rows = workspace.terms[0].rows
    basis = workspace.basis(workspace.term_weights())
    y = rows.vector()
    rows.sweep(_for_scaled_rows, read=[rows.adopt(dual)], write=[y])
    claim = Claim(x, [TermDual(y)], np.zeros(workspace.limits.count), np.zeros(0))
    return judge(workspace, basis, claim, tol, np.abs(without_null_part(workspace, basis, x))), basis


@rowless
def _for_scaled_rows(block: Block, dual: np.ndarray, y: np.ndarray) -> None:
    y[:] = block.without_scale(dual)
