"""What `cross_check` returns."""

import math
from dataclasses import dataclass
from typing import TypeAlias

from ..result import Result, Solution
from ..text import aligned
from .reporting.records import AnswerRecord, CheckRecord, Quantity

Answer: TypeAlias = Result | Solution


def reported(answer: Answer) -> float:
    """The figure that stands for an answer: the norm of a fit, or the objective of a sum of terms."""
    return answer.norm if isinstance(answer, Result) else answer.objective


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck:
    """The answers of several backends, side by side. It prints as a table, and is true only if they agree.

    Attributes
    ----------
    verdict
        ``"agree"`` when every backend is proven and all are consistent, ``"disagree"`` when two claims cannot
        both hold, and ``"no verdict"`` when a backend is unproven, failed or is absent.
    reasons
        One sentence for each thing that stands in the way of agreement.
    backends
        The names that were asked for.
    results, errors
        By name: the `Result` or `Solution` of each backend that returned one, and the message of each that did not.
    distances
        By name: how far F^(1/p), or the objective of a sum of terms, lies above the best backend's, relative to its
        size. It is recomputed from the data.
    quantity
        What the table shows: ``"norm"`` for a fit, and ``"objective"`` for a sum of terms.
    caveat
        The text of the `PrecisionWarning`, if a claim is for a lowered rank.
    problem, tol
        What was solved, as a short formula without the data, and the tolerance of the proofs.
    """

    verdict: str
    reasons: tuple[str, ...]
    backends: tuple[str, ...]
    results: dict[str, Answer]
    errors: dict[str, str]
    distances: dict[str, float]
    # A pickle that lacks a field falls back on the default.
    quantity: Quantity = "norm"
    caveat: str = ""
    problem: str = ""
    tol: float | None = None

    @property
    def agree(self) -> bool:
        """Whether every backend is proven and all are consistent."""
        return self.verdict == "agree"

    def to_dict(self) -> CheckRecord:
        """The verdict and every figure as plain data, ready for `json.dumps`.

        The keys are the names of the attributes, with each backend's `distance` in its entry of `results`. A figure
        that is not finite is None. Neither the data nor the coefficients are included.
        """
        return {
            "verdict": self.verdict,
            "reasons": list(self.reasons),
            "caveat": self.caveat,
            "problem": self.problem,
            "tol": self.tol,
            "quantity": self.quantity,
            "backends": list(self.backends),
            "results": {name: _record(answer, self.distances[name]) for name, answer in self.results.items()},
            "errors": dict(self.errors),
        }

    def __bool__(self) -> bool:
        return self.agree

    def __repr__(self) -> str:
        header = f"backend status {self.quantity} distance gap primal stationarity complementarity iterations seconds"
        table = aligned([header.split(), *map(self._row, self.backends)])
        remarks = [f"  {remark}" for remark in (*self.reasons, self.caveat) if remark]
        return "\n".join([table, f"verdict: {self.verdict}", *remarks])

    def _row(self, name: str) -> list[str]:
        if name not in self.results:
            return [name, "no result", *"-" * 8]
        result = self.results[name]
        errors = [f"{error:.1e}" for error in (self.distances[name], result.gap, *result.kkt)]
        work = [str(result.iterations), f"{result.solve_time:.3f}"]
        return [name, result.status, f"{reported(result):.12g}", *errors, *work]


def _record(answer: Answer, distance: float) -> AnswerRecord:
    record: AnswerRecord = {
        "status": str(answer.status),
        "message": answer.message,
        "distance": _finite(distance),
        "gap": _finite(answer.gap),
        "kkt": {name: _finite(size) for name, size in answer.kkt._asdict().items()},
        "iterations": int(answer.iterations),
        "seconds": float(answer.solve_time),
        "convergence": {
            "iteration": [int(step.iteration) for step in answer.history],
            "distance": _running_distances(answer, float(distance)),
        },
    }
    record["norm" if isinstance(answer, Result) else "objective"] = _finite(reported(answer))
    return record


def _running_distances(answer: Answer, final: float) -> list[float | None]:
    """Of each iteration from the best answer, given that of this answer."""
    if isinstance(answer, Solution):
        value, size = float(answer.objective), sum(abs(float(term.value)) for term in answer.terms)
    elif answer.p == math.inf:
        value = size = float(answer.objective)
    else:
        # At a large p the objective overflows or underflows, and the norm does not.
        value = size = float(answer.objective ** (1 / answer.p) if 0 < answer.objective < math.inf else answer.norm)
    return [_finite(abs((float(step.norm) - value) / (size or 1.0) + final)) for step in answer.history]


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
