"""Which standard errors would mislead, and why."""

import numpy as np

from ..text import listing
from .geometry import BLOCK_VALUES, column_sizes, dense_blocks, scaled_rows
from .regression import Regression
from .sample import Sample

MAX_COEFFICIENTS = 5000
# Neither reweighting nor residuals show a variance that comes almost wholly from a few observations.
_FEW_ROWS, _MOST_FROM_FEW = 3, 0.9
# Per coefficient. With fewer, simulated intervals fall well short of their level.
_FEWEST_CARRYING_ROWS, _CARRYING_ROWS_PER_P = 3, 0.75
# A residual below this share of the largest is rounding.
_NEGLIGIBLE = 1e-12


def obstacle(sample: Sample) -> str | None:
    """Why no coefficient can have a standard error."""
    regression, result = sample.regression, sample.result
    if result.p == np.inf:
        return "at p = inf a few extreme rows decide the fit, and neither normal theory nor the bootstrap holds"
    if not result.success:
        return f"the fit is not proven optimal (its status is {result.status})"
    if np.any(regression.lasso):
        return (
            "lasso shrinks and selects the coefficients, so intervals around them would not cover the true values. "
            "Refit the chosen columns without it, on rows that had no part in the choice"
        )
    if np.any(regression.ridge):
        return "ridge biases the coefficients, so intervals around them would not cover the true values"
    if len(result.x) > MAX_COEFFICIENTS:
        return f"they need a dense covariance matrix, and the limit for that is {MAX_COEFFICIENTS:,} coefficients"
    if sample.observations.count - result.rank < 1 or regression.fits_exactly(result):
        return "the model fits the data exactly, which leaves nothing to estimate the errors from"
    if regression.positive and (active := _at_bound(sample)).any():
        return (
            f"the bound at zero is active for {named(regression, active)}, and the estimates are then not normal. "
            "Refit without those columns or without the bound"
        )
    needed = result.rank * max(_FEWEST_CARRYING_ROWS, _CARRYING_ROWS_PER_P * result.p)
    if result.p > 2 and (carrying := sample.carrying_rows) < needed:
        return f"at p = {result.p:g} the fit rests on about {carrying:.0f} rows with the largest residuals. Lower p"
    return None


def _at_bound(sample: Sample) -> np.ndarray:
    """Coefficients that are zero to the accuracy of the fit: √tol of the residuals' size."""
    regression, result = sample.regression, sample.result
    effect = result.x * column_sizes(regression.A)
    active = effect <= np.sqrt(regression.tol) * np.abs(result.residuals[regression.counts() > 0]).mean()
    active[: int(regression.intercept)] = False
    return active


def beyond_reach(sample: Sample, method: str, errors: np.ndarray) -> dict[str, np.ndarray]:
    """The coefficients whose spread this method cannot show, by reason."""
    if method == "asymptotic":
        return {}
    reasons = {}
    if sample.observations.clusters is not None:
        reasons["determined within one cluster, so the clusters cannot show the spread"] = _within_one_cluster(sample)
    variances = _unit_variances(sample)
    reasons[f"determined by too few rows for a {method}"] = _from_few_rows(sample) > _MOST_FROM_FEW * variances
    if method == "bootstrap":
        # With errors of the size of a typical nonzero residual, least squares would have this standard error.
        sizes = np.abs(sample.residuals)
        expected = np.sqrt(variances) * sample.unit * np.median(sizes[sizes > _NEGLIGIBLE])
        reasons["tied values give the same estimate in every resample"] = (
            errors <= np.sqrt(sample.regression.tol) * expected
        )
    return reasons


def _unit_variances(sample: Sample) -> np.ndarray:
    """Those of the least-squares coefficients, if each observation had the variance 1."""
    observations, geometry = sample.observations, sample.geometry
    if observations.fractional:
        return geometry.sandwich(scaled_rows(sample.regression.A, observations.each)).diagonal().copy()
    return geometry.diagonal()


def _from_few_rows(sample: Sample) -> np.ndarray:
    """The part of each of those variances that comes from its few most influential observations.

    A row's share of a variance is bounded by its leverage, so in a large design only the highest are looked at.
    """
    A, repeats, each = sample.regression.A, sample.observations.repeats, sample.observations.each
    high = np.count_nonzero(sample.leverages > _MOST_FROM_FEW / _FEW_ROWS)
    largest = np.zeros((_FEW_ROWS, A.shape[1]))
    if not high and not sample.observations.fractional:
        return largest[0]
    rows = np.argsort(-sample.leverages)[: max(_FEW_ROWS * high, BLOCK_VALUES // A.shape[1])]
    copies = np.repeat(rows, np.minimum(repeats[rows], _FEW_ROWS).astype(int))
    for block in dense_blocks(scaled_rows(A[copies], each[copies])):
        influences = np.vstack([largest, sample.geometry.solve(block.T).T ** 2])
        largest = np.partition(influences, -_FEW_ROWS, axis=0)[-_FEW_ROWS:]
    return largest.sum(axis=0)


def _within_one_cluster(sample: Sample) -> np.ndarray:
    """Columns that are zero outside one cluster, as fixed effects may be. Their scores add up to zero in every cluster.

    If they leave out only one cluster, the intercept is that cluster's level.
    """
    observations = sample.observations
    present = observations.summing(observations.repeats) @ abs(sample.regression.A) > 0
    within = np.ravel(present.sum(axis=0)) == 1
    if sample.regression.intercept:
        within[0] = np.count_nonzero(present @ (1.0 * within) == 0) <= 1 and within.any()
    return within


def named(regression: Regression, marked: np.ndarray) -> str:
    return listing([regression.names[index] for index in np.flatnonzero(marked).tolist()])
