"""Standard errors of an ℓp fit: choose a method, run it, and withhold what would mislead."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..problem import inputs
from ..result import Result
from . import bootstrap, cautions, formulas, withholding
from .geometry import IllConditioned
from .observations import Observations
from .power import Profile
from .quantiles import checked_quantiles
from .regression import Regression
from .sample import Sample
from .summary import Spread, Summaries, Summary, margin_of

METHODS = ("asymptotic", "sandwich", "bootstrap")
_FEWEST_RESAMPLES, _USUAL_RESAMPLES = 20, 200
# Resamples whose fits fail need not be typical, so only this share may be left out.
_MOST_UNPROVEN = 0.05
# A bootstrap that nobody asked for by name is not started if it would take longer.
_MOST_DEFAULT_SECONDS = 300


class _Withheld(Exception):
    """Why there are no standard errors."""


def summarize(
    regression: Regression,
    result: Result,
    level: float = 0.95,
    resamples: int = 200,
    seed: Any = 0,
    progress: Callable[[int], None] | None = None,
    *,
    method: str | None = None,
    cluster: Any = None,
    profile: Profile | None = None,
) -> Summary:
    """Standard errors and intervals for a fit, or the reasons why there are none.

    Parameters
    ----------
    regression, result
        The model, and its fit.
    level : float
        The confidence level.
    resamples, seed
        The number of bootstrap fits, and an integer, a `numpy.random.Generator` or None for their weights.
    progress : callable, optional
        Called now and then with the number of resamples done.
    method : {"asymptotic", "sandwich", "bootstrap"}, optional
        By default the sandwich with `cluster`; otherwise asymptotic from p = 1.75 up, and the bootstrap below that or
        under fractional weights. A default bootstrap that would take many minutes gives way to a note.
    cluster : array-like, shape (m,), optional
        A label for each row. Errors may be correlated among the rows that share one.
    profile : Profile, optional
        From `choose_power`, if that gave p. The notes then say so.

    Returns
    -------
    Summary
    """
    _check_arguments(level, resamples, method, cluster)
    sample = Sample(regression, result, Observations.of(regression.counts(), cluster))
    x, notes = result.x.copy(), list[str]()
    try:
        if reason := withholding.obstacle(sample):
            raise _Withheld(reason)
        method = method or _default_method(sample, resamples)
        covariance = _covariance(sample, method, resamples, seed, progress, notes)
        errors, freedom, spread = _errors(sample, method, covariance, notes)
    except (_Withheld, IllConditioned) as reason:
        errors, freedom, spread, notes = np.full(len(x), np.nan), np.nan, None, [f"No standard errors: {reason}."]
    if method is None or np.isnan(errors).all():
        method = "none"
    else:
        notes += cautions.on_the_errors(sample, method, ~np.isnan(errors))
    notes += cautions.on_the_model(sample, profile)
    margin = margin_of(errors, level, freedom)
    table = tuple(regression.names), x, errors, x - margin, x + margin
    return Summary(*table, level, result.p, method, tuple(notes), regression.quantile, freedom, spread)


def summarize_quantiles(regression: Regression, results: Sequence[Result], quantiles: Any, **options: Any) -> Summaries:
    """`summarize` each of the fits from `fit_quantiles`.

    Limits that keep quantiles from crossing leave their large-sample distribution as it is, so the methods ignore them.

    Parameters
    ----------
    regression, results, quantiles
        The model, its fits, and their quantiles in the same order.
    **options
        Those of `summarize`.

    Returns
    -------
    Summaries
    """
    pairs = zip(np.atleast_1d(checked_quantiles(quantiles)).tolist(), results, strict=True)
    return Summaries(summarize(replace(regression, quantile=quantile), result, **options) for quantile, result in pairs)


def _check_arguments(level: float, resamples: int, method: str | None, cluster: Any) -> None:
    if not inputs.positive(level, "level") < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}")
    if inputs.count(resamples, "resamples") < _FEWEST_RESAMPLES:
        raise InputError(f"resamples must be at least {_FEWEST_RESAMPLES}, not {resamples}")
    if method is not None and not (isinstance(method, str) and method in METHODS):
        raise InputError(f'method must be "asymptotic", "sandwich" or "bootstrap", not {method!r:.60}')
    if method == "asymptotic" and cluster is not None:
        raise InputError('method="asymptotic" assumes independent rows; with cluster, use "sandwich" or "bootstrap"')


def _default_method(sample: Sample, resamples: int) -> str:
    if sample.observations.clusters is not None:
        return "sandwich"
    if sample.result.p >= formulas.SMOOTH_FROM and not sample.observations.fractional:
        return "asymptotic"
    if min(resamples, _USUAL_RESAMPLES) * bootstrap.rough_seconds(sample.regression.A) > _MOST_DEFAULT_SECONDS:
        raise _Withheld(
            f"the default is a bootstrap, whose {resamples} fits of this size would take many minutes. "
            'Use method="sandwich", or method="bootstrap" to run it all the same'
        )
    return "bootstrap"


def _covariance(
    sample: Sample, method: str, resamples: int, seed: Any, progress: Callable[[int], None] | None, notes: list[str]
) -> np.ndarray:
    """In the square of the sample's unit, so that it cannot overflow. Also adds the notes that describe the method."""
    observations = sample.observations
    units = "rows" if observations.clusters is None else f"clusters ({observations.independent:,.0f} of them)"
    if method == "asymptotic":
        notes.append("Asymptotic standard errors, for independent errors of one distribution.")
        return formulas.asymptotic(sample)
    if method == "sandwich":
        notes.append(f"Sandwich standard errors, for independent {units} of any variance.")
        return formulas.sandwich(sample)
    draws = bootstrap.resample(sample, resamples, np.random.default_rng(seed), progress)
    unproven = f"{resamples - len(draws)} of the {resamples} resamples' fits are not proven optimal"
    if len(draws) < (1 - _MOST_UNPROVEN) * resamples:
        raise _Withheld(f'{unproven}. Use method="sandwich", or another backend')
    notes.append(f"Bootstrap standard errors from {len(draws)} resamples, for independent {units}.")
    if len(draws) < resamples:
        notes.append(f"{unproven}, and were left out.")
    return np.atleast_2d(np.cov(draws / sample.unit, rowvar=False)) * observations.correction(sample.result.rank)


def _errors(sample: Sample, method: str, covariance: np.ndarray, notes: list[str]) -> tuple[np.ndarray, float, Spread]:
    """The standard errors and their degrees of freedom. Each that is withheld gets its first reason in the notes."""
    errors = sample.unit * np.sqrt(np.abs(covariance.diagonal()))
    freedom = sample.observations.freedom(sample.result.rank)
    unit, aliased = sample.unit, sample.geometry.aliased
    reasons = withholding.beyond_reach(sample, method, errors)
    for reason, marked in (
        {"aliased with other columns, and so not determined by the data": aliased} | reasons
    ).items():
        if (marked := marked & ~np.isnan(errors)).any():
            errors[marked] = np.nan
            notes.append(f"No standard error for {withholding.named(sample.regression, marked)}: {reason}.")
    if sample.result.p > 2:
        inflation, carried = formulas.small_sample_correction(sample, method)
        errors, unit, freedom = errors * inflation, unit * inflation, min(freedom, carried)
    unknown = np.logical_or.reduce([np.zeros_like(aliased), *reasons.values()])
    return errors, max(freedom, 1), Spread(covariance, unit, sample.geometry.null, unknown)
