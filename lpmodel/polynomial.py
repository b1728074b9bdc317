"""Polynomial fits, computed and certified in Chebyshev polynomials on the range of the data."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev, polynomial
from scipy.linalg import solve_triangular

from . import inputs
from .design.rows import ChebyshevMatrix
from .errors import InputError, PrecisionWarning
from .fitting import fit
from .problem import Constraint, check_coefficient_terms
from .result import Result
from .time_axis import DAY, Axis

MOST_DEGREE = 2000
_COEF_ACCURACY = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """A fitted polynomial. Call it with the same kind of t as it was fitted to.

    Attributes
    ----------
    result : Result
        The fit. Its `x` holds the coefficients of `polynomial`.
    polynomial : numpy.polynomial.Chebyshev
        The curve as a function of `variable`, on the range of the data.
    """

    result: Result
    polynomial: Chebyshev
    _axis: Axis

    def __call__(self, t: Any) -> Any:
        values = self._axis.numbers(t)
        return values.map_blocks(self._at, dtype=float) if inputs.is_dask(values) else self._at(values)

    def _at(self, values: np.ndarray) -> np.ndarray:
        return chebyshev.chebval(_onto_unit_interval(values, *self.polynomial.domain), self.result.x)

    @property
    def degree(self) -> int:
        return len(self.result.x) - 1

    @property
    def variable(self) -> str:
        """What `coef` and `polynomial` are functions of: ``"t"``, or for dates ``"days since …"``."""
        return self._axis.description

    @property
    def origin(self) -> np.datetime64 | None:
        """For dates, the earliest one, at which the variable is zero."""
        return self._axis.origin

    @property
    def unit(self) -> np.timedelta64 | None:
        """For dates, the unit of the variable."""
        return None if self.origin is None else DAY

    @property
    def coef(self) -> np.ndarray:
        """The degree + 1 coefficients of increasing powers of `variable`.

        Warns with `PrecisionWarning` if they cannot reproduce the curve in double precision.
        """
        low, high = self.polynomial.domain
        with np.errstate(all="ignore"):
            coef = _to_powers(self.degree + 1, low, high) @ self.result.x
            points = low + (high - low) * (1 + chebyshev.chebpts2(2 * self.degree + 3)) / 2
            error, size = np.abs(polynomial.polyval(points, coef) - self._at(points)).max(), np.abs(self.result.x).sum()
        if not error <= _COEF_ACCURACY * size:
            message = (
                f"In powers of {self.variable}, this curve is off by {error:.1e} in double precision. "
                "Call the curve itself or use .polynomial, which are accurate."
            )
            warnings.warn(message, PrecisionWarning, stacklevel=2)
        return coef

    def __repr__(self) -> str:
        result = self.result
        return (
            f"Curve(degree={self.degree}, variable='{self.variable}', status='{result.status}', "
            f"p={result.p:.10g}, norm={result.norm:.10g}, gap={result.gap:.1e})"
        )


def polyfit(
    t: Any,
    y: Any,
    degree: int,
    p: float | str,
    backend: str = "auto",
    *,
    ridge: Any = 0.0,
    bounds: Any = None,
    constraints: Any = (),
    x0: Any = None,
    **keywords: Any,
) -> Curve:
    """Fit a polynomial in the ℓp norm, without storing its design matrix.

    Parameters
    ----------
    t : array-like, shape (m,)
        Numbers of any size, or dates (``datetime64``, pandas or `datetime`). It may be a Dask array.
    y : array-like, shape (m,)
    degree : int
    p, backend, **keywords
        As for `fit`.
    ridge, bounds, constraints, x0
        As for `fit`, and referring to `Curve.coef`.

    Returns
    -------
    Curve
    """
    n = inputs.count(degree, "degree") + 1
    if degree > MOST_DEGREE:
        raise InputError(
            f"degree {degree:,} is above the limit of {MOST_DEGREE:,}; use `fit` with a sparse spline basis"
        )
    t, y = inputs.align_rows(t, y)
    axis = Axis.of(t)
    values = axis.numbers(t)
    if values.ndim == 0 or values.size == 0:
        raise InputError(f"t must be a vector with at least one value, but has shape {values.shape}")
    values = inputs.vector(values, "t", values.shape[0], "point")
    y = inputs.vector(y, "y", values.shape[0], "value of t")
    low, high = float(values.min()), float(values.max())
    if low == high:
        low, high = low - max(1, abs(low)), high + max(1, abs(high))

    terms = _Terms(n, low, high, ridge, bounds, constraints, x0)
    design = ChebyshevMatrix(_onto_unit_interval(values, low, high), n, terms.padding)
    result = terms.restore(fit(design, y, p, backend, **terms.keywords, **keywords))
    return Curve(result, Chebyshev(result.x, domain=(low, high)), axis)


def _onto_unit_interval(values: Any, low: float, high: float) -> Any:
    mapped = values - (low / 2 + high / 2)
    mapped /= high / 2 - low / 2
    return mapped


def _to_powers(n: int, low: float, high: float) -> np.ndarray:
    """Column j holds the coefficients of T_j((t − middle)/radius) in powers of t."""
    middle, radius = low / 2 + high / 2, high / 2 - low / 2
    M = np.eye(n)
    for j in range(1, n):
        times_variable = (np.r_[0, M[:-1, j - 1]] - middle * M[:, j - 1]) / radius
        M[:, j] = times_variable if j == 1 else 2 * times_variable - M[:, j - 2]
    return M


class _Terms:
    """The keywords that refer to powers of t, restated for Chebyshev coefficients.

    Bounds become constraints. A penalised coefficient becomes one more unknown, with a column of zeros, tied to the
    Chebyshev coefficients by an equality.
    """

    def __init__(self, n: int, low: float, high: float, ridge: Any, bounds: Any, constraints: Any, x0: Any) -> None:
        ridge, lower, upper, constraints = check_coefficient_terms(n, ridge, bounds, constraints)
        self.n, self.given, self.keywords, self.padding = n, len(constraints), dict[str, Any](), 0
        self.bounded = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        if ridge is None and x0 is None and not constraints and not len(self.bounded):
            return
        with np.errstate(all="ignore"):
            M = _to_powers(n, low, high)
        if not (np.isfinite(M).all() and M.diagonal().all()):
            raise InputError(
                f"powers of t up to {n - 1} are out of range, so ridge, limits and x0 cannot refer to them"
            )
        held = np.zeros(0, dtype=int) if ridge is None else np.flatnonzero(ridge)
        units = np.abs(M[held]).max(axis=1)
        self.padding, ties = len(held), M[held] / units[:, None]
        rows = [(c.matrix @ M, c.lower, c.upper) for c in constraints]
        rows.append((M[self.bounded], lower[self.bounded], upper[self.bounded]))
        restated = [Constraint(np.pad(matrix, ((0, 0), (0, self.padding))), *limits) for matrix, *limits in rows]
        if ridge is not None:
            restated.append(Constraint(np.hstack([ties, -np.eye(len(held))]), 0 * units, 0 * units))
            self.keywords["ridge"] = np.r_[np.zeros(n), ridge[held] * units**2]
        self.keywords["constraints"] = restated
        if x0 is not None:
            start = solve_triangular(M, inputs.vector(x0, "x0", n, "coefficient"))
            self.keywords["x0"] = np.r_[start, ties @ start]

    def restore(self, result: Result) -> Result:
        if not self.keywords:
            return result
        of_bounds, multipliers = np.zeros(self.n), result.constraint_multipliers
        of_bounds[self.bounded] = multipliers[self.given]
        return replace(
            result, x=result.x[: self.n], bound_multipliers=of_bounds, constraint_multipliers=multipliers[: self.given]
        )
