"""--plot: four views of the fit on one page."""

import warnings
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from matplotlib.figure import Figure

from .. import plot
from ..result import Result
from ..tables import Column
from .dataset import Dataset
from .models import Fit, Linear, Polynomial, measured

_PATH_POWERS = (1.0, 1.2, 1.5, 2.0, 3.0, 5.0, np.inf)
_CURVE_POWERS = (1.0, 2.0, np.inf)


@dataclass(frozen=True)
class _Curve:
    """A fit in one predictor, as a function of that predictor's own values."""

    fit: Fit
    predictor: Column

    @property
    def result(self) -> Result:
        return self.fit.result

    def __call__(self, values: np.ndarray) -> np.ndarray:
        t = measured(self.predictor, values)
        if self.fit.series is not None:
            return self.fit.series(t)
        *intercept, slope = self.fit.coef
        return sum(intercept) + slope * t


def write_figure(
    file: BinaryIO, suffix: str, data: Dataset, model: Linear | Polynomial, fit: Fit, notes: list[str]
) -> None:
    fits = _other_powers(model, fit, notes)
    shown = [fit, *(other for other in fits[1:] if other.result.p in _CURVE_POWERS)]
    figure = Figure(figsize=(12, 8), layout="constrained")
    (main, residuals), (gaps, paths) = figure.subplots(2, 2)
    fitted = data.y.values - fit.result.residuals
    if len(data.predictors) == 1 and not data.predictors[0].levels:
        (predictor,) = data.predictors
        across, name = predictor.values, predictor.name
        plot.curves(across, data.y.values, [_Curve(each, predictor) for each in shown], ax=main)
    else:
        across, name = fitted, f"fitted {data.y.name}"
        plot.observed(fit, data.y.values, ax=main)
    plot.residuals(fit, across, ax=residuals)
    plot.convergence(shown, ax=gaps)
    _draw_paths(paths, model, fits)
    main.set_ylabel(data.y.name, parse_math=False)
    for ax in (main, residuals):
        ax.set_xlabel(name, parse_math=False)
    for ax, title in zip(figure.axes, ("Data and fit", "Residuals", "Convergence", "Coefficients"), strict=True):
        ax.set_title(title)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(file, format=suffix[1:], dpi=110)
    if any("Glyph" in str(warning.message) for warning in caught):
        notes.append("Matplotlib's font lacks some characters in the plot's labels; set font.family in matplotlibrc")


def _other_powers(model: Linear | Polynomial, fit: Fit, notes: list[str]) -> list[Fit]:
    """The user's fit, then those at other powers that are proven."""
    fits = [fit]
    for p in _PATH_POWERS:
        if p == fit.result.p:
            continue
        other = model.fit(p, "auto")
        if other.result.success:
            fits.append(other)
        else:
            notes.append(f"the plot leaves out p = {p:g}, whose fit is not proven")
    return fits


def _draw_paths(ax: Any, model: Linear | Polynomial, fits: list[Fit]) -> None:
    if not all(fit.precise for fit in fits):
        series = [fit.result for fit in fits]
        plot.coefficients(series, [f"T{order}" for order in range(len(series[0].x))], ax=ax)
        ax.set_ylabel("Chebyshev coefficient")
    elif (spreads := model.spreads()).any():
        plot.coefficients(fits, model.names, scale=spreads, ax=ax)
        ax.set_ylabel("coefficient × standard deviation of its term")
    else:
        plot.coefficients(fits, model.names, ax=ax)
