"""Covariances by formula, from the scores ψ and curvatures ψ′ of `sample`, and in the square of its unit.

As for any M-estimator, the coefficients are asymptotically normal with the covariance H⁻¹ J H⁻¹, where H = Σ w ψ′ a aᵀ
and J is the variance of Σ w ψ a. For errors of one distribution that is ω² (AᵀWA)⁻¹, with ω² = E ψ² / (E ψ′)².

Towards p = 1 the curvature gathers at r = 0, and the sample mean of ψ′ has no finite variance. Below p = 2 it is
therefore averaged across a window. At p = 1 that is the kernel estimate of Powell ("Estimation of monotonic
regression models under quantile restrictions"), and with clusters that of Parente and Santos Silva ("Quantile
regression with clustered data").
"""

import numpy as np
from scipy import special

from .geometry import factorise
from .sample import Sample

# From here up, |r|^(p−2) has a finite fourth moment, and its plain mean is steady.
SMOOTH_FROM = 1.75
_NORMAL_QUARTILE_RANGE = 2 * special.ndtri(0.75)
# Beyond this many windows from zero, the average is ψ′ to six digits, and the difference starts to cancel.
_FAR_WINDOWS = 1e3
# Residuals are raised by this share of their typical size before logarithms are taken, since some are zero.
_LOG_OFFSET = 0.1
# A row that determines a coefficient alone has the leverage 1 and a score that is only rounding.
_MOST_LEVERAGE = 0.9


def asymptotic(sample: Sample) -> np.ndarray:
    """For errors of one distribution. Weights that are not counts are precisions: 1/scale^p, up to a factor."""
    observations, p, geometry = sample.observations, sample.result.p, sample.geometry
    precisions = (observations.each / observations.each.max()) ** (1 / p)
    residuals = precisions * sample.residuals
    if observations.fractional:
        geometry = factorise(sample.regression.A, precisions**2, sample.result.rank)
    largest = np.abs(residuals).max()
    residuals /= largest
    if p < SMOOTH_FROM:
        curvatures = _smoothed(sample, residuals, _window(sample, residuals))
    else:
        # Below p = 2 a residual that happens to be zero would make the curvature infinite. Among N rows the smallest
        # is expected at about 1/N of the mean, so nothing is taken to be smaller.
        curvatures = _curvatures(sample, residuals, sample.mean(np.abs(residuals)) / observations.count * (p < 2))
    variance = sample.mean(_score_sizes(sample, residuals) ** 2) / sample.mean(curvatures) ** 2
    return variance * largest**2 * geometry.inverse()


def sandwich(sample: Sample) -> np.ndarray:
    """For independent observations or clusters, whatever their variances."""
    observations, A, residuals, rank = sample.observations, sample.regression.A, sample.residuals, sample.result.rank
    if sample.result.p < 2:
        scales = _local_scales(sample)
        windows = scales * _window(sample, residuals / scales)
        # A small category may have no residual in the window. Its leverages add up to 1, so this floor gives it the
        # curvature of one residual smoothed over the distance to its own, and vanishes where rows are many.
        least = sample.leverages * np.maximum(np.abs(residuals), windows) ** (sample.result.p - 2)
        curvatures = np.maximum(_smoothed(sample, residuals, windows), least)
    else:
        curvatures = _curvatures(sample, residuals, 0.0)
    is_least_squares = sample.result.p == 2 and sample.regression.quantile == 0.5
    bread = sample.geometry if is_least_squares else factorise(A, observations.weights * curvatures, rank)
    if observations.clusters is None:
        scores = observations.each * np.sqrt(observations.repeats) * _score_sizes(sample, residuals)
    else:
        scores = observations.weights * _signed_scores(sample, residuals) * np.sqrt(observations.correction(rank))
    if sample.result.p > 2:
        # The rows with large residuals pull the fit towards themselves. Leaving each out undoes that, as in HC3.
        leverages = observations.each * curvatures * bread.leverages(A)
        scores /= 1 - np.minimum(leverages, _MOST_LEVERAGE)
    return bread.sandwich(observations.summing(scores) @ A)


def _signed_scores(sample: Sample, residuals: np.ndarray) -> np.ndarray:
    """Near p = 1, a residual that is only rounding would have a score of full size."""
    scores = sample.scores(residuals)
    return np.where(sample.on_the_fit, 0.0, scores) if sample.result.p < SMOOTH_FROM else scores


