"""Fit several quantiles, and keep them from crossing.

The fit that does not cross minimises the sum of the quantiles' objectives, subject to A x_k ≤ A x_(k+1) on every row
(Bondell, Reich and Wang, "Noncrossing quantile regression curve estimation"). Few of those limits bind, so they are
added as they are broken. A proven minimum under some of them that meets them all is the minimum under all.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

import lpmodel

from ..errors import InputError
from ..problem import inputs
from ..result import Result
from .regression import Regression

# Rows added between two quantiles in one round: the closest ones, crossed or not. At most one for each coefficient
# binds, but a round costs a joint fit, and spare limits cost little beside it.
_ROWS_PER_COEFFICIENT, _FEWEST_ROWS = 10, 100


def checked_quantiles(quantile: Any) -> np.ndarray:
    """One quantile or a list of them, as an array of no or one dimension."""
    levels = inputs.real_array(quantile, "quantile")
    if levels.ndim > 1 or not levels.size or levels.dtype.kind == "b":
        raise InputError(f"quantile must be a number or a list of numbers, not {quantile!r:.60}")
    if (outside := ~((levels > 0) & (levels < 1))).any():
        raise InputError(f"quantile must be strictly between 0 and 1, such as 0.9, not {levels[outside][0]:g}")
    distinct, counts = np.unique(levels, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"quantile has {distinct[counts.argmax()]:g} more than once")
    return np.array(levels, dtype=np.float64)


def fit_quantiles(
    regression: Regression, p: float, quantiles: Any, *, noncrossing: bool = False, **options: Any
) -> tuple[Result, ...]:
    """Fit one model at several quantiles.

    Parameters
    ----------
    regression : Regression
        The model. Its own quantile is not used.
    p : float
        1 for quantiles, 2 for expectiles.
    quantiles : float or array-like
        Distinct, in any order, and strictly between 0 and 1.
    noncrossing : bool
        Keep the fitted values in the order of their quantiles, to rounding, on every row with a positive weight.
    **options
        Further options of `lpmodel.fit`, such as `callback`.

    Returns
    -------
    tuple of Result
        In the order of `quantiles`. Those that had to be fitted together have the gap and status of that joint fit.
    """
    levels = np.atleast_1d(checked_quantiles(quantiles))
    models = [replace(regression, quantile=float(level)) for level in np.sort(levels)]
    results = [model.fit(p, **options) for model in models]
    if noncrossing:
        _uncross(models, results, options)
    return tuple(results[place] for place in np.argsort(np.argsort(levels)))


def explained_share(
    observed: np.ndarray, fitted: np.ndarray, weights: np.ndarray | None, p: float, quantiles: np.ndarray
) -> float:
    """The mean, over the quantiles, of 1 − the loss of that column of `fitted` / the loss of the best constant.

    At p = 1 each is the R¹ of Koenker and Machado, "Goodness of fit and related inference processes for quantile
    regression". As with R², a constant response gives 1 if it is predicted exactly, and otherwise 0.
    """
    weights = np.ones(len(observed)) if weights is None else weights
    constants = lpmodel.fit_many(np.ones(len(observed)), observed, p, weights=weights, quantile=quantiles).norm
    counted = weights > 0
    residuals = observed[counted, None] - fitted[counted]
    if not np.ptp(observed[counted]):
        return float(np.mean(~residuals.any(axis=0)))
    sizes, tilts = np.abs(residuals) / constants, np.where(residuals > 0, 2 * quantiles, 2 * (1 - quantiles))
    return 1 - float(np.mean((tilts * sizes).max(axis=0) if p == np.inf else weights[counted] @ (tilts * sizes**p)))


def _uncross(models: Sequence[Regression], results: list[Result], options: dict[str, Any]) -> None:
    """Refit in place. `held[k]` lists the rows on which quantile k is kept below the next."""
    held = [np.empty(0, dtype=int) for _ in models[1:]]
    while True:
        added = [_rows_to_hold(models[0], *pair, rows) for pair, rows in zip(pairwise(results), held, strict=True)]
        if not any(map(len, added)):
            return
        held = [np.concatenate(both) for both in zip(held, added, strict=True)]
        # Quantiles that no limit links stay separate problems.
        starts = [0, *(k + 1 for k, rows in enumerate(held) if not len(rows)), len(models)]
        for first, end in pairwise(starts):
            if any(map(len, added[first : end - 1])):
                results[first:end] = _fit_jointly(models[first:end], results[first:end], held[first : end - 1], options)


def _rows_to_hold(model: Regression, lower: Result, upper: Result, held: np.ndarray) -> np.ndarray:
    """None if the two fits cross on no further row; else the further rows on which they are closest to it."""
    spacing = model.A @ (upper.x - lower.x) + model.rounding(upper.x)
    spacing[model.counts() == 0] = spacing[held] = np.inf
    if spacing.min() >= 0:
        return held[:0]
    # Repeated rows have one spacing, and need one limit.
    values, rows = np.unique(spacing, return_index=True)
    return rows[np.isfinite(values)][: max(_ROWS_PER_COEFFICIENT * len(lower.x), _FEWEST_ROWS, len(held))]


def _fit_jointly(
    models: Sequence[Regression], earlier: Sequence[Result], held: Sequence[np.ndarray], options: dict[str, Any]
) -> list[Result]:
    from scipy import optimize, sparse

    first, copies, p = models[0], len(models), earlier[0].p
    steps = np.diff(np.eye(copies), axis=0)
    spacings = [
        sparse.kron(step[None], sparse.csr_array(first.A[rows])) for step, rows in zip(steps, held, strict=True)
    ]
    objectives = [model.objective(p, place, copies) for place, model in enumerate(models)]
    solution = lpmodel.minimize(
        sum(objectives[1:], objectives[0]),
        first.backend,
        bounds=first.bounds(copies),
        constraints=optimize.LinearConstraint(sparse.vstack(spacings, format="csr"), 0, np.inf),
        tol=first.tol,
        **options,
    )
    ranks = [result.rank for result in earlier]
    if np.any(first.lasso):
        ranks = np.count_nonzero(solution.x.reshape(copies, -1), axis=1).tolist()
    return [model.result_of(solution, p, ranks[place], place, copies) for place, model in enumerate(models)]
