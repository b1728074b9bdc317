"""Coefficients with their standard errors, and how they print."""

from dataclasses import dataclass

import numpy as np

from ..text import aligned


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """Coefficients with standard errors and confidence intervals. It prints as a table.

    Attributes
    ----------
    names, coef
        The terms, with the intercept first if there is one, and their estimates.
    std_error, lower, upper
        Standard errors and the ends of the intervals; NaN where they would mislead.
    level, p
        The intervals' confidence level, and the power of the fit.
    method
        ``"asymptotic"``, ``"bootstrap"``, or ``"none"`` when no standard error is given.
    notes
        Sentences that describe the method and give the reason for each NaN.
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

    def rows(self) -> list[list[str]]:
        """The cells of the printed table, with its heading."""
        tail = 50 * (1 - self.level)
        rows = [["term", "coefficient", "std. error", f"{tail:g}%", f"{100 - tail:g}%"]]
        for name, coef, *rest in zip(self.names, self.coef, self.std_error, self.lower, self.upper, strict=True):
            rows.append([name, f"{coef:.7g}", *("-" if np.isnan(value) else f"{value:.5g}" for value in rest)])
        return rows

    def __repr__(self) -> str:
        return "\n".join([aligned(self.rows()), "", *self.notes])
