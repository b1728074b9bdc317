"""The contenders that take a `Problem`. Each peer is for one kind of problem, and keeps its default tolerances."""

import importlib
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np
from scipy import optimize

import lpmodel

from .contenders import AUTO, Contender, Job, in_r
from .problems import Answer, Problem
from .rscript import has_r

# HuberRegressor's threshold, in units of the scale that it fits.
HUBER_EPSILON = 1.35
# This many fits of a batch tell what lstsq takes for one.
_LSTSQ_SAMPLE = 1000


def our_call(problem: Problem) -> Callable[[], Answer]:
    if problem.is_sum:
        return lambda: lpmodel.minimize(problem.objective())
    fit: Callable[..., Answer] = lpmodel.fit_many if problem.batch else lpmodel.fit
    return partial(fit, problem.A, problem.b, problem.p, **problem.arguments())


def _per_fit(job: Job, fits: int) -> Job:
    return job._replace(seconds=lambda elapsed: elapsed / fits)


def _repeated(call: Callable[[], Any], problem: Problem) -> Job:
    def run() -> Any:
        for _ in range(problem.calls - 1):
            call()
        return call()

    return _per_fit(Job(run), problem.fits)


def _lstsq(problem: Problem) -> Job:
    A, b = problem.A, problem.b
    if b.ndim == 1:
        return _repeated(partial(np.linalg.lstsq, A, b), problem)
    pairs = [(A[k] if A.ndim == 3 else A, b[k]) for k in range(min(len(b), _LSTSQ_SAMPLE))]
    return _per_fit(Job(lambda: [np.linalg.lstsq(*pair) for pair in pairs]), len(pairs))


def _r(name: str, expression: str, role: Any = "peer") -> Contender:
    """The expression sees A, b with a column for each response, tau and count, and gives a column for each fit."""

    def prepare(problem: Problem) -> Job:
        count = np.array([float(np.prod(problem.batch) * problem.calls)])
        job = in_r(expression, A=problem.A, b=problem.b.T, tau=np.atleast_1d(problem.quantile), count=count)
        return _per_fit(job, problem.fits)

    return Contender(f"R quantreg {name}", role, prepare, found=has_r)


def _estimator(name: str, module: str, build: Callable[[Any, Problem], Any]) -> Contender:
    """A peer with scikit-learn's interface. `build` takes its module, and gives a model that is not yet fitted."""

    def prepare(problem: Problem) -> Job:
        model = build(importlib.import_module(module), problem).set_params(fit_intercept=False)
        return Job(lambda: model.fit(problem.A, problem.b).coef_)

    return Contender(name, "peer", prepare, modules=(module,))


def _alpha(problem: Problem) -> float:
    """These peers minimise half the mean loss: that of r², or the check loss, which at the median is |r|/2."""
    return problem.lasso / (2 * len(problem.b))


def _nnls(problem: Problem) -> Job:
    # Its default of three iterations for each column is too few for ill-conditioned designs, and then it raises.
    return Job(lambda: optimize.nnls(problem.A, problem.b, maxiter=100 * problem.A.shape[1])[0])


def _clarabel(problem: Problem) -> Job:
    """The time is the one that Clarabel reports, which leaves out CVXPY's."""
    import cvxpy as cp

    x = cp.Variable(problem.A.shape[1])
    r, p = problem.b - problem.A @ x, problem.p
    # A sum of squares makes a quadratic programme, which suits Clarabel better than a cone does.
    objective = cp.sum_squares(r) if p == 2 else cp.norm(r, cast(Any, p))
    if problem.lasso:
        objective += problem.lasso * cp.norm1(problem.D @ x)
    rules = [x >= 0] if problem.non_negative else []
    for limit in problem.constraints:
        if np.array_equal(limit.lb, limit.ub):
            rules.append(limit.A @ x == limit.lb)
        else:
            assert np.isinf(limit.ub).all(), "only equalities and lower limits are translated"
            rules.append(limit.A @ x >= limit.lb)
    model = cp.Problem(cp.Minimize(objective), rules)

    def run() -> np.ndarray:
        model.solve(solver=cp.CLARABEL, warm_start=False)
        if x.value is None:
            raise RuntimeError(f"status {model.status}")
        return np.asarray(x.value)

    return Job(run, seconds=lambda _: cast(float, model.solver_stats.solve_time))


_SKLEARN = "sklearn.linear_model"

OURS = Contender(AUTO.name, "ours", lambda problem: _repeated(our_call(problem), problem))
LSTSQ = Contender("lstsq", "yardstick", _lstsq)
NNLS = Contender("nnls", "peer", _nnls)
CLARABEL = Contender("Clarabel", "peer", _clarabel, modules=("cvxpy",))
LASSO = _estimator("scikit-learn Lasso", _SKLEARN, lambda module, problem: module.Lasso(_alpha(problem)))
CELER = _estimator("celer", "celer", lambda module, problem: module.Lasso(_alpha(problem)))
LAD_LASSO = _estimator(
    "QuantileRegressor", _SKLEARN, lambda module, problem: module.QuantileRegressor(alpha=_alpha(problem))
)
HUBER = _estimator("HuberRegressor", _SKLEARN, lambda module, _: module.HuberRegressor(epsilon=HUBER_EPSILON, alpha=0))
PINBALL = _estimator(
    "pinball-qr pfn", "pinball", lambda module, problem: module.QuantileRegressor(problem.quantile, "pfn")
)
R_SIMPLEX = _r("rq.fit", "for (call in 1:count) fit <- rq.fit(A, b, tau); fit$coefficients")
R_RESPONSES = _r("rqs.fit", "t(rqs.fit(A, b, tau))")
R_TALL = _r("pfn", "rq.fit.pfn(A, b, tau)$coefficients")
R_QUANTILES = _r("pfnb", "rq.fit.pfnb(A, b, tau)$coefficients")
R_BOOTSTRAP = _r("boot.rq.pwxy", "boot.rq.pwxy(A, b, tau, rq.fit.pfn(A, b, tau)$coefficients, count)$B", "yardstick")
