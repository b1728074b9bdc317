"""``problem.solve(method="lpmodel")``: read a CVXPY problem, solve it, and write the answer back."""

import time
from collections.abc import Callable

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from ... import deadline, host
from ...errors import InfeasibleError, InputError, UnboundedError
from ...problem import inputs
from ...result import Record, Status
from . import lp_terms
from .model import Dual, Model, read
from .solving import Answer, Options, answer
from .values import evaluate

_STATUS = {
    Status.OPTIMAL: cp.OPTIMAL,
    Status.INACCURATE: cp.OPTIMAL_INACCURATE,
    Status.ITERATION_LIMIT: cp.USER_LIMIT,
    Status.TIME_LIMIT: cp.USER_LIMIT,
}


@host.entry_point
def solve(
    problem: cp.Problem,
    *,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
    callback: Callable[[Record], object] | None = None,
    warm_start: bool = True,
    **unknown: object,
) -> float:
    """The keywords are those of `lpmodel.minimize`. CVXPY's `warm_start` is accepted and has no effect."""
    if unknown:
        raise InputError(
            f'method="lpmodel" has no option {next(iter(unknown))!r}; '
            "it takes tol, max_iter, time_limit, verbose, callback and warm_start"
        )
    started = time.perf_counter()
    model = read(problem)
    if inputs.is_number(time_limit) and time_limit and time_limit > 0:  # reading the problem counts too
        time_limit = deadline.left_of(time_limit, started)
    options = Options(tol=tol, max_iter=max_iter, time_limit=time_limit, verbose=verbose, callback=callback)
    try:
        found = answer(model, options)
    except InfeasibleError:
        return _unpack(problem, Solution(cp.INFEASIBLE, model.sign * np.inf, {}, {}, {}), SolverStats("lpmodel"))
    except UnboundedError:
        return _unpack(problem, Solution(cp.UNBOUNDED, -model.sign * np.inf, {}, {}, {}), SolverStats("lpmodel"))
    result = found.result
    if result.status is Status.FAILED:
        raise cp.SolverError(f"lpmodel failed: {result.message}")
    with np.errstate(all="ignore"):
        stats = SolverStats("lpmodel", result.solve_time, None, result.iterations, {"result": result})
        _unpack(problem, _solution(model, found), stats)
        for dual in model.duals:
            dual.variable.save_value(_dual_value(dual, found))
    return problem.value


def _solution(model: Model, found: Answer) -> Solution:
    """With the duals of the constraints that were eliminated."""
    x, places = found.result.x.copy(), model.columns.places
    primal = {variable.id: x[places[variable.id]].reshape(variable.shape, order="F") for variable in model.variables}
    duals: dict[int, np.ndarray] = {}
    for variable, least, constraint, dual in model.epigraphs:
        primal[variable.id] = evaluate(least, x, model.columns).reshape(variable.shape, order="F")
        duals[constraint.id] = dual.reshape(constraint.shape, order="F")
    for part, (residuals, dual) in found.terms.items():
        if part.source is not None:
            # lpmodel's residuals are minus ours. A lopsided term has each row twice, the second time negated.
            sides = -found.slope * dual.reshape(-1, part.source.scaled.size)
            y = sides[0] - sides[1:].sum(axis=0)
            slope = found.slope if part.degree > 1 else part.factor
            values, of_term = lp_terms.restored(part.source, -residuals[: len(y)], y, slope)
            primal |= values
            duals |= of_term
    value = model.sign * (found.value + model.goal.linear.offset[0])
    return Solution(_STATUS[found.result.status], value, primal, duals, {})


def _dual_value(dual: Dual, found: Answer) -> np.ndarray:
    """CVXPY's dual is the rate at which the minimum falls as the constraint is loosened, or as `expr` is let rise."""
    values = np.zeros(dual.variable.size)
    for restriction, owners, slopes in dual.shares:
        np.add.at(values, owners, -found.slope * slopes * found.result.constraint_multipliers[restriction])
    return values.reshape(dual.shape, order="F")


def _unpack(problem: cp.Problem, solution: Solution, stats: SolverStats) -> float:
    problem.unpack(solution)
    # CVXPY has no public way to set these. `unpack` evaluates the objective at the variables, with its rounded p. Our
    # own value has the exact p, but is that of the variables only if the unknowns that we added are optimal too.
    problem._solver_stats = stats
    if solution.status not in (cp.OPTIMAL_INACCURATE, cp.USER_LIMIT):
        problem._value = solution.opt_val
    return problem.value
