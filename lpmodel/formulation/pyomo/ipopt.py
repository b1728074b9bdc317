"""Solve a Pyomo model with IPOPT, through cyipopt."""

import contextlib
import numbers
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pyomo.opt import TerminationCondition

from ...dependencies import require
from ...errors import InfeasibleError, InputError
from .nlp import Nlp
from .outcome import Outcome
from .output import shown, silenced
from .scaling import Scaling, Units

# IPOPT's ApplicationReturnStatus. As in Pyomo's own "ipopt" interface, the acceptable level counts as optimal.
_ENDINGS = {
    0: (TerminationCondition.optimal, "found a locally optimal point"),
    1: (TerminationCondition.optimal, "found a locally optimal point, to its acceptable tolerances"),
    2: (TerminationCondition.infeasible, "converged to a locally infeasible point"),
    3: (TerminationCondition.minStepLength, "stopped because its steps became too small"),
    4: (TerminationCondition.unbounded, "stopped because its iterates diverge"),
    5: (TerminationCondition.maxTimeLimit, "reached the time limit"),  # we ask it to stop for no other reason
    6: (TerminationCondition.optimal, "found the feasible point of a square problem"),
    -1: (TerminationCondition.maxIterations, "reached the iteration limit"),
    -2: (TerminationCondition.noSolution, "failed in its restoration phase"),
    -3: (TerminationCondition.solverFailure, "could not compute a step"),
    -4: (TerminationCondition.maxTimeLimit, "reached the CPU time limit"),
    -5: (TerminationCondition.maxTimeLimit, "reached the time limit"),
    -10: (TerminationCondition.invalidProblem, "found more equalities than free variables"),
    -11: (TerminationCondition.invalidProblem, "found the problem ill defined"),
    -13: (TerminationCondition.internalSolverError, "met NaN or infinity in a function or a derivative"),
    -102: (TerminationCondition.resourceInterrupt, "ran out of memory"),
}
_INVALID_OPTION = -12
_LIMITS = (TerminationCondition.maxIterations, TerminationCondition.maxTimeLimit)
_DEFAULT_ITERATIONS = 3000  # IPOPT's own
_LARGEST_INTEGER = 2**31 - 1
_MOST_RUNS = 8

# MUMPS can crash on a NaN, and an ipopt.opt in the working folder should not change a result unasked.
_OPTIONS = {"sb": "yes", "check_derivatives_for_naninf": "yes", "option_file_name": ""}
OPTIONS_WITH_TERMS: dict[str, float | str] = {
    "bound_relax_factor": 0.0,  # or u + v goes negative
    "nlp_scaling_method": "none",  # it would scale by the start, where the residuals may be far too large
    "tol": 1e-10,
    "acceptable_tol": 1e-8,
}

Observer = Callable[[float, float], None]


def solve_with_ipopt(
    model: Any,
    options: Mapping[str, Any],
    *,
    tee: bool = False,
    iterations: int | None = None,
    seconds: float | None = None,
    observer: Observer | None = None,
    rescale: bool = True,
) -> Outcome:
    """Solve a model and leave it unchanged. `observer` gets each iteration's minimand and step length.

    With `rescale`, if the residuals turn out far from a term's scale, IPOPT runs again from its last point in better
    units. All runs share the limits.
    """
    deadline = time.perf_counter() + (np.inf if seconds is None else seconds)
    cyipopt = require("cyipopt", "Solving a Pyomo model with IPOPT")
    try:
        nlp = Nlp(model)
    except InfeasibleError as error:
        return Outcome(TerminationCondition.infeasible, str(error), "ipopt")
    with np.errstate(all="ignore"):
        scaling = Scaling(model, nlp)
    defaults = _OPTIONS | (OPTIONS_WITH_TERMS if nlp.places else {})
    x, spent = nlp.start, 0
    for _ in range(_MOST_RUNS):
        with np.errstate(all="ignore"):
            run = _Run(nlp, scaling.units(x), deadline, observer)
            problem = run.problem(cyipopt)
        with contextlib.closing(problem):
            _configure(problem, defaults, options, tee)
            problem.add_option("max_iter", _iteration_limit(options, iterations) - spent)
            with shown(tee):
                outcome = run.outcome(problem.solve(x / run.units.variables)[1])
        x, spent = outcome.values, spent + outcome.iterations
        outcome.iterations = spent
        with np.errstate(all="ignore"):
            if outcome.termination in _LIMITS or not rescale or not scaling.revise(x, run.units, outcome.optimal):
                return outcome
    if outcome.optimal:
        outcome.termination = TerminationCondition.other
        outcome.message = "IPOPT stopped, but the residuals are too far below their scale to trust it"
    return outcome


