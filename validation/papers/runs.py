"""Run a method on a paper's problem, and judge it against an optimum found without lpmodel."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.optimize import minimize

import lpmodel

METHODS: dict[str, dict[str, Any]] = {
    **{name: {"backend": "specialized", "method": name} for name in ("predictor-corrector", "primal-dual", "barrier")},
    **{name: {"backend": name} for name in ("gncs", "irls", "ellipsoid", "fractional")},
}
# The default tolerance of 1e-8, and as much again for the reference.
AGREEMENT = 2e-8


@dataclass
class Table:
    """Rows of text under a header row, and whatever is wrong with lpmodel's figures in them."""

    title: str
    note: str
    rows: list[list[str]]
    failures: list[str] = field(default_factory=list)

    def require(self, holds: Any, complaint: str) -> None:
        if not holds:
            self.failures.append(f"{self.title}: {complaint}")

    def require_optimal(self, label: str, result: lpmodel.Result, optimum: float | None = None) -> None:
        self.require(result.success, f"{label} is not proven (status {result.status}, gap {result.gap:.1e})")
        if optimum is not None:
            complaint = f"{label} has the norm {result.norm:.12g}, but the optimum is {optimum:.12g}"
            self.require(abs(result.norm - optimum) <= AGREEMENT * optimum, complaint)


@dataclass
class Series:
    """Points to fit by polynomials."""

    name: str
    t: np.ndarray
    y: np.ndarray

    def fit(self, degree: int, p: float, **keywords: Any) -> Any:
        """The curve of a second call, whose time leaves out the imports."""
        with warnings.catch_warnings(action="ignore", category=lpmodel.ConvergenceWarning):
            lpmodel.polyfit(self.t, self.y, degree, p, max_iter=2, **keywords)
            return lpmodel.polyfit(self.t, self.y, degree, p, **keywords)

    def residuals(self, degree: int, p: float) -> np.ndarray:
        """Those of the ℓp fit for 1 < p < ∞, by SciPy's BFGS in an orthonormal basis."""
        Q = np.linalg.qr(chebvander(2 * (self.t - self.t.min()) / np.ptp(self.t) - 1, degree))[0]
        start = self.y - Q @ (Q.T @ self.y)

        def loss(z: np.ndarray) -> tuple[float, np.ndarray]:
            r = start - Q @ z
            slope = np.sign(r) * np.abs(r) ** (p - 1)
            return slope @ r, -p * (slope @ Q)

        return start - Q @ minimize(loss, np.zeros(degree + 1), jac=True, method="BFGS", tol=1e-6).x

    def norm(self, degree: int, p: float, of_fit: float | None = None) -> float:
        """The optimal ‖r‖_p, or ‖r‖_p at the optimum for another power."""
        return float(np.linalg.norm(self.residuals(degree, of_fit or p), p))


EFFORT = ["Iterations", "Time (ms)", "Proven gap"]


def effort(result: lpmodel.Result) -> list[str]:
    return [str(result.iterations), f"{1e3 * result.solve_time:.1f}", f"{result.gap:.1e}"]
