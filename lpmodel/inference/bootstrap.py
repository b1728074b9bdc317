"""Refit under random weights.

Each observation's weight, or each cluster's, is multiplied by an exponential variate. Unlike drawing rows, that never
loses a rare category.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..fitting import no_convergence_warning
from ..problem.kinds import Matrix
from .geometry import columns_apart
from .observations import Observations
from .sample import Sample

# 64 MB of weights for one call of `fit_many`.
_GROUP_VALUES = 8_000_000
# Progress is told between calls, so they are shorter while someone watches.
_WATCHED_GROUP = 25


def resample(
    sample: Sample, resamples: int, generator: np.random.Generator, progress: Callable[[int], None] | None
) -> np.ndarray:
    """The coefficients of the resamples whose fits are proven, one in each row."""
    # No bound is active, so the theory is that of the free fit; keeping the bounds would clip the spread.
    free = replace(sample.regression, positive=False)
    rows = len(free.b)
    group = min(max(_GROUP_VALUES // rows, 1), _WATCHED_GROUP if progress else resamples)
    weights, draws = np.empty((group, rows)), []
    for done in range(0, resamples, group):
        if progress:
            progress(done)
        with no_convergence_warning():
            fits = free.fit_many(sample.result.p, _draw(sample.observations, generator, weights[: resamples - done]))
        draws.append(fits.x[fits.success])
    return np.concatenate(draws)


def _draw(observations: Observations, generator: np.random.Generator, out: np.ndarray) -> np.ndarray:
    if observations.clusters is not None:
        variates = generator.standard_exponential((len(out), int(observations.independent)))
        np.take(variates, observations.clusters, axis=1, out=out, mode="clip")  # the default mode copies
        out *= observations.weights
        return out
    # The exponentials of a repeated row add up to a gamma variate. For one, both calls give the same numbers.
    if (observations.repeats == 1).all():
        generator.standard_exponential(out=out)
    else:
        generator.standard_gamma(observations.repeats, size=out.shape, out=out)
    if observations.fractional:
        out *= observations.each
    return out


def rough_seconds(A: Matrix) -> float:
    """The order of one fit's time, from the pattern alone, so that what depends on it is the same on every machine.

    The terms are the passes over the entries and the factorisations, with rates from weighted fits at p = 1. Designs
    small enough for compiled code are quicker still, but come nowhere near a limit at these rates either.
    """
    m, n = map(float, A.shape)
    if isinstance(A, np.ndarray):
        return 1e-8 * m * n + 1e-10 * m * n**2 + 1e-8 * n**3
    # One set of dummies costs nothing to eliminate, but slowly fills the factor of the other columns.
    others = n - np.count_nonzero(columns_apart((A.T @ A).tocsr()))
    return 2e-7 * A.nnz + min(5e-11 * n**3, 2e-9 * float(others) ** 3)
