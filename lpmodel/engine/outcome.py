"""What one run of a backend comes to, and which of two is the better."""

from typing import NamedTuple, Protocol

import numpy as np

from ..problem.problem import Problem
from ..result import Status
from . import tuning
from .certificate import Verdict
from .linalg.precise import Precise
from .workspace.basis import WorkingBasis
from .workspace.weights import MultiplierSizes


class Outcome(NamedTuple):
    verdict: Verdict
    stopped: Status  # how the backend ended, which is the status unless the verdict is optimal
    note: str
    backend: str
    basis: WorkingBasis  # with `scale` and `origin`, how the problem was normalised
    scale: float
    origin: np.ndarray
    point: Precise  # x before it was rounded
    multiplier_sizes: MultiplierSizes | None = None  # the solver's own, if the verdict is not optimal

    @property
    def status(self) -> Status:
        return Status.OPTIMAL if self.verdict.optimal else self.stopped

    @property
    def coefficient_steps(self) -> np.ndarray:
        """How far each coefficient can move in a step that changes the residuals by their own size."""
        return self.scale * self.basis.step_sizes


class SolveAuxiliary(Protocol):
    """Solves a problem that serves the user's, in silence and with the interior-point method."""

    def __call__(
        self, problem: Problem, x0: np.ndarray | None = None, tol: float = tuning.AUXILIARY_TOL
    ) -> Outcome: ...


def better(first: Outcome, second: Outcome) -> Outcome:
    """The better point, with the better of the two proofs."""
    if second.verdict.optimal:
        return second
    best, other = sorted((second, first), key=_point_order)
    borrowed = best.verdict.with_proof(other.verdict.proof)
    return best._replace(verdict=max(best.verdict, borrowed, key=_proof_order))


def _point_order(outcome: Outcome) -> tuple[float, ...]:
    """Feasible points come first, by their value; then the others, by their violation."""
    verdict = outcome.verdict
    return (0, verdict.value, verdict.gap) if verdict.feasible else (1, np.nan_to_num(verdict.violation, nan=np.inf))


def _proof_order(verdict: Verdict) -> tuple[bool, bool, float]:
    """Short of optimal, a bound that leaves out no direction says more than a higher one that does."""
    proof = verdict.proof
    return verdict.optimal, proof.left_out is None and proof.bound > proof.trivial, verdict.bound
