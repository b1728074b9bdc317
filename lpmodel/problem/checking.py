"""Check the arguments of a fit: Σ weights·c·|(b − A x)/sigma|^p + Σ ridge·x² under linear limits."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..errors import InfeasibleError, InputError
from . import inputs
from .alignment import align_rows
from .kinds import DesignMatrix, PerRow, SparseMatrix
from .losses import Loss
from .powers import loss_degree
from .problem import FEW_COLUMNS, RIDGE, Constraint, Problem, Term

_RIDGE_LOSS = Loss(2.0, degree=2.0)


class Fit(NamedTuple):
    """Checked arguments. `A` keeps its dtype and storage; every other array is float64.

    `row_scale` is weights^(1/p) / sigma. It and `ridge` (one value per coefficient) are None when they change nothing.
    """

    A: DesignMatrix
    b: PerRow
    p: float
    quantile: float
    row_scale: PerRow | None
    ridge: np.ndarray | None
    lower: np.ndarray
    upper: np.ndarray
    constraints: tuple[Constraint, ...]

    def problem(self) -> Problem:
        """One norm; or with a ridge two losses, whose sum is reported to the power 1/p."""
        n = self.A.shape[1]
        degree = 1.0 if self.ridge is None else loss_degree(self.p)
        terms = [Term(self.A, self.b, self.row_scale, Loss(self.p, degree, 1.0, self.quantile))]
        if self.ridge is not None:
            penalised = np.flatnonzero(self.ridge)
            rows = _rows_of_identity(n, tuple(penalised.tolist())) if n <= FEW_COLUMNS else identity(n)[penalised]
            terms.append(Term(rows, np.zeros(len(penalised)), np.sqrt(self.ridge[penalised]), _RIDGE_LOSS, RIDGE))
        return Problem(n, tuple(terms), self.lower, self.upper, self.constraints, root=degree)


def check_fit(
    A: Any,
    b: Any,
    p: Any,
    *,
    weights: Any = None,
    sigma: Any = None,
    quantile: Any = 0.5,
    ridge: Any = 0.0,
    bounds: Any = None,
    constraints: Any = (),
) -> Fit:
    """Check everything but the finiteness of A, which a fit learns from its first pass (`inputs.require_finite`)."""
    p = inputs.power(p)
    A, b, weights, sigma = align_rows(A, b, weights, sigma)
    A = inputs.matrix(A, "A")
    m, n = A.shape
    b = inputs.vector(b, "b", m, "row of A")
    ridge, lower, upper, checked = check_coefficient_terms(n, ridge, bounds, constraints)
    quantile = check_quantile(quantile, ends=ridge is not None)
    return Fit(A, b, p, quantile, row_scale(weights, sigma, m, p), ridge, lower, upper, checked)


def check_quantile(quantile: Any, ends: bool) -> float:
    """With `ends`, 0 and 1 are allowed."""
    if isinstance(quantile, np.ndarray) and quantile.ndim == 0:
        quantile = quantile.item()
    if not (inputs.is_number(quantile) and 0 <= quantile <= 1):
        raise InputError(f"quantile must be a number between 0 and 1, not {quantile!r}")
    if quantile in (0, 1) and not ends:
        raise InputError(
            f"quantile must be strictly between 0 and 1: at {quantile} every curve on one side of the data is a "
            "perfect fit. For an envelope, use constraints=; for a hinge beside other terms, lpmodel.loss"
        )
    return float(quantile)


def identity(n: int) -> SparseMatrix:
    import scipy.sparse as sp

    return sp.eye_array(n, format="csr")


@lru_cache(maxsize=8)
def _rows_of_identity(n: int, rows: tuple[int, ...]) -> SparseMatrix:
    """Kept, because SciPy takes longer to make this than a small fit takes."""
    return identity(n)[list(rows)]


def check_coefficient_terms(
    n: int, ridge: Any, bounds: Any, constraints: Any
) -> tuple[np.ndarray | None, np.ndarray, np.ndarray, tuple[Constraint, ...]]:
    """The ridge, the lower and upper bounds, and the constraints, for n coefficients."""
    checked = tuple(check_constraint(given, f"constraints[{i}]", n) for i, given in enumerate(listed(constraints)))
    return _ridge(ridge, n), *check_bounds(bounds, n), checked


def row_scale(weights: Any, sigma: Any, m: int, p: float) -> Any:
    """weights^(1/p) / sigma for m rows, checked; None when both are None."""
    scale = None
    if weights is not None:
        weights = inputs.vector(weights, "weights", m, "row", broadcast=True)
        inputs.refuse_where(weights < 0, "weights is negative")
        if not (weights > 0).any():
            raise InputError("weights are all zero, so no row counts")
        scale = (weights > 0) * 1.0 if p == np.inf else weights ** (1 / p)
    if sigma is not None:
        sigma = inputs.vector(sigma, "sigma", m, "row", broadcast=True)
        inputs.refuse_where(sigma <= 0, "sigma must be positive, and is not")
        with np.errstate(over="ignore", under="ignore"):
            counted = True if scale is None else scale > 0
            scale = (1.0 if scale is None else scale) / sigma
        inputs.refuse_where(
            (scale == 0) & counted, "sigma is so large beside the weight that dividing by it underflows"
        )
        inputs.refuse_where(np.isinf(scale), "sigma is so small that dividing by it overflows")
    return scale


def _ridge(ridge: Any, n: int) -> np.ndarray | None:
    if ridge is None or (isinstance(ridge, float) and ridge == 0):
        return None
    values = inputs.vector(ridge, "ridge", n, "coefficient", broadcast=True)
    if (values < 0).any():
        raise InputError(f"ridge must not be negative, and is {values.min():g}")
    return values if values.any() else None


def _interval(lower: Any, upper: Any, name: str, count: int, unit: str) -> tuple[np.ndarray, np.ndarray]:
    lower = inputs.limits(lower, f"the lower limit of {name}", count, unit, -np.inf)
    upper = inputs.limits(upper, f"the upper limit of {name}", count, unit, np.inf)
    empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if empty.any():
        i = int(empty.argmax())
        raise InfeasibleError(f"{name} cannot be met: {unit} {i} must lie between {lower[i]:g} and {upper[i]:g}")
    return lower, upper


@lru_cache(maxsize=8)
def _no_bounds(n: int) -> tuple[np.ndarray, np.ndarray]:
    return np.broadcast_to(-np.inf, n), np.broadcast_to(np.inf, n)


def check_bounds(bounds: Any, n: int) -> tuple[np.ndarray, np.ndarray]:
    if bounds is None:
        return _no_bounds(n)
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = bounds.lb, bounds.ub
    try:
        lower, upper = bounds
    except (TypeError, ValueError):
        raise InputError("bounds must be (lower, upper), each a scalar or a vector, or scipy.optimize.Bounds") from None
    if n == 2 and isinstance(bounds, list) and isinstance(lower, tuple) and isinstance(upper, tuple):
        raise InputError(
            "bounds as a list of two tuples could be one pair per coefficient; pass (lower, upper) or Bounds"
        )
    return _interval(lower, upper, "bounds", n, "coefficient")


def listed(constraints: Any) -> list[Any]:
    return [] if constraints is None else list(constraints) if isinstance(constraints, list | tuple) else [constraints]


def check_constraint(given: Any, name: str, n: int) -> Constraint:
    if not all(hasattr(given, field) for field in ("A", "lb", "ub")):
        kind = type(given).__name__
        hint = "; lpmodel.minimize takes limits on terms" if kind == "Limit" else ""
        raise InputError(f"{name} must be a scipy.optimize.LinearConstraint, not {kind}{hint}")
    matrix = inputs.matrix(given.A, name, allow_no_rows=True).astype(np.float64, copy=False)
    if matrix.shape[1] != n:
        raise InputError(f"{name} has {matrix.shape[1]} columns, but A has {n}")
    inputs.require_finite(matrix, name)
    return Constraint(matrix, *_interval(given.lb, given.ub, name, matrix.shape[0], "row"))
