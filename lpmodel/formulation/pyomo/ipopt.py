"""Solve a Pyomo model with IPOPT, through cyipopt."""

import contextlib
import numbers
import time
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.opt import TerminationCondition

from ...dependencies import require
from ...errors import InfeasibleError, InputError
from .nlp import Nlp
from .outcome import Outcome
from .output import FollowedFile, followed, without_callback_log
from .scaling import Scaling, Units, declared_units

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
LIMITS = (TerminationCondition.maxIterations, TerminationCondition.maxTimeLimit)
_DEFAULT_ITERATIONS, _DEFAULT_PRINT_LEVEL = 3000, 5  # IPOPT's own
_LARGEST_INTEGER = 2**31 - 1
# How often one descent may start again in better units.
_MOST_RUNS = 8
# These can make IPOPT skip its test of the Hessian's inertia, so that it takes an uncorrected step onto a saddle.
_HIDING_CURVATURE = {"hessian_approximation", "neg_curv_test_tol", "option_file_name"}

# MUMPS can crash on a NaN, and an ipopt.opt in the working folder should not change a result unasked.
_OPTIONS = {"sb": "yes", "check_derivatives_for_naninf": "yes", "option_file_name": ""}
OPTIONS_WITH_TERMS: dict[str, float | str] = {
    "bound_relax_factor": 0.0,  # or u + v goes negative
    "nlp_scaling_method": "none",  # it would scale by the start, where the residuals may be far too large
    "tol": 1e-10,
    "acceptable_tol": 1e-8,
}

Observer = Callable[[float, float], None]
Defaults = Mapping[str, float | str]


class Functions(Protocol):
    """A minimisation as IPOPT needs it. `bounds` and `limits` hold the lower sides, then the upper ones."""

    bounds: np.ndarray
    limits: np.ndarray
    jacobian_structure: tuple[np.ndarray, np.ndarray]
    hessian_structure: tuple[np.ndarray, ...]

    def objective(self, x: np.ndarray) -> float: ...
    def gradient(self, x: np.ndarray) -> np.ndarray: ...
    def bodies(self, x: np.ndarray) -> np.ndarray: ...
    def jacobian(self, x: np.ndarray) -> np.ndarray: ...
    def hessian(self, x: np.ndarray, multipliers: np.ndarray, objective_factor: float) -> np.ndarray: ...


class Stop(NamedTuple):
    """Where one run ended, in the model's units.

    `curves_up` says that the last step needed no correction of the exact Hessian, which rules out a saddle.
    """

    termination: TerminationCondition
    message: str
    x: np.ndarray
    duals: np.ndarray
    at_bounds: np.ndarray
    objective_unit: float
    curves_up: bool

    @property
    def optimal(self) -> bool:
        return bool(self.termination == TerminationCondition.optimal)

    def outcome(self, nlp: Nlp, iterations: int) -> Outcome:
        with np.errstate(all="ignore"):
            solution = nlp.solution(self.x, self.duals, self.at_bounds)
        return Outcome(self.termination, self.message, "ipopt", iterations, **solution)


class Ipopt:
    """Runs IPOPT any number of times, under one set of options and limits.

    `observer` gets each iteration's minimand and step length.
    """

    def __init__(
        self,
        options: Mapping[str, Any],
        tee: bool = False,
        iterations: int | None = None,
        seconds: float | None = None,
        observer: Observer | None = None,
    ) -> None:
        self.deadline = time.perf_counter() + (np.inf if seconds is None else seconds)
        self.spent = 0
        self._cyipopt = require("cyipopt", "Solving a Pyomo model with IPOPT")
        self._options, self._tee, self._observer = _checked(self._cyipopt, options), tee, observer
        self._most = _iteration_limit(options, iterations)
        self._tests_curvature = _HIDING_CURVATURE.isdisjoint(options)

    def allow_only(self, seconds: float) -> None:
        self.deadline = min(self.deadline, time.perf_counter() + seconds)

    @property
    def iterations_left(self) -> int:
        return max(self._most - self.spent, 0)

    @property
    def limit_reached(self) -> TerminationCondition | None:
        if time.perf_counter() >= self.deadline:
            return TerminationCondition.maxTimeLimit
        return None if self.iterations_left else TerminationCondition.maxIterations

    def run(self, functions: Functions, units: Units, x: np.ndarray, defaults: Defaults, most: int) -> Stop:
        """One run from x, of at most so many iterations. The user's options win over the `defaults`."""
        options = {**_OPTIONS, **defaults, **self._options, "max_iter": min(most, self.iterations_left)}
        # IPOPT writes to a file what it would have printed.
        options.setdefault("file_print_level", options.get("print_level", _DEFAULT_PRINT_LEVEL))
        options["print_level"] = 0
        with without_callback_log(), contextlib.ExitStack() as stack:
            log = None
            if self._tee:
                log = stack.enter_context(
                    followed(options.get("output_file") or None, options.get("file_append") == "yes")
                )
                options["output_file"] = str(log.path)
            with np.errstate(all="ignore"):
                run = _Run(functions, units, self.deadline, self._observer, log)
                problem, start = run.problem(self._cyipopt), x / units.variables
            with contextlib.closing(problem):
                for name, value in options.items():
                    problem.add_option(name, value)
                info = problem.solve(start)[1]
            if log:
                log.pass_on()
        stop = run.stop(info)
        self.spent += run.iterations
        return stop if self._tests_curvature else stop._replace(curves_up=False)

    def descend(
        self, nlp: Nlp, scaling: Scaling, x: np.ndarray, defaults: Defaults, most: int, rescale: bool = True
    ) -> Stop:
        """With `rescale`, if the residuals turn out far from a term's scale, run again from there in better units."""
        defaults, last = {**(OPTIONS_WITH_TERMS if nlp.places else {}), **defaults}, self.spent + most
        for _ in range(_MOST_RUNS):
            with np.errstate(all="ignore"):
                units = scaling.units(x)
            stop = self.run(nlp, units, x, defaults, last - self.spent)
            x = stop.x
            with np.errstate(all="ignore"):
                if stop.termination in LIMITS or not rescale or not scaling.revise(x, units, stop.optimal):
                    return stop
        if not stop.optimal:
            return stop
        message = (
            "IPOPT stopped, but the residuals are too far below their scale to trust it: give their size as scale="
        )
        return stop._replace(termination=TerminationCondition.other, message=message)


