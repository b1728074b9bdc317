"""`curve_fit`: check the input, search, and report."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint

from ..engine.linalg.threads import single_threaded_blas
from ..engine.report import warn
from ..engine.solvers.contract import checked_monitor
from ..host import entry_point
from .checking import check_model, check_start
from .model import Function
from .report import conclusion
from .result import CurveResult
from .search import search
from .starts import feasible


@entry_point
@single_threaded_blas
def curve_fit(
    f: Function,
    xdata: object,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    *,
    p: float | str,
    sigma: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    quantile: float = 0.5,
    bounds: Sequence[ArrayLike | None] | Bounds | None = None,
    constraints: LinearConstraint | Sequence[LinearConstraint] = (),
    jac: Function | str | None = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
) -> CurveResult:
    """Find a local minimum of Σ weights·c·|r|^p for ``r = (ydata - f(xdata, *x)) / sigma``.

    The tilt c, and the meaning of p = ∞, are those of `fit`.

    Parameters
    ----------
    f : callable
        The model, ``f(xdata, *parameters)``, which returns one value per row. It is never called outside the bounds.
        Away from the start, NaN, an `ArithmeticError` or a `ValueError` shortens the step.
    xdata : array-like or object
        Lists, tuples and arrays of any shape become float64 arrays. Anything else reaches `f` as it is.
    ydata : array-like, shape (m,)
    p0 : array-like, shape (n,), optional
        The start, within the bounds. By default ones, as many as the signature of `f` asks for.
    p : float or "inf"
        Any real number from 1 to infinity.
    sigma, weights : array-like, shape (m,), optional
        What each residual is divided by, and how many times its row counts.
    quantile : float
        Strictly between 0 and 1. At p = 1, the share of the data below the curve.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        Scalars, or one value per parameter. Equal bounds fix a parameter.
    constraints : scipy.optimize.LinearConstraint, or a list of them
        On the parameters. The start need not meet them.
    jac : callable, optional
        ``jac(xdata, *parameters)``, of shape (m, n). By default, differences with adaptive steps.
    tol : float
        The share of the norm that the linearised problem may still offer at a local optimum.
    max_iter, time_limit : optional
        Stop after this many steps or seconds over all starts, with the best point found. By default each start gets
        300 steps. The least-squares start counts as one.
    verbose : bool
        Print one line per step.

    Returns
    -------
    CurveResult
        Its status is ``"locally_optimal"`` only if the linearised problem is proven to offer no descent, and the point
        is not degenerate. Any other comes with a `ConvergenceWarning`.

    Raises
    ------
    InputError
        For a bad argument, which the message names.
    InfeasibleError
        If it is proven that no parameters meet the limits.

    Examples
    --------
    A decay curve that ignores outliers::

        lpmodel.curve_fit(lambda t, a, k: a * np.exp(-k * t), t, y, p0=[1, 0.1], p=1)
    """
    monitor = checked_monitor(tol, max_iter, time_limit, verbose, None, "norm")
    with np.errstate(all="ignore"):
        model = check_model(
            f,
            xdata,
            ydata,
            p0,
            p=p,
            sigma=sigma,
            weights=weights,
            quantile=quantile,
            bounds=bounds,
            constraints=constraints,
            jac=jac,
        )
        start = feasible(model, model.p0[model.free])
        check_start(model, start)
        ending = search(model, model.at(start), monitor)
        status, message = conclusion(ending)
        x = model.parameters(ending.point.x)
        result = CurveResult(
            x=x,
            names=model.names,
            residuals=model.ydata - model.one_per_row(f(model.xdata, *x)),
            norm=ending.point.norm,
            gap=ending.gap,
            status=status,
            message=message,
            f=f,
            p=model.loss.p,
            iterations=len(monitor.history),
            history=tuple(monitor.history),
            solve_time=monitor.seconds,
        )
    if not result.success:
        warn(message, status, caveat="")
    return result
