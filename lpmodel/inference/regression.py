"""A linear model with named coefficients: what the estimator and the command line both build."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import lpmodel

from ..problem import inputs
from ..result import Result


@dataclass(frozen=True)
class Regression:
    """The arguments of `lpmodel.fit`, less p. With `intercept`, column 0 of A is ones and is left free."""

    A: Any
    b: np.ndarray
    names: Sequence[str]
    intercept: bool
    weights: np.ndarray | None = None
    ridge: Any = 0.0
    positive: bool = False
    backend: str = "auto"
    tol: float = 1e-8

    def problem(self) -> dict[str, Any]:
        """The keywords that state the weights, the penalty and the bounds, where there are any."""
        free, slopes = np.ones(int(self.intercept)), len(self.names) - self.intercept
        ridge = np.broadcast_to(self.ridge, slopes)
        keywords: dict[str, Any] = {} if self.weights is None else {"weights": self.weights}
        if ridge.any():
            keywords["ridge"] = np.concatenate([0 * free, ridge])
        if self.positive:
            keywords["bounds"] = np.concatenate([-np.inf * free, np.zeros(slopes)]), np.inf
        return keywords

    def fit(self, p: float, **options: Any) -> Result:
        return lpmodel.fit(self.A, self.b, p, self.backend, tol=self.tol, **self.problem(), **options)

    def counts(self) -> np.ndarray:
        """The weight of every row."""
        return np.ones(len(self.b)) if self.weights is None else self.weights

    def fits_exactly(self, result: Result) -> bool:
        """Whether the residuals are no more than the rounding of b − A x, and so say nothing about the errors."""
        counted = self.counts() > 0
        size = abs(self.A) @ np.abs(result.x) + np.abs(self.b)
        return bool(np.abs(result.residuals[counted]).max() <= 100 * np.finfo(float).eps * size[counted].max())


def side_by_side(blocks: Sequence[Any]) -> Any:
    """A new float64 matrix of these columns and blocks, sparse if any of them is."""
    blocks = [block.reshape(-1, 1) if block.ndim == 1 else block for block in blocks]
    if any(map(inputs.is_sparse, blocks)):
        from scipy import sparse

        return sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr", dtype=np.float64)
    return np.hstack(blocks, dtype=np.float64)
