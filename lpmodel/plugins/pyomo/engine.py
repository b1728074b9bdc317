"""Solve a recognised model with `lpmodel.minimize`, and give the answer in the model's own variables and rows.

Until the last step, every multiplier is a derivative of the minimised objective. For a term, y is that with respect to
the limits of `split`, and g that with respect to s = above·u + below·v.
"""

import math
import time
from collections import defaultdict
from typing import NamedTuple, TypedDict

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from ... import deadline
from ...errors import InfeasibleError, UnboundedError
from ...fitting import no_convergence_warning
from ...formulation.norms import p_mean
from ...formulation.pyomo.outcome import Outcome
from ...formulation.pyomo.term import Term, power
from ...minimizing import minimize
from ...problem.powers import loss_degree
from ...result import Solution, Status
from .naming import with_names
from .recognition import Reading, checked_structure
from .structure import Structure

_TERMINATIONS = {
    Status.OPTIMAL: pyo.TerminationCondition.optimal,
    Status.INACCURATE: pyo.TerminationCondition.other,
    Status.ITERATION_LIMIT: pyo.TerminationCondition.maxIterations,
    Status.TIME_LIMIT: pyo.TerminationCondition.maxTimeLimit,
    Status.FAILED: pyo.TerminationCondition.solverFailure,
}
_DEFAULT_TOLERANCE = 1e-8
# At large p the tolerance on a loss would round to 1, which `minimize` refuses.
_LOOSEST_TOLERANCE = 0.5
# A residual below the first share of the mean is at zero. Its u and v may grow by the second share of a row's loss.
_AT_ZERO, _UNNOTICED = 1e-5, 1e-9


class Settings(TypedDict, total=False):
    """Keywords of `minimize`."""

    tol: float
    max_iter: int
    time_limit: float


class _Inside(NamedTuple):
    """The values and reduced costs of a block's u, v and level, and the duals of its split and link."""

    values: np.ndarray
    reduced_costs: np.ndarray
    duals: np.ndarray


def solve_with_engine(model: BlockData, backend: str, settings: Settings, tee: bool, duals: bool) -> Outcome:
    """Leaves the model unchanged. Without `duals`, the multipliers inside a block that is in a constraint are NaN."""
    started = time.perf_counter()
    try:
        structure = checked_structure(model)
    except InfeasibleError as error:
        return Outcome(pyo.TerminationCondition.infeasible, str(error), "specialized")
    reading = Reading(structure, _limited(structure) if duals else [])
    settings = settings | {"tol": _tolerance(structure, settings.get("tol", _DEFAULT_TOLERANCE))}
    if settings.get("time_limit", 0) > 0:  # reading the model counts too
        settings["time_limit"] = deadline.left_of(settings["time_limit"], started)
    try:
        with no_convergence_warning():  # the termination condition says it
            solution = minimize(
                reading.objective,
                backend,
                bounds=reading.bounds,
                constraints=reading.constraints,
                verbose=tee,
                **settings,
            )
    except InfeasibleError as error:
        return Outcome(pyo.TerminationCondition.infeasible, with_names(str(error), reading), "specialized")
    except UnboundedError as error:
        return Outcome(pyo.TerminationCondition.unbounded, with_names(str(error), reading), "specialized")
    with np.errstate(all="ignore"):
        return _outcome(reading, solution)


def _limited(structure: Structure) -> list[Term]:
    return list(dict.fromkeys(use.term for limit in structure.limits for use in limit.form.uses))


def _tolerance(structure: Structure, tol: float) -> float:
    """For a lone loss, `tol` is on its p-th root as in `lpmodel.fit`: at large p no more can be proven."""
    aim = structure.aim
    if len(aim.uses) != 1 or aim.coefficients or not aim.uses[0].is_loss or not 0 < tol < _LOOSEST_TOLERANCE:
        return tol
    return min(-math.expm1(loss_degree(aim.uses[0].term.p) * math.log1p(-tol)), _LOOSEST_TOLERANCE)


