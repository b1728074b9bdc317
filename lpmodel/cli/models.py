"""The two models that the command line fits: linear in several predictors, and polynomial in one."""

import warnings
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev, polynomial, polyutils

import lpmodel

from ..errors import InputError
from ..inference import Regression, fit_quantiles
from ..inference.regression import side_by_side
from ..memory import require_memory
from ..polynomial import MOST_DEGREE, Curve
from ..result import Result
from ..time_axis import Axis
from .dataset import Dataset
from .tables import Column

_MOST_DENSE_LEVELS = 50
_DIGITS = 7


@dataclass(frozen=True)
class Fit:
    """A result with its coefficients as printed. `series` is the same polynomial in Chebyshev form, if it is one."""

    result: Result
    coef: np.ndarray
    quantile: float
    series: Any = None
    precise: bool = True

    @property
    def digits(self) -> int:
        """Seven significant digits, and as many more as cancel when the powers of a polynomial are summed."""
        if self.series is None or not self.series.coef.any():
            return _DIGITS
        with np.errstate(all="ignore"):
            sizes = np.abs(np.r_[np.zeros(len(self.series.coef) - len(self.coef)), self.coef])
            cancelled = polynomial.polyval(np.abs(self.series.domain).max(), sizes) / np.abs(self.series.coef).sum()
            return int(np.fmin(_DIGITS + np.log10(np.maximum(cancelled, 1)), 17))


def measured(column: Column, values: np.ndarray | None = None) -> np.ndarray:
    """The column's values, or others like them, as numbers: a date becomes the days since the column's earliest."""
    return Axis.of(column.values).numbers(column.values if values is None else values)


def build(data: Dataset, arguments: Namespace) -> "Model":
    settings = {
        "b": data.y.values,
        "intercept": arguments.intercept,
        "weights": data.weights.values if data.weights else None,
        "ridge": arguments.ridge,
        "lasso": arguments.lasso,
        "positive": arguments.positive,
    }
    model = Linear(data, settings) if arguments.degree is None else Polynomial(data, arguments.degree, settings)
    if not model.names:
        raise InputError("without an intercept, this model has no coefficients to fit")
    name, count = Counter(model.names).most_common(1)[0]
    if count > 1:
        raise InputError(f"two terms would be named {name!r}; rename the column, or leave it out with --x")
    return model


class Linear:
    """One coefficient per number or date, and one per category except each column's first, the baseline."""

    def __init__(self, data: Dataset, settings: dict[str, Any]) -> None:
        self.names: list[str] = []
        self.baselines: dict[str, str] = {}
        self._predictors = data.predictors
        blocks: list[Any] = [np.empty((len(data.rows), 0))]
        if has_constant := settings["intercept"]:
            self.names.append("intercept")
            blocks.append(np.ones(len(data.rows)))
        for column in data.predictors:
            if not column.levels:
                self.names.append(column.name)
                blocks.append(measured(column))
                continue
            # Without an intercept, the first such column keeps all its categories and stands in for one.
            first, has_constant = int(has_constant), True
            if first:
                self.baselines[column.name] = column.levels[0]
            self.names += [f"{column.name}[{level}]" for level in column.levels[first:]]
            blocks.append(_indicators(column)[:, first:])
        self._regression = Regression(side_by_side(blocks), names=self.names, **settings)

    def regression(self) -> Regression:
        """The model as a matrix whose coefficients are the printed ones."""
        return self._regression

    well_conditioned = regression

    def fit(self, p: float, quantiles: Sequence[float], backend: str, noncrossing: bool, **options: Any) -> list[Fit]:
        regression = replace(self._regression, backend=backend)
        results = fit_quantiles(regression, p, quantiles, noncrossing=noncrossing, **options)
        return [Fit(result, result.x, quantile) for result, quantile in zip(results, quantiles, strict=True)]

    def by_predictor(self, fit: Fit) -> tuple[float, list[list[float]]]:
        """The intercept, and each predictor's slope or the effects of all its levels."""
        coefficients = iter(fit.coef.tolist())
        intercept, parts = next(coefficients) if self._regression.intercept else 0.0, []
        for column in self._predictors:
            baseline = [0.0] * (column.name in self.baselines)
            parts.append([*baseline, *islice(coefficients, (len(column.levels) or 1) - len(baseline))])
        return intercept, parts

    def spreads(self) -> np.ndarray:
        """The standard deviation of each term."""
        A = self._regression.A
        if isinstance(A, np.ndarray):
            return np.where(np.ptp(A, axis=0) > 0, A.std(axis=0), 0)
        return np.sqrt(np.maximum((A * A).sum(axis=0) / A.shape[0] - (A.sum(axis=0) / A.shape[0]) ** 2, 0))


def _indicators(column: Column) -> Any:
    rows, levels = len(column.values), len(column.levels)
    if levels <= _MOST_DENSE_LEVELS:
        return column.values[:, None] == np.arange(levels)
    from scipy import sparse

    return sparse.csr_array((np.ones(rows), column.values, np.arange(rows + 1)), shape=(rows, levels))


