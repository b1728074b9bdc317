"""A Pyomo model as arrays and derivatives. Pyomo writes NL text, and pounce differentiates it."""

import copy
import io
import threading
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.expr import identify_variables
from pyomo.repn.plugins.nl_writer import NLWriter, NLWriterInfo

from ...dependencies import require
from ...errors import InfeasibleError, InputError
from .goal import goal_of
from .numbers import require_finite_expressions
from .outcome import require_continuous
from .term import Term, require_attached, terms_of

# The writer pauses the garbage collector through a global stack, which two threads would unwind out of order.
_WRITING = threading.Lock()
# How pounce marks an absent limit. IPOPT would too, but not once it has been divided by a unit.
_NO_LIMIT = 1e19


class Place(NamedTuple):
    """Where a term's components are among the variables and constraints; −1 marks those fixed or left out."""

    term: Term
    u: np.ndarray
    v: np.ndarray
    level: np.ndarray
    split: np.ndarray
    links: np.ndarray


class Positions:
    """Finds components in a list."""

    def __init__(self, components: list[ComponentData]) -> None:
        self._position = {id(component): i for i, component in enumerate(components)}

    def __call__(self, wanted: Iterable[ComponentData | None]) -> np.ndarray:
        return np.array([self._position.get(id(component), -1) for component in wanted], dtype=np.intp)


class Nlp:
    """The active part of a model, as a minimisation: `sign` is −1 if the model maximises.

    A term's `level` only defines its norm, by a nonlinear equality that cuts IPOPT's steps short. So if no constraint
    uses that norm, the level is held still and its equality is left out, unless the objective mixes the norm with
    something else. If the objective is the norm alone, we minimise the sum that defines the level instead: it has the
    same minimisers, and a derivative at an exact fit. `solution` undoes both.
    """

    def __init__(self, model: BlockData) -> None:
        written, self._functions = _differentiated(model)
        functions = self._functions
        self.variables, self.objectives = written.variables, written.objectives
        self.sign = 1.0 if functions.minimize else -1.0
        self.start = np.array(functions.x0)
        self.bounds = _with_infinities(functions.x_l, functions.x_u)
        limits = _with_infinities(functions.g_l, functions.g_u)
        for components, (lower, upper) in ((self.variables, self.bounds), (written.constraints, limits)):
            for crossed in np.flatnonzero(lower > upper):
                raise InfeasibleError(f"the lower limit of {components[crossed].name} is above its upper limit")

        rows, columns = map(np.asarray, functions.jacobian_structure())
        terms, column_of = list(terms_of(model)), Positions(self.variables)
        self._find_idle(model, terms, Positions(written.constraints), column_of, columns)
        self._summed_entries = np.flatnonzero(rows == self._summed_row)
        self._summed_columns = columns[self._summed_entries]
        self.bounds[:, self._idle_levels] = self.start[self._idle_levels] = 0.0
        self._rows = np.isin(np.arange(functions.m), self._idle_links, invert=True)
        self._entries = self._rows[rows]
        self.constraints = [
            constraint for constraint, kept in zip(written.constraints, self._rows, strict=True) if kept
        ]
        self._every_constraint = written.constraints
        self.limits = limits[:, self._rows]
        self.jacobian_structure = (np.cumsum(self._rows) - 1)[rows[self._entries]], columns[self._entries]
        self.hessian_structure = tuple(map(np.asarray, functions.hessian_structure()))
        row_of = Positions(self.constraints)
        self.places = [
            Place(t, column_of(t.u), column_of(t.v), column_of([t.level]), row_of(t.split), row_of(t.links))
            for t in terms
        ]

    def _find_idle(
        self, model: BlockData, terms: list[Term], row_of: Positions, column_of: Positions, columns: np.ndarray
    ) -> None:
        """Find the links to leave out, their levels, and the link whose sum stands in for the objective (or −1)."""
        powered = [term for term in terms if 1 < term.p < np.inf and term.is_as_built()]
        goal = goal_of(model) if powered else None
        mixed_objectives = self.objectives if powered and not goal else []
        in_objective = {id(x) for objective in mixed_objectives for x in identify_variables(objective.expr)}
        uses = np.bincount(columns, minlength=len(self.variables))
        idle, self._summed_row = [], -1
        for term in powered:
            (row,), (column,) = row_of(term.links), column_of([term.level])
            assert term.level is not None
            free = term.level.bounds == (0, None) and id(term.level) not in in_objective
            if free and min(row, column) >= 0 and uses[column] == 1:
                idle.append((row, column))
                if goal and goal.term is term and not goal.is_loss:
                    self._summed_row, self._summed_level = row, column
        self._idle_links, self._idle_levels = np.array(idle, dtype=np.intp).reshape(-1, 2).T

    def within(self, bounds: np.ndarray) -> "Nlp":
        """The same problem with other bounds on its variables."""
        other = copy.copy(self)
        other.bounds = bounds
        return other

    def _levels(self, x: np.ndarray) -> np.ndarray:
        """The sum in each row that reads level − Σ … = 0, for an x whose levels are zero."""
        return self._functions.g_l - self._functions.constraints(x)

    def objective(self, x: np.ndarray) -> float:
        if self._summed_row < 0:
            return float(self._functions.objective(x))
        return float(self._levels(self._held(x))[self._summed_row])

    def gradient(self, x: np.ndarray) -> np.ndarray:
        if self._summed_row < 0:
            return self._functions.gradient(x)
        return -self._held(np.bincount(self._summed_columns, self._functions.jacobian(x)[self._summed_entries], len(x)))

    def bodies(self, x: np.ndarray) -> np.ndarray:
        return self._functions.constraints(x)[self._rows]

    def equality_gaps(self, x: np.ndarray) -> np.ndarray:
        return self.bodies(x) - self.limits[0]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._functions.jacobian(x)[self._entries]

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        every = np.zeros(len(self._rows))
        every[self._rows] = multipliers
        if self._summed_row < 0:
            return self._functions.hessian(x, every, objective_factor)
        every[self._summed_row] = -objective_factor
        # The model's own objective has no weight here, but is singular at a level of zero, and 0·∞ is NaN.
        return self._functions.hessian(self._held(x, 1.0), every, 0.0)

    def _held(self, x: np.ndarray, level: float = 0.0) -> np.ndarray:
        x = x.copy()
        x[self._idle_levels] = level
        return x

    def solution(self, x: np.ndarray, duals: np.ndarray, at_bounds: np.ndarray) -> dict[str, Any]:
        """The fields of an `Outcome`, from a point and the derivatives of our objective by limits and bounds."""
        x = self._held(x)
        x[self._idle_levels] = self._levels(x)[self._idle_links]
        slope = self.sign * (1.0 if self._summed_row < 0 else self._functions.gradient(x)[self._summed_level])
        every = np.zeros(len(self._rows))
        every[self._rows] = duals
        if self._summed_row >= 0:
            every[self._summed_row] = 1.0
        # An exact fit has an infinite slope, and zero is then a valid multiplier.
        slope = slope if np.isfinite(slope) else 0.0
        return {
            "objective": self.sign * self._functions.objective(x),
            "variables": self.variables,
            "values": x,
            "at_lower": slope * at_bounds[0],
            "at_upper": slope * at_bounds[1],
            "constraints": self._every_constraint,
            "duals": slope * every,
        }


