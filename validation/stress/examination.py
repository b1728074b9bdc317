"""Put one seeded problem to lpmodel, and its answers to the referee."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import lpmodel

from .general import random_problem
from .offsets import offset_problem
from .problems import FitProblem, Problem
from .program_referee import ProgramReferee
from .programs import Program, random_program
from .referee import Claim, Point, Referee
from .sums import sum_problem
from .twin import Twin

KINDS = ("proven", "excused", "unproven", "false", "crash")


class Family(NamedTuple):
    generate: Callable[[int], Problem | Program]
    required_share: float
    default_count: int


FAMILIES = {
    "general": Family(random_problem, 0.999, 20_000),
    "offsets": Family(offset_problem, 0.999, 10_000),
    "sums": Family(sum_problem, 0.995, 10_000),
    "programs": Family(random_program, 0.99, 10_000),
}


def problem_of(seed: int, family: str = "general") -> Problem | Program:
    return FAMILIES[family].generate(seed)


def examine(seed: int, family: str = "general", backend: str = "auto") -> tuple[str, str]:
    """One of `KINDS`, with a description unless it is "proven"."""
    problem = problem_of(seed, family)
    try:
        if isinstance(problem, Program):
            kind, reason = _program_outcome(problem, backend)
        else:
            kind, reason = _outcome(problem, family == "offsets", backend)
    except Exception as error:
        kind, reason = "crash", repr(error)
    return kind, "" if kind == "proven" else f"{problem.description}: {reason}"


def _outcome(problem: Problem, with_twin: bool, backend: str) -> tuple[str, str]:
    twin = Twin(problem) if with_twin and isinstance(problem, FitProblem) else None
    referee = Referee(problem, twin)
    try:
        result, warned = _watch(partial(problem.solve, backend))
        second = _watch(partial(problem.solve, "specialized", method="primal-dual"))
    except lpmodel.InfeasibleError as error:
        # Limits with no interior may be met to rounding, and still contradict each other exactly.
        return ("false" if referee.rivals else "unproven"), repr(error)
    except lpmodel.LpModelError as error:
        return ("false" if isinstance(error, lpmodel.UnboundedError) else "crash"), repr(error)
    claims = {backend: _claim(result, warned), "primal-dual": _claim(*second)}
    for claim in claims.values():
        referee.admit(claim.x)
    if twin is not None and isinstance(problem, FitProblem):
        if 0 < result.rank < twin.rank:
            referee.admit(twin.optimum(result.rank)[0])
        try:
            claims |= dict(_certified(problem, claims[backend]))
        except lpmodel.InfeasibleError as error:
            return ("false" if referee.rivals else "unproven"), f"certify: {error!r}"
    for name, claim in claims.items():
        for rule, reason in referee.objections(claim):
            return "false", f"{name}: {reason} [{rule}]"
    if result.success:
        return "proven", ""
    return ("excused" if referee.excuses_no_proof() else "unproven"), f"{result.status}, gap {result.gap:.1e}"


def _program_outcome(program: Program, backend: str) -> tuple[str, str]:
    """An error that says truly that there is no optimum counts as proven."""
    referee = ProgramReferee(program)
    try:
        solution, warned = _watch(partial(program.solve, backend))
    except (lpmodel.InfeasibleError, lpmodel.UnboundedError) as error:
        return next((("false", reason) for reason in referee.objections_to_error(error)), ("proven", ""))
    for reason in referee.objections(solution, warned):
        return "false", reason
    if solution.success:
        return "proven", ""
    return ("excused" if referee.excuses_no_proof() else "unproven"), f"{solution.status}, gap {solution.gap:.1e}"


def _watch(call: Callable[[], Any]) -> tuple[Any, bool]:
    """The answer, and whether it came with a PrecisionWarning. A warning that is not lpmodel's own is an error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", lpmodel.ConvergenceWarning)
        warnings.simplefilter("always", lpmodel.PrecisionWarning)
        return call(), bool(caught)


def _claim(answer: Any, warned: bool) -> Claim:
    claim = Claim(answer.x, answer.success, answer.gap, warned=warned)
    if isinstance(answer, lpmodel.Result):
        return claim._replace(rank=answer.rank)
    values = [term.value for term in answer.terms]
    return claim._replace(lower_bound=answer.lower_bound, objective=answer.objective, term_values=values)


def _certified(problem: FitProblem, fitted: Claim) -> Iterator[tuple[str, Claim]]:
    """What `certify` says of wrong points. Its answer has no rank, so the fit's warning speaks for it too."""
    if problem.abscissae is not None or not np.isfinite(fitted.x).all():
        return
    typical = np.median(np.abs(Point(problem, fitted.x).residuals[0]))
    wrong = {"a shifted fit": fitted.x + 0.2 * typical * np.eye(len(fitted.x))[0]}
    if problem.limits:
        wrong["a fit without the limits"] = _watch(partial(lpmodel.fit, problem.A, problem.b, problem.p))[0].x
    for name, x in wrong.items():
        said, warned = _watch(partial(lpmodel.certify, problem.A, problem.b, problem.p, x, **problem.keywords))
        claim = Claim(x, said.optimal, said.gap, said.lower_bound, said.feasible, warned=warned or fitted.warned)
        yield f"certify on {name}", claim
