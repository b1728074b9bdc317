"""The backend "ipopt": the normalised problem as a Pyomo model, solved by IPOPT."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...errors import InputError
from ...formulation.pyomo.arguments import require_room
from ...formulation.pyomo.ipopt import OPTIONS_WITH_TERMS, solve_with_ipopt
from ...result import Status
from ..solvers.contract import Candidate, Monitor
from ..solvers.normalised import Normalised
from .external import best_of, is_empty, size_of
from .smooth import SmoothModel

# A fit that IPOPT can do at all takes far fewer, and its own 3000 make a hopeless one slow.
_DEFAULT_ITERATIONS = 600
_MOST_ATTEMPTS = 3
# IPOPT's measure is looser than the proof, so its tolerance is this many times below tol, within the range in which
# it can be met and gives useful multipliers.
_TIGHTER = 100
_TOLERANCE_RANGE = (1e-13, 1e-10)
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
    require_room(*size_of(problem), solving=True)
    if is_empty(problem):
        return Candidate(np.zeros(problem.k))
    model = SmoothModel(problem.explicit())
    given = dict(solver_options or {})
    options = OPTIONS_WITH_TERMS | {"tol": float(np.clip(problem.target / _TIGHTER, *_TOLERANCE_RANGE))} | given
    if monitor.max_iter is None:
        options.setdefault("max_iter", _DEFAULT_ITERATIONS)
    # The user's own tolerance is meant as it stands, and a limit among the options is for the whole solve.
    attempts = 1 if given.keys() & {"tol", "max_iter", "max_wall_time", "max_cpu_time"} else _MOST_ATTEMPTS

    candidates = []
    for _ in range(attempts):
        outcome = solve_with_ipopt(
            model.pyomo,
            options,
            tee=monitor.verbose and "print_level" in options,
            iterations=monitor.iterations_left,
            seconds=monitor.seconds_left,
            observer=lambda minimand, step: monitor.record(model.objective(minimand), np.nan, step),
            # In a sum, a term that vanishes at the optimum would be chased into ever smaller units.
            rescale=len(problem.terms) == 1,
        )
        candidates.append(model.candidate(outcome, _STOPPED.get(outcome.termination, Status.FAILED)))
        if problem.proves(candidates[-1]):
            return candidates[-1]
        if not outcome.optimal or monitor.limit_reached() or not model.magnify(outcome.objective):
            break
    # IPOPT returns its last point, which is not its best after a failure, and only nears a start that is exact.
    return best_of(problem, [*candidates, replace(candidates[-1], z=np.zeros(problem.k), splits=[])])
