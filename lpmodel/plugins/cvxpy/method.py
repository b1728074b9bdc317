"""``problem.solve(method="lpmodel")``: hand a CVXPY problem to `fit`, and write the answer back."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution
from scipy.optimize import LinearConstraint

from ...errors import InfeasibleError, InputError
from ...fitting import fit
from ...formulation.cvxpy.errors import NotRecognisedError
from ...formulation.cvxpy.terms import LpTerm
from ...result import Record, Result, Status
from .affine import assemble, constant, read
from .objective import Objective, recognise

# The limits that each kind of constraint puts on its `expr`.
_LIMITS = {Equality: (0, 0), Zero: (0, 0), Inequality: (-np.inf, 0), NonPos: (-np.inf, 0), NonNeg: (0, np.inf)}
_BOUND_ATTRIBUTES = ("nonneg", "pos", "nonpos", "neg", "bounds")
_STATUS = {
    Status.OPTIMAL: cp.OPTIMAL,
    Status.INACCURATE: cp.OPTIMAL_INACCURATE,
    Status.ITERATION_LIMIT: cp.USER_LIMIT,
    Status.TIME_LIMIT: cp.USER_LIMIT,
}


def solve(
    problem: cp.Problem,
    *,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
    callback: Callable[[Record], Any] | None = None,
    warm_start: bool = True,
    **unknown: Any,
) -> float:
    """Solve with `lpmodel.fit`, whose keywords these are. CVXPY's `warm_start` is accepted and has no effect."""
    if unknown:
        raise InputError(
            f'method="lpmodel" has no option {next(iter(unknown))!r}; '
            "it takes tol, max_iter, time_limit, verbose, callback and warm_start"
        )
    _check_leaves(problem)
    # Overflow and division by zero leave values that are refused by name, here or in `fit`.
    with np.errstate(all="ignore"):
        objective = recognise(problem.objective)
        variables, constraints = _without_term(problem, objective)
        arguments = _arguments(objective, variables, constraints)
    try:
        result = fit(**arguments, tol=tol, max_iter=max_iter, time_limit=time_limit, verbose=verbose, callback=callback)
    except InfeasibleError:
        return _unpack(problem, Solution(cp.INFEASIBLE, objective.sign * np.inf, {}, {}, {}), SolverStats("lpmodel"))
    if result.status is Status.FAILED:
        raise cp.SolverError(f"lpmodel failed: {result.message}")
    with np.errstate(all="ignore"):
        solution = _solution(result, objective, variables, constraints)
        stats = SolverStats("lpmodel", result.solve_time, None, result.iterations, {"result": result})
        return _unpack(problem, solution, stats)


def _check_leaves(problem: cp.Problem) -> None:
    for parameter in problem.parameters():
        if parameter.value is None:
            raise cp.error.ParameterError(f"the Parameter {parameter.name()} has no value")
    for leaf in (*problem.parameters(), *problem.constants()):
        if leaf.is_complex():
            raise NotRecognisedError.about("complex data", leaf)
    for variable in problem.variables():
        for attribute, value in variable.attributes.items():
            if attribute not in _BOUND_ATTRIBUTES and value is not False and value is not None:
                raise NotRecognisedError.about(f"a variable with the attribute {attribute}", variable)


def _without_term(problem: cp.Problem, objective: Objective) -> tuple[list[cp.Variable], list[cp.Constraint]]:
    """The variables and constraints that remain when an LpTerm's u and v are eliminated. Each is listed once."""
    constraints = {constraint.id: constraint for constraint in problem.constraints}
    term = objective.misfit.term
    if term is None:
        return problem.variables(), list(constraints.values())
    if any(constraints.pop(own.id, None) is None for own in term.constraints):
        raise NotRecognisedError.about("an lp_term without its .constraints", problem.objective)
    parts = {part.id for part in term.parts}
    if parts & objective.ridge.keys():
        raise NotRecognisedError.about("a penalty on the u or v of an lp_term", problem.objective)
    for constraint in constraints.values():
        if any(variable.id in parts for variable in constraint.variables()):
            raise NotRecognisedError.about("a constraint on the lp_term that is minimised", constraint)
    variables = [variable for variable in problem.variables() if variable.id not in parts]
    if not variables:
        raise NotRecognisedError.about("an lp_term of constants", term.scaled)
    return variables, list(constraints.values())


