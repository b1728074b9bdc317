"""Pose the u−v problem with exact cones: u − v = r, u ≥ 0, v ≥ 0, and a norm of above·u + below·v."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ...errors import InputError
from ...problem import inputs
from ...problem.checking import check_fit, check_quantile, row_scale
from ...problem.kinds import DesignMatrix
from ...problem.powers import tilt_of
from ..norms import p_mean


class LpTerm:
    """An ℓp term for a CVXPY problem; `lp_term` makes one.

    Attributes
    ----------
    norm, loss
        The weighted ‖r‖_p and Σ weights·|r|^p, tilted by the quantile (at p = ∞ they are one expression). Both are
        convex. They are exact when minimised, and only upper bounds under a slack constraint.
    constraints
        The split, u ≥ 0 and v ≥ 0. The problem must include them.
    u, v
        The positive and negative parts of the residual, in its shape and units.
    p, quantile, scale
        As given.
    scaled, parts
        What the solver sees: the rows of positive weight, weighted and divided by `scale`, and the two
        variables whose difference equals them.
    """

    quantile = 0.5  # for a pickled term that has none of its own

    def __init__(
        self, residual: cp.Expression, p: float, rows: np.ndarray, scale: float, quantile: float = 0.5
    ) -> None:
        self.p, self.quantile, self.scale = p, quantile, scale
        flat = residual if residual.ndim == 1 else cp.vec(residual, order="F")
        # A row of zero weight would leave its u + v free to grow without limit, so it gets no variables.
        counted = np.flatnonzero(rows)
        factors = rows[counted] / scale
        self.scaled = _times(factors, flat if len(counted) == len(rows) else flat[counted])
        u, v = self.parts = cp.Variable(len(counted)), cp.Variable(len(counted))
        self.constraints: list[cp.Constraint] = [u - v == self.scaled, u >= 0, v >= 0]
        self.u = _in_users_units(_times(1 / factors, u), residual, rows)
        self.v = _in_users_units(_times(1 / factors, v), -residual, rows)

        above, below = self.tilt
        norm, loss = _norm_and_loss(_times(above, u) + _times(below, v), p)
        self.norm = _times(scale, norm)
        self.loss = self.norm if loss is norm else _times(_scale_of_loss(scale, p), loss)
        # `solve(method="lpmodel")` finds its way from an objective back to the term by this mark.
        self.norm.lp_term = self.loss.lp_term = self  # type: ignore[attr-defined]

    @property
    def tilt(self) -> tuple[float, float]:
        """The factors `above` and `below` on u and v."""
        return tilt_of(self.p, self.quantile)

    def residual_norm(self) -> float:
        """The weighted ‖r‖_p at the variables' current values, whether or not `norm` is tight."""
        value = self.scaled.value
        if value is None:
            raise InputError("the residual has no value yet: solve the problem first")
        residual = np.asarray(value, dtype=np.float64)
        tilted = np.where(residual > 0, *self.tilt) * residual
        return float(self.scale * p_mean(tilted, self.p) * residual.size ** (1 / self.p))


def _times(factor: np.ndarray | float, expression: cp.Expression) -> cp.Expression:
    return expression if np.all(factor == 1) else cp.multiply(factor, expression)


def _norm_and_loss(size: cp.Expression, p: float) -> tuple[cp.Expression, cp.Expression]:
    if p in (1, np.inf):
        # pos tells CVXPY the sign, which DCP needs before it lets a user square the norm.
        norm = cp.sum(size) if p == 1 else cp.pos(cp.max(size))
        return norm, norm
    # Without approx=False CVXPY rounds p to a fraction.
    norm = cp.pnorm(size, p, approx=False)  # type: ignore[arg-type]
    return norm, cp.sum_squares(size) if p == 2 else cp.power(norm, p, approx=False)


def _scale_of_loss(scale: float, p: float) -> float:
    """scale^p. It may leave the range of floats where `norm` is still usable; CVXPY then refuses only `loss`."""
    with np.errstate(over="ignore", under="ignore"):
        return float(np.float64(scale) ** p) or np.inf


def _in_users_units(part: cp.Expression, residual: cp.Expression, rows: np.ndarray) -> cp.Expression:
    """The positive part of `residual`, given that of its counted rows."""
    if not rows.all():
        spread = sp.eye_array(len(rows), format="csc")[:, np.flatnonzero(rows)]
        part = spread @ part + cp.multiply(1.0 * (rows == 0), cp.pos(cp.vec(residual, order="F")))
    return part if residual.ndim == 1 else cp.reshape(part, residual.shape, order="F")


def lp_term(
    residual: Any, p: float | str, *, weights: Any = None, sigma: Any = None, quantile: float = 0.5, scale: float = 1.0
) -> LpTerm:
    """An ℓp term to use in the objective or the constraints of a CVXPY problem.

    Parameters
    ----------
    residual
        A real affine expression of any shape, or a list of them. It may hold Parameters.
    p
        A real number of at least 1, or ``"inf"``. It is never rounded.
    weights, sigma
        Numbers, one or one per entry of `residual`. Weights count entries, and sigma divides them.
    quantile
        From 0 to 1. Positive residuals count 2·quantile times, and negative ones 2·(1 − quantile) times.
    scale
        The typical size of a weighted residual. The solver works with residuals divided by it; everything you
        read stays in your units.

    Returns
    -------
    LpTerm
        Use its `norm` or `loss`, and add its `constraints` to the problem.
    """
    p, residual = inputs.power(p), _affine(residual)
    weights, sigma = _per_entry(weights, "weights", residual.shape), _per_entry(sigma, "sigma", residual.shape)
    return _term(residual, p, row_scale(weights, sigma, residual.size, p), scale, check_quantile(quantile, ends=True))


