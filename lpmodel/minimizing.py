"""`minimize`: check a sum of terms, hand it to the engine, and report."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .engine import backends, report
from .engine.answer import Answer
from .engine.linalg.blocks import Block
from .engine.linalg.executors import rows_of
from .engine.linalg.matrices import inverse
from .engine.linalg.precise import Precise, product
from .engine.request import Request
from .engine.solve import solve
from .engine.solvers.contract import checked_monitor
from .host import entry_point
from .problem import inputs
from .problem.assembly import Assembly, assemble, counts
from .problem.kinds import local
from .problem.problem import Problem, Term
from .problem.terms import Objective, Summand
from .result import Record, Solution, TermResult


@entry_point
def minimize(
    objective: Objective,
    backend: str = "auto",
    *,
    bounds: Any = None,
    constraints: Any = (),
    x0: Any = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    verbose: bool = False,
    callback: Callable[[Record], Any] | None = None,
    **options: Any,
) -> Solution:
    """Minimise a sum of terms, and prove the answer.

    Parameters
    ----------
    objective : Objective
        A sum of `loss`, `norm`, `huber` and `linear` terms, each with its own design, p and factor.
    backend : str
        ``"auto"`` or ``"specialized"``; or ``"ipopt"``, ``"clarabel"`` or ``"cvxpy"`` for a second opinion.
        From ``"auto"``, coefficients at a bound or at zero under an ℓ1 penalty are exactly there.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
    constraints : one constraint or a list of them
        Each is a `scipy.optimize.LinearConstraint`, or ``term <= number``.
    x0, tol, max_iter, time_limit, verbose, callback, **options
        As for `fit`. `tol` is relative to the sum of the terms' sizes.

    Returns
    -------
    Solution
        Its status is ``"optimal"`` only if that is proven; any other comes with a `ConvergenceWarning`.

    Raises
    ------
    InputError
        For a bad argument, which the message names.
    InfeasibleError
        If it is proven that no x meets the limits.
    UnboundedError
        If it is proven that the objective falls without end.
    BackendUnavailableError
        If the backend needs a package that is missing.

    Examples
    --------
    A lasso for the 90% quantile::

        lpmodel.minimize(lpmodel.loss(A, b, p=1, quantile=0.9) + 5 * lpmodel.norm(p=1))
    """
    monitor = checked_monitor(tol, max_iter, time_limit, verbose, callback, "objective")
    assembly = assemble(objective, bounds, constraints, x0)
    problem = assembly.problem
    chosen = backends.choose(backend, problem, options)
    start = None if x0 is None else inputs.vector(x0, "x0", problem.n, "coefficient").copy()
    answer = solve(problem, Request(chosen, monitor, monitor.tol, options, start))
    with np.errstate(all="ignore"):
        solution = Solution(
            x=answer.x,
            objective=answer.value,
            lower_bound=answer.lower_bound,
            gap=answer.gap,
            terms=_terms(objective, problem, answer),
            bound_multipliers=answer.bound_multipliers,
            constraint_multipliers=_constraint_multipliers(assembly, answer),
            kkt=answer.kkt,
            status=answer.status,
            message=answer.message,
            backend=answer.backend,
            iterations=len(monitor.history),
            history=tuple(monitor.history),
            solve_time=monitor.seconds,
            route=tuple(monitor.route),
        )
    report.warn(answer.message, answer.status, answer.caveat)
    return solution


def _constraint_multipliers(assembly: Assembly, answer: Answer) -> tuple[np.ndarray, ...]:
    """In the order of the user's constraints."""
    found = list(answer.constraint_multipliers)
    for multiplier, limit_slope in zip(answer.term_multipliers, assembly.limit_slopes, strict=True):
        found.append(np.array([multiplier * limit_slope if multiplier else 0.0]))
    by_place = dict(zip(assembly.problem.places, found, strict=True))
    in_order = [by_place[place] for place in sorted(by_place)]
    for place, terms in assembly.vanishing.items():
        in_order[place] = _of_vanishing(terms, in_order[place])
    return tuple(in_order)


def _of_vanishing(terms: list[Term], of_rows: np.ndarray) -> np.ndarray:
    """The derivative with respect to a limit of zero: finite for a norm, and infinite for a smooth loss."""
    multiplier = 0.0
    for term, y in zip(terms, np.split(of_rows, np.cumsum([len(term.b) for term in terms])[:-1]), strict=True):
        size = term.loss.dual_size(y if term.scale is None else y * inverse(local(term.scale))).value
        multiplier = max(multiplier, np.inf if size and not term.loss.is_norm else size / term.loss.rate)
    return np.array([-multiplier])


def _terms(objective: Objective, problem: Problem, answer: Answer) -> tuple[TermResult, ...]:
    results = []
    counted = zip(problem.terms, answer.terms, strict=True)
    for summand in objective.summands:
        if not counts(summand):
            results.append(_idle_term(summand, answer.x))
            continue
        term, found = next(counted)
        value = answer.value if problem.is_single_norm else float(term.loss.value(found.size))
        results.append(TermResult(term.name, value, found.residuals, found.dual))
    return tuple(results)


def _idle_term(summand: Summand, x: np.ndarray) -> TermResult:
    """A linear term, or one with the factor 0."""
    if summand.kind == "linear":
        cost = float(product(local(summand.b)[None], Precise(x)).high[0])
        return TermResult(str(summand), summand.factor * cost, None, None)
    term = summand.term(len(x))
    rows = rows_of(term.A)
    residuals = rows.vector()
    rows.sweep(_residuals, Precise(x), read=[rows.adopt(term.b)], write=[residuals])
    return TermResult(str(summand), 0.0, rows.publish(residuals), 0 * term.b)


def _residuals(block: Block, b: np.ndarray, out: np.ndarray, x: Precise) -> None:
    out[:] = block.residuals(b, x)
