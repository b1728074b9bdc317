"""Notes on what a reader of the standard errors should beware of."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from .geometry import BLOCK_VALUES
from .power import Profile
from .sample import Sample
from .withholding import named

# Cameron and Miller, "A practitioner's guide to cluster-robust inference", put "few" at 20 to 50.
_FEW_CLUSTERS = 30
# Per coefficient, on the far side of a quantile. With fewer, its estimate is closer to an extreme than to normal.
_FEWEST_BEYOND = 5
# The share of observations on a fit at p = 1, beyond those that determine it, that shows a response with ties.
_MANY_TIES = 0.05
# Unequal variance is reported if either of two tests finds it at this level, and it moves a standard error by a tenth:
# 95% intervals then cover 92% or 97%.
_SIGNIFICANCE, _MATERIAL = 0.005, 1.1
# Each coefficient that is tested costs a pass over the rows. Those with the fullest columns come first.
_MOST_TESTED = 50


def on_the_model(sample: Sample, profile: Profile | None) -> Iterator[str]:
    """What holds with or without standard errors."""
    p, quantile = sample.result.p, sample.regression.quantile
    if profile is not None:
        if caution := profile.caution(sample.regression):
            yield caution
        yield f"p = {p:.3g} was chosen from the data, then held fixed."
    if quantile != 0.5 and p != 1:
        kind = "an expectile" if p == 2 else "a tilted ℓp fit"
        yield f"At p = {p:g} this is {kind}. For the quantile itself, with that share of the rows below it, use p = 1."


def on_the_errors(sample: Sample, method: str, given: np.ndarray) -> Iterator[str]:
    """`given` marks the coefficients that have a standard error."""
    observations, result, quantile = sample.observations, sample.result, sample.regression.quantile
    if observations.repeats.max() > 1:
        yield (
            f"The weights are whole numbers, and were read as counts: {observations.count:,.0f} observations in "
            f"{np.count_nonzero(observations.repeats):,} rows. If they are precisions or sampling weights, divide them "
            "by their sum, so that each row is one observation."
        )
    if method == "asymptotic" and observations.fractional:
        yield 'The weights were read as precisions. For sampling weights, use method="sandwich".'
    elif method == "asymptotic" and (affected := _unequal_variance(sample, given)).any():
        yield (
            "The residuals show unequal variance, which makes the standard error wrong for "
            f'{named(sample.regression, affected)}. Use method="sandwich".'
        )
    if observations.clusters is not None and observations.independent < _FEW_CLUSTERS:
        yield f"With only {observations.independent:.0f} clusters, the intervals may be too short."
    beyond = observations.count * min(quantile, 1 - quantile)
    if quantile != 0.5 and result.p == 1 and beyond < _FEWEST_BEYOND * result.rank:
        yield (
            f"Few observations lie beyond quantile {quantile:g}, about {beyond / result.rank:.2g} for each "
            "coefficient, so the intervals are rough."
        )
    if result.p == 1 and method != "bootstrap":
        tied = np.count_nonzero(sample.on_the_fit & (observations.repeats > 0)) - result.rank
        if tied > _MANY_TIES * np.count_nonzero(observations.repeats):
            yield (
                "Many rows lie exactly on the fit, as with a response of few distinct values. These standard errors "
                "assume a continuous one, and are only a rough guide."
            )


def _unequal_variance(sample: Sample, given: np.ndarray) -> np.ndarray:
    """The coefficients whose asymptotic error is materially wrong, if the squared scores depend on the design.

    One test looks for a linear trend (Koenker, "A note on studentizing a test for heteroscedasticity"). The other
    compares each variance with its robust form, and so also finds a variance that grows at both ends (after White,
    "A heteroskedasticity-consistent covariance matrix estimator and a direct test for heteroskedasticity").
    """
    A, repeats, count = sample.regression.A, sample.observations.repeats, sample.observations.count
    # At p = 1 the scores say nothing of the size of the errors.
    squares = np.abs(sample.residuals) if sample.result.p == 1 else sample.scores(sample.residuals) ** 2
    excess = squares / sample.mean(squares) - 1
    variance, affected = sample.mean(excess**2), np.zeros(len(given), dtype=bool)
    if not variance:
        return affected
    fullness = np.ravel((A != 0).sum(axis=0))
    tested = np.flatnonzero(given)[np.argsort(-fullness[given], kind="stable")[:_MOST_TESTED]]
    shifts, spreads = _shifts(sample, tested, excess)
    differs = np.abs(shifts) > -special.ndtri(_SIGNIFICANCE / 2 / len(tested)) * np.sqrt(variance * spreads)
    trend, slopes = A.T @ (repeats * excess), max(sample.result.rank - sample.regression.intercept, 1)
    if (
        differs.any()
        or special.chdtrc(slopes, min(trend @ sample.geometry.solve(trend) / variance, count)) < _SIGNIFICANCE
    ):
        affected[tested] = (1 + shifts > _MATERIAL**2) | (1 + shifts < _MATERIAL**-2)
    return affected


def _shifts(sample: Sample, tested: np.ndarray, excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each robust variance over the asymptotic one, less 1; and its variance if `excess` were unit noise."""
    A, repeats = sample.regression.A, sample.observations.repeats
    directions = sample.geometry.solve(1.0 * (np.arange(A.shape[1])[:, None] == tested))
    shifts, spreads = [], []
    for some in np.array_split(directions, min(1 + len(repeats) * len(tested) // BLOCK_VALUES, len(tested)), axis=1):
        shares = (A @ (some / np.abs(some).max(axis=0))) ** 2
        shares /= repeats @ shares
        shifts.append((repeats * excess) @ shares)
        spreads.append(repeats @ (shares - 1 / sample.observations.count) ** 2)
    return np.concatenate(shifts), np.concatenate(spreads)
