"""What `cross_check` returns."""

from dataclasses import dataclass
from typing import TypeAlias

from ..result import Result, Solution
from ..text import aligned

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
    """

    verdict: str
    reasons: tuple[str, ...]
    backends: tuple[str, ...]
    results: dict[str, Answer]
    errors: dict[str, str]
    distances: dict[str, float]
    # A pickle that lacks a field falls back on the default.
    quantity: str = "norm"
    caveat: str = ""

    @property
    def agree(self) -> bool:
        """Whether every backend is proven and all are consistent."""
        return self.verdict == "agree"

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
