"""The CVXPY formulation, solved by any installed conic solver."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC, SOLVER_MAP_QP

from ...errors import BackendUnavailableError, InputError
from ...result import Status
from ..solvers.contract import Candidate, Monitor
from ..solvers.normalised import Normalised
from . import clarabel
from .conic import ConicModel, checked_options
from .external import is_empty


class _Names(NamedTuple):
    """What a solver calls its settings, and the keyword that CVXPY wants them under, if any."""

    tolerances: tuple[str, ...] = ()
    max_iter: tuple[str, ...] = ()
    time_limit: tuple[str, ...] = ()
    group: str | None = None


_FEASIBILITY = ("primal_feasibility_tolerance", "dual_feasibility_tolerance")
_NAMES = {
    "ECOS": _Names(("abstol", "reltol", "feastol"), ("max_iters",)),
    "HIGHS": _Names(
        _FEASIBILITY, ("simplex_iteration_limit", "ipm_iteration_limit", "qp_iteration_limit"), ("time_limit",)
    ),
    "OSQP": _Names(("eps_abs", "eps_rel"), ("max_iter",), ("time_limit",)),
    "SCIPY": _Names(_FEASIBILITY, ("maxiter",), ("time_limit",), "scipy_options"),
    "SCS": _Names(("eps_abs", "eps_rel"), ("max_iters",), ("time_limit_secs",)),
}
# HiGHS takes no tolerance below this.
_LEAST_TOLERANCE = 1e-10
# A solver's own measures are looser than the proof, so it is asked for this many times the accuracy.
_TIGHTER = 100
# Most solvers count in a 32-bit integer.
_MOST_ITERATIONS = 2**31 - 1
# Where the name on PyPI is not the solver's name in lower case.
_PACKAGES = {
    "CBC": "cylp",
    "COPT": "coptpy",
    "GLOP": "ortools",
    "GLPK": "cvxopt",
    "GLPK_MI": "cvxopt",
    "GUROBI": "gurobipy",
    "HIGHS": "highspy",
    "PDLP": "ortools",
    "PROXQP": "proxsuite",
    "SCIP": "pyscipopt",
}


def solve(
    problem: Normalised,
    monitor: Monitor,
    *,
    solver: str | None = "CLARABEL",
    solver_options: Mapping[str, Any] | None = None,
) -> Candidate:
    """`solver` is one of CVXPY's names, and `solver_options` are the keywords that `Problem.solve` takes for it."""
    name = _installed(cp.CLARABEL if solver is None else solver)
    if name == cp.CLARABEL:
        return clarabel.solve(problem, monitor, solver_options=solver_options)
    given = checked_options(solver_options)
    if is_empty(problem):
        return Candidate(np.zeros(problem.k))
    model = ConicModel(problem, name, given)
    # After compiling, which uses some of the time.
    options = _options(name, monitor, problem.target, given)
    if limit := monitor.limit_reached():  # most solvers read a limit of zero as none
        return model.nothing(limit, f"{name} was not started.")
    verbose = options.pop("verbose", monitor.verbose)
    warm_start = options.pop("warm_start", False)
    try:
        raw = model.chain.solve_via_data(model.problem, model.data, warm_start, verbose, options)
        solution = model.invert(raw)
    except Exception as error:  # each solver has its own classes
        if given and _is_refusal(error):
            raise InputError(f"{name} refused solver_options: {error}") from error
        return model.nothing(Status.FAILED, f"{name} raised {type(error).__name__}: {error}")

    # CVXPY drops SciPy's count, `nit`, when SciPy stops at a limit.
    for _ in range(solution.attr.get(cp.settings.NUM_ITERS) or getattr(raw, "nit", 0)):
        monitor.record(np.nan, np.nan, np.nan)
    stopped = Status.INACCURATE if solution.status in cp.settings.SOLUTION_PRESENT else Status.FAILED
    note = f"{name} stopped with the status {solution.status}."
    return model.candidate(solution, monitor.limit_reached() or stopped, note)


def _is_refusal(error: BaseException) -> bool:
    """Whether the error is of a kind that a bad option gives. CVXPY wraps those of some solvers in its own."""
    if isinstance(error, cp.SolverError) and error.__context__ is not None:
        error = error.__context__
    return isinstance(error, TypeError | ValueError | AttributeError | KeyError)


def _installed(solver: object) -> str:
    interfaces = SOLVER_MAP_QP | SOLVER_MAP_CONIC
    name = solver.upper() if isinstance(solver, str) else None
    if name is None or name not in interfaces:
        present = [known for known in cp.installed_solvers() if known in interfaces]
        raise InputError(f"CVXPY has no conic solver {solver!r}; installed here are {', '.join(present)}")
    if not interfaces[name].is_installed():
        raise BackendUnavailableError(
            f"CVXPY's solver {name} is not installed. Install it with: pip install {_PACKAGES.get(name, name.lower())} "
            "(https://www.cvxpy.org/install has the details)"
        )
    return name


def _limits(monitor: Monitor) -> dict[str, float]:
    """What is left of the fit's limits, as numbers that every solver takes."""
    limits: dict[str, float] = {}
    if (iterations := monitor.iterations_left) is not None:
        limits["max_iter"] = min(iterations, _MOST_ITERATIONS)
    if (seconds := monitor.seconds_left) is not None and seconds < np.inf:
        limits["time_limit"] = seconds
    return limits


def _options(solver: str, monitor: Monitor, target: float, given: dict[str, Any]) -> dict[str, Any]:
    """The user's options, completed with the tolerance and the limits of the fit."""
    names = _NAMES.get(solver, _Names())
    ours: dict[str, Any] = dict.fromkeys(names.tolerances, max(target / _TIGHTER, _LEAST_TOLERANCE))
    for limit, left in _limits(monitor).items():
        if not (settings := getattr(names, limit)):
            raise InputError(f"{limit} cannot be passed on to {solver}: give its own setting in solver_options")
        ours |= dict.fromkeys(settings, left)
    given = copy.deepcopy(given)  # CVXPY edits the options it is given
    if names.group is None:
        return ours | given
    return given | {names.group: ours | checked_options(given.get(names.group))}
