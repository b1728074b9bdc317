"""--plot: four views of a fit on one page, or the coefficients against the quantile."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from matplotlib.figure import Figure

from .. import plot
from ..errors import InputError
from ..inference import Summary
from ..result import Result
from .dataset import Dataset
from .models import Fit, Model, measured
from .tables import Column

_PATH_POWERS = (1.0, 1.2, 1.5, 2.0, 3.0, 5.0, np.inf)
_CURVE_POWERS = (1.0, 2.0, np.inf)
_MOST_PANELS, _PANELS_ACROSS = 12, 3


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


def write_figure(file: BinaryIO, suffix: str, data: Dataset, model: Model, fit: Fit, notes: list[str]) -> None:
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
    _save(figure, file, suffix, notes)


def write_quantiles(file: BinaryIO, suffix: str, summaries: Sequence[Summary], notes: list[str]) -> None:
    if not summaries:
        raise InputError("--plot cannot draw coefficients that are imprecise; lower --degree, or centre the predictor")
    names = summaries[0].names
    terms = names[:_MOST_PANELS]
    if len(terms) < len(names):
        notes.append(f"the plot shows the first {len(terms)} of the {len(names):,} terms")
    across, down = min(len(terms), _PANELS_ACROSS), -(-len(terms) // _PANELS_ACROSS)
    figure = Figure(figsize=(4 * across, 3.2 * down), layout="constrained")
    plot.quantiles(summaries, terms, ax=[figure.add_subplot(down, across, place + 1) for place in range(len(terms))])
    _save(figure, file, suffix, notes)


def _save(figure: Figure, file: BinaryIO, suffix: str, notes: list[str]) -> None:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(file, format=suffix[1:], dpi=110)
    if any("Glyph" in str(warning.message) for warning in caught):
        notes.append("Matplotlib's font lacks some characters in the plot's labels; set font.family in matplotlibrc")


def _other_powers(model: Model, fit: Fit, notes: list[str]) -> list[Fit]:
    """The user's fit, then those at other powers that are proven."""
    fits = [fit]
    for p in _PATH_POWERS:
        if p == fit.result.p:
            continue
        (other,) = model.fit(p, [fit.quantile], "auto", noncrossing=False)
        if other.result.success:
            fits.append(other)
        else:
            notes.append(f"the plot leaves out p = {p:g}, whose fit is not proven")
    return fits


def _draw_paths(ax: Any, model: Model, fits: list[Fit]) -> None:
    if not all(fit.precise for fit in fits):
        series = [fit.result for fit in fits]
        plot.coefficients(series, [f"T{order}" for order in range(len(series[0].x))], ax=ax)
        ax.set_ylabel("Chebyshev coefficient")
    elif (spreads := model.spreads()).any():
        plot.coefficients(fits, model.names, scale=spreads, ax=ax)
        ax.set_ylabel("coefficient × standard deviation of its term")
    else:
        plot.coefficients(fits, model.names, ax=ax)
