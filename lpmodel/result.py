"""What a fit returns."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np


class Status(StrEnum):
    """How a fit ended. Each member equals its string, and only ``"optimal"`` is a proven global minimum.

    ``"locally_optimal"`` is the best that `curve_fit` reports.
    """

    OPTIMAL = "optimal"
    LOCALLY_OPTIMAL = "locally_optimal"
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
        The power, the kind of solver, and how it went.
    route
        What ran, in order, as words from the manual's table of routes. Empty if version 0.2.0 or earlier stored it.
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
    route: tuple[str, ...] = ()

    @property
    def success(self) -> bool:
        """Whether the fit is proven optimal."""
        return self.status is Status.OPTIMAL

    def __repr__(self) -> str:
        return (
            f"Result(status='{self.status}', p={self.p:.10g}, norm={self.norm:.10g}, gap={self.gap:.1e}, "
            f"backend='{self.backend}', iterations={self.iterations},\n       x={_short(self.x)})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class TermResult:
    """One term of an objective, at the solution.

    Attributes
    ----------
    formula, value
        The term as it prints, and its value with its factor.
    residuals, dual
        b − A x, and the derivative of the objective with respect to b. Both are None for a linear term.
    """

    formula: str
    value: float
    residuals: Any
    dual: Any

    def __repr__(self) -> str:
        return f"TermResult({self.formula} = {self.value:.10g})"


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The minimum of a sum of terms, and its proof.

    Attributes
    ----------
    x, objective
        The coefficients, and the sum of the terms there.
    lower_bound, gap
        No feasible point has an objective below `lower_bound`. The gap is their difference over the sum of the terms'
        absolute values.
    terms
        A `TermResult` for each term of the objective, in order.
    bound_multipliers, constraint_multipliers
        The derivative of the objective with respect to the active limit: one value per coefficient, and one array per
        constraint (of one value for ``term <= number``). Positive at a lower limit, negative at an upper one.
    kkt, status, message, backend, iterations, history, solve_time, route
        As in `Result`. The `norm` of each entry of the history is the objective.
    """

    x: np.ndarray
    objective: float
    lower_bound: float
    gap: float
    terms: tuple[TermResult, ...]
    bound_multipliers: np.ndarray
    constraint_multipliers: tuple[np.ndarray, ...]
    kkt: KKT
    status: Status
    message: str
    backend: str
    iterations: int
    history: tuple[Record, ...]
    solve_time: float
    route: tuple[str, ...] = ()

    @property
    def success(self) -> bool:
        """Whether the solution is proven optimal."""
        return self.status is Status.OPTIMAL

    def __repr__(self) -> str:
        return (
            f"Solution(status='{self.status}', objective={self.objective:.10g}, gap={self.gap:.1e}, "
            f"backend='{self.backend}', iterations={self.iterations},\n         x={_short(self.x)})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Fits:
    """The answers of `fit_many`. Each array has the leading axes of the batch.

    Attributes
    ----------
    x
        The coefficients, along a last axis.
    norm, gap, rank, status
        As in `Result`, for each fit. Each status is a string.
    """

    x: np.ndarray
    norm: np.ndarray
    gap: np.ndarray
    rank: np.ndarray
    status: np.ndarray

    @property
    def success(self) -> np.ndarray:
        """Whether each fit is proven optimal."""
        return np.asarray(self.status == Status.OPTIMAL)

    def __repr__(self) -> str:
        proven = f"{np.count_nonzero(self.success):,} of {self.norm.size:,} proven optimal"
        return f"Fits(shape={self.norm.shape}, coefficients={self.x.shape[-1]}, {proven})"


def _short(x: np.ndarray) -> str:
    return np.array2string(x, precision=6, threshold=8, edgeitems=3, separator=", ", max_line_width=200)


@dataclass(frozen=True)
class Certificate:
    """What can be proven about given coefficients.

    Attributes
    ----------
    norm, objective
        The weighted ‖r‖_p and F(x). For a sum of terms the first is NaN, and F stands for F^(1/p) below.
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
