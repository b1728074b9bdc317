"""Pictures of fits.

Each function draws results that you already have, on the Matplotlib axes `ax` or on a new pyplot figure, and returns
the axes. None of them fits, shows or saves anything.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .dependencies import require
from .errors import InputError
from .inference import Profile, Summary
from .inference.power import HALF_CHI_SQUARED_95
from .nonlinear import CurveResult
from .problem.dates import as_dates
from .result import Result
from .text import listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["coefficients", "convergence", "curves", "observed", "profile", "quantiles", "residuals"]

_CURVE_POINTS = 500
_MOST_COEFFICIENTS = 10
_SMALLEST_GAP = 1e-16
_POWER_TICKS = (1, 1.2, 1.5, 2, 3, 5, np.inf)
_LINE_STYLES = ("-", "--", "-.", ":")
_PANELS_ACROSS, _MOST_PANELS = 3, 12
_PANEL_INCHES = 3.6, 2.8
_DATE_RANGE = np.array(["0001-01-01", "9999-12-31"], dtype="datetime64[us]")


def curves(t: Any, y: Any, fits: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw data with fitted curves.

    Parameters
    ----------
    t, y
        The data. `t` may hold dates.
    fits
        One or more curves from `lpmodel.polyfit` or `lpmodel.curve_fit`, or estimators whose one feature is `t`;
        usually at different p or quantiles.
    ax
        Where to draw.
    """
    ax = _axes(ax)
    names = getattr(t, "name", None) or "t", getattr(y, "name", None) or "y"
    t = _positions(t)
    if t.dtype.kind == "U":
        raise InputError("t must hold numbers or dates")
    if len(t) != np.size(y):
        raise InputError("curves needs one t for each y; for several predictors, use observed")
    _scatter(ax, t, y)
    grid = t.min() + (t.max() - t.min()) * np.linspace(0, 1, _CURVE_POINTS)
    for index, (label, values) in enumerate(line for fit in _several(fits) for line in _lines(fit, grid)):
        style = _LINE_STYLES[index % len(_LINE_STYLES)]
        ax.plot(grid, values, style, linewidth=2, label=label)
    ax.legend()
    return _labelled(ax, *names)