def _iteration_limit(options: Mapping[str, Any], iterations: int | None) -> int:
    limits = [int(float(limit)) for limit in (options.get("max_iter"), iterations) if limit is not None]
    return min([*limits, _LARGEST_INTEGER]) if limits else _DEFAULT_ITERATIONS


class _Run:
    """One run of IPOPT: the callbacks that cyipopt asks for, in the given units."""

    def __init__(self, nlp: Nlp, units: Units, deadline: float, observer: Observer | None) -> None:
        self.units, self._nlp = units, nlp
        self._deadline, self._observer, self._iterations = deadline, observer, 0
        rows, columns = nlp.jacobian_structure
        self._jacobian_factors = units.variables[columns] / units.constraints[rows]
        rows, columns = nlp.hessian_structure
        self._hessian_factors = units.variables[rows] * units.variables[columns]

    def problem(self, cyipopt: Any) -> Any:
        nlp, units = self._nlp, self.units
        sides = *(nlp.bounds / units.variables), *(nlp.limits / units.constraints)
        return cyipopt.Problem(len(nlp.variables), len(nlp.constraints), self, *sides)

    @np.errstate(all="ignore")
    def objective(self, x: np.ndarray) -> float:
        return float(self._nlp.objective(x * self.units.variables) / self.units.objective)

    @np.errstate(all="ignore")
    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self._nlp.gradient(x * self.units.variables) * (self.units.variables / self.units.objective)

    @np.errstate(all="ignore")
    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self._nlp.bodies(x * self.units.variables) / self.units.constraints

    @np.errstate(all="ignore")
    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._nlp.jacobian(x * self.units.variables) * self._jacobian_factors

    @np.errstate(all="ignore")
    def hessian(self, x: np.ndarray, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        variables, constraints, objective = self.units
        entries = self._nlp.hessian(x * variables, multipliers / constraints, objective_factor / objective)
        return entries * self._hessian_factors

    def jacobianstructure(self) -> tuple[np.ndarray, ...]:
        return self._nlp.jacobian_structure

    def hessianstructure(self) -> tuple[np.ndarray, ...]:
        return self._nlp.hessian_structure

    def intermediate(self, _phase: int, iteration: int, objective: float, *figures: float) -> bool:
        # IPOPT also reports its start, and repeats an iteration's number on entering the restoration phase.
        if iteration > self._iterations:
            self._iterations = iteration
            if self._observer is not None:
                self._observer(objective * self.units.objective, figures[6])
        return time.perf_counter() < self._deadline

    @np.errstate(all="ignore")
    def outcome(self, info: dict[str, Any]) -> Outcome:
        if info["status"] == _INVALID_OPTION:
            raise InputError("IPOPT cannot use these options here: is the chosen linear_solver installed?")
        unknown = (TerminationCondition.internalSolverError, f"failed with status {info['status']}")
        termination, words = _ENDINGS.get(info["status"], unknown)
        variables, constraints, objective = self.units
        # IPOPT's Lagrangian is f + mult_g·g − mult_x_L·x + mult_x_U·x.
        duals = -info["mult_g"] * (objective / constraints)
        at_bounds = np.array([info["mult_x_L"], -info["mult_x_U"]]) * (objective / variables)
        solution = self._nlp.solution(info["x"] * variables, duals, at_bounds)
        return Outcome(termination, f"IPOPT {words}", "ipopt", self._iterations, **solution)


def _configure(problem: Any, defaults: Mapping[str, Any], options: Mapping[str, Any], tee: bool) -> None:
    for name, value in defaults.items():
        problem.add_option(name, value)
    for name, value in options.items():
        # IPOPT prints its complaints, whatever the print level.
        with silenced():
            accepted = isinstance(name, str) and any(_accepts(problem, name, form) for form in _forms(value))
        if not accepted:
            raise InputError(
                f"IPOPT has no option {name!r} that takes {value!r}; "
                "its options are listed at https://coin-or.github.io/Ipopt/OPTIONS.html"
            )
    if not tee:
        problem.add_option("print_level", 0)


def _accepts(problem: Any, name: str, value: Any) -> bool:
    try:
        problem.add_option(name, value)
    except TypeError:
        return False
    return True


def _forms(value: Any) -> list[Any]:
    """A value in each type it may stand for: cyipopt wants exactly the str, int or float that IPOPT declares."""
    if isinstance(value, bool | np.bool_):
        return ["yes" if value else "no"]
    forms: list[Any] = [] if isinstance(value, numbers.Real) else [str(value)]
    with contextlib.suppress(TypeError, ValueError):
        number = float(value)
        forms += [int(number)] if number.is_integer() and abs(number) <= _LARGEST_INTEGER else []
        forms += [] if np.isnan(number) else [number]
    return forms
