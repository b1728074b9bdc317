"""What a fit returns."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np


class Status(StrEnum):
    """How a fit ended. Each member equals its string, and only ``"optimal"`` is proven."""

    OPTIMAL = "optimal"
    INACCURATE = "inaccurate"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    FAILED = "failed"


class Record(NamedTuple):
    """One iteration. `norm` and `gap` are the solver's running figures; only `Result.gap` is proven."""

    iteration: int
    norm: float
    gap: float
    step: float
    seconds: float


class KKT(NamedTuple):
    """Relative residuals of the optimality conditions of the u−v problem."""

    primal: float
    stationarity: float
    complementarity: float


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A fit and its proof.

    Attributes
    ----------
    x, residuals
        The coefficients, and b − A x.
    norm, objective
        The weighted ‖r‖_p, and F(x), which includes the ridge term and may overflow to inf.
    gap
        A proven bound on the relative distance of F(x)^(1/p) from its minimum.
    dual
        The proof. With no ridge or constraints, ``A.T @ dual`` is zero and ``residuals @ dual`` is a lower
        bound on the optimal norm.
    bound_multipliers, constraint_multipliers
        The derivative of F^(1/p) with respect to the active limit: one value per coefficient, and one array
        per constraint. Positive at a lower limit, negative at an upper one.
    kkt
        The `primal`, `stationarity` and `complementarity` residuals of the u−v problem.
    status, message
        ``"optimal"`` when proven, and a sentence that says why the fit stopped.
    p, backend, iterations, history, rank, solve_time
        The power, what ran, and how it went.
    """

    x: np.ndarray
    residuals: Any
    norm: float
    objective: float
    gap: float
    dual: Any
    bound_multipliers: np.ndarray
    constraint_multipliers: tuple[np.ndarray, ...]
    kkt: KKT
    status: Status
    message: str
    p: float
    backend: str
    iterations: int
    history: tuple[Record, ...]
    rank: int
    solve_time: float

    @property
    def success(self) -> bool:
        """Whether the fit is proven optimal."""
        return self.status is Status.OPTIMAL

    def __repr__(self) -> str:
        x = np.array2string(self.x, precision=6, threshold=8, edgeitems=3, separator=", ", max_line_width=200)
        return (
            f"Result(status='{self.status}', p={self.p:.10g}, norm={self.norm:.10g}, gap={self.gap:.1e}, "
            f"backend='{self.backend}', iterations={self.iterations},\n       x={x})"
        )


@dataclass(frozen=True)
class Certificate:
    """What can be proven about given coefficients.

    Attributes
    ----------
    norm, objective
        The weighted ‖r‖_p and F(x).
    lower_bound
        No feasible point has F^(1/p) below this (at p = ∞, read F).
    gap
        The relative distance of F(x)^(1/p) from `lower_bound`.
    feasible, optimal
        Whether x meets the bounds and constraints, and whether it is also proven optimal to `tol`.
    """

    norm: float
    objective: float
    lower_bound: float
    gap: float
    feasible: bool
    optimal: bool
