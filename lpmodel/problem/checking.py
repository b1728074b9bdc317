"""The user's problem, checked: minimise Σ weights·|(b − A x)/sigma|^p + Σ ridge·x² under linear limits."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import InfeasibleError, InputError
from . import inputs


class Constraint(NamedTuple):
    """lower ≤ matrix @ x ≤ upper, with a dense or CSR matrix."""

    matrix: Any
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True)
class Problem:
    """Checked arguments. `A` keeps its dtype and storage; every other array is float64.

    `row_scale` is weights^(1/p) / sigma, so the data term is ‖row_scale·(b − A x)‖_p^p. It and `ridge` (one value
    per coefficient) are None when they change nothing. `lower` and `upper` hold ∓inf where there is no bound.
    """

    A: Any
    b: Any
    p: float
    row_scale: Any
    ridge: np.ndarray | None
    lower: np.ndarray
    upper: np.ndarray
    constraints: tuple[Constraint, ...]
    constrained: bool


def exponent(p: float) -> float:
    """The degree of F in the residuals, so that N = F^(1/exponent) is a norm: p, but 1 at p = ∞."""
    return 1.0 if p == np.inf else p


def check_problem(
    A: Any,
    b: Any,
    p: Any,
    *,
    weights: Any = None,
    sigma: Any = None,
    ridge: Any = 0.0,
    bounds: Any = None,
    constraints: Any = (),
) -> Problem:
    """Check everything but the finiteness of A, which a fit learns from its first pass (`inputs.require_finite`)."""
    p = inputs.power(p)
    A, b, weights, sigma = inputs.align_rows(A, b, weights, sigma)
    A = inputs.matrix(A, "A")
    m, n = A.shape
    b = inputs.vector(b, "b", m, "row of A")
    ridge, lower, upper, checked = check_coefficient_terms(n, ridge, bounds, constraints)
    constrained = (bounds is not None and limits_anything(lower, upper)) or any(
        limits_anything(c.lower, c.upper) for c in checked
    )
    return Problem(A, b, p, row_scale(weights, sigma, m, p), ridge, lower, upper, checked, constrained)


def check_coefficient_terms(
    n: int, ridge: Any, bounds: Any, constraints: Any
) -> tuple[np.ndarray | None, np.ndarray, np.ndarray, tuple[Constraint, ...]]:
    """The ridge, the lower and upper bounds, and the constraints, for n coefficients."""
    return _ridge(ridge, n), *_bounds(bounds, n), _constraints(constraints, n)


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
        with np.errstate(over="ignore"):
            scale = (1.0 if scale is None else scale) / sigma
        inputs.refuse_where(np.isinf(scale), "sigma is so small that dividing by it overflows")
    return scale


def limits_anything(lower: np.ndarray, upper: np.ndarray) -> bool:
    return bool(np.isfinite(lower).any() or np.isfinite(upper).any())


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


def _bounds(bounds: Any, n: int) -> tuple[np.ndarray, np.ndarray]:
    if bounds is None:
        return np.full(n, -np.inf), np.full(n, np.inf)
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


def _constraints(constraints: Any, n: int) -> tuple[Constraint, ...]:
    if constraints is None:
        return ()
    checked = []
    for index, given in enumerate(constraints if isinstance(constraints, list | tuple) else [constraints]):
        name = f"constraints[{index}]"
        if not all(hasattr(given, field) for field in ("A", "lb", "ub")):
            raise InputError(f"{name} must be a scipy.optimize.LinearConstraint, not {type(given).__name__}")
        matrix = inputs.matrix(given.A, name, allow_no_rows=True).astype(np.float64, copy=False)
        if matrix.shape[1] != n:
            raise InputError(f"{name} has {matrix.shape[1]} columns, but A has {n}")
        inputs.require_finite(matrix, name)
        checked.append(Constraint(matrix, *_interval(given.lb, given.ub, name, matrix.shape[0], "row")))
    return tuple(checked)
