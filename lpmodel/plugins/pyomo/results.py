"""An outcome as Pyomo's results, and the loading of those into the model."""

import math
from collections.abc import Iterator

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus

from ...formulation.pyomo.outcome import Outcome

NAME = "lpmodel"
SUFFIXES = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")

Entries = Iterator[tuple[ComponentData, dict[str, float]]]


def results_of(model: BlockData, outcome: Outcome, duals: bool) -> SolverResults:
    """They hold the last point, if there is one, where ``model.solutions.load_from`` looks for it."""
    results = SolverResults()
    solver, problem = results.solver, results.problem
    solver.name, solver.backend, solver.iterations = NAME, outcome.backend, outcome.iterations
    solver.termination_condition, solver.message = outcome.termination, outcome.message
    status = pyo.TerminationCondition.to_solver_status(outcome.termination)
    solver.status = SolverStatus.warning if status == SolverStatus.ok and not outcome.optimal else status
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    problem.name = model.name
    problem.number_of_variables = problem.number_of_continuous_variables = len(outcome.variables)
    problem.number_of_constraints = len(constraints)
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    problem.number_of_objectives = len(objectives)
    for objective in objectives:
        problem.sense = objective.sense
        if outcome.optimal:
            setattr(problem, "upper_bound" if objective.is_minimizing() else "lower_bound", float(outcome.objective))
    if outcome.variables and all(map(math.isfinite, outcome.values.tolist())):
        solution, results._smap = Solution(), SymbolMap()
        solution.status = SolutionStatus.optimal if outcome.optimal else SolutionStatus.other
        for letter, table, entries in (
            ("o", solution.objective, ((objective, {"Value": float(outcome.objective)}) for objective in objectives)),
            ("v", solution.variable, _of_variables(outcome, duals)),
            ("c", solution.constraint, _of_constraints(outcome, constraints if duals else [])),
        ):
            for number, (component, entry) in enumerate(entries):
                results._smap.addSymbol(component, f"{letter}{number}")
                table[f"{letter}{number}"] = entry
        results.solution.insert(solution)
    return results


def _of_variables(outcome: Outcome, duals: bool) -> Entries:
    columns = (outcome.values.tolist(), outcome.at_lower.tolist(), outcome.at_upper.tolist())
    for variable, value, at_lower, at_upper in zip(outcome.variables, *columns, strict=True):
        multipliers = {"rc": at_lower + at_upper, "ipopt_zL_out": at_lower, "ipopt_zU_out": at_upper} if duals else {}
        yield variable, {"Value": value, **multipliers}


def _of_constraints(outcome: Outcome, constraints: list[ComponentData]) -> Entries:
    """The dual is zero for a constraint that no solver saw, for having no free variable or no limit."""
    known = dict(zip(map(id, outcome.constraints), outcome.duals.tolist(), strict=True))
    return ((constraint, {"Dual": known.get(id(constraint), 0.0)}) for constraint in constraints)


def load(model: BlockData, results: SolverResults) -> None:
    """Move the point from the results into the model, as Pyomo's own solvers do."""
    if not hasattr(model, "solutions"):  # a block gets its store when it is first solved
        model.solutions = ModelSolutions(model)
    model.solutions.load_from(results)
    results.solution.clear()