def _term(residual: cp.Expression, p: float, rows: np.ndarray | None, scale: float, quantile: float) -> LpTerm:
    scale = inputs.positive(scale, "scale")
    if scale == np.inf:
        raise InputError("scale must be finite")
    return LpTerm(residual, p, np.ones(residual.size) if rows is None else rows, scale, quantile)


def _affine(residual: Any) -> cp.Expression:
    if isinstance(residual, list | tuple) and any(isinstance(item, cp.Expression) for item in residual):
        residual = cp.hstack([cp.vec(_affine(item), order="F") for item in residual])
    if not isinstance(residual, cp.Expression):
        residual = cp.Constant(inputs.real_array(residual, "residual"))
    if residual.size == 0:
        raise InputError("residual is empty")
    if residual.is_complex():
        raise InputError("residual must be real, and is complex")
    if not residual.is_affine():
        raise InputError(
            f"residual must be affine, and is {residual.curvature.lower()}; "
            "lpmodel.formulation.pyomo takes nonlinear residuals"
        )
    return residual


def _per_entry(values: Any, name: str, shape: tuple[int, ...]) -> np.ndarray | None:
    if values is None:
        return None
    if isinstance(values, cp.Expression):
        raise InputError(f"{name} must be numbers; to vary them, multiply the residual by a Parameter")
    array = inputs.real_array(values, name)
    if len(shape) < 2 or (array.ndim == 1 and array.size == max(shape) == np.prod(shape)):
        return array
    try:
        return np.broadcast_to(array, shape).ravel(order="F")
    except ValueError:
        raise InputError(f"{name} has shape {array.shape}, but the residual has shape {shape}") from None


class LpProblem(cp.Problem):
    """A `cvxpy.Problem` that also holds its coefficients `x` and its `term`; `build_problem` makes one."""

    x: cp.Variable
    term: LpTerm


def build_problem(
    A: Any,
    b: Any,
    p: float | str,
    *,
    weights: Any = None,
    sigma: Any = None,
    quantile: float = 0.5,
    ridge: Any = 0.0,
    bounds: Any = None,
    constraints: Any = (),
    scale: float = 1.0,
) -> LpProblem:
    """The problem that `lpmodel.fit` solves, as a CVXPY problem.

    Parameters
    ----------
    A, b, p, weights, sigma, ridge, bounds, constraints
        As in `lpmodel.fit`. A and b may also be CVXPY Parameters.
    quantile
        As in `lpmodel.fit`: strictly between 0 and 1.
    scale
        As in `lp_term`.

    Returns
    -------
    LpProblem
        With the coefficients in `x` and the term of b − A x in `term`. Its value is the weighted norm, or F(x)
        when there is a ridge term.
    """
    if any(map(inputs.is_dask, (A, b, weights, sigma))):
        raise InputError("CVXPY needs its data in memory: compute the Dask arrays first, or use lpmodel.fit")
    quantile = check_quantile(quantile, ends=False)
    checked = check_fit(
        _stand_in(A), _stand_in(b), p, weights=weights, sigma=sigma, ridge=ridge, bounds=bounds, constraints=constraints
    )
    inputs.require_finite(checked.A, "A")
    A, b = _data(A, checked.A), _data(b, checked.b)

    x = cp.Variable(A.shape[1], name="x")
    limits = _between(checked.lower, x, checked.upper)
    for matrix, lower, upper in checked.constraints:
        limits += _between(lower, matrix @ x, upper) if len(lower) else []
    row_scale = None if checked.row_scale is None else np.asarray(checked.row_scale)
    term = _term(b - A @ x, checked.p, row_scale, scale, quantile)
    # Conic solvers are more reliable on the norm than on the loss.
    objective = term.norm
    if checked.ridge is not None:
        objective = term.loss + cp.sum_squares(cp.multiply(np.sqrt(checked.ridge), x))
    problem = LpProblem(cp.Minimize(objective), term.constraints + limits)
    problem.x, problem.term = x, term
    return problem


def _stand_in(data: Any) -> Any:
    """Something to check in the place of a Parameter, which may have no value yet."""
    return np.broadcast_to(0.0, data.shape) if isinstance(data, cp.Expression) else data


def _data(given: Any, checked: DesignMatrix) -> cp.Expression:
    if not isinstance(given, cp.Expression):
        return cp.Constant(checked if inputs.is_sparse(checked) else np.asarray(checked, np.float64))
    return given if given.shape == checked.shape else cp.reshape(given, checked.shape, order="F")


def _between(lower: np.ndarray, expression: cp.Expression, upper: np.ndarray) -> list[cp.Constraint]:
    fixed = lower == upper
    equal, above, below = map(np.flatnonzero, (fixed, np.isfinite(lower) & ~fixed, np.isfinite(upper) & ~fixed))
    limits: list[cp.Constraint] = []
    if equal.size:
        limits.append(expression[equal] == lower[equal])
    if above.size:
        limits.append(expression[above] >= lower[above])
    if below.size:
        limits.append(expression[below] <= upper[below])
    return limits
