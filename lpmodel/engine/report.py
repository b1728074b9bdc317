"""Say how a solve ended and what to do about it, and express its multipliers in the user's terms."""

import numpy as np

from .. import deadline, host
from ..errors import ConvergenceWarning, PrecisionWarning
from ..problem.powers import times_power_of_two
from ..problem.problem import FEASIBILITY
from ..result import Status
from ..text import listing
from . import tuning
from .answer import Answer, TermAnswer
from .certificate import Verdict
from .certificate.dependent_limits import dependent_limits
from .certificate.tolerances import MOST_EXCUSED
from .linalg.matrices import as_dense, scale_rows
from .linalg.precise import EPS
from .outcome import Outcome
from .request import Request
from .solvers.contract import Monitor
from .workspace.basis import WorkingBasis
from .workspace.rank import rank_of_first_term


def warn(message: str, status: Status, caveat: str) -> None:
    if caveat:
        host.warn(caveat, PrecisionWarning)
    if status is not Status.OPTIMAL:
        host.warn(message, ConvergenceWarning)


def answer(outcome: Outcome, request: Request) -> Answer:
    verdict = outcome.verdict
    proof = verdict.proof
    rank, about_rank = _rank(outcome, request.monitor) if request.needs_rank else (None, "")
    left_out = caveat(verdict, outcome.basis, rank)
    message = _sentences(_message(outcome, request.monitor), about_rank, left_out)
    slope = _slope(verdict)
    bound_multipliers, constraint_multipliers = verdict.workspace.limits.unstack(slope * proof.multipliers)
    terms = []
    for term, dual in zip(verdict.point.terms, proof.duals, strict=True):
        rows = term.data.rows
        rows.multiply(dual, slope)
        terms.append(TermAnswer(term.size, rows.publish(term.residuals), rows.publish(dual)))
    return Answer(
        x=verdict.x,
        value=verdict.value,
        lower_bound=verdict.lower_bound,
        gap=verdict.gap,
        terms=terms,
        bound_multipliers=bound_multipliers,
        constraint_multipliers=constraint_multipliers,
        term_multipliers=tuple(-slope * omega if omega else 0.0 for omega in proof.term_multipliers),
        kkt=verdict.kkt,
        status=outcome.status,
        message=message,
        caveat=left_out,
        backend=outcome.backend,
        rank=rank,
    )


def _rank(outcome: Outcome, monitor: Monitor) -> tuple[int, str]:
    """Of the first term's weighted design, counting the weak directions that the solution uses; and a remark on it."""
    workspace = outcome.verdict.workspace
    basis = outcome.basis
    left_out = outcome.verdict.proof.left_out
    rank = basis.directions.rank
    is_known = bool(basis.designs)
    if not workspace.problem.is_plain:
        try:
            with deadline.time_limit(monitor.seconds_left), deadline.interruptible():
                rank = rank_of_first_term(workspace)
            is_known = True
        except deadline.OutOfTime:
            rank = workspace.most_rank
            is_known = False
    if left_out is None:
        rank = min(rank + basis.directions.weak.shape[1] - basis.left_out_count, workspace.n)
    else:
        rank = min(rank, workspace.n - left_out.shape[1])
    return rank, "" if is_known else "No time was left to find the rank, so rank is only an upper bound."


def caveat(verdict: Verdict, basis: WorkingBasis, rank: int | None = None) -> str:
    """What the proof leaves out, if anything."""
    return _sentences(_about_columns(verdict, rank), _about_limits(verdict, basis))


def _sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


def _about_columns(verdict: Verdict, rank: int | None) -> str:
    left_out = verdict.proof.left_out
    if left_out is None or (verdict.proof.needs_left_out and not verdict.optimal):
        return ""
    claim = f"rank {rank}" if rank is not None else f"a design with {left_out.shape[1]} direction(s) fewer"
    parts = np.abs(as_dense(scale_rows(left_out.high[:, : tuning.MOST_DEPENDENT_LIMITS], _column_sizes(verdict))))
    columns = _columns((parts / parts.max(axis=0)).max(axis=1))
    return (
        f"{columns.capitalize()} depend on each other only to within rounding, "
        f"so the claim is for {claim}. Drop one of them, or centre them if they carry an offset."
    )