def solve_with_ipopt(
    model: BlockData,
    options: Mapping[str, Any],
    *,
    tee: bool = False,
    iterations: int | None = None,
    seconds: float | None = None,
    observer: Observer | None = None,
    rescale: bool = True,
) -> Outcome:
    """One descent from the model's own values, which leaves it unchanged. The arguments are those of `Ipopt`."""
    ipopt = Ipopt(options, tee, iterations, seconds, observer)
    try:
        nlp = Nlp(model)
    except InfeasibleError as error:
        return Outcome(TerminationCondition.infeasible, str(error), "ipopt")
    with np.errstate(all="ignore"):
        scaling = Scaling(declared_units(model, nlp), nlp, nlp.start)
    return ipopt.descend(nlp, scaling, nlp.start, {}, ipopt.iterations_left, rescale).outcome(nlp, ipopt.spent)


def _iteration_limit(options: Mapping[str, Any], iterations: int | None) -> int:
    limits = [int(float(limit)) for limit in (options.get("max_iter"), iterations) if limit is not None]
    return min([*limits, _LARGEST_INTEGER]) if limits else _DEFAULT_ITERATIONS


class _Run:
    """One run of IPOPT: the callbacks that cyipopt asks for, in the given units."""

    def __init__(
        self, nlp: Functions, units: Units, deadline: float, observer: Observer | None, log: FollowedFile | None
    ) -> None:
        self.units, self._nlp, self._log = units, nlp, log
        self._deadline, self._observer = deadline, observer
        self.iterations, self._curves_up = 0, False
        rows, columns = nlp.jacobian_structure
        self._jacobian_factors = units.variables[columns] / units.constraints[rows]
        rows, columns = nlp.hessian_structure
        self._hessian_factors = units.variables[rows] * units.variables[columns]

    def problem(self, cyipopt: ModuleType) -> Any:
        nlp, units = self._nlp, self.units
        sides = *(nlp.bounds / units.variables), *(nlp.limits / units.constraints)
        return cyipopt.Problem(len(units.variables), len(units.constraints), self, *sides)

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
        _primal, _dual, _mu, _length, regularisation, _dual_step, step, *_ = figures
        if self._log:
            self._log.pass_on()
        # IPOPT also reports its start, and repeats an iteration's number on entering the restoration phase.
        if iteration > self.iterations:
            self.iterations, self._curves_up = iteration, regularisation == 0
            if self._observer is not None:
                self._observer(objective * self.units.objective, step)
        return time.perf_counter() < self._deadline

    @np.errstate(all="ignore")
    def stop(self, info: dict[str, Any]) -> Stop:
        if info["status"] == _INVALID_OPTION:
            raise InputError(
                "IPOPT cannot use these options here: is the chosen linear_solver installed, and can any output_file "
                "be written?"
            )
        unknown = (TerminationCondition.internalSolverError, f"failed with status {info['status']}")
        termination, words = _ENDINGS.get(info["status"], unknown)
        variables, constraints, objective = self.units
        # IPOPT's Lagrangian is f + mult_g·g − mult_x_L·x + mult_x_U·x.
        duals = -info["mult_g"] * (objective / constraints)
        at_bounds = np.array([info["mult_x_L"], -info["mult_x_U"]]) * (objective / variables)
        return Stop(termination, f"IPOPT {words}", info["x"] * variables, duals, at_bounds, objective, self._curves_up)


class _Nothing:
    """The least that cyipopt takes as a problem."""

    objective = staticmethod(np.sum)
    gradient = staticmethod(np.ones_like)


def _checked(cyipopt: ModuleType, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options in the types that IPOPT wants, as it finds on a trivial problem."""
    checked = {}
    with without_callback_log(), contextlib.closing(cyipopt.Problem(1, 0, _Nothing())) as problem:
        # IPOPT prints its complaints about options until a solve has set its print level.
        for name, value in {**_OPTIONS, "print_level": 0, "max_iter": 0}.items():
            problem.add_option(name, value)
        problem.solve(np.zeros(1))
        for name, value in options.items():
            forms = (form for form in _forms(value) if isinstance(name, str) and _accepts(problem, name, form))
            checked[name] = next(forms, None)
            if checked[name] is None:
                raise InputError(
                    f"IPOPT has no option {name!r} that takes {value!r}; "
                    "its options are listed at https://coin-or.github.io/Ipopt/OPTIONS.html"
                )
    return checked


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
