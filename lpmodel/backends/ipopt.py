"""The backend "ipopt": the normalised problem as a Pyomo model, solved by IPOPT."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..errors import InputError
from ..formulation.pyomo import lp_term
from ..formulation.pyomo.arguments import count_entries, require_room
from ..formulation.pyomo.blocks import linear_rows
from ..formulation.pyomo.ipopt import solve_with_ipopt
from ..formulation.pyomo.nlp import Positions
from ..formulation.pyomo.outcome import Outcome
from ..formulation.pyomo.term import power
from ..normalise import Normalised
from ..problem.checking import exponent
from ..result import Status
from ..solvers.contract import Candidate, Explicit, Monitor, Split

# A fit that IPOPT can do at all takes far fewer, and its own 3000 make a hopeless one slow.
_DEFAULT_ITERATIONS = 600
_STOPPED = {
    pyo.TerminationCondition.optimal: Status.INACCURATE,
    pyo.TerminationCondition.other: Status.INACCURATE,
    pyo.TerminationCondition.minStepLength: Status.INACCURATE,
    pyo.TerminationCondition.maxIterations: Status.ITERATION_LIMIT,
    pyo.TerminationCondition.maxTimeLimit: Status.TIME_LIMIT,
}


def solve(problem: Normalised, monitor: Monitor, *, solver_options: Mapping[str, Any] | None = None) -> Candidate:
    if not isinstance(solver_options, Mapping | None):
        raise InputError(f"solver_options must be a dict of IPOPT's options by name, not {solver_options!r}")
    require_room(problem.m, 0 if problem.sparse else problem.m * problem.k, solving=True)
    explicit = problem.explicit()
    matrices = explicit.A, explicit.ridge_matrix, explicit.G, explicit.E
    require_room(problem.m, sum(map(count_entries, matrices)), solving=True)
    model = _model(explicit)
    # F = N^degree, and a Candidate's multipliers are derivatives of N.
    degree = exponent(problem.p)
    options = {"tol": float(np.clip(monitor.tol / 100, 1e-13, 1e-10)), **(solver_options or {})}
    if monitor.max_iter is None:
        options.setdefault("max_iter", _DEFAULT_ITERATIONS)
    outcome = solve_with_ipopt(
        model,
        options,
        tee=monitor.verbose and "print_level" in options,
        iterations=monitor.iterations_left,
        seconds=monitor.seconds_left,
        observer=lambda objective, step: monitor.record(power(max(objective, 0.0), 1 / degree), np.nan, step),
    )
    candidate = _candidate(model, outcome, degree)
    # IPOPT returns its last point, which is not its best after a failure, and only nears a start that is exact.
    at_start = _value(explicit, np.zeros(problem.k))
    start_is_feasible = (explicit.h >= 0).all() and not explicit.f.any()
    if start_is_feasible and (at_start == 0 or not (outcome.optimal or _value(explicit, candidate.z) <= at_start)):
        candidate.z, candidate.split = np.zeros(problem.k), None
    return candidate


def _value(explicit: Explicit, z: np.ndarray) -> float:
    """F(z)."""
    A, b, p, ridge_matrix, ridge_offset, *_ = explicit
    sizes = np.abs(b - A @ z)
    return float((sizes.max() if p == np.inf else np.sum(sizes**p)) + np.sum((ridge_matrix @ z + ridge_offset) ** 2))


def _model(explicit: Explicit) -> Any:
    A, b, p, ridge_matrix, ridge_offset, G, h, E, f = explicit
    model = pyo.ConcreteModel()
    model.z = pyo.Var(range(A.shape[1]), initialize=0.0)
    z = list(model.z.values())
    model.fit = lp_term(list(linear_rows(-A, z, b.tolist())), p)
    # Variables of their own keep the ridge term's Hessian diagonal.
    model.penalised = pyo.Var(range(len(ridge_offset)), initialize=dict(enumerate(ridge_offset.tolist())))
    rows = list(linear_rows(ridge_matrix, z, ridge_offset.tolist()))
    model.ridge = pyo.Constraint(range(len(rows)), rule=lambda _, i: model.penalised[i] - rows[i] == 0)
    rows = list(linear_rows(G, z, (-h).tolist()))
    model.inequality = pyo.Constraint(range(len(rows)), rule=lambda _, i: (None, rows[i], 0.0))
    rows = list(linear_rows(E, z, (-f).tolist()))
    model.equality = pyo.Constraint(range(len(rows)), rule=lambda _, i: (rows[i], 0.0))
    model.objective = pyo.Objective(expr=model.fit.loss + pyo.quicksum(w**2 for w in model.penalised.values()))
    return model


def _candidate(model: Any, outcome: Outcome, degree: float) -> Candidate:
    column_of, row_of = Positions(outcome.variables), Positions(outcome.constraints)

    def read(values: np.ndarray, find: Positions, component: Any) -> np.ndarray:
        """Zero for what IPOPT never saw, such as a constraint with no variables."""
        return np.append(values, 0.0)[find(component.values())]

    slope = degree * power(max(outcome.objective, 0.0), 1 - 1 / degree)
    with np.errstate(all="ignore"):
        duals, at_lower = (part / (slope if 0 < slope < np.inf else 1.0) for part in (outcome.duals, outcome.at_lower))
    candidate = Candidate(
        np.zeros(len(model.z)),
        inequality=np.zeros(len(model.inequality)),
        equality=np.zeros(len(model.equality)),
        stopped=_STOPPED.get(outcome.termination, Status.FAILED),
        note=f"{outcome.message}.",
    )
    z = read(outcome.values, column_of, model.z)
    if not outcome.variables or not np.isfinite(z).all():
        return candidate
    candidate.z = z
    if np.isfinite(duals).all() and np.isfinite(at_lower).all():
        parts = model.fit.u, model.fit.v
        candidate.y = read(duals, row_of, model.fit.split)
        candidate.split = Split(*(read(of, column_of, part) for of in (outcome.values, at_lower) for part in parts))
        # Raising a limit h relaxes G z ≤ h, so Pyomo's dual is the negative of the multiplier.
        candidate.inequality = np.maximum(-read(duals, row_of, model.inequality), 0.0)
        candidate.equality = -read(duals, row_of, model.equality)
    return candidate