def _about_limits(verdict: Verdict, basis: WorkingBasis) -> str:
    dependent = dependent_limits(verdict, basis)
    if not dependent.any():
        return ""
    return (
        f"Limits depend on each other almost exactly: {listing(verdict.workspace.limit_names(dependent), 6)}. "
        "x breaks them within the tolerance, and meeting them exactly would change the optimum. "
        "Drop one of them, or state their difference as a limit."
    )


def proven_message(gap: float) -> str:
    return f"Proven optimal, with a relative gap of {gap:.1e}."


def _message(outcome: Outcome, monitor: Monitor) -> str:
    verdict = outcome.verdict
    tol = monitor.tol
    if verdict.optimal:
        if verdict.within_tol:
            return proven_message(verdict.gap)
        if verdict.gap <= 2 * MOST_EXCUSED + tol:
            return (
                f"Proven optimal to within what rounding x to float64 costs, with a relative gap of {verdict.gap:.1e}."
            )
        return "Proven optimal to within the rounding error of the residuals."
    if not verdict.feasible:
        found = f"Not proven optimal: the best point found breaks a limit by {verdict.breach:.1e}"
        found += ", which may be worth more than tol." if verdict.violation <= FEASIBILITY else "."
    else:
        found = f"Not proven optimal: the proven gap is {verdict.gap:.1e}, and tol is {tol:g}."
    return f"{found} {_reason(outcome, monitor)}"


def _reason(outcome: Outcome, monitor: Monitor) -> str:
    verdict = outcome.verdict
    if outcome.status is Status.TIME_LIMIT:
        return outcome.note or "It ran out of time; raise time_limit."
    if outcome.status is Status.ITERATION_LIMIT and monitor.iterations_left == 0:
        return outcome.note or "It ran out of iterations; raise max_iter."
    if _is_beyond_float64(outcome):
        parts = _column_sizes(verdict) * np.abs(outcome.point.high)
        return (
            f"The best coefficients cannot be held in float64: the terms of {_columns(parts / parts.max())} cancel "
            "each other or b beyond its 16 digits. Centre them (subtract a typical time, year or coordinate, also from "
            "b), or use polyfit. If a few extreme rows far outweigh the others, state those as equality constraints."
        )
    if outcome.note:
        return outcome.note
    if outcome.backend == "specialized" and verdict.gap < 1e-3:
        return "The method could get no closer in double precision; a larger tol accepts this point."
    if outcome.backend == "specialized":
        return "The method stalled. Look for extreme rows, nearly dependent columns, or limits in very different units."
    return f'Backend "{outcome.backend}" got no closer; try backend="specialized".'


def _is_beyond_float64(outcome: Outcome) -> bool:
    verdict = outcome.verdict
    point = verdict.point
    if not point.is_finite or not point.terms:
        return False
    uses_weak = verdict.proof.needs_left_out or (
        outcome.basis.directions.weak.shape[1] and verdict.proof.left_out is None
    )
    is_coarse = point.terms[0].rounding > MOST_EXCUSED * point.terms[0].size > 0
    is_dear = verdict.limited_by_rounding and verdict.rounding_cost > 1e3 * EPS * point.magnitude
    return bool(uses_weak or is_coarse or is_dear)


def _column_sizes(verdict: Verdict) -> np.ndarray:
    """Over all terms, each relative to its own longest column."""
    relative = [data.columns.norms / (data.columns.norms.max() or 1.0) for data in verdict.workspace.terms]
    return np.hypot.reduce([np.full(verdict.workspace.n, 1e-300), *relative])


def _columns(shares: np.ndarray) -> str:
    """Those that have a noticeable share of the largest part in a cancellation."""
    involved = [str(j) for j in np.flatnonzero(shares >= tuning.INVOLVED**0.5)]
    return f"column{'s' * (len(involved) > 1)} {listing(involved, 8)}"


def _slope(verdict: Verdict) -> float:
    """The factor that turns the proof's multipliers into derivatives of the reported objective, F^(1/root)."""
    root = verdict.problem.root
    proof = verdict.proof
    if root == 1:
        return float(times_power_of_two(1.0, proof.exponent))
    value = times_power_of_two(np.float64(verdict.point.value), verdict.point.exponent - proof.exponent)
    return float(verdict.value / (root * value)) if 0 < value < np.inf else 0.0
