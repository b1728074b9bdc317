"""A cross-check as plain data, which JSON can hold and one process can send to another.

None stands for a figure that is not finite.
"""

from typing import Literal, NotRequired, TypeAlias, TypedDict

Quantity: TypeAlias = Literal["norm", "objective"]


class Convergence(TypedDict):
    """The relative distance of each iterate from the best answer."""

    iteration: list[int]
    distance: list[float | None]


class AnswerRecord(TypedDict):
    """One backend's answer. It has a `norm` or an `objective`, as the check's `quantity` says."""

    status: str
    message: str
    norm: NotRequired[float | None]
    objective: NotRequired[float | None]
    distance: float | None
    gap: float | None
    kkt: dict[str, float | None]
    iterations: int
    seconds: float
    convergence: Convergence


class CheckRecord(TypedDict):
    verdict: str
    reasons: list[str]
    caveat: str
    problem: str
    tol: float | None
    quantity: Quantity
    backends: list[str]
    results: dict[str, AnswerRecord]
    errors: dict[str, str]


def of_error(error: Exception) -> CheckRecord:
    """For a cross-check that raised."""
    return {
        "verdict": "no verdict",
        "reasons": [f"The check raised {type(error).__name__}: {error}"],
        "caveat": "",
        "problem": "",
        "tol": None,
        "quantity": "norm",
        "backends": [],
        "results": {},
        "errors": {},
    }
