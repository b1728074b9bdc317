"""A problem with any of lpmodel's options: the call that solves it, and the error of anyone's answer."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import lpmodel

Answer = lpmodel.Result | lpmodel.Solution | lpmodel.Fits
# A batch is judged this many residuals at a time, which keeps the judge's memory small beside the data's.
_RESIDUALS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Problem:
    """Minimise the loss of b − A x at the power p, plus ridge·‖x‖² and lasso·‖D x‖₁.

    `huber` is a threshold, which makes the loss Huber's instead. D is the identity unless given. A leading axis on A,
    b, `weights` or `quantile` makes a batch. A fit too quick to time by itself is repeated `calls` times.
    """

    A: Any
    b: np.ndarray
    p: float = 2
    weights: np.ndarray | None = None
    quantile: float | np.ndarray = 0.5
    ridge: float = 0.0
    lasso: float = 0.0
    D: sp.csr_array | None = None
    huber: float | None = None
    non_negative: bool = False
    constraints: tuple[LinearConstraint, ...] = ()
    calls: int = 1

    @property
    def batch(self) -> tuple[int, ...]:
        weights = () if self.weights is None else self.weights.shape[:-1]
        return np.broadcast_shapes(self.A.shape[:-2], self.b.shape[:-1], weights, np.shape(self.quantile))

    @property
    def fits(self) -> int:
        """What a time is divided by: the number of calls, or of responses."""
        return len(self.b) if self.b.ndim == 2 else self.calls

    @property
    def is_sum(self) -> bool:
        """Whether it takes `minimize`, and so is judged by the objective and not by its p-th root."""
        return bool(self.lasso or self.huber)

    def arguments(self) -> dict[str, Any]:
        """The keywords of `fit` and `fit_many`."""
        limits = {"bounds": (0, np.inf) if self.non_negative else None, "constraints": self.constraints}
        return {"weights": self.weights, "quantile": self.quantile, "ridge": self.ridge, **limits}

    def objective(self) -> Any:
        """The argument of `minimize`."""
        if self.huber:
            return lpmodel.huber(self.A, self.b, self.huber)
        return lpmodel.loss(self.A, self.b, self.p) + self.lasso * lpmodel.norm(self.D, p=1)

    def lower_bound(self, answer: Answer) -> np.ndarray:
        """What lpmodel's answer proves that no feasible x can go below, for each fit."""
        if isinstance(answer, lpmodel.Solution):
            return np.array([answer.lower_bound])
        if isinstance(answer, lpmodel.Result) and self.ridge:
            return np.array([answer.objective ** (1 / self.p) * (1 - answer.gap)])
        return np.atleast_1d(answer.norm * (1 - answer.gap))

    def error(self, x: np.ndarray, bound: np.ndarray) -> float:
        """The worst fit's relative distance from its bound, on either side, or its breach of a limit if larger."""
        x = x.reshape(len(bound), self.A.shape[-1])
        step = max(1, _RESIDUALS_AT_ONCE // self.b.shape[-1])
        parts = (slice(start, start + step) for start in range(0, len(x), step))
        values = np.concatenate([self._values(x[part], part) for part in parts])
        return float(max((np.abs(values - bound) / np.maximum(values, bound)).max(), self._breach(x)))

    def _values(self, x: np.ndarray, part: slice) -> np.ndarray:
        """For the fits in `part`, whose coefficients are the rows of x. This uses nothing of lpmodel's."""

        def of_part(array: Any) -> Any:
            return array[part] if np.ndim(array) == 2 else array

        fitted = np.einsum("kmn,kn->km", self.A[part], x) if self.A.ndim == 3 else (self.A @ x.T).T
        r = of_part(self.b) - fitted
        size = np.abs(r)
        if self.huber:
            inner = np.minimum(size, self.huber)
            return (inner * (2 * size - inner)).sum(axis=1)
        quantile = self.quantile[part, None] if isinstance(self.quantile, np.ndarray) else self.quantile
        tilt = 2 * np.where(r > 0, quantile, 1 - quantile)
        if self.p == np.inf:
            return (tilt * size).max(axis=1)
        weights = 1.0 if self.weights is None else of_part(self.weights)
        unit = size.max(axis=1, initial=np.finfo(float).tiny)  # keeps large powers from overflowing
        norm = unit * (weights * tilt * (size / unit[:, None]) ** self.p).sum(axis=1) ** (1 / self.p)
        if self.lasso:
            return norm**self.p + self.lasso * np.abs(x.T if self.D is None else self.D @ x.T).sum(axis=0)
        return (norm**self.p + self.ridge * (x**2).sum(axis=1)) ** (1 / self.p) if self.ridge else norm

    def _breach(self, x: np.ndarray) -> float:
        """How far the coefficients must at least move to meet a limit, relative to the largest of them."""
        distance = np.maximum(-x.min(axis=1), 0) if self.non_negative else np.zeros(len(x))
        for limit in self.constraints:
            rows = (limit.A @ x.T).T
            excess = np.maximum(limit.lb - rows, rows - limit.ub) / abs(limit.A).sum(axis=1)
            distance = np.maximum(distance, excess.max(axis=1))
        largest = np.abs(x).max(axis=1)
        return float((distance / np.where(largest > 0, largest, 1)).max())