def observed(fit: Any, y: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the observed values against the fitted ones: the view of the data when there are several predictors.

    Parameters
    ----------
    fit
        A `Result`, a curve from `lpmodel.polyfit` or `lpmodel.curve_fit`, or a fitted `LpRegressor`.
    y
        The values that it was fitted to.
    ax
        Where to draw.
    """
    ax, result, name = _axes(ax), _result(fit), getattr(y, "name", None) or "y"
    fitted = _per_row(y, "y", result) - np.asarray(result.residuals)
    _scatter(ax, fitted, y)
    ends = fitted.min(), fitted.max()
    ax.plot(ends, ends, linewidth=2, label=f"p = {_power(result.p)}")
    ax.legend()
    return _labelled(ax, f"fitted {name}", name)


def residuals(fit: Any, against: Any = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the residuals of one fit.

    Parameters
    ----------
    fit
        A `Result`, a curve from `lpmodel.polyfit` or `lpmodel.curve_fit`, or a fitted `LpRegressor`.
    against
        One number, date or category per row, such as the fitted values or a predictor. By default, the row number.
    ax
        Where to draw.
    """
    ax, result = _axes(ax), _result(fit)
    values = np.asarray(result.residuals)
    _scatter(ax, np.arange(len(values)) if against is None else _per_row(against, "against", result), values)
    ax.axhline(0, color="black", linewidth=0.8)
    name = "row" if against is None else getattr(against, "name", None) or ""
    return _labelled(ax, name, f"residual at p = {_power(result.p)}")


def convergence(fits: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the solver's running gap at each iteration, and a star at the proven gap of the result.

    Parameters
    ----------
    fits
        One or more results, curves or fitted estimators.
    ax
        Where to draw.
    """
    ax = _axes(ax)
    for result in (result for fit in _several(fits) for result in _results(fit)):
        gaps = np.maximum([record.gap for record in result.history], _SMALLEST_GAP)
        label = f"p = {_power(result.p)}, {result.backend if isinstance(result, Result) else 'curve_fit'}"
        (line,) = ax.plot([record.iteration for record in result.history], gaps, ".-", label=label)
        ax.plot(result.iterations, max(result.gap, _SMALLEST_GAP), "*", color=line.get_color(), markersize=12)
    ax.set_yscale("log")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.legend()
    return _labelled(ax, "iteration", "relative gap (★ proven)")


def coefficients(
    fits: Any, names: Sequence[str] | None = None, *, scale: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw coefficients against p. Of more than ten, the ten largest are drawn.

    Parameters
    ----------
    fits
        Results, curves or fitted estimators of one model at different p. An estimator's intercept is left out.
    names
        One name per coefficient.
    scale
        One factor per coefficient, to make them comparable: usually the standard deviations of the columns.
        A coefficient whose factor is zero is left out.
    ax
        Where to draw.
    """
    fits = sorted(_several(fits), key=lambda fit: _result(fit).p)
    paths = np.array([_coefficients(fit) for fit in fits]).T
    if names is None:
        unnamed = fits[0].names if isinstance(fits[0], CurveResult) else [f"x{index}" for index in range(len(paths))]
        names = getattr(fits[0], "feature_names_in_", unnamed)
    factors = np.ones(len(paths)) if scale is None else np.asarray(scale, dtype=float)
    if len(names) != len(paths) or factors.shape != (len(paths),):
        raise InputError(f"names and scale must have one entry per coefficient ({len(paths)})")
    ax, paths, kept = _axes(ax), paths * factors[:, None], np.flatnonzero(factors)
    shown = np.sort(kept[np.argsort(-np.abs(paths[kept]).max(axis=1))[:_MOST_COEFFICIENTS]])
    lines = [ax.plot([1 / _result(fit).p for fit in fits], paths[index], ".-")[0] for index in shown]
    title = f"largest {len(shown)} of {len(kept):,}" if len(shown) < len(kept) else None
    labels = [_literal(f"{list(names)[index]:.30}") for index in shown]
    ax.legend(lines, labels, title=title, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    _power_axis(ax)
    return _labelled(ax, "p", "coefficient" if scale is None else "scaled coefficient")


def profile(fit: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the profile likelihood of p. The powers above the dotted line form a 95% confidence set.

    Parameters
    ----------
    fit
        An `LpRegressor` fitted with ``p="auto"``, or its `profile_`.
    ax
        Where to draw.
    """
    found = getattr(fit, "profile_", fit)
    if not isinstance(found, Profile):
        raise InputError('profile needs an LpRegressor that was fitted with p="auto"')
    if np.isinf(found.log_likelihood).any():
        raise InputError("the model fits the data exactly, so every p is equally likely")
    ax = _axes(ax)
    ax.plot(1 / found.p, found.log_likelihood - found.log_likelihood.max(), ".-")
    ax.plot(1 / found.best, 0, "*", markersize=12, label=f"p = {_power(found.best)}")
    ax.axhline(-HALF_CHI_SQUARED_95, color="black", linestyle=":", label="95% confidence")
    ax.set_yscale("symlog", linthresh=10)
    ax.legend()
    _power_axis(ax)
    return _labelled(ax, "p", "log-likelihood, less its maximum")


def quantiles(fits: Any, terms: Sequence[str] | str | None = None, *, ax: Any = None) -> np.ndarray:
    """Draw each coefficient against the quantile, with its confidence band, in a panel of its own.

    Parameters
    ----------
    fits
        Summaries of one model at different quantiles, as `LpRegressor.summary` gives them for a list. Fitted
        estimators stand for their summaries with ``method="sandwich"``.
    terms
        The names of the coefficients to draw. By default all, or of more than twelve the first twelve.
    ax
        Where to draw: one axes for each term.

    Returns
    -------
    ndarray of Axes
        One for each term.
    """
    summaries = sorted((each for fit in _several(fits) for each in _summaries(fit)), key=lambda each: each.quantile)
    names, levels = summaries[0].names, [summary.quantile for summary in summaries]
    if len({(each.names, each.p, each.level) for each in summaries}) > 1:
        raise InputError("the summaries must be of one model, with the same terms, p and level")
    if len(set(levels)) < max(len(levels), 2):
        raise InputError("quantiles needs fits at two or more distinct quantiles, such as quantile=[0.1, 0.5, 0.9]")
    shown = names[:_MOST_PANELS] if terms is None else [terms] if isinstance(terms, str) else list(terms)
    if (unknown := [repr(term) for term in shown if term not in names]) or not shown:
        raise InputError(f"terms must be among {listing(names)}, not {listing(unknown) or 'empty'}")
    panels = _panels(len(shown), ax)
    if ax is None and terms is None and len(shown) < len(names):
        panels[0].figure.suptitle(f"first {len(shown)} of {len(names):,} terms")
    for panel, term in zip(panels, shown, strict=True):
        place = names.index(term)
        coef, lower, upper = np.array(
            [[each.coef[place], each.lower[place], each.upper[place]] for each in summaries]
        ).T
        (line,) = panel.plot(levels, coef, ".-")
        panel.fill_between(levels, lower, upper, color=line.get_color(), alpha=0.25, linewidth=0)
        if np.nanmin([coef, lower]) < 0 < np.nanmax([coef, upper]):
            panel.axhline(0, color="black", linewidth=0.8)
        panel.set_title(_literal(f"{term:.40}"))
        band = "no standard errors" if np.isnan(lower).all() else f"{100 * summaries[0].level:g}% band"
        _labelled(panel, "expectile" if summaries[0].p == 2 else "quantile", f"coefficient, {band}")
    return panels


def _summaries(fit: Any) -> list[Summary]:
    found = _several(fit.summary(method="sandwich") if hasattr(fit, "quantile_") else fit)
    if not all(isinstance(each, Summary) for each in found):
        raise InputError(f"quantiles draws summaries or fitted LpRegressors, not {type(fit).__name__}")
    return found


def _panels(count: int, ax: Any) -> np.ndarray:
    if ax is not None:
        if (panels := np.ravel(ax)).size != count:
            raise InputError(f"ax must hold one axes for each term ({count}), not {panels.size}")
        return panels
    across, down = min(count, _PANELS_ACROSS), -(-count // _PANELS_ACROSS)
    size = np.multiply(_PANEL_INCHES, (across, down))
    figure = require("matplotlib.pyplot", "Plotting").figure(figsize=size, layout="constrained")
    return np.array([figure.add_subplot(down, across, place + 1) for place in range(count)])


def _axes(ax: "Axes | None") -> "Axes":
    return require("matplotlib.pyplot", "Plotting").subplots(layout="constrained")[1] if ax is None else ax


def _several(fits: Any) -> list:
    fits = fits.values() if isinstance(fits, Mapping) else fits
    fits = list(fits) if isinstance(fits, Iterable) else [fits]
    if not fits:
        raise InputError("there are no fits to draw")
    return fits


def _result(fit: Any) -> Result | CurveResult:
    result = getattr(fit, "result_", getattr(fit, "result", fit))
    if isinstance(result, Result | CurveResult):
        return result
    found = type(fit).__name__
    if hasattr(fit, "steps"):
        found += "; pass its last step, pipeline[-1]"
    elif hasattr(fit, "best_estimator_"):
        found += "; pass its best_estimator_"
    elif isinstance(result, tuple) and hasattr(fit, "quantile_"):
        found = "one with a list of quantiles; pass an entry of its result_"
    elif hasattr(fit, "summary") and hasattr(fit, "fit"):
        found = f"an unfitted {found}"
    raise InputError(f"expected a Result, a curve from polyfit or curve_fit, or a fitted LpRegressor, not {found}")


def _results(fit: Any) -> Sequence[Result | CurveResult]:
    """One for each quantile."""
    return fit.result_ if np.ndim(getattr(fit, "quantile_", 0.5)) else [_result(fit)]


def _lines(fit: Any, grid: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """The label and the values of a curve, or of each quantile of an estimator."""
    power = f"p = {_power(_results(fit)[0].p)}"
    if callable(fit):
        return [(power, np.broadcast_to(fit(grid), grid.shape))]
    if getattr(fit, "n_features_in_", None) != 1 or grid.dtype.kind == "M":
        raise InputError("curves draws fitted curves, and estimators of one numeric feature; for others, use observed")
    levels = np.ravel(fit.quantile_).tolist()
    labels = [power] if levels == [0.5] else [f"{power}, quantile {level:g}" for level in levels]
    return list(zip(labels, np.reshape(fit.intercept_, (-1, 1)) + np.outer(fit.coef_, grid), strict=True))


def _coefficients(fit: Any) -> np.ndarray:
    return getattr(fit, "coef_", getattr(fit, "coef", _result(fit).x))


def _positions(values: Any) -> np.ndarray:
    """Floats, labels, or dates fine enough to divide a range into many steps."""
    array = np.ravel(values)
    if array.dtype.kind in "OU" and any(isinstance(value, str) for value in array):
        return np.array([_literal(value) for value in array])
    is_date = array.dtype.kind == "M" or (array.dtype.kind == "O" and hasattr(array[0], "year"))
    if is_date and (in_utc := as_dates(array)) is not None:  # NumPy warns of time zones
        values = in_utc
    return np.asarray(values, dtype="datetime64[us]" if is_date else float).ravel()


def _per_row(values: Any, name: str, result: Result | CurveResult) -> np.ndarray:
    positions, rows = _positions(values), len(result.residuals)
    if len(positions) != rows:
        raise InputError(f"{name} must have one value per row of the fit ({rows:,}), not {len(positions):,}")
    return positions


def _scatter(ax: "Axes", horizontal: np.ndarray, vertical: Any) -> None:
    # Many points are drawn smaller, and as pixels, so that a PDF or SVG file stays small.
    size = float(np.clip(60 / np.sqrt(len(horizontal)), 1.5, 7))
    ax.plot(horizontal, vertical, ".", color="0.5", markersize=size, rasterized=len(horizontal) > 5000)
    if horizontal.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
        # Matplotlib fails on a margin beyond the year 9999, which databases use for "no end".
        margin = (horizontal.max() - horizontal.min()) * ax.get_xmargin()
        if horizontal.min() - margin < _DATE_RANGE[0] or horizontal.max() + margin > _DATE_RANGE[1]:
            ax.set_xlim(horizontal.min(), horizontal.max())


def _power(p: float) -> str:
    return "∞" if p == np.inf else f"{p:.5g}"


def _power_axis(ax: "Axes") -> None:
    """Label an axis that is linear in 1/p, and so has room for infinity, with p."""
    ax.set_xticks([1 / p for p in _POWER_TICKS], [_power(p) for p in _POWER_TICKS])
    ax.set_xlim(1.03, -0.03)


def _literal(text: Any) -> str:
    """Matplotlib would read text between dollar signs as a formula."""
    return str(text).replace("$", r"\$")


def _labelled(ax: "Axes", horizontal: Any, vertical: Any) -> "Axes":
    ax.set(xlabel=_literal(horizontal), ylabel=_literal(vertical))
    ax.grid(alpha=0.25)
    return ax
