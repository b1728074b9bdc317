"""`fit` and `certify`: check the input, hand it to the engine, and report."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from .engine import backends, certifying, report
from .engine.linalg.threads import single_threaded_blas
from .engine.request import Request
from .engine.solve import solve
from .engine.solvers.contract import Monitor, checked_monitor, checked_tolerance
from .engine.workspace import Workspace
from .errors import ConvergenceWarning, InputError
from .host import entry_point, silenced
from .problem import inputs
from .problem.alignment import align_rows, warn_of_reordered_columns
from .problem.assembly import assemble
from .problem.checking import Fit, check_fit
from .problem.powers import loss_degree, raised
from .problem.problem import Problem
from .problem.terms import Objective
from .result import Certificate, Record, Result, Status

__all__ = ["certify", "fit", "no_convergence_warning"]


@entry_point
def fit(
    A: Any,
    b: Any,
    p: float | str,
    backend: str = "auto",
    *,
    weights: Any = None,
    sigma: Any = None,
    quantile: float = 0.5,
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
    """Minimise F(x) = Σ weights·c·|r|^p + Σ ridge·x² for r = (b − A x)/sigma, and prove the answer.

    The tilt c is 2·quantile where r > 0, and 2·(1 − quantile) elsewhere. At p = ∞ the first term is the largest c·|r|
    among the rows with a positive weight.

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
    quantile : float
        Strictly between 0 and 1. At p = 1 this is quantile regression, and at p = 2 an expectile.
    ridge : float or array-like, shape (n,)
        The penalty on the squared coefficients.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        Scalars, or one value per coefficient.
    constraints : scipy.optimize.LinearConstraint, or a list of them
        Linear limits on the coefficients.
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
    InputError
        For a bad argument, which the message names.
    InfeasibleError
        If it is proven that no x meets the limits.
    BackendUnavailableError
        If the backend needs a package that is missing.
    """
    monitor = checked_monitor(tol, max_iter, time_limit, verbose, callback, "objective^(1/p)")
    limits = {"ridge": ridge, "bounds": bounds, "constraints": constraints}
    warn_of_reordered_columns(A, ridge, bounds, x0)
    checked = check_fit(A, b, p, weights=weights, sigma=sigma, quantile=quantile, **limits)
    result, caveat = solve_fit(checked, backend, monitor, options, x0)
    report.warn(result.message, result.status, caveat)
    return result


def solve_fit(
    checked: Fit, backend: str, monitor: Monitor, options: Mapping[str, object], x0: Any = None
) -> tuple[Result, str]:
    """The result, and what its proof leaves out."""
    problem = checked.problem()
    chosen = backends.choose(backend, problem, options)
    start = None if x0 is None else inputs.vector(x0, "x0", problem.n, "column of A").copy()
    answer = solve(problem, Request(chosen, monitor, monitor.tol, options, start, needs_rank=True))
    assert answer.rank is not None
    main = answer.terms[0]
    result = Result(
        x=answer.x,
        residuals=main.residuals,
        norm=main.size,
        objective=_objective(problem, [term.size for term in answer.terms]),
        gap=answer.gap,
        dual=main.dual,
        bound_multipliers=answer.bound_multipliers,
        constraint_multipliers=answer.constraint_multipliers,
        kkt=answer.kkt,
        status=answer.status,
        message=answer.message,
        p=checked.p,
        backend=answer.backend,
        iterations=len(monitor.history),
        history=tuple(monitor.history),
        rank=answer.rank,
        solve_time=monitor.seconds,
        route=tuple(monitor.route),
    )
    return result, answer.caveat


@entry_point
@single_threaded_blas
def certify(
    A: Any,
    b: Any = None,
    p: float | str | None = None,
    x: Any = None,
    *,
    weights: Any = None,
    sigma: Any = None,
    quantile: float = 0.5,
    ridge: Any = 0.0,
    bounds: Any = None,
    constraints: Any = (),
    dual: Any = None,
    tol: float = 1e-8,
) -> Certificate:
    """Prove how close to optimal given coefficients are, wherever they come from.

    Parameters
    ----------
    A, b, p, weights, sigma, quantile, ridge, bounds, constraints
        The problem, as for `fit`. Or a sum of terms in the place of A, with `bounds` and `constraints` as for
        `minimize`: ``certify(objective, x=x)``.
    x : array-like, shape (n,)
        The coefficients to judge.
    dual : array-like, shape (m,), optional
        A proof to check, such as `Result.dual`, for a fit with no ridge or limits. It is first made
        orthogonal to the columns of A, so a false one only gives a weak bound. Without it, lpmodel finds a
        sharp bound itself, which costs about as much as a fit.
    tol : float
        The relative gap that counts as optimal.

    Returns
    -------
    Certificate
    """
    tol = checked_tolerance(tol)
    is_sum = isinstance(A, Objective)
    if x is None:
        raise InputError("certify needs the coefficients to judge: certify(A, b, p, x), or certify(objective, x=x)")
    if is_sum:
        given = {"b": b, "p": p, "weights": weights, "sigma": sigma, "dual": dual}
        extra = [name for name, value in given.items() if value is not None]
        if extra := extra + ["quantile"] * (quantile != 0.5) + ["ridge"] * bool(np.any(ridge)):
            raise InputError(f"with a sum of terms, certify takes no {extra[0]}: that belongs to each term")
        problem = assemble(A, bounds, constraints, x).problem
    else:
        warn_of_reordered_columns(A, ridge, bounds, x)
        A, b, weights, sigma, dual = align_rows(A, b, weights, sigma, dual)
        limits = {"ridge": ridge, "bounds": bounds, "constraints": constraints}
        with silenced(UserWarning):  # the labels have been compared above
            problem = check_fit(A, b, p, weights=weights, sigma=sigma, quantile=quantile, **limits).problem()
    x = inputs.vector(x, "x", problem.n, "coefficient" if is_sum else "column of A")
    if dual is not None:
        dual = inputs.vector(dual, "dual", problem.terms[0].A.shape[0], "row of A")
        if not problem.is_plain:
            raise InputError("dual alone is no proof when there is a ridge term or a limit; leave it out")
    with np.errstate(all="ignore"):
        workspace = Workspace(problem)
        verdict, basis = (
            certifying.by_solving(workspace, x, tol) if dual is None else certifying.by_dual(workspace, x, dual, tol)
        )
        sizes = [term.size for term in verdict.point.terms]
        norm, objective = (np.nan, verdict.value) if is_sum else (sizes[0], _objective(problem, sizes))
        certificate = Certificate(norm, objective, verdict.lower_bound, verdict.gap, verdict.feasible, verdict.optimal)
        caveat = report.caveat(verdict, basis)
    report.warn("", Status.OPTIMAL, caveat)
    return certificate


def no_convergence_warning() -> AbstractContextManager[None]:
    """For callers that report the status themselves. Unlike a warning filter, this leaves other threads alone."""
    return silenced(ConvergenceWarning)


def _objective(problem: Problem, sizes: list[float]) -> float:
    """F of a fit, from the sizes of its terms. It may overflow to infinity."""
    return sum(raised(size, loss_degree(term.loss.p)) for size, term in zip(sizes, problem.terms, strict=True))