def _score_sizes(sample: Sample, residuals: np.ndarray) -> np.ndarray:
    """For each row, the root of an estimate of its score's variance. At p = 1 the quantile alone gives it."""
    quantile, count = sample.regression.quantile, sample.observations.count
    if sample.result.p == 1:
        return np.full(len(residuals), 2 * np.sqrt(quantile * (1 - quantile)))
    return np.abs(_signed_scores(sample, residuals)) * np.sqrt(count / (count - sample.result.rank))


def _curvatures(sample: Sample, residuals: np.ndarray, least: float | np.ndarray) -> np.ndarray:
    p = sample.result.p
    return (p - 1) * sample.tilts(residuals) * np.maximum(np.abs(residuals), least) ** (p - 2)


def _smoothed(sample: Sample, residuals: np.ndarray, window: float | np.ndarray) -> np.ndarray:
    """ψ′ averaged over r ± window with triangular weights, which is a second difference of its second integral."""
    below, at, above = (r * sample.scores(r) for r in (residuals - window, residuals, residuals + window))
    averages = (below - 2 * at + above) / (sample.result.p * window**2)
    return np.where(np.abs(residuals) < _FAR_WINDOWS * window, averages, _curvatures(sample, residuals, window))


def _window(sample: Sample, residuals: np.ndarray) -> float:
    """Hall and Sheather's bandwidth ("On the distribution of a studentized quantile"), as a size of residuals.

    It is a range of probabilities, which a normal distribution with the residuals' spread turns into a distance.
    """
    quantile, z = sample.regression.quantile, special.ndtri(sample.regression.quantile)
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    reach = (1.5 * (special.ndtri(0.975) * density) ** 2 / (2 * z * z + 1) / sample.observations.count) ** (1 / 3)
    reach = min(reach, 0.9 * min(quantile, 1 - quantile))
    return float((special.ndtri(quantile + reach) - special.ndtri(quantile - reach)) * _spread(sample, residuals))


def _spread(sample: Sample, residuals: np.ndarray) -> float:
    """The standard deviation, or less if the quartiles say so. Rows that the fit passes through are left out."""
    weights = sample.observations.repeats * ~sample.on_the_fit
    first, third = np.quantile(residuals, [0.25, 0.75], weights=weights, method="inverted_cdf")
    deviation = np.sqrt(np.average((residuals - np.average(residuals, weights=weights)) ** 2, weights=weights))
    return float(min(deviation, (third - first) / _NORMAL_QUARTILE_RANGE) or deviation or np.abs(residuals).max())


def _local_scales(sample: Sample) -> np.ndarray:
    """Each row's relative size of error, from a regression of log |r| on the design.

    One window for all rows would be too wide for the precise ones and hold none of the others. The regression is shrunk
    by the share that chance explains. It only sets the windows, so it need not be the true form.
    """
    A, weights, rank = sample.regression.A, sample.observations.weights, sample.result.rank
    logs = np.log(np.abs(sample.residuals) + _LOG_OFFSET * _spread(sample, sample.residuals))
    informative = ~sample.on_the_fit
    logs = informative * (logs - np.average(logs, weights=weights * informative))
    fitted = np.where(weights > 0, A @ sample.geometry.solve(A.T @ (weights * logs)), 0.0)
    by_chance = weights @ (logs - fitted) ** 2 * rank / (sample.observations.count - rank)
    explained = weights @ fitted**2
    shrunk = fitted * (1 - by_chance / explained if explained > by_chance else 0.0)
    return np.exp(np.clip(shrunk, logs.min(), logs.max()))


def small_sample_correction(sample: Sample, method: str) -> tuple[float, float]:
    """A factor for the standard errors above p = 2, and the degrees of freedom.

    There the fit flattens the few large residuals that carry it, so they understate the errors. The factor compares
    the share of freedom left among all rows with that among the carrying ones: it is 1 at p = 2 and tends to 1 with
    more rows. Its exponent was set by simulation, over 30 to 1,000 rows and p from 3 to 25.

    The sandwich corrects each row by its leverage instead, and takes Satterthwaite's degrees of freedom for a sum of
    the squared scores.
    """
    rank, carrying, count = sample.result.rank, sample.carrying_rows, sample.observations.count
    if method == "sandwich":
        squares = (sample.observations.each / sample.observations.each.max() * sample.scores(sample.residuals)) ** 2
        return 1.0, min(carrying - rank, 2 * count * sample.mean(squares) ** 2 / sample.mean(squares**2))
    return ((1 - rank / count) / (1 - rank / carrying)) ** 1.5, carrying - rank
