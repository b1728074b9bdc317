"""Say how a solve ended and what to do about it, and express its multipliers in the user's terms."""

import numpy as np

from .. import deadline, host
from ..errors import ConvergenceWarning, PrecisionWarning
from ..problem.problem import times_power_of_two
from ..result import Status
from ..text import listing
from .answer import Answer, TermAnswer
from .certificate import Verdict
from .certificate.dependent_limits import dependent_limits
from .certificate.limits import FEASIBILITY
from .certificate.verdict import MOST_EXCUSED
from .linalg.blocks import Block
from .linalg.matrices import as_dense, scale_rows
from .linalg.precise import EPS
from .linalg.rows import rowless
from .outcome import Outcome
from .solvers.contract import Monitor
from .workspace.coordinates import Coordinates
from .workspace.rank import rank_of_first_term

# A column is named if it has this share of the largest part in a cancellation.
_INVOLVED = 1e-3
_MOST_DIRECTIONS = 200


def warn(message: str, status: Status, caveat: str) -> None:
    if caveat:
        host.warn(caveat, PrecisionWarning)
    if status is not Status.OPTIMAL:
        host.warn(message, ConvergenceWarning)


def answer(outcome: Outcome, monitor: Monitor, tol: float, needs_rank: bool) -> Answer:
    verdict = outcome.verdict
    prepared, proof = verdict.point.prepared, verdict.proof
    rank, about_rank = _rank(outcome, monitor) if needs_rank else (None, "")
    left_out = caveat(verdict, outcome.coordinates, rank)
    message = _sentences(_message(outcome, monitor, tol), about_rank, left_out)
    slope = _slope(verdict)
    bound_multipliers, constraint_multipliers = prepared.unstack(slope * proof.multipliers)
    terms = []
    for data, term, dual in zip(prepared.terms, verdict.point.terms, proof.duals, strict=True):
        if slope != 1:
            data.rows.sweep(_multiply, slope, write=[dual])
        terms.append(TermAnswer(term.size, data.rows.publish(term.residuals), data.rows.publish(dual)))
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
    coordinates, prepared = outcome.coordinates, outcome.coordinates.prepared
    basis, left_out = coordinates.basis, outcome.verdict.proof.left_out
    used = basis.weak.shape[1] - coordinates.left_out.shape[1] if left_out is None else 0
    rank, searched = basis.rank, bool(coordinates.frame.designs)
    if not prepared.problem.plain:
        try:
            with deadline.time_limit(monitor.seconds_left), deadline.interruptible():
                rank, searched = rank_of_first_term(prepared), True
        except deadline.OutOfTime:
            rank, searched = prepared.most_rank, False
    remark = "" if searched else "No time was left to find the rank, so rank is only an upper bound."
    return min(rank + used, prepared.n - (0 if left_out is None else left_out.shape[1])), remark


def caveat(verdict: Verdict, coordinates: Coordinates, rank: int | None = None) -> str:
    """What the proof leaves out, if anything."""
    return _sentences(_about_columns(verdict, rank), _about_limits(verdict, coordinates))


def _sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


def _about_columns(verdict: Verdict, rank: int | None) -> str:
    left_out = verdict.proof.left_out
    if left_out is None or (verdict.proof.followed and not verdict.optimal):
        return ""
    claim = f"rank {rank}" if rank is not None else f"a design with {left_out.shape[1]} direction(s) fewer"
    parts = np.abs(as_dense(scale_rows(left_out.high[:, :_MOST_DIRECTIONS], _column_sizes(verdict))))
    columns = _columns((parts / parts.max(axis=0)).max(axis=1))
    return (
        f"{columns.capitalize()} depend on each other only to within rounding, "
        f"so the claim is for {claim}. Drop one of them, or centre them if they carry an offset."
    )


def _about_limits(verdict: Verdict, coordinates: Coordinates) -> str:
    dependent = dependent_limits(verdict, coordinates)
    if not dependent.any():
        return ""
    return (
        f"Limits depend on each other almost exactly: {listing(verdict.point.prepared.limit_names(dependent), 6)}. "
        "x breaks them within the tolerance, and meeting them exactly would change the optimum. "
        "Drop one of them, or state their difference as a limit."
    )


def proven_message(gap: float) -> str:
    return f"Proven optimal, with a relative gap of {gap:.1e}."


def _message(outcome: Outcome, monitor: Monitor, tol: float) -> str:
    verdict = outcome.verdict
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
    if is_beyond_float64(outcome):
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


def is_beyond_float64(outcome: Outcome) -> bool:
    verdict, point = outcome.verdict, outcome.verdict.point
    if not point.finite or not point.terms:
        return False
    weak = verdict.proof.followed or (outcome.coordinates.basis.weak.shape[1] and verdict.proof.left_out is None)
    coarse = any(term.rounding > MOST_EXCUSED * term.size > 0 for term in point.terms[:1])
    return bool(weak or coarse or (verdict.limited_by_rounding and verdict.rounding_cost > 1e3 * EPS * point.magnitude))


def _column_sizes(verdict: Verdict) -> np.ndarray:
    prepared = verdict.point.prepared
    return np.hypot.reduce(
        [np.full(prepared.n, 1e-300), *(d.columns.norms / (d.columns.norms.max() or 1.0) for d in prepared.terms)]
    )


def _columns(shares: np.ndarray) -> str:
    involved = [str(j) for j in np.flatnonzero(shares >= _INVOLVED)]
    return f"column{'s' * (len(involved) > 1)} {listing(involved, 8)}"


def _slope(verdict: Verdict) -> float:
    """The factor that turns the proof's multipliers into derivatives of the reported objective, F^(1/root)."""
    root, proof = verdict.problem.root, verdict.proof
    if root == 1:
        return float(times_power_of_two(1.0, proof.exponent))
    value = times_power_of_two(np.float64(verdict.point.value), verdict.point.exponent - proof.exponent)
    return float(verdict.value / (root * value)) if 0 < value < np.inf else 0.0


@rowless
def _multiply(block: Block, vector: np.ndarray, factor: float) -> None:
    vector *= factor
