"""The CVXPY formulation, solved by Clarabel.

CVXPY compiles the problem and maps the answer back, but Clarabel is called directly: through CVXPY it reports
no iterations as they happen, and its last point is discarded whenever it stalls.
"""

from collections.abc import Generator, Mapping
from types import SimpleNamespace
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones

from ...errors import InputError
from ...result import Status
from ..solvers.contract import Candidate, Monitor
from ..solvers.normalised import Normalised
from .conic import ConicModel, checked_options
from .external import best_of, is_empty

# Power cones stall with Clarabel's long default steps. Each further attempt follows another path; the second also
# does without the dynamic regularisation that costs a rank-deficient sparse design its last digits.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"max_step_fraction": 0.8},
    {"max_step_fraction": 0.8, "min_switch_step_length": 1e-3, "dynamic_regularization_enable": False, "max_iter": 500},
    {"max_step_fraction": 0.6, "min_switch_step_length": 1e-3, "equilibrate_enable": False},
)
# A proven point whose KKT residuals are above this multiple of tol gets another attempt, for better multipliers.
_KKT_RATIO = 100
# On a power cone the multipliers are only as accurate as about the square root of Clarabel's tolerance. So that is
# this share of tol, or of Clarabel's own default if tol is looser.
_SHARE_OF_TOLERANCE = 1e-4
_OWN_TOLERANCE = 1e-8
_MOST_ITERATIONS = 2**32 - 1
_STOPPED = {
    "Solved": Status.INACCURATE,
    "AlmostSolved": Status.INACCURATE,
    "InsufficientProgress": Status.INACCURATE,
    "MaxIterations": Status.ITERATION_LIMIT,
    "MaxTime": Status.TIME_LIMIT,
}


def solve(problem: Normalised, monitor: Monitor, *, solver_options: Mapping[str, Any] | None = None) -> Candidate:
    """`solver_options` are attributes of `clarabel.DefaultSettings`, and override ours."""
    options = checked_options(solver_options)
    _settings(options)  # a misspelt option is reported before the work of compiling
    if is_empty(problem):
        return Candidate(np.zeros(problem.k))
    model = ConicModel(problem, cp.CLARABEL, {})
    tolerance = min(problem.target, _OWN_TOLERANCE) * _SHARE_OF_TOLERANCE
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    # A limit among the user's settings is for the whole solve, so it allows no second attempt.
    attempts = _ATTEMPTS[:1] if options.keys() & {"max_iter", "time_limit"} else _ATTEMPTS

    if monitor.max_iter is not None:
        options.setdefault("max_iter", min(monitor.max_iter, _MOST_ITERATIONS))

    candidates = []
    for attempt in attempts:
        candidate = _run(model, monitor, _settings({"verbose": False} | tolerances | attempt | options))
        candidates.append(candidate)
        verdict = problem.verdict(candidate)
        if (verdict.optimal and max(verdict.kkt) <= _KKT_RATIO * problem.target) or monitor.limit_reached():
            break
    return best_of(problem, candidates)


def _settings(values: dict[str, Any]) -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    known = [name for name in dir(settings) if not name.startswith("_") and not callable(getattr(settings, name))]
    for name, value in values.items():
        if name not in known:
            raise InputError(f"Clarabel has no setting {name!r}; it has {', '.join(known)}")
        try:
            setattr(settings, name, value)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"Clarabel's setting {name} cannot be {value!r}: {error}") from None
    return settings


def _run(model: ConicModel, monitor: Monitor, settings: clarabel.DefaultSettings) -> Candidate:
    if monitor.iterations_left is not None:
        settings.max_iter = min(monitor.iterations_left, settings.max_iter)
    if monitor.seconds_left is not None:
        settings.time_limit = min(monitor.seconds_left, settings.time_limit)
    solver = _solver(model.data, settings)
    interruptions: list[BaseException] = []

    def watch() -> Generator[bool, Any, None]:
        # Clarabel prints an exception from its callback and carries on, so stop it and raise afterwards. A pending
        # Ctrl-C is raised where Python resumes: in a function that is before any `try`, in a generator inside it.
        try:
            while True:
                info = yield False
                if info.iterations:
                    monitor.record(max(info.cost_primal, model.least), info.gap_rel, info.step_length)
        except GeneratorExit:
            return
        except BaseException as error:
            interruptions.append(error)
        yield True

    next(watcher := watch())
    solver.set_termination_callback(watcher.send)
    raw = solver.solve()
    if interruptions:
        raise interruptions[0]

    status = str(raw.status)
    note = f"Clarabel stopped with the status {status}."
    if "Infeasible" in status:  # then x and z are a ray, not a point
        return model.nothing(Status.FAILED, note)
    last_point = SimpleNamespace(
        status="Solved", x=raw.x, z=raw.z, obj_val=raw.obj_val, solve_time=raw.solve_time, iterations=raw.iterations
    )
    return model.candidate(model.invert(last_point), _STOPPED.get(status, Status.FAILED), note)


def _solver(data: dict[str, Any], settings: clarabel.DefaultSettings) -> clarabel.DefaultSolver:
    size = len(data["c"])
    quadratic = sp.triu(data.get("P", sp.csc_array((size, size))), format="csc")
    try:
        return clarabel.DefaultSolver(
            quadratic, data["c"], data["A"], data["b"], dims_to_solver_cones(data["dims"]), settings
        )
    except Exception as error:  # Clarabel raises the base class
        if "settings" not in str(error):
            raise
        raise InputError(f"Clarabel refused solver_options: {error}") from None
