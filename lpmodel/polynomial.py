"""Polynomial fits, computed and certified in Chebyshev polynomials on the range of the data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev, polynomial

from . import host
from .engine.linalg.blocks import middle_and_radius, onto_unit_interval
from .engine.linalg.precise import Precise
from .engine.linalg.rows import ChebyshevMatrix
from .errors import InputError, PrecisionWarning
from .fitting import fit
from .problem import inputs
from .problem.alignment import align_rows
from .problem.checking import check_coefficient_terms
from .problem.problem import limits_anything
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
    _coef: np.ndarray | None  # where the fit itself was in powers

    def __call__(self, t: Any) -> Any:
        values = self._axis.numbers(*align_rows(t))
        return values.map_blocks(self._at, dtype=float) if inputs.is_dask(values) else self._at(values)

    def _at(self, values: np.ndarray) -> np.ndarray:
        return chebyshev.chebval(onto_unit_interval(values, *self.polynomial.domain), self.result.x)

    @property
    def degree(self) -> int:
        """As it was asked for."""
        return len(self.result.x) - 1

    @property
    def variable(self) -> str:
        """What `coef` and `polynomial` are functions of: ``"t"``, or for dates ``"days since …"``."""
        return self._axis.description

    @property
    def origin(self) -> np.datetime64 | None:
        """For dates, the earliest one (in UTC, if they have a time zone), at which the variable is zero."""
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
            coef = _to_powers(self.degree + 1, low, high) @ self.result.x if self._coef is None else self._coef.copy()
            points = low + (high - low) * (1 + chebyshev.chebpts2(2 * self.degree + 3)) / 2
            error, size = np.abs(polynomial.polyval(points, coef) - self._at(points)).max(), np.abs(self.result.x).sum()
        if not error <= _COEF_ACCURACY * size:
            message = (
                f"In powers of {self.variable}, this curve is off by {error:.1e} in double precision. "
                "Call the curve itself or use .polynomial, which are accurate."
            )
            host.warn(message, PrecisionWarning)
        return coef

    def __repr__(self) -> str:
        result = self.result
        return (
            f"Curve(degree={self.degree}, variable='{self.variable}', status='{result.status}', "
            f"p={result.p:.10g}, norm={result.norm:.10g}, gap={result.gap:.1e})"
        )


@host.entry_point
def polyfit(
    t: Any,
    y: Any,
    degree: int,
    p: float | str,
    backend: str = "auto",
    *,
    quantile: float = 0.5,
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
        At most 2,000.
    p, backend, quantile, **keywords
        As for `fit`.
    ridge, bounds, constraints, x0
        As for `fit`, and referring to `Curve.coef`. With a ridge or limits, the fit and its proof are therefore in
        powers of t. It is ``"inaccurate"`` where float64 cannot hold those coefficients; shift t towards zero then.

    Returns
    -------
    Curve
        Call it for the fitted values. Its `result` has the status and the proof.
    """
    n = inputs.count(degree, "degree") + 1
    if degree > MOST_DEGREE:
        raise InputError(
            f"degree {degree:,} is above the limit of {MOST_DEGREE:,}; use `fit` with a sparse spline basis"
        )
    t, y, keywords["weights"], keywords["sigma"] = align_rows(t, y, *map(keywords.get, ("weights", "sigma")))
    axis = Axis.of(t)
    values = axis.numbers(t)
    if values.ndim == 0 or values.size == 0:
        raise InputError(f"t must be a vector with at least one value, but has shape {values.shape}")
    values = inputs.vector(values, "t", values.shape[0], "point")
    y = inputs.vector(y, "y", values.shape[0], "value of t")
    low, high = float(values.min()), float(values.max())
    if low == high:
        low, high = low - max(1, abs(low)), high + max(1, abs(high))

    domain = low, high
    penalty, lower, upper, checked = check_coefficient_terms(n, ridge, bounds, constraints)
    if penalty is None and not checked and not limits_anything(lower, upper):
        start = None if x0 is None else _from_powers(n, *domain) @ inputs.vector(x0, "x0", n, "coefficient")
        result = fit(ChebyshevMatrix(values, n, domain), y, p, backend, quantile=quantile, x0=start, **keywords)
        return Curve(result, Chebyshev(result.x, domain), axis, None)
    # Only a fit in the powers themselves can prove anything about terms that refer to them.
    _from_powers(n, *domain)  # refuses powers that are out of range
    terms = {"quantile": quantile, "ridge": ridge, "bounds": bounds, "constraints": constraints, "x0": x0}
    result = fit(ChebyshevMatrix(values, n, None), y, p, backend, **terms, **keywords)
    x = _as_chebyshev(result.x, *domain)
    return Curve(replace(result, x=x), Chebyshev(x, domain), axis, result.x)


def _as_chebyshev(coef: np.ndarray, low: float, high: float) -> np.ndarray:
    """By Horner's rule on Chebyshev series, in double-double arithmetic since the powers may cancel."""
    (middle, radius), n = middle_and_radius(low, high), len(coef)
    series, number = Precise(np.zeros(n + 1)), np.arange(n + 1)
    for value in coef[::-1]:
        # t·T_i = middle·T_i + radius·(T_(i+1) + T_|i−1|)/2
        neighbours = series[number - 1].where(number > 0) + series[(number + 1) % (n + 1)].where(number < n)
        neighbours = neighbours + series[number * 0].where(number == 1)
        series = series * middle + neighbours * (radius / 2) + value * (number == 0)
    return series.high[:n]


def _to_powers(n: int, low: float, high: float) -> np.ndarray:
    """Column j holds the coefficients of T_j((t − middle)/radius) in powers of t."""
    middle, radius = middle_and_radius(low, high)
    M = np.eye(n)
    for j in range(1, n):
        times_variable = (np.r_[0, M[:-1, j - 1]] - middle * M[:, j - 1]) / radius
        M[:, j] = times_variable if j == 1 else 2 * times_variable - M[:, j - 2]
    return M


def _from_powers(n: int, low: float, high: float) -> np.ndarray:
    """The inverse of `_to_powers`, from t·T_i = middle·T_i + radius·(T_(i+1) + T_|i−1|)/2."""
    middle, radius = middle_and_radius(low, high)
    P = np.eye(n)
    with np.errstate(all="ignore"):
        for j in range(1, n):
            before = P[:j, j - 1]
            P[: j + 1, j] = middle * np.append(before, 0)
            shifted = radius * chebyshev.chebmulx(before)
            P[: len(shifted), j] += shifted
    if not (np.isfinite(P).all() and np.abs(P).max(axis=0).min() > 1e-290):
        raise InputError(f"powers of t up to {n - 1} are out of range, so ridge, limits and x0 cannot refer to them")
    return P
