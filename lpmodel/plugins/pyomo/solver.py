"""``SolverFactory("lpmodel")``: choose the solver for a model, and report in Pyomo's terms."""

import time
from typing import Any, Self

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus

from ... import __version__
from ...errors import BackendUnavailableError, InputError
from ...formulation.pyomo.ipopt import solve_with_ipopt
from ...formulation.pyomo.outcome import Outcome
from ...formulation.pyomo.term import terms_of
from ...problem import inputs
from .engine import solve_with_engine
from .recognition import require_solvable
from .structure import NotRecognised

_BACKENDS = ("auto", "specialized", "ipopt")
# IPOPT's names for the settings that `fit` has too; None marks those that only concern IPOPT's printing.
_SETTING_OF = {
    "tol": "tol",
    "max_iter": "max_iter",
    "max_wall_time": "time_limit",
    "max_cpu_time": "time_limit",
    "print_level": None,
    "sb": None,
}


class Solver:
    """Solves a model that is one ℓp fit with `lpmodel.fit`, and any other continuous model with IPOPT.

    Parameters
    ----------
    backend, options
        The defaults for `solve`. They stay in the attribute ``options``.
    """

    name = "lpmodel"

    def __init__(self, *, backend: str | None = None, options: dict[str, Any] | None = None) -> None:
        self.options = Bunch(**(options or {}))
        if backend is not None:
            self.options["backend"] = backend

    def available(self, exception_flag: bool = True) -> bool:
        """Always true: ℓp fits need nothing more, and other models say how to install IPOPT if it is missing."""
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return False

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".")[:3])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """There is nothing to release."""

    def solve(
        self,
        model: Any,
        *,
        backend: str | None = None,
        tee: bool = False,
        load_solutions: bool = True,
        timelimit: float | None = None,
        options: dict[str, Any] | None = None,
        keepfiles: bool = False,
        symbolic_solver_labels: bool = False,
    ) -> SolverResults:
        """Solve a model, and load the solution if it is optimal.

        Parameters
        ----------
        model
            A concrete model or block, with at most one active objective.
        backend
            ``"auto"`` (the default), ``"specialized"`` to insist on lpmodel's solver, or ``"ipopt"``. It may also
            be given among the `options`.
        tee
            Print the solver's progress.
        load_solutions
            If false, the solution is kept in the results, for ``model.solutions.load_from``. So is the last point
            of a solve that did not end optimal.
        timelimit
            In seconds.
        options
            IPOPT's options. lpmodel's solver honours ``tol``, ``max_iter``, ``max_wall_time`` and
            ``max_cpu_time``; under ``"auto"``, another option that steers IPOPT sends the model there.
        keepfiles, symbolic_solver_labels
            Accepted as by other solvers. They have no effect, since no file is written.

        Returns
        -------
        pyomo.opt.SolverResults
            ``solver.backend`` names what ran, and ``solver.message`` says how it ended.
        """
        started = time.perf_counter()
        options = {**self.options, **(options or {})}
        chosen = options.pop("backend", "auto")
        require_solvable(model)
        seconds = None if timelimit is None else inputs.positive(timelimit, "timelimit")
        outcome = _run(model, chosen if backend is None else backend, options, tee, seconds)
        _add_constant_constraints(model, outcome)
        results = _results(model, outcome)
        results.solver.wallclock_time = results.solver.time = time.perf_counter() - started
        if outcome.optimal and load_solutions:
            _load(model, outcome)
        elif outcome.variables and np.isfinite(outcome.values).all():
            _attach(results, outcome)
        return results


def _run(model: Any, backend: str, options: dict[str, Any], tee: bool, seconds: float | None) -> Outcome:
    if backend not in _BACKENDS:
        raise InputError(f"backend must be one of {', '.join(map(repr, _BACKENDS))}, not {backend!r}")
    reason = ""
    if backend != "ipopt":
        try:
            settings = _fit_settings(options, seconds)
            return solve_with_engine(model, backend, settings, tee, True)
        except NotRecognised as refusal:
            if backend != "auto":
                raise InputError(f'{refusal}. Use backend="ipopt"') from None
            reason = f" (the model went to IPOPT because {refusal.reason})"
    try:
        outcome = solve_with_ipopt(model, options, tee=tee, seconds=seconds)
    except BackendUnavailableError as missing:
        raise BackendUnavailableError(f"{missing}{reason}") from None
    if any(terms_of(model)):
        if not outcome.optimal and outcome.variables:
            outcome.message += "; a better start may help, or giving each block the size of its residuals as scale="
        outcome.message += reason
    return outcome


