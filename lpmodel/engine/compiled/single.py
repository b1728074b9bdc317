"""One small problem by the compiled route."""

import math
from typing import NamedTuple, cast

import numpy as np

from ...kernels import small
from ...problem.batch import CoefficientTerms
from ...problem.kinds import SparseMatrix, local
from ...problem.losses import KktSums, Loss
from ...problem.powers import raised
from ...problem.problem import Problem, Term
from ...result import KKT, Status
from .. import tuning
from ..answer import Answer, TermAnswer
from ..certificate.kkt import with_level_constraints
from ..linalg.sums import total
from ..report import proven_message
from ..request import Request
from ..routes import Route
from ..workspace.limits import Unstacked
from .limits import NO_TERMS, NOTHING, SmallLimits


class _Fit(NamedTuple):
    """A proven fit of G = size^degree + Σ ridge·x². Its root is R = G^(1/degree).

    The derivatives of G are `multiple` times the multipliers.
    """

    x: np.ndarray
    residuals: np.ndarray
    dual: np.ndarray
    limit_multipliers: np.ndarray
    size: float
    multiple: float
    kkt: KKT
    steps: list[tuple[float, float, float]]  # R, its gap and the step's length; the last is the answer's


def solve_compiled(problem: Problem, request: Request) -> Answer | None:
    """The proven answer for a problem that `plan` calls a small fit. None if it is not proven within the limits."""
    monitor = request.monitor
    main = problem.terms[0]
    loss = main.loss
    seconds_left = monitor.seconds_left
    if seconds_left is not None and seconds_left < tuning.COMPILED_SECONDS_PER_ENTRY * math.prod(main.A.shape):
        return None
    monitor.begin(Route.COMPILED)
    power = loss.degree / problem.root  # the value to report is (rate·R)^power
    limits = SmallLimits.of(CoefficientTerms(_ridge(problem), problem.lower, problem.upper, problem.constraints))
    fit = _fit(main, limits, request.tol / power, request.x0)
    iterations_left = monitor.iterations_left
    if fit is None or (iterations_left is not None and len(fit.steps) > iterations_left):
        return None

    values, gaps, lengths = map(list, zip(*fit.steps, strict=True))
    root = values[-1]
    if power != 1 or loss.rate != 1:
        values = [raised(loss.rate * step_root, power) for step_root in values]
        gaps[-1] = -math.expm1(power * math.log1p(-gaps[-1]))
    value = values[-1]
    gap = gaps[-1]
    if root and not 0 < value < np.inf:
        return None
    monitor.record_finished(values, gaps, lengths)

    degree = loss.degree
    slope = power * value / (degree * raised(root, degree)) if root else 0.0  # of the value with respect to G
    with np.errstate(all="ignore"):
        np.multiply(fit.dual, slope * fit.multiple, out=fit.dual)
        if limits is None:
            of_limits = Unstacked(np.zeros(problem.n), ())
        else:
            of_limits = limits.linear.unstack(slope * fit.multiple * fit.limit_multipliers + 0.0)
        penalties = [_ridge_answer(term, fit.x, slope / loss.value(1.0)) for term in problem.terms[1:]]
    return Answer(
        x=fit.x,
        value=value,
        lower_bound=value * (1 - gap),
        gap=gap,
        terms=[TermAnswer(fit.size, fit.residuals, fit.dual), *penalties],
        bound_multipliers=of_limits.of_bounds,
        constraint_multipliers=of_limits.of_constraints,
        term_multipliers=(),
        kkt=fit.kkt,
        status=Status.OPTIMAL,
        message=proven_message(gap),
        caveat="",
        backend="gncs" if 1 < loss.p < np.inf else "specialized",
        rank=problem.n,
    )


def _fit(term: Term, limits: SmallLimits | None, tol: float, x0: np.ndarray | None) -> _Fit | None:
    A = np.asarray(term.A, np.float64)
    m, n = A.shape
    x = np.empty(n)
    natural_steps = np.empty(n)
    residuals = np.empty(m)
    dual = np.empty(m)
    limit_multipliers = np.empty(limits.linear.count) if limits else NOTHING
    found = small.fit_one(
        A,
        NOTHING if term.scale is None else local(term.scale),
        np.asarray(term.b, np.float64),
        (term.loss.p, term.loss.quantile),
        limits.for_kernels if limits else NO_TERMS,
        tol,
        NOTHING if x0 is None else x0,
        (x, residuals, dual, limit_multipliers, natural_steps),
    )
    if found is None:
        return None
    (size, _, multiple, defect, breaks_limit), sums, steps = found
    if limits and breaks_limit:
        with np.errstate(all="ignore"):
            if not limits.are_met_up_to_rounding(x[None], natural_steps[None])[0]:
                return None
    return _Fit(x, residuals, dual, limit_multipliers, size, multiple, _kkt(term.loss, size, defect, sums), steps)


def _kkt(loss: Loss, size: float, defect: float, of_rows: tuple[float, float, float, float]) -> KKT:
    if not size:
        return KKT(0.0, 0.0, 0.0)
    sums = with_level_constraints(KktSums(*of_rows), loss, size, 1.0)
    return KKT(0.0, max(sums.stationarity / sums.mass, defect), abs(sums.complementarity) / sums.mass)


def _ridge(problem: Problem) -> np.ndarray | None:
    """The factors on the squared coefficients, if the main term's own factor is taken as 1."""
    if len(problem.terms) == 1:
        return None
    main, *penalties = problem.terms
    with np.errstate(all="ignore"):
        return total(_ridge_of(term, problem.n) for term in penalties) / main.loss.value(1.0)


def _ridge_of(term: Term, n: int) -> np.ndarray:
    A = cast(SparseMatrix, term.A)
    return np.bincount(A.indices, _row_factors(term) * A.data**2, n)


def _row_factors(term: Term) -> np.ndarray | np.float64:
    """On the squared residuals of a ridge term."""
    return np.square(term.loss.rate if term.scale is None else term.loss.rate * local(term.scale))


def _ridge_answer(term: Term, x: np.ndarray, slope: float) -> TermAnswer:
    """`slope` is the derivative of the reported value with respect to the sum of the terms."""
    A = cast(SparseMatrix, term.A)
    residuals = -A.data * x[A.indices]
    scaled = residuals if term.scale is None else local(term.scale) * residuals
    return TermAnswer(math.hypot(*scaled.tolist()), residuals, 2 * slope * _row_factors(term) * residuals)
