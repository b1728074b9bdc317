"""Coefficients with their standard errors, and how they print."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from ..dependencies import require
from ..errors import InputError
from ..problem import inputs
from ..text import aligned
from .geometry import quadratic_forms

if TYPE_CHECKING:
    import pandas

# A row is outside the span of the design if its product with a null vector exceeds this share of its terms' sizes.
_OUTSIDE_SPAN = 1e-6
# A variance that has cancelled to this share of its terms has two digits left.
_CANCELLED = 100 * np.finfo(float).eps


class Spread(NamedTuple):
    """The covariance over `unit` squared, before anything is withheld.

    It holds for every row that is orthogonal to the columns of `null`.
    `unknown` marks the coefficients whose variance the method cannot show.
    """

    covariance: np.ndarray
    unit: float
    null: np.ndarray
    unknown: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """Coefficients with standard errors and confidence intervals. It prints as a table.

    Attributes
    ----------
    names, coef
        The terms, with the intercept first if there is one, and their estimates.
    std_error, lower, upper
        Standard errors and the ends of the intervals; NaN where they would mislead.
    level, p, quantile
        The intervals' confidence level, and the power and quantile of the fit.
    method
        ``"asymptotic"``, ``"sandwich"``, ``"bootstrap"``, or ``"none"`` when no standard error is given.
    notes
        Sentences that describe the method, give the reason for each NaN, and say what to beware of.
    """

    names: tuple[str, ...]
    coef: np.ndarray
    std_error: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    level: float
    p: float
    method: str
    notes: tuple[str, ...]
    quantile: float = 0.5
    # A summary stored by version 0.1.0 has neither.
    _freedom: float | None = None
    _spread: Spread | None = None

    @property
    def degrees_of_freedom(self) -> float:
        """Those of the Student t distribution behind the intervals and p-values; NaN if there are none."""
        if self._freedom is not None:
            return self._freedom
        given = np.flatnonzero(self.std_error > 0)
        if not len(given):
            return np.nan
        best = given[np.argmin(np.abs(self.coef[given]) / self.std_error[given])]
        return float(special.stdtridf((1 + self.level) / 2, (self.upper - self.coef)[best] / self.std_error[best]))

    @property
    def p_value(self) -> np.ndarray:
        """For each coefficient, the two-sided p-value of the hypothesis that it is zero."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return 2 * special.stdtr(self.degrees_of_freedom, -np.abs(self.coef / self.std_error))

    @property
    def covariance(self) -> np.ndarray:
        """The covariance matrix of the coefficients, with NaN in the row and column of a withheld standard error."""
        if self._spread is None:
            return np.where(np.eye(len(self.coef), dtype=bool), self.std_error**2, np.nan)
        withheld = np.isnan(self.std_error)
        return np.where(withheld | withheld[:, None], np.nan, self._spread.covariance * np.square(self._spread.unit))

    def interval(self, A: Any) -> np.ndarray:
        """Confidence intervals for ``A @ coef``: fitted values, or any contrasts.

        Parameters
        ----------
        A : array-like or sparse matrix of shape (rows, terms)
            One column for each of `names`, so with ones for the intercept.

        Returns
        -------
        ndarray of shape (rows, 2)
            The lower and upper ends. They are NaN for a row that the data do not determine, or that needs a withheld
            standard error. Aliased columns alone do no harm.
        """
        A = inputs.matrix(A if inputs.is_sparse(A) else np.atleast_2d(inputs.real_array(A, "A")), "A")
        if A.shape[1] != len(self.coef):
            raise InputError(f"A must have one column per term ({len(self.coef):,}), not {A.shape[1]:,}")
        inputs.require_finite(A, "A")
        if self._spread is None:
            return np.full((A.shape[0], 2), np.nan)
        covariance, unit, null, unknown = self._spread
        variances, sizes = quadratic_forms(A, covariance), abs(A)
        withheld = sizes @ (1.0 * unknown) > 0
        withheld |= (np.abs(A @ null) > _OUTSIDE_SPAN * (sizes @ np.abs(null))).any(axis=1)
        withheld |= variances < _CANCELLED * (sizes @ np.sqrt(np.abs(covariance.diagonal()))) ** 2
        margin = margin_of(unit * np.sqrt(np.where(withheld, np.nan, variances)), self.level, self.degrees_of_freedom)
        return (A @ self.coef)[:, None] + margin[:, None] * [-1, 1]

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas data frame with a row for each term: `coef`, `std_error`, `lower`, `upper` and `p_value`."""
        pandas = require("pandas", "to_frame")
        columns = {name: getattr(self, name) for name in ("coef", "std_error", "lower", "upper", "p_value")}
        return pandas.DataFrame(columns, index=pandas.Index(self.names, name="term"))

    def rows(self, p_values: bool = False) -> list[list[str]]:
        """The cells of the printed table, with its heading; its last column only with `p_values`."""
        tail = 50 * (1 - self.level)
        rows = [["term", "coefficient", "std. error", f"{tail:g}%", f"{100 - tail:g}%", "p-value"]]
        columns = (
            (self.coef, ".7g"),
            (self.std_error, ".5g"),
            (self.lower, ".5g"),
            (self.upper, ".5g"),
            (self.p_value, ".3g"),
        )
        for index, name in enumerate(self.names):
            rows.append([name, *("-" if np.isnan(each[index]) else f"{each[index]:{form}}" for each, form in columns)])
        return rows if p_values else [row[:-1] for row in rows]

    def __repr__(self) -> str:
        return "\n".join([aligned(self.rows(p_values=True)), "", *self.notes])


class Summaries(tuple[Summary, ...]):
    """A tuple with a `Summary` for each quantile. It prints as their tables."""

    __slots__ = ()

    def to_frame(self) -> "pandas.DataFrame":
        """The summaries' data frames as one, indexed by quantile and term."""
        frames = {summary.quantile: summary.to_frame() for summary in self}
        return require("pandas", "to_frame").concat(frames, names=["quantile"])

    def __repr__(self) -> str:
        shared = [note for summary in self[:1] for note in summary.notes if all(note in other.notes for other in self)]
        lines = []
        for summary in self:
            own = [note for note in summary.notes if note not in shared]
            lines += [f"quantile {summary.quantile:g}", aligned(summary.rows(p_values=True)), *own, ""]
        return "\n".join([*lines, *shared]).rstrip()


def margin_of(errors: np.ndarray, level: float, freedom: float) -> np.ndarray:
    """Half the width of the intervals."""
    return special.stdtrit(freedom, (1 + level) / 2) * errors