class Polynomial:
    """Increasing powers of one number or date."""

    def __init__(self, data: Dataset, degree: int, settings: dict[str, Any]) -> None:
        if len(data.predictors) != 1 or data.predictors[0].levels:
            found = f"{len(data.predictors)} predictors" if len(data.predictors) != 1 else "categories"
            raise InputError(f"--degree needs one predictor of numbers or dates, not {found}; name it with --x")
        if degree > MOST_DEGREE:
            raise InputError(f"--degree {degree:,} is above the limit of {MOST_DEGREE:,}; fit the range in pieces")
        (column,) = data.predictors
        self._t, self._degree, self._first = measured(column), degree, int(not settings["intercept"])
        powers = [f"{column.name}^{power}" for power in range(2, degree + 1)]
        self.names = ["intercept", column.name, *powers][self._first : degree + 1]
        self.baselines: dict[str, str] = {}
        # polyfit stores no matrix, so the other forms get theirs only when they are asked for.
        self._terms = Regression(None, names=self.names, **settings)

    def regression(self) -> Regression:
        """The model as a matrix whose coefficients are the printed ones."""
        self._require_matrix()
        with np.errstate(over="ignore"):
            powers = polynomial.polyvander(self._t, self._degree)[:, self._first :]
        if not np.isfinite(powers).all():
            raise InputError(f"{self.names[-1]} overflows; lower --degree, or rescale the predictor")
        return replace(self._terms, A=powers)

    @property
    def _needs_powers(self) -> bool:
        terms = self._terms
        return bool(self._first or terms.ridge or terms.lasso or terms.positive or not np.ptp(self._t))

    def well_conditioned(self) -> Regression:
        """The same model in Chebyshev polynomials, unless a penalty or a bound refers to the powers."""
        if self._needs_powers:
            return self.regression()
        self._require_matrix()
        scaled = polyutils.mapdomain(self._t, (self._t.min(), self._t.max()), (-1, 1))
        return replace(self._terms, A=chebyshev.chebvander(scaled, self._degree))

    def _require_matrix(self) -> None:
        purpose = "Storing this polynomial's terms for check, -p auto, --errors, --lasso or --noncrossing"
        require_memory(2 * len(self._t) * (self._degree + 1), purpose, "Lower --degree, or fit without those.")

    def fit(self, p: float, quantiles: Sequence[float], backend: str, noncrossing: bool, **options: Any) -> list[Fit]:
        if noncrossing or self._terms.lasso:
            regression = replace(self.well_conditioned(), backend=backend)
            curves = map(self._curve_of, fit_quantiles(regression, p, quantiles, noncrossing=noncrossing, **options))
        else:
            curves = map(partial(self._polyfit, p, backend=backend, **options), quantiles)
        return [self._in_powers(curve, quantile) for curve, quantile in zip(curves, quantiles, strict=True)]

    def _polyfit(self, p: float, quantile: float, **options: Any) -> Curve:
        every_power = replace(self._terms, names=[""] * (self._degree + 1), intercept=True, quantile=quantile)
        problem = every_power.problem()
        if self._first:
            lower = problem["bounds"][0] if "bounds" in problem else np.full(self._degree + 1, -np.inf)
            problem["bounds"] = np.r_[0, lower[1:]], np.r_[0, np.full(self._degree, np.inf)]
        return lpmodel.polyfit(self._t, self._terms.b, self._degree, p, **problem, **options)

    def _curve_of(self, result: Result) -> Curve:
        """A fit of the `well_conditioned` matrix as `polyfit` would give it."""
        margin = 0 if np.ptp(self._t) else max(1, abs(self._t[0]))
        domain, x, powers = (self._t.min() - margin, self._t.max() + margin), result.x, None
        if self._needs_powers:
            powers = np.r_[np.zeros(self._first), result.x]
            series = polynomial.Polynomial(powers).convert(domain, Chebyshev).coef
            x = np.pad(series, (0, len(powers) - len(series)))
        return Curve(replace(result, x=x), Chebyshev(x, domain), Axis(None), powers)

    def _in_powers(self, curve: Curve, quantile: float) -> Fit:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", lpmodel.PrecisionWarning)
            coef = curve.coef[self._first :]
        precise = not any(issubclass(warning.category, lpmodel.PrecisionWarning) for warning in caught)
        return Fit(curve.result, coef, quantile, curve.polynomial, precise)

    def by_predictor(self, fit: Fit) -> tuple[float, list[list[float]]]:
        """No separate intercept, and the Chebyshev series, which stays accurate where powers do not."""
        return 0.0, [fit.series.coef.tolist()]

    def spreads(self) -> np.ndarray:
        """The standard deviation of each term."""
        return np.array([(self._t**power).std() for power in range(self._first, self._degree + 1)])


Model = Linear | Polynomial
