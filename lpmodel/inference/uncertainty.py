"""Standard errors of an ℓp fit.

For independent errors e of one distribution, the coefficients are asymptotically normal with covariance
ω² (AᵀWA)⁻¹, where ω² = E|e|^(2p−2) / ((p − 1) E|e|^(p−2))², as for any M-estimator.
At p = 2 that is the classical formula. The sample mean of |r|^(p−2) has infinite variance for
p ≤ 1.5, so low p takes a bootstrap. It reweights the rows with gamma variates, which unlike drawing rows never
loses a rare category.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..errors import InputError
from ..problem import inputs
from ..result import Result
from ..text import listing
from .regression import Regression
from .summary import Summary

MAX_COEFFICIENTS = 5000
_ASYMPTOTIC_FROM = 1.75
_BLOCK_VALUES = 1 << 22
# Reweighting understates a variance that comes almost wholly from a few observations, as in a tiny category.
_FEW_ROWS, _MOST_FROM_FEW = 3, 0.9
# Per coefficient. With fewer, simulated intervals fall well short of their level.
_FEWEST_CARRYING_ROWS, _CARRYING_ROWS_PER_P = 3, 0.75


class _Geometry(NamedTuple):
    """`root @ root.T` is a generalised inverse of AᵀWA; `aliased` marks coefficients that the data leave open."""

    root: np.ndarray
    aliased: np.ndarray


def summarize(
    regression: Regression,
    result: Result,
    level: float = 0.95,
    resamples: int = 200,
    seed: Any = 0,
    progress: Callable[[int], None] | None = None,
) -> Summary:
    """Standard errors and intervals for `result`, the fit of `regression`, or the reasons why there are none."""
    if not inputs.positive(level, "level") < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}")
    if inputs.count(resamples, "resamples") < 20:
        raise InputError(f"resamples must be at least 20, not {resamples}")
    weights = regression.counts()
    # Whole weights repeat their rows. Other weights cannot, so there each row is one observation.
    repeats = weights if (weights == weights.round()).all() else 1.0 * (weights > 0)
    freedom = repeats.sum() - result.rank
    if reason := _obstacle(regression, result, repeats, freedom):
        errors, method, notes = np.full(len(result.x), np.nan), "none", [f"No standard errors: {reason}."]
    else:
        geometry = _geometry(regression, result.rank)
        withheld = {"aliased with other columns, and so not determined by the data": geometry.aliased}
        if result.p >= _ASYMPTOTIC_FROM and repeats is weights:
            errors = _error_scale(result, weights, freedom) * np.linalg.norm(geometry.root, axis=1)
            method, notes = "asymptotic", ["Asymptotic standard errors, for independent errors of one distribution."]
        else:
            errors = _bootstrap(regression, result.p, repeats, resamples, seed, progress)
            errors *= np.sqrt(repeats.sum() / freedom)
            method, notes = (
                "bootstrap",
                [f"Bootstrap standard errors from {resamples} resamples, for independent rows."],
            )
            withheld |= _beyond_bootstrap(regression, result, repeats, geometry, errors)
        notes += _withhold(errors, withheld, regression)
        if result.p > 2:
            inflation, freedom = _small_sample_correction(result, repeats)
            errors *= inflation
    margin = special.stdtrit(max(freedom, 1), (1 + level) / 2) * errors
    x, method = result.x.copy(), "none" if np.isnan(errors).all() else method
    return Summary(tuple(regression.names), x, errors, x - margin, x + margin, level, result.p, method, tuple(notes))


def _obstacle(regression: Regression, result: Result, repeats: np.ndarray, freedom: float) -> str | None:
    """Why no coefficient can have a standard error."""
    if result.p == np.inf:
        return "at p = inf a few extreme rows decide the fit, and neither normal theory nor the bootstrap holds"
    if not result.success:
        return f"the fit is not proven optimal (its status is {result.status})"
    if "ridge" in regression.problem():
        return "ridge biases the coefficients, so intervals around them would not cover the true values"
    if len(result.x) > MAX_COEFFICIENTS:
        return f"they need a dense covariance matrix, and the limit for that is {MAX_COEFFICIENTS:,} coefficients"
    if freedom < 1 or regression.fits_exactly(result):
        return "the model fits the data exactly, which leaves nothing to estimate the errors from"
    if regression.positive and (active := _at_bound(regression, result)).any():
        return (
            f"the bound at zero is active for {_named(regression, active)}, and the estimates are then not normal. "
            "Refit without those columns or without the bound"
        )
    needed = result.rank * max(_FEWEST_CARRYING_ROWS, _CARRYING_ROWS_PER_P * result.p)
    if result.p > 2 and (carrying := _carrying_rows(result, repeats)) < needed:
        return f"at p = {result.p:g} the fit rests on about {carrying:.0f} rows with the largest residuals. Lower p"
    return None


def _at_bound(regression: Regression, result: Result) -> np.ndarray:
    """Coefficients that are zero to the accuracy of the fit: √tol of the residuals' size."""
    effect = result.x * _column_sizes(regression.A)
    active = effect <= np.sqrt(regression.tol) * np.abs(result.residuals[regression.counts() > 0]).mean()
    active[: int(regression.intercept)] = False
    return active


def _column_sizes(A: Any) -> np.ndarray:
    largest = abs(A).max(axis=0)
    largest = np.ravel(largest.toarray() if inputs.is_sparse(largest) else largest)
    return np.where(largest > 0, largest, 1.0)