def _fit_settings(options: dict[str, Any], seconds: float | None) -> dict[str, Any]:
    settings: dict[str, Any] = {} if seconds is None else {"time_limit": seconds}
    for name, value in options.items():
        if name not in _SETTING_OF:
            raise NotRecognised(f"only IPOPT could honour the option {name!r}")
        if setting := _SETTING_OF[name]:
            try:
                number = float(value)
            except (TypeError, ValueError):
                raise InputError(f"the option {name!r} must be a number, not {value!r}") from None
            number = min(number, settings.get(setting, np.inf))
            settings[setting] = int(number) if number.is_integer() else number
    return settings


def _add_constant_constraints(model: Any, outcome: Outcome) -> None:
    """Give a dual of zero to the constraints that no solver saw, for having no free variable or no limit."""
    seen = set(map(id, outcome.constraints))
    rest = [c for c in model.component_data_objects(pyo.Constraint, active=True) if id(c) not in seen]
    outcome.constraints, outcome.duals = outcome.constraints + rest, np.r_[outcome.duals, np.zeros(len(rest))]


def _results(model: Any, outcome: Outcome) -> SolverResults:
    results = SolverResults()
    solver, problem = results.solver, results.problem
    solver.name, solver.backend, solver.iterations = Solver.name, outcome.backend, outcome.iterations
    solver.termination_condition, solver.message = outcome.termination, outcome.message
    status = pyo.TerminationCondition.to_solver_status(outcome.termination)
    solver.status = SolverStatus.warning if status == SolverStatus.ok and not outcome.optimal else status
    problem.name = model.name
    problem.number_of_variables = problem.number_of_continuous_variables = len(outcome.variables)
    problem.number_of_constraints = len(outcome.constraints)
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    problem.number_of_objectives = int(objective is not None)
    if objective is not None:
        problem.sense = objective.sense
        if outcome.optimal:
            setattr(problem, "upper_bound" if objective.is_minimizing() else "lower_bound", float(outcome.objective))
    return results


def _suffixes(outcome: Outcome) -> dict[str, tuple[list[Any], np.ndarray]]:
    return {
        "dual": (outcome.constraints, outcome.duals),
        "rc": (outcome.variables, outcome.at_lower + outcome.at_upper),
        "ipopt_zL_out": (outcome.variables, outcome.at_lower),
        "ipopt_zU_out": (outcome.variables, outcome.at_upper),
    }


def _load(model: Any, outcome: Outcome) -> None:
    StaleFlagManager.mark_all_as_stale()
    for variable, value in zip(outcome.variables, outcome.values.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    StaleFlagManager.mark_all_as_stale(delayed=True)
    known = _suffixes(outcome)
    for name, suffix in active_import_suffix_generator(model):
        suffix.clear_all_values()
        if name in known:
            components, values = known[name]
            suffix.update(zip(components, values.tolist(), strict=True))


def _attach(results: SolverResults, outcome: Outcome) -> None:
    """Keep the point in the results, where ``model.solutions.load_from`` looks for it."""
    symbols, solution = SymbolMap(), Solution()
    solution.status = SolutionStatus.optimal if outcome.optimal else SolutionStatus.other
    entries: dict[int, dict[str, float]] = {}
    for table, components in ((solution.variable, outcome.variables), (solution.constraint, outcome.constraints)):
        for component in components:
            symbol = f"s{len(entries)}"
            symbols.addSymbol(component, symbol)
            table[symbol] = entries[id(component)] = {}
    for name, (components, values) in {"Value": (outcome.variables, outcome.values), **_suffixes(outcome)}.items():
        for component, value in zip(components, values.tolist(), strict=True):
            entries[id(component)]["Dual" if name == "dual" else name] = value
    results.solution.insert(solution)
    results._smap = symbols
