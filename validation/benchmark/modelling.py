"""What it costs to reach lpmodel through a modelling language."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

import lpmodel

from . import cells
from .bench import Bench, Task
from .cells import Table
from .contenders import Contender, Job
from .workloads import synthetic

if TYPE_CHECKING:
    import cvxpy as cp

# The penalty for each row, which makes some of the coefficients zero.
_PENALTY = 0.5


def _minimize(A: np.ndarray, b: np.ndarray) -> lpmodel.Solution:
    return lpmodel.minimize(lpmodel.loss(A, b, p=2) + _PENALTY * len(b) * lpmodel.norm(p=1))


def _build(A: np.ndarray, b: np.ndarray) -> "cp.Problem":
    import cvxpy as cp

    x = cp.Variable(A.shape[1])
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + _PENALTY * len(b) * cp.norm1(x)))


def _solve(problem: "cp.Problem") -> np.ndarray:
    problem.solve(method="lpmodel")
    if problem.status != "optimal":
        raise RuntimeError(f"status {problem.status}")
    return np.asarray(problem.variables()[0].value)


_MODULES = ("lpmodel.plugins.cvxpy.method",)
_ROUTES = (
    Contender("minimize", "ours", lambda A, b, p: Job(partial(_minimize, A, b))),
    Contender(
        "CVXPY, building and solving", "ours", lambda A, b, p: Job(lambda: _solve(_build(A, b))), modules=_MODULES
    ),
    Contender("CVXPY, solving only", "ours", lambda A, b, p: Job(partial(_solve, _build(A, b))), modules=_MODULES),
)


def lasso(bench: Bench) -> Iterator[Table]:
    """A 100,000 × 20 lasso through CVXPY, against the same through minimize."""
    workload = synthetic(1000 if bench.quick else 100_000)
    A, b = workload.data
    _minimize(A, b)  # imports the modules that the children inherit
    task = Task(f"lasso, {workload.name}", workload.rows, None, (A, b, 2))
    entries = [bench.time(task, route) for route in filter(Contender.load, _ROUTES)]
    rows = [["Route", "Time", "Against minimize", "Peak memory"]]
    for entry in entries:
        figures = [cells.duration(entry), cells.ratio(entry.seconds, entries[0].seconds), cells.megabytes(entry.memory)]
        rows.append([entry.contender, *figures])
    yield Table(f"A lasso through CVXPY, {workload.name}", 'CVXPY is called with method="lpmodel".', rows)
