"""A linear model with named coefficients: what the estimator and the command line both build."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import lpmodel

from ..errors import InputError
from ..memory import require_memory
from ..problem import inputs
from ..problem.kinds import Matrix
from ..problem.terms import Objective
from ..result import Fits, Result, Solution

# b − A x is taken to be zero within this share of |A||x| + |b|: a hundred roundings.
ROUNDING = 100 * np.finfo(float).eps


@dataclass(frozen=True)
class Regression:
    """A model to fit at any p: minimise Σ weights·c·|b − A x|^p + Σ ridge·x² + Σ lasso·|x|.

    Attributes
    ----------
    A, b, weights, quantile, backend, tol
        As in `lpmodel.fit`.
    names
        One for each column of A.
    intercept
        Whether column 0 of A is ones. Its coefficient is never penalised or bounded.
    ridge, lasso
        Scalars, or one value for each of the other columns.
    positive
        Whether the other coefficients are kept at or above zero.
    """

    A: Any
    b: np.ndarray
    names: Sequence[str]
    intercept: bool
    weights: np.ndarray | None = None
    ridge: Any = 0.0
    positive: bool = False
    backend: str = "auto"
    tol: float = 1e-8
    quantile: float = 0.5
    lasso: Any = 0.0

    def problem(self) -> dict[str, Any]:
        """The keywords of `lpmodel.fit` that state this model. With a lasso there are none: see `objective`."""
        if np.any(self.lasso):
            raise InputError("a lasso needs the matrix of the model's terms, and lpmodel.minimize")
        keywords: dict[str, Any] = {} if self.weights is None else {"weights": self.weights}
        if self.quantile != 0.5:
            keywords["quantile"] = self.quantile
        if np.any(self.ridge):
            keywords["ridge"] = self._penalty("ridge")
        if self.positive:
            keywords["bounds"] = self.bounds()
        return keywords

    def bounds(self, copies: int = 1) -> tuple[np.ndarray, float] | None:
        """The bounds on the coefficients, or on several sets of them end to end."""
        lower = np.where(np.arange(len(self.names)) < self.intercept, -np.inf, 0.0)
        return (np.tile(lower, copies), np.inf) if self.positive else None

    def objective(self, p: float, place: int = 0, copies: int = 1) -> Objective:
        """The loss and then the penalties, as terms. They may refer to one of several sets of coefficients."""
        A, own = self.A, np.arange(copies) == place
        if copies > 1:
            from scipy import sparse

            A = sparse.csr_array(A)
            A = sparse.csr_array((A.data, A.indices + place * A.shape[1], A.indptr), (A.shape[0], copies * A.shape[1]))
        objective = lpmodel.loss(A, self.b, p, weights=self.weights, quantile=self.quantile)
        for name, power in (("ridge", 2), ("lasso", 1)):
            if (penalty := self._penalty(name)).any():
                objective += lpmodel.loss(p=power, weights=np.kron(own, penalty))
        return objective

    def _penalty(self, name: str) -> np.ndarray:
        values = inputs.vector(getattr(self, name), name, len(self.names) - self.intercept, "feature", broadcast=True)
        if (values < 0).any():
            raise InputError(f"{name} must not be negative, and is {values.min():g}")
        return np.concatenate([np.zeros(int(self.intercept)), values])

    def fit(self, p: float, **options: Any) -> Result:
        """Fit and prove, with any further options of `lpmodel.fit`.

        Under a lasso, the result's `rank` is the number of coefficients that are not zero.
        """
        if not np.any(self.lasso):
            return lpmodel.fit(self.A, self.b, p, self.backend, tol=self.tol, **self.problem(), **options)
        solution = lpmodel.minimize(self.objective(p), self.backend, bounds=self.bounds(), tol=self.tol, **options)
        return self.result_of(solution, p, int(np.count_nonzero(solution.x)))

    def result_of(self, solution: Solution, p: float, rank: int, place: int = 0, copies: int = 1) -> Result:
        """This model's part of a solution of `objective`, with the gap and status of the whole."""
        count, n, degree = len(solution.terms) // copies, len(self.names), 1.0 if p == np.inf else p
        terms, own = solution.terms[place * count : (place + 1) * count], slice(place * n, (place + 1) * n)
        objective = sum(term.value for term in terms)
        # A Result holds the derivatives of F^(1/p), and a Solution those of F.
        slope = objective ** (1 / degree - 1) / degree if objective else 0.0
        shared = ("gap", "kkt", "status", "message", "backend", "iterations", "history", "solve_time", "route")
        return Result(
            x=solution.x[own],
            residuals=terms[0].residuals,
            norm=terms[0].value ** (1 / degree),
            objective=objective,
            dual=slope * terms[0].dual,
            bound_multipliers=slope * solution.bound_multipliers[own],
            constraint_multipliers=(),
            p=p,
            rank=rank,
            **{name: getattr(solution, name) for name in shared},
        )

    def fit_many(self, p: Any, weights: np.ndarray | None = None) -> Fits:
        """One fit for each of several powers, or for each row of `weights`, which stand in for the model's own."""
        model = self if weights is None else replace(self, weights=weights)
        if self.backend == "auto" and not np.any(self.lasso):
            return lpmodel.fit_many(self.A, self.b, p, tol=self.tol, **model.problem())
        results = map(self.fit, p) if weights is None else (replace(self, weights=row).fit(p) for row in weights)
        answers = [(result.x, result.norm, result.gap, result.rank, str(result.status)) for result in results]
        return Fits(*map(np.array, zip(*answers, strict=True)))

    def counts(self) -> np.ndarray:
        """The weight of every row."""
        return np.ones(len(self.b)) if self.weights is None else self.weights

    def rounding(self, x: np.ndarray) -> np.ndarray:
        """For each row, the size below which b − A x cannot be told from zero."""
        return ROUNDING * (abs(self.A) @ np.abs(x) + np.abs(self.b))

    def fits_exactly(self, result: Result) -> bool:
        """Whether the residuals are no more than the rounding of b − A x, and so say nothing about the errors."""
        counted = self.counts() > 0
        return bool(np.abs(result.residuals[counted]).max() <= self.rounding(result.x)[counted].max())


def side_by_side(blocks: Sequence[Any]) -> Matrix:
    """A new float64 matrix of these columns and blocks, sparse if any of them is."""
    blocks = [block.reshape(-1, 1) if block.ndim == 1 else block for block in blocks]
    if any(map(inputs.is_sparse, blocks)):
        from scipy import sparse

        return sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr", dtype=np.float64)
    shape = len(blocks[0]), sum(block.shape[1] for block in blocks)
    require_memory(shape[0] * shape[1], f"A copy of the {shape[0]:,} × {shape[1]:,} design", "lpmodel.fit makes none.")
    return np.hstack(blocks, dtype=np.float64)