def _outcome(reading: Reading, solution: Solution) -> Outcome:
    structure, n = reading.structure, len(reading.variables)
    limits, terms = structure.limits, list(structure.residuals)
    of_limits = [float(part[0]) for part in solution.constraint_multipliers[: len(limits)]]
    of_rows = solution.constraint_multipliers[len(limits)] if reading.rows else np.zeros(0)
    prices, y = _prices(structure, of_limits), _split_duals(reading, solution)
    insides = [
        _inside(term, b - A @ solution.x, y[term], prices[term, True], prices[term, False])
        for term, (A, b) in reading.designs.items()
    ]
    at_x = solution.bound_multipliers[:n]
    at_own = np.concatenate([inside.reduced_costs for inside in insides])
    duals = [[limit.sign * dual for limit, dual in zip(limits, of_limits, strict=True)], of_rows]
    own_rows = [constraint for term in terms for constraint in term.split + term.links]
    return Outcome(
        _TERMINATIONS[solution.status],
        with_names(solution.message, reading),
        solution.backend,
        solution.iterations,
        reading.sense * solution.objective + reading.constant,
        reading.variables + [variable for term in terms for variable in term.variables()],
        np.concatenate([solution.x[:n], *(inside.values for inside in insides)]),
        at_lower=reading.sense * np.r_[np.maximum(at_x, 0), at_own],
        at_upper=reading.sense * np.r_[np.minimum(at_x, 0), np.zeros(len(at_own))],
        constraints=[row.constraint for row in limits + reading.rows] + own_rows,
        duals=reading.sense * np.concatenate([*duals, *(inside.duals for inside in insides)]),
    )


def _prices(structure: Structure, of_limits: list[float]) -> dict[tuple[Term, bool], float]:
    """The factor in the Lagrangian on each term's loss (True) and norm (False)."""
    prices: dict[tuple[Term, bool], float] = defaultdict(float)
    priced = [(limit.form, -dual) for limit, dual in zip(structure.limits, of_limits, strict=True)]
    for form, price in [(structure.aim, 1.0), *priced]:
        for use in form.uses:
            prices[use.term, use.is_loss] += price * use.factor
    return prices


def _split_duals(reading: Reading, solution: Solution) -> dict[Term, np.ndarray]:
    """y for each term: the sum over its uses."""
    y = {term: np.zeros(len(term.u)) for term in reading.designs}
    for use, result in zip(reading.structure.aim.uses, solution.terms, strict=False):
        y[use.term] += result.dual
    of_ties = solution.constraint_multipliers[len(reading.constraints) - len(reading.lifted) :]
    known = dict(zip(reading.lifted, of_ties, strict=True))
    for term in _limited(reading.structure):
        y[term] += known.get(term, np.nan)
    return y


def _inside(term: Term, r: np.ndarray, y: np.ndarray, loss_price: float, norm_price: float) -> _Inside:
    p, c, (above, below) = term.p, term.row_factors(), term.tilt
    price, mean = loss_price + norm_price, p_mean(term.sizes_at(r), p)
    tilt = np.where(y > 0, above, below)
    g = price * c if p == 1 else np.divide(np.abs(y), tilt, out=0 * y, where=tilt > 0)
    level, at_level, of_links, margin = [], [], np.zeros(0), np.zeros(len(r))
    if 1 < p < 2 and mean > 0:
        mean_slope = loss_price * p * power(mean, p - 1) + norm_price * len(r) ** (1 / p - 1)
        g, growth = _matched_at_zero(term.sizes_at(r) / mean, g, c * mean_slope, p)
        margin = np.divide(growth * mean, c * (above + below), out=margin, where=c > 0)
    if p == np.inf:
        of_links = -np.divide(g, c, out=np.zeros(len(c)), where=c > 0)
        # A hinge can hold the level at zero, and its bound then takes what the links leave.
        level, at_level = [mean], [price + of_links.sum()]
    elif p > 1:
        level, at_level = [len(r) * power(mean / term.scale, p)], [0.0]
        of_links = np.array([norm_price * mean * len(r) ** (1 / p) / (p * level[0]) if level[0] else 0.0])
    return _Inside(
        np.r_[np.maximum(r, 0) + margin, np.maximum(-r, 0) + margin, level],
        np.r_[above * g - y, below * g + y, at_level],
        np.r_[y, of_links],
    )


def _matched_at_zero(s: np.ndarray, g: np.ndarray, factors: np.ndarray, p: float) -> tuple[np.ndarray, np.ndarray]:
    """g, and how much to add to s, such that g is the slope factors·s^(p − 1) in the rows at zero.

    For p < 2 that slope is so steep there that no tolerance makes it agree with the multiplier. Where it is the larger,
    the bounds on u and v take the difference. Where it is the smaller, u and v grow together until it agrees.
    """
    at_zero, agreeing = s <= _AT_ZERO, (g / factors) ** (1 / (p - 1))
    grows = at_zero & (agreeing > s) & (agreeing**p - s**p <= _UNNOTICED)
    return np.where(at_zero, np.maximum(g, factors * s ** (p - 1)), g), np.where(grows, agreeing - s, 0.0)
