"""Read a Pyomo model as an ℓp fit, if it is exactly one, and write the fit's answer in the model's terms.

Residuals and constraints are read from the model as it is now. Only the loss and the norm are taken on trust, and
only while they hold the expressions they were built with.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.repn import generate_standard_repn
from scipy.optimize import LinearConstraint

from ...errors import InfeasibleError, InputError
from ...fitting import fit, no_convergence_warning
from ...formulation.pyomo.goal import goal_of
from ...formulation.pyomo.outcome import Outcome, require_continuous
from ...formulation.pyomo.term import Term, p_mean, power, require_attached
from ...result import Result, Status

_TERMINATIONS = {
    Status.OPTIMAL: pyo.TerminationCondition.optimal,
    Status.INACCURATE: pyo.TerminationCondition.other,
    Status.ITERATION_LIMIT: pyo.TerminationCondition.maxIterations,
    Status.TIME_LIMIT: pyo.TerminationCondition.maxTimeLimit,
    Status.FAILED: pyo.TerminationCondition.solverFailure,
}
_UNDERSTOOD = {pyo.Block, pyo.Constraint, pyo.Objective, pyo.Var, pyo.Param, pyo.Expression, pyo.Suffix}
_UNDERSTOOD |= {pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.BuildAction, pyo.BuildCheck}
_CONSTANT_TOLERANCE = 1e-8  # by which a constraint with no free variable may be off, as in Pyomo's writers
_DENSE_SHARE = 0.1


class NotAFit(InputError):
    """The model is not one ℓp term under linear constraints. The message says why."""


class _Row(NamedTuple):
    """lower ≤ Σ values·variables ≤ upper."""

    constraint: Any
    variables: list[Any]
    values: list[float]
    lower: float
    upper: float


class Fit:
    """A model as arguments of `lpmodel.fit`. Raises `NotAFit` for any other model."""

    def __init__(self, model: Any) -> None:
        for kind in model.collect_ctypes(active=True) - _UNDERSTOOD:
            raise NotAFit(f"it has a component of type {kind.__name__}")
        goal = goal_of(model)
        if goal is None:
            raise NotAFit("its objective is not to minimise one block's loss or norm")
        self._goal, term = goal, goal.term
        others = {id(c): c for c in model.component_data_objects(pyo.Constraint, active=True)}
        _require_intact(term, others)
        residuals = list(map(_residual_row, term.split, term.u, term.v))
        rows = [_linear_row(constraint) for constraint in others.values()]
        self._limits = [row for row in rows if row.variables]
        self._constants = [row for row in rows if not row.variables]
        penalties, self._fixed_penalty = _penalties(term.ridge if self._goal.is_loss else [])
        used = [variable for row in residuals + self._limits for variable in row.variables] + [x for _, x in penalties]
        self._x = list({id(variable): variable for variable in used}.values())
        self._column = {id(variable): j for j, variable in enumerate(self._x)}
        for variable in term.variables():
            if id(variable) in self._column:
                raise NotAFit(f"{variable.name} appears outside its block's own constraints")
        if not self._x:
            raise NotAFit("it has no free coefficient")
        require_continuous(self._x)
        require_attached(self._x, model)
        self._A, self._b = self._matrix(residuals), np.array([row.lower for row in residuals])
        self._ridge = np.zeros(len(self._x))
        for factor, variable in penalties:
            self._ridge[self._column[id(variable)]] += factor
        if term.quantile in (0, 1) and not self._ridge.any():
            raise NotAFit(f"its only term is one-sided, with quantile={term.quantile:g}")

    def _matrix(self, rows: list[_Row]) -> Any:
        values = np.array([value for row in rows for value in row.values], dtype=float)
        columns = np.array([self._column[id(variable)] for row in rows for variable in row.variables], dtype=np.intp)
        starts = np.cumsum([0] + [len(row.values) for row in rows])
        matrix = sp.csr_array((values, columns, starts), shape=(len(rows), len(self._x)))
        return matrix.toarray() if matrix.nnz >= _DENSE_SHARE * len(rows) * len(self._x) else matrix

    def solve(self, backend: str, **settings: Any) -> Outcome:
        """Run `lpmodel.fit`. The model is left unchanged."""
        term, limits = self._goal.term, self._limits
        sides = [row.lower for row in limits], [row.upper for row in limits]
        try:
            for row in self._constants:
                if row.lower > _CONSTANT_TOLERANCE or row.upper < -_CONSTANT_TOLERANCE:
                    raise InfeasibleError(f"{row.constraint.name} has no free variable, and does not hold")
            with no_convergence_warning():  # the termination condition says it
                result = fit(
                    self._A,
                    self._b,
                    term.p,
                    backend,
                    weights=term.weights.current(),
                    sigma=term.sigma.current(),
                    quantile=term.quantile,
                    ridge=self._ridge,
                    bounds=([x.lb for x in self._x], [x.ub for x in self._x]),
                    constraints=[LinearConstraint(self._matrix(limits), *sides)] if limits else [],
                    **settings,
                )
        except InfeasibleError as error:
            return Outcome(pyo.TerminationCondition.infeasible, str(error), "specialized")
        with np.errstate(all="ignore"):
            return self._outcome(result)

    def _outcome(self, result: Result) -> Outcome:
        term, is_loss, multiple, constant = self._goal
        p, c, r = term.p, term.row_factors(), result.residuals
        # The fit's multipliers are derivatives of N = F^(1/p); the objective changes by `slope` per unit of N.
        slope = multiple * (p * power(result.objective, 1 - 1 / p) if is_loss and p < np.inf else 1.0)
        y = slope * result.dual
        # The objective's derivative with respect to s = above·u + below·v.
        above, below = term.tilt
        tilt = np.where(result.dual > 0, above, below)
        g = multiple * c if p == 1 else np.sign(multiple) * np.divide(np.abs(y), tilt, out=0 * y, where=tilt > 0)
        if p == 1:
            level, link_duals = [], np.zeros(0)
        elif p == np.inf:
            level, link_duals = [result.norm], -np.divide(g, c, out=np.zeros(len(c)), where=c > 0)
        else:
            level = [len(r) * power(p_mean(term.sizes_at(r), p) / term.scale, p)]
            link_duals = np.array([0.0 if is_loss or not level[0] else multiple * result.norm / (p * level[0])])
        # At p = ∞ a hinge can hold the level at zero, and its bound then takes what the links leave.
        at_level = [multiple + link_duals.sum()] if p == np.inf else np.zeros(len(level))
        at_x = slope * result.bound_multipliers
        lower_side = result.bound_multipliers > 0
        return Outcome(
            _TERMINATIONS[result.status],
            result.message,
            result.backend,
            result.iterations,
            multiple * (result.objective + self._fixed_penalty if is_loss else result.norm) + constant,
            self._x + term.variables(),
            np.r_[result.x, np.maximum(r, 0), np.maximum(-r, 0), level],
            at_lower=np.r_[np.where(lower_side, at_x, 0), above * g - y, below * g + y, at_level],
            at_upper=np.r_[np.where(lower_side, 0, at_x), np.zeros(2 * len(r) + len(level))],
            constraints=term.split + term.links + [row.constraint for row in self._limits],
            duals=np.concatenate([y, link_duals, *(slope * part for part in result.constraint_multipliers)]),
        )


def _require_intact(term: Term, active: dict[int, Any]) -> None:
    """Check that the block still says what it was built to say, and take its constraints out of `active`."""
    if not term.is_as_built():
        raise NotAFit("the block's loss or norm was redefined")
    for constraint in term.split + term.links:
        if active.pop(id(constraint), None) is None:
            raise NotAFit(f"{constraint.name} is not active")
    for variable in term.variables():
        if variable.fixed or variable.bounds != (0, None) or not variable.is_continuous():
            raise NotAFit(f"{variable.name} is fixed, or its bounds or domain were changed")


def _linear_row(constraint: Any) -> _Row:
    lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    form = generate_standard_repn(body, quadratic=False)
    if not form.is_linear():
        raise NotAFit(f"{constraint.name} is not linear")
    lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
    terms = list(form.linear_vars), list(form.linear_coefs)
    return _Row(constraint, *terms, lower - form.constant, upper - form.constant)


def _residual_row(split: Any, u: Any, v: Any) -> _Row:
    """The row a·x = b of a constraint u − v + a·x = b."""
    row = _linear_row(split)
    for part, sign in ((u, 1), (v, -1)):
        place = next((j for j, variable in enumerate(row.variables) if variable is part), None)
        if place is None or row.values[place] != sign or row.lower != row.upper:
            raise NotAFit(f"{split.name} was redefined")
        del row.variables[place], row.values[place]
    return row


def _penalties(ridge: Iterable[tuple[Any, Any]]) -> tuple[list[tuple[float, Any]], float]:
    """The ridge term as factors of free variables' squares, and a constant."""
    free, constant = [], 0.0
    for factor, coefficient in ridge:
        factor, form = pyo.value(factor), generate_standard_repn(coefficient, quadratic=False)
        if form.is_constant():
            constant += factor * form.constant**2
        elif form.is_linear() and len(form.linear_vars) == 1 and form.constant == 0 and factor >= 0:
            free.append((factor * form.linear_coefs[0] ** 2, form.linear_vars[0]))
        else:
            raise NotAFit("its ridge term is not a sum of squares of single variables")
    return free, constant