def _arguments(objective: Objective, variables: list[cp.Variable], constraints: list[cp.Constraint]) -> dict[str, Any]:
    """The arguments of `fit`, in which x is the variables end to end."""
    misfit = objective.misfit
    residual = read(misfit.residual)
    ridge = np.concatenate([objective.ridge.get(variable.id, np.zeros(variable.size)) for variable in variables])
    if misfit.quantile in (0, 1) and not ridge.any():
        raise NotRecognisedError.about("a one-sided lp_term with no ridge term", misfit.residual)
    A = assemble(residual, variables)
    return {
        "A": A if misfit.orientation < 0 else -A,
        "b": misfit.orientation * residual.offset,
        "p": misfit.p,
        "weights": misfit.weights,
        "sigma": misfit.sigma,
        "quantile": misfit.quantile,
        "ridge": ridge / misfit.factor if objective.ridge else None,
        "bounds": tuple(np.hstack([_bounds(variable) for variable in variables])),
        "constraints": [_linear(constraint, variables) for constraint in constraints],
    }


def _bounds(variable: cp.Variable) -> np.ndarray:
    limits: Any = variable.attributes["bounds"] or (-np.inf, np.inf)
    lower, upper = (constant(cp.Expression.cast_to_const(limit)) for limit in limits)
    lower = np.maximum(lower, 0) if variable.is_nonneg() else lower
    upper = np.minimum(upper, 0) if variable.is_nonpos() else upper
    return np.array([np.broadcast_to(limit, variable.size) for limit in (lower, upper)])


def _linear(constraint: cp.Constraint, variables: list[cp.Variable]) -> LinearConstraint:
    if type(constraint) not in _LIMITS or not constraint.expr.is_affine():
        raise NotRecognisedError.about("a constraint that is not affine", constraint)
    affine = read(constraint.expr)
    # An infinite offset, as in x <= inf, must not meet the absent side's infinity.
    lower, upper = (limit if np.isinf(limit) else limit - affine.offset for limit in _LIMITS[type(constraint)])
    return LinearConstraint(assemble(affine, variables), lower, upper)


def _solution(
    result: Result, objective: Objective, variables: list[cp.Variable], constraints: list[cp.Constraint]
) -> Solution:
    """The objective is factor·N^exponent + offset, and `result` holds derivatives of N = F^(1/p)."""
    misfit = objective.misfit
    root = np.float64(result.objective ** (1 / misfit.exponent) if objective.ridge else result.norm)
    value = misfit.factor * root**misfit.exponent + objective.offset
    slope = misfit.factor * misfit.exponent * root ** (misfit.exponent - 1)

    pieces = np.split(result.x.copy(), np.cumsum([variable.size for variable in variables])[:-1])
    primal = {variable.id: _shaped(piece, variable.shape) for variable, piece in zip(variables, pieces, strict=True)}
    # CVXPY's dual is the rate at which the minimum falls as the constraint is loosened, or as `expr` is let rise.
    dual = {
        constraint.id: _shaped((slope if type(constraint) is NonNeg else -slope) * multipliers, constraint.shape)
        for constraint, multipliers in zip(constraints, result.constraint_multipliers, strict=True)
    }
    if misfit.term is not None:
        _add_term(
            primal,
            dual,
            misfit.term,
            misfit.orientation * result.residuals,
            misfit.orientation * slope * result.dual,
            slope,
        )
    return Solution(_STATUS[result.status], objective.sign * value, primal, dual, {})


def _add_term(
    primal: dict[int, Any], dual: dict[int, Any], term: LpTerm, residual: np.ndarray, y: np.ndarray, slope: float
) -> None:
    """y is the objective's derivative in the residual, and g that in above·u + below·v."""
    above, below = term.tilt
    tilt = np.where(y > 0, above, below)
    g = np.full(len(y), slope) if term.p == 1 else np.divide(np.abs(y), tilt, out=0 * y, where=tilt > 0)
    for part, value in zip(term.parts, (residual, -residual), strict=True):
        primal[part.id] = np.maximum(value, 0)
    for constraint, value in zip(term.constraints, (-y, above * g - y, below * g + y), strict=True):
        dual[constraint.id] = value


def _shaped(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return values.reshape(shape, order="F")


def _unpack(problem: cp.Problem, solution: Solution, stats: SolverStats) -> float:
    problem.unpack(solution)
    # CVXPY has no public way to set these, and `unpack` evaluates the objective with its rounded p.
    problem._value, problem._solver_stats = solution.opt_val, stats
    return problem.value