def _with_infinities(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    absent = np.array([lower == -_NO_LIMIT, upper == _NO_LIMIT]) & (lower != upper)
    return np.where(absent, [[-np.inf], [np.inf]], [lower, upper])


def _differentiated(model: BlockData) -> tuple[NLWriterInfo, Any]:
    """What Pyomo wrote, and pounce's functions for it."""
    pounce = require("pounce", "Solving a Pyomo model with IPOPT")
    for special in model.component_data_objects(pyo.SOSConstraint, active=True):
        raise InputError(f"IPOPT solves continuous models, and {special.name} is a special ordered set")
    text = io.StringIO()
    try:
        with _WRITING:
            written = NLWriter().write(
                model, text, linear_presolve=False, scale_model=False, skip_trivial_constraints=True
            )
    except InfeasibleConstraintException as error:
        raise InfeasibleError(str(error)) from None
    require_continuous(written.variables)
    require_attached(written.variables, model)
    if written.external_function_libraries:
        raise InputError('external functions need the ipopt executable: use SolverFactory("ipopt")')
    if not written.variables:
        raise InputError("the model's objective and constraints hold no free variable")
    try:
        return written, pounce.parse_nl_text(text.getvalue())
    except ValueError as error:
        for variable in model.component_data_objects(pyo.Var):
            if variable.fixed and variable.value is None:
                raise InputError(f"{variable.name} is fixed, but has no value") from None
        require_finite_expressions(model)
        raise InputError(f"the model holds an expression that cannot be differentiated: {error}") from None
