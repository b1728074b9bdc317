"""Everything that is timed: lpmodel's backends, the peers with their default tolerances, and the yardsticks."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy import optimize
from scipy.sparse.linalg import splu

import lpmodel

from .rscript import RProcess, has_r


class Job(NamedTuple):
    """The call to time, and the process that does its work.

    After the clock stops, `answer` turns what the call gave into coefficients or an lpmodel result, and `seconds`
    turns the time on the clock into the time to report.
    """

    run: Callable[[], Any]
    pid: int | None = None
    answer: Callable[[Any], Any] = lambda given: given
    seconds: Callable[[float], float] = lambda elapsed: elapsed


@dataclass(frozen=True)
class Contender:
    """`prepare` takes A, b and p, or a `Problem`, and is not timed. It runs in a child process, in a scratch folder."""

    name: str
    role: Literal["ours", "peer", "yardstick", "wrapper"]
    prepare: Callable[..., Job]
    takes: Callable[[float], bool] = lambda p: True
    modules: tuple[str, ...] = ()
    found: Callable[[], bool] = lambda: True

    def load(self) -> bool:
        """Import what it needs, so that no child has to. False if it is not installed."""
        try:
            for module in self.modules:
                importlib.import_module(module)
        except ImportError:
            return False
        return self.found()


def _whole(solve: Callable[[Any, np.ndarray, float], Any]) -> Callable[[Any, np.ndarray, float], Job]:
    """Time everything from the arrays to the answer, the building of a model included."""
    return lambda A, b, p: Job(partial(solve, A, b, p))


def _cvxpy(A: np.ndarray, b: np.ndarray, p: Any) -> Any:
    import cvxpy as cp

    x = cp.Variable(A.shape[1])
    problem = cp.Problem(cp.Minimize(cp.norm(A @ x - b, p)))
    problem.solve(solver=cp.CLARABEL)
    if x.value is None:
        raise RuntimeError(f"status {problem.status}")
    return x.value


def _slack_form(A: np.ndarray, b: np.ndarray, p: float) -> tuple[Any, np.ndarray]:
    """The rows [A I −I] = b for (x, u, v), or at p = ∞ the rows ±A x − t ≤ ±b for (x, t)."""
    if p == np.inf:
        return sp.coo_array(np.column_stack([np.vstack([A, -A]), -np.ones(2 * len(b))])), np.r_[b, -b]
    same = sp.eye_array(len(b))
    return sp.hstack([sp.coo_array(A), same, -same], format="coo"), b


def _highs(A: np.ndarray, b: np.ndarray, p: float) -> np.ndarray:
    matrix, limits = _slack_form(A, b, p)
    is_slack = np.arange(matrix.shape[1]) >= A.shape[1]
    rows = {"A_ub": matrix, "b_ub": limits} if p == np.inf else {"A_eq": matrix, "b_eq": limits}
    bounds = np.column_stack([np.where(is_slack, 0, -np.inf), np.full(len(is_slack), np.inf)])
    # On tall problems its interior-point method is many times faster than its default, the simplex method.
    result = optimize.linprog(is_slack.astype(float), **rows, bounds=bounds, method="highs-ipm")
    if result.x is None:
        raise RuntimeError(result.message)
    return result.x[: A.shape[1]]


class _IpoptModel:
    """Σ(u + v)^p, or t, over the slack form, with exact sparse derivatives and no modelling layer to pay for."""

    def __init__(self, matrix: Any, n: int, p: float) -> None:
        self.matrix, self.n, self.p = matrix, n, 1.0 if p == np.inf else p
        self.parts = 1 if p == np.inf else 2
        self.u, self.v = np.arange(n, matrix.shape[1]).reshape(self.parts, -1)[[0, -1]]

    def _size(self, z: np.ndarray) -> np.ndarray:
        return z[self.n :].reshape(self.parts, -1).sum(axis=0)

    def objective(self, z: np.ndarray) -> float:
        return np.sum(self._size(z) ** self.p)

    def gradient(self, z: np.ndarray) -> np.ndarray:
        return np.r_[np.zeros(self.n), np.tile(self.p * self._size(z) ** (self.p - 1), self.parts)]

    def constraints(self, z: np.ndarray) -> np.ndarray:
        return self.matrix @ z

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self.matrix.row, self.matrix.col

    def jacobian(self, z: np.ndarray) -> np.ndarray:
        return self.matrix.data

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return np.r_[self.u, self.v, self.v], np.r_[self.u, self.u, self.v]

    def hessian(self, z: np.ndarray, multipliers: np.ndarray, factor: float) -> np.ndarray:
        return np.tile(factor * self.p * (self.p - 1) * self._size(z) ** (self.p - 2), 3)


def _ipopt(A: np.ndarray, b: np.ndarray, p: float) -> np.ndarray:
    import cyipopt

    matrix, limits = _slack_form(A, b, p)
    (rows, unknowns), n = matrix.shape, A.shape[1]
    is_slack = np.arange(unknowns) >= n
    lower, below = np.where(is_slack, 0, -np.inf), np.full(rows, -np.inf) if p == np.inf else limits
    problem = cyipopt.Problem(unknowns, rows, _IpoptModel(matrix, n, p), lb=lower, cl=below, cu=limits)
    # With relaxed bounds u + v goes negative, and has no power.
    for option, value in {"print_level": 0, "sb": "yes", "bound_relax_factor": 0.0}.items():
        problem.add_option(option, value)
    z, report = problem.solve(is_slack.astype(float))
    if report["status"] not in (0, 1):
        raise RuntimeError(report["status_msg"].decode())
    return z[:n]


def _lbfgs(A: np.ndarray, b: np.ndarray, p: float) -> np.ndarray:
    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        r = b - A @ x
        slope = np.copysign(np.abs(r) ** (p - 1), r)
        return slope @ r, -p * (slope @ A)

    return optimize.minimize(loss, np.zeros(A.shape[1]), jac=True, method="L-BFGS-B").x


def _quantreg(A: np.ndarray, b: np.ndarray, p: float) -> np.ndarray:
    from statsmodels.regression.quantile_regression import QuantReg

    return QuantReg(b, A).fit(0.5).params


def _quantile_regressor(A: np.ndarray, b: np.ndarray, p: float) -> np.ndarray:
    from sklearn.linear_model import QuantileRegressor

    return QuantileRegressor(alpha=0, fit_intercept=False).fit(A, b).coef_


def in_r(expression: str, **arrays: np.ndarray) -> Job:
    """R starts and reads the data before the clock does, and hands over the answer after it."""
    process = RProcess(expression, arrays)
    return Job(process.evaluate, process.pid, lambda _: process.value())


def _r(method: str, A: np.ndarray, b: np.ndarray, p: float) -> Job:
    return in_r(f'rq.fit(A, b, 0.5, method = "{method}")$coefficients', A=A, b=b)


def _splu(A: Any, b: np.ndarray, p: float) -> Job:
    return Job(partial(splu, (A.T @ A).tocsc()[1:, 1:]))


def _backend(name: str, role: Any = "ours", modules: tuple[str, ...] = ()) -> Contender:
    return Contender(f"lpmodel {name}", role, _whole(lambda A, b, p: lpmodel.fit(A, b, p, name)), modules=modules)


def _is_one(p: float) -> bool:
    return p == 1


AUTO, SPECIALIZED = _backend("auto"), _backend("specialized")
WRAPPERS = (
    _backend("clarabel", "wrapper", ("cvxpy",)),
    _backend("ipopt", "wrapper", ("cyipopt", "pounce", "lpmodel.formulation.pyomo")),
)
CVXPY = Contender("CVXPY + Clarabel", "peer", _whole(_cvxpy), modules=("cvxpy",))
IPOPT = Contender("IPOPT", "peer", _whole(_ipopt), modules=("cyipopt",))
LBFGS = Contender("L-BFGS-B", "peer", _whole(_lbfgs), lambda p: 1 < p < np.inf)
PEERS = (
    CVXPY,
    IPOPT,
    LBFGS,
    Contender("HiGHS", "peer", _whole(_highs), lambda p: p in (1, np.inf)),
    Contender("QuantReg", "peer", _whole(_quantreg), _is_one, ("statsmodels.regression.quantile_regression",)),
    Contender("QuantileRegressor", "peer", _whole(_quantile_regressor), _is_one, ("sklearn.linear_model",)),
    *(Contender(f"R quantreg {method}", "peer", partial(_r, method), _is_one, found=has_r) for method in ("fn", "pfn")),
)
LSTSQ = Contender("lstsq", "yardstick", _whole(lambda A, b, p: np.linalg.lstsq(A, b)))
GRAM = Contender("A.T @ A", "yardstick", _whole(lambda A, b, p: A.T @ A))
SPLU = Contender("splu", "yardstick", _splu)