def _relative_residuals(result: Result, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """|r| of the rows that count over its maximum (so that powers cannot overflow), their weights, and that maximum."""
    sizes = np.abs(result.residuals[weights > 0])
    return sizes / sizes.max(), weights[weights > 0], sizes.max()


def _carrying_rows(result: Result, repeats: np.ndarray) -> float:
    """Kish's effective sample size under the weights |r|^(p−2) that the fit gives its rows."""
    sizes, repeats, _ = _relative_residuals(result, repeats)
    curvature = sizes ** (result.p - 2)
    return (repeats @ curvature) ** 2 / (repeats @ curvature**2)


def _small_sample_correction(result: Result, repeats: np.ndarray) -> tuple[float, float]:
    """A factor for the standard errors above p = 2, and the degrees of freedom.

    There the fit flattens the few large residuals that carry it, so they understate the errors. The factor compares
    the share of freedom left among all rows with that among the carrying ones: it is 1 at p = 2 and tends to 1 with
    more rows. Its exponent was set by simulation, over 30 to 1,000 rows and p from 3 to 25.
    """
    carrying = _carrying_rows(result, repeats)
    return ((1 - result.rank / repeats.sum()) / (1 - result.rank / carrying)) ** 1.5, carrying - result.rank


def _error_scale(result: Result, weights: np.ndarray, freedom: float) -> float:
    """ω, from the residuals."""
    p, (sizes, weights, largest) = result.p, _relative_residuals(result, weights)
    # Below p = 2 a residual that happens to be zero would make the curvature infinite. Among N rows the smallest is
    # expected at about 1/N of the mean, so nothing is taken to be smaller.
    floor = np.average(sizes, weights=weights) / weights.sum() if p < 2 else 0.0
    curvature = (p - 1) * np.average(np.maximum(sizes, floor) ** (p - 2), weights=weights)
    return largest * np.sqrt(weights @ sizes ** (2 * p - 2) / freedom) / curvature


def _dense_blocks(A: Any) -> Iterator[tuple[slice, np.ndarray]]:
    step = max(_BLOCK_VALUES // A.shape[1], A.shape[1])
    for start in range(0, A.shape[0], step):
        block = A[start : start + step]
        yield slice(start, start + step), block.toarray() if inputs.is_sparse(block) else block


def _geometry(regression: Regression, rank: int) -> _Geometry:
    """By QR and SVD of the scaled columns: forming AᵀWA would square the condition number."""
    scale, root_weights = _column_sizes(regression.A), np.sqrt(regression.counts())
    R: Any = np.empty((0, len(scale)))
    for rows, block in _dense_blocks(regression.A):
        R = np.linalg.qr(np.vstack([R, block / scale * root_weights[rows, None]]), mode="r")
    _, singular, Vt = np.linalg.svd(R)
    aliased = np.linalg.norm(Vt[rank:], axis=0) > np.sqrt(np.finfo(float).eps)
    return _Geometry(Vt[:rank].T / singular[:rank] / scale[:, None], aliased)


def _bootstrap(
    regression: Regression,
    p: float,
    repeats: np.ndarray,
    resamples: int,
    seed: Any,
    progress: Callable[[int], None] | None,
) -> np.ndarray:
    """The spread of the coefficients when each observation's weight is multiplied by an exponential variate."""
    generator = np.random.default_rng(seed)
    each = regression.counts() / np.maximum(repeats, 1)
    draws = []
    for done in range(resamples):
        if progress:
            progress(done)
        # No bound is active, so the theory is that of the free fit; keeping the bounds would clip the spread.
        draws.append(replace(regression, weights=each * generator.gamma(repeats), positive=False).fit(p).x)
    return np.std(draws, axis=0, ddof=1)


def _beyond_bootstrap(
    regression: Regression, result: Result, repeats: np.ndarray, geometry: _Geometry, errors: np.ndarray
) -> dict[str, np.ndarray]:
    """The coefficients whose spread reweighting cannot show, by reason."""
    each = regression.counts() / np.maximum(repeats, 1)
    largest, total = np.zeros((_FEW_ROWS, len(errors))), np.zeros(len(errors))
    for rows, block in _dense_blocks(regression.A):
        influence = (each[rows, None] * (block @ geometry.root @ geometry.root.T)) ** 2
        total += repeats[rows] @ influence
        observations = np.vstack([largest, *(influence[repeats[rows] > copy] for copy in range(_FEW_ROWS))])
        largest = np.partition(observations, -_FEW_ROWS, axis=0)[-_FEW_ROWS:]
    # With errors of the size of a typical nonzero residual, least squares would have the standard error √total · size.
    sizes, _, largest_residual = _relative_residuals(result, repeats)
    typical = largest_residual * np.median(sizes[sizes > 1e-12])
    unmoved = errors <= np.sqrt(regression.tol) * np.sqrt(total) * typical
    return {
        "determined by too few rows for a bootstrap": largest.sum(axis=0) > _MOST_FROM_FEW * total,
        "tied values give the same estimate in every resample": unmoved,
    }


def _withhold(errors: np.ndarray, reasons: dict[str, np.ndarray], regression: Regression) -> list[str]:
    """Blank the marked errors in place, and give each its first reason."""
    notes = []
    for reason, marked in reasons.items():
        marked = marked & ~np.isnan(errors)
        if marked.any():
            errors[marked] = np.nan
            notes.append(f"No standard error for {_named(regression, marked)}: {reason}.")
    return notes


def _named(regression: Regression, marked: np.ndarray) -> str:
    return listing([regression.names[index] for index in np.flatnonzero(marked).tolist()])
