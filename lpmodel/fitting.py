"""`fit` and `certify`: check the input, hand it to `solving`, and report."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from . import backends
from .certificate import claim_of_dual, judge
from .design.prepared import Prepared
from .design.threads import single_threaded_blas
from .driver import solving
from .errors import ConvergenceWarning, InputError
from .problem import inputs
from .problem.checking import check_problem
from .result import Certificate, Record, Result, Status
from .solvers.contract import Monitor

_warns = ContextVar("warns", default=True)


@contextmanager
def no_convergence_warning() -> Iterator[None]:
    """For callers that report the status themselves. Unlike a warning filter, this leaves other threads alone."""
    token = _warns.set(False)
    try:
        yield
    finally:
        _warns.reset(token)


def fit(
    A: Any,
    b: Any,
    p: float | str,
    backend: str = "auto",
    *,
    weights: Any = None,
    sigma: Any = None,
    ridge: Any = 0.0,
    bounds: Any = None,
    constraints: Any = (),
    x0: Any = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
    callback: Callable[[Record], Any] | None = None,
    **options: Any,
) -> Result:
    """Minimise F(x) = Σ weights·|(b − A x)/sigma|^p + Σ ridge·x², and prove the answer.

    At p = ∞ the first term is the largest |(b − A x)/sigma| among the rows with a positive weight.

    Parameters
    ----------
    A : array-like, SciPy sparse matrix or Dask array, shape (m, n) or (m,)
        The design. No intercept is added. It may be wide or rank-deficient.
    b : array-like, shape (m,) or (m, 1)
        The response.
    p : float or "inf"
        Any real number from 1 to infinity.
    backend : str
        One of `available_backends()`. ``"auto"`` takes the fastest of lpmodel's own routes.
    weights, sigma : array-like, shape (m,), optional
        How many times each row counts, and what its residual is divided by.
    ridge : float or array-like, shape (n,)
        The penalty on the squared coefficients.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        Scalars, or one value per coefficient.
    constraints : scipy.optimize.LinearConstraint, or a list of them
    x0 : array-like, shape (n,), optional
        The point to start from, instead of the least-squares fit. It need not be feasible.
    tol : float
        The relative gap that counts as optimal.
    max_iter, time_limit : optional
        Stop after this many iterations or seconds, with the best point found.
    verbose : bool
        Print one line per iteration.
    callback : callable, optional
        Called with each entry of the history.
    **options
        The backend's own options.

    Returns
    -------
    Result
        Its status is ``"optimal"`` only if that is proven; any other comes with a `ConvergenceWarning`.

    Raises
    ------
    InputError, InfeasibleError, BackendUnavailableError
    """
    monitor = _monitor(tol, max_iter, time_limit, verbose, callback)
    problem = check_problem(A, b, p, weights=weights, sigma=sigma, ridge=ridge, bounds=bounds, constraints=constraints)
    chosen = backends.choose(backend, problem, options)
    start = None if x0 is None else inputs.vector(x0, "x0", problem.A.shape[1], "column of A").copy()
    with single_threaded_blas(), np.errstate(all="ignore"):
        prepared = Prepared(problem)
        outcome = solving.solve(prepared, chosen, monitor, options, start)
    verdict = outcome.verdict
    bound_multipliers, constraint_multipliers = prepared.unstack(verdict.multipliers)
    result = Result(
        x=verdict.x,
        residuals=prepared.rows.publish(verdict.residuals),
        norm=verdict.norm,
        objective=verdict.objective,
        gap=verdict.gap,
        dual=prepared.rows.publish(verdict.dual),
        bound_multipliers=bound_multipliers,
        constraint_multipliers=constraint_multipliers,
        kkt=verdict.kkt,
        status=outcome.status,
        message=_message(outcome, monitor),
        p=problem.p,
        backend=outcome.backend,
        iterations=len(monitor.history),
        history=tuple(monitor.history),
        rank=prepared.factor.rank,
        solve_time=monitor.seconds,
    )
    if not result.success and _warns.get():
        warnings.warn(result.message, ConvergenceWarning, stacklevel=2)
    return result


def certify(
    A: Any,
    b: Any,
    p: float | str,
    x: Any,
    *,
    weights: Any = None,
    sigma: Any = None,
    ridge: Any = 0.0,
    bounds: Any = None,
    constraints: Any = (),
    dual: Any = None,
    tol: float = 1e-8,
) -> Certificate:
    """Prove how close to optimal given coefficients are, wherever they come from.

    Parameters
    ----------
    A, b, p, weights, sigma, ridge, bounds, constraints
        The problem, as for `fit`.
    x : array-like, shape (n,)
        The coefficients to judge.
    dual : array-like, shape (m,), optional
        A proof to check, such as `Result.dual`, for a problem with no ridge or limits. It is first made
        orthogonal to the columns of A, so a false one only gives a weak bound. Without it, lpmodel finds a
        sharp bound itself, which costs about as much as a fit.
    tol : float
        The relative gap that counts as optimal.

    Returns
    -------
    Certificate
    """
    monitor = Monitor(min(_tolerance(tol), 1e-10))
    A, b, weights, sigma, dual = inputs.align_rows(A, b, weights, sigma, dual)
    problem = check_problem(A, b, p, weights=weights, sigma=sigma, ridge=ridge, bounds=bounds, constraints=constraints)
    x = inputs.vector(x, "x", problem.A.shape[1], "column of A")
    if dual is not None:
        dual = inputs.vector(dual, "dual", problem.A.shape[0], "row of A")
        if problem.constrained or problem.ridge is not None:
            raise InputError("dual alone is no proof when there is a ridge term or a limit; leave it out")
    with single_threaded_blas(), np.errstate(all="ignore"):
        prepared = Prepared(problem)
        verdict = judge(prepared, claim_of_dual(prepared, x, dual))
        if dual is None:
            verdict = verdict.beside(solving.solve(prepared, backends.BACKENDS["auto"], monitor, {}).verdict)
    return Certificate(
        verdict.norm, verdict.objective, verdict.lower_bound, verdict.gap, verdict.feasible, verdict.proven(tol)
    )


def _tolerance(tol: Any) -> float:
    if not inputs.positive(tol, "tol") < 1:
        raise InputError(f"tol is a relative gap and must be below 1, not {tol}")
    return float(tol)


def _monitor(tol: Any, max_iter: Any, time_limit: Any, verbose: bool, callback: Any) -> Monitor:
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of one history entry, not {callback!r}")
    iterations = None if max_iter is None else inputs.count(max_iter, "max_iter")
    seconds = time_limit
    if time_limit is not None and not (inputs.is_number(time_limit) and time_limit == 0):
        seconds = inputs.positive(time_limit, "time_limit")
    return Monitor(_tolerance(tol), iterations, seconds, verbose, callback)


def _message(outcome: solving.Outcome, monitor: Monitor) -> str:
    verdict = outcome.verdict
    if outcome.status is Status.OPTIMAL:
        if verdict.gap <= monitor.tol:
            return f"Proven optimal, with a relative gap of {verdict.gap:.1e}."
        return "Proven optimal to within the rounding error of the residuals."
    if not verdict.feasible:
        found = f"Not proven optimal: the best point found breaks a limit by {verdict.violation:.1e} (relative)."
    else:
        found = f"Not proven optimal: the proven gap is {verdict.gap:.1e}, and tol is {monitor.tol:g}."
    if outcome.status is Status.TIME_LIMIT:
        reason = "It ran out of time; raise time_limit."
    elif outcome.status is Status.ITERATION_LIMIT and monitor.iterations_left == 0:
        reason = "It ran out of iterations; raise max_iter."
    elif outcome.backend == "specialized" and verdict.gap < 1e-3:
        reason = "The method could get no closer in double precision; a larger tol accepts this point."
    elif outcome.backend == "specialized":
        reason = (
            "The method stalled. Look for extreme rows, nearly dependent columns, or limits in very different units."
        )
    else:
        reason = f'Backend "{outcome.backend}" got no closer; try backend="specialized".'
    return f"{found} {outcome.note or reason}"
