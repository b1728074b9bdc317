"""Check a batch, solve it here or on Dask's workers, and report."""

from typing import Any

import numpy as np

from .. import host
from ..engine.solvers.contract import checked_tolerance
from ..errors import ConvergenceWarning, PrecisionWarning
from ..memory import require_memory
from ..problem import inputs
from ..problem.batch import check_batch
from ..result import Fits, Status
from .answers import Answers, place_of
from .progress import Progress
from .solving import solve_batch


@host.entry_point
def fit_many(
    A: Any,
    b: Any,
    p: Any,
    *,
    weights: Any = None,
    sigma: Any = None,
    quantile: Any = 0.5,
    ridge: Any = 0.0,
    bounds: Any = None,
    constraints: Any = (),
    tol: float = 1e-8,
    verbose: bool = False,
) -> Fits:
    """Solve many problems of `fit`'s kind at once, and prove each answer.

    The leading axes of the arguments number the fits, and broadcast as in `numpy.linalg`. Broadcast, strided and
    memory-mapped arrays are read a few fits at a time, and Dask arrays chunk by chunk along the first axis.

    Parameters
    ----------
    A : array-like, shape (..., m, n), or one SciPy sparse matrix
        The designs. No intercept is added.
    b : array-like, shape (..., m)
        The responses.
    p, quantile : float or array-like, shape (...)
        As in `fit`, for all fits or for each.
    weights, sigma : array-like, shape (..., m), optional
        As in `fit`. A row of weight 0 may hold NaN or masked values. A fit in which no row has any weight gets NaN
        and the status ``"failed"``.
    ridge, bounds, constraints, tol
        As in `fit`, and the same for all fits.
    verbose : bool
        Print the progress.

    Returns
    -------
    Fits
        If any is not proven optimal, one `ConvergenceWarning` gives their number.

    Raises
    ------
    InputError
        For a bad argument, which the message names.
    InfeasibleError
        If it is proven that no x meets the limits.

    Examples
    --------
    The nine deciles of one data set::

        lpmodel.fit_many(A, b, 1, quantile=np.arange(1, 10) / 10).x
    """
    tol = checked_tolerance(tol)
    batch, shape = check_batch(A, b, p, weights, sigma, quantile, ridge, bounds, constraints)
    n = batch.A.array.shape[-1]
    require_memory(batch.size * (n + 10.5), f"The result of {batch.size:,} fits", "Pass fewer fits in each call.")
    progress = Progress(batch.size, verbose)
    if batch.size and any(inputs.is_dask(stack.array) for stack in batch.stacks.values()):
        from .distributed import solve_chunks

        answers = solve_chunks(batch, tol, progress)
    else:
        answers = solve_batch(batch, tol, progress)
    _warn(answers, batch.shape)
    return answers.shaped(shape)


def _warn(answers: Answers, shape: tuple[int, ...]) -> None:
    total = len(answers.norm)
    if first := answers.first_caveat:
        counted = f"{answers.caveats:,} of {total:,} fits are proven for a lower rank"
        text = f"{counted}. The first is fit {place_of(first.number, shape)}: {first.text}"
        host.warn(text, PrecisionWarning)
    if first := answers.first_failure:
        counted = f"{np.count_nonzero(answers.status != Status.OPTIMAL):,} of {total:,} fits are not proven optimal"
        text = f"{counted}; see success. The first is fit {place_of(first.number, shape)}: {first.text}"
        host.warn(text, ConvergenceWarning)
