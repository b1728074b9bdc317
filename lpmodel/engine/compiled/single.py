"""One small problem by the compiled route, as a batch of one."""

import math

import numpy as np

from ...kernels import norms
from ...problem.batch import CoefficientTerms
from ...problem.powers import loss_degree, raised
from ...problem.problem import Problem, Term
from ...result import KKT, Status
from ..answer import Answer, TermAnswer
from ..linalg.sums import join, total
from ..report import proven_message
from ..request import Request
from ..routes import Route
from .limits import Sides
from .stages import Designs, Solved, solve

# The route cannot be interrupted, so it runs only with this many seconds left for each entry of the design.
_SECONDS_PER_ENTRY = 2e-8
# Rows taken at a time, so that the temporaries stay in cache.
_KKT_ROWS = 8192
_FIRST = np.zeros(1, dtype=np.int64)


def solve_compiled(problem: Problem, request: Request) -> Answer | None:
    """The proven answer for a problem that `plan` calls a small fit. None if it is not proven within the limits.

    The kernels minimise G = size^degree + Σ ridge·x², and prove a gap in its root R = G^(1/degree). The value to report
    is (rate·R)^power.
    """
    _, monitor, tol, _, x0, _ = request
    main = problem.terms[0]
    seconds_left = monitor.seconds_left
    if seconds_left is not None and seconds_left < _SECONDS_PER_ENTRY * main.A.size:
        return None
    monitor.begin(Route.COMPILED)
    loss = main.loss
    (m, n) = main.A.shape
    power = loss.degree / problem.root
    with np.errstate(all="ignore"):
        ridge = _ridge(problem)
        sides = Sides.of(CoefficientTerms(ridge, problem.lower, problem.upper, problem.constraints))
        designs = Designs(main.A[None], main.scale)
        solved = solve(designs, _FIRST, main.b, loss.p, loss.quantile, sides, tol / power, x0, keeps_steps=True)
        iterations_left = monitor.iterations_left
        if not solved.proven[0] or (iterations_left is not None and len(solved.steps.sizes) >= iterations_left):
            return None
        size, gap, multiple, _ = solved.verdicts[0].tolist()
        x = solved.x[0, :n].copy()
        root = size if ridge is None else _roots([size], ridge, x[None], loss.degree)[0]
        value = raised(loss.rate * root, power)
        if root and not 0 < value < np.inf:
            return None
        # The kernels' multipliers are derivatives of G, and `slope` is the derivative of the value with respect to G.
        slope = power * value / (loss.degree * root**loss.degree) if root else 0.0
        kkt = _kkt(main, ridge is not None, designs, solved)
        penalties = [_ridge_answer(term, x, slope / loss.value(1.0)) for term in problem.terms[1:]]
        steps = solved.steps
        roots = steps.sizes if ridge is None or steps.x is None else _roots(steps.sizes, ridge, steps.x, loss.degree)
    if power != 1 or loss.rate != 1:
        roots = [raised(loss.rate * step_root, power) for step_root in roots]
        gap = -math.expm1(power * math.log1p(-gap))
    monitor.record_finished([*roots, value], [*steps.gaps, gap], [*steps.lengths, 1.0])

    bound_multipliers: np.ndarray = np.zeros(n)
    constraint_multipliers: tuple[np.ndarray, ...] = ()
    if sides is not None and solved.mu is not None:
        bound_multipliers, constraint_multipliers = sides.unstack(slope * multiple * solved.mu[0])
    dual = solved.y[0, :m]
    dual *= slope * multiple
    return Answer(
        x=x,
        value=value,
        lower_bound=value * (1 - gap),
        gap=gap,
        terms=[TermAnswer(size, solved.residuals[0, :m], dual), *penalties],
        bound_multipliers=bound_multipliers,
        constraint_multipliers=constraint_multipliers,
        term_multipliers=(),
        kkt=kkt,
        status=Status.OPTIMAL,
        message=proven_message(gap),
        caveat="",
        backend="gncs" if 1 < loss.p < np.inf else "specialized",
        rank=n,
    )


def _ridge(problem: Problem) -> np.ndarray | None:
    """The factors on the squared coefficients, if the main term's own factor is taken as 1."""
    main, *penalties = problem.terms
    if not penalties:
        return None
    parts = (np.bincount(term.A.indices, _row_factors(term) * term.A.data**2, problem.n) for term in penalties)
    return total(parts) / main.loss.value(1.0)


def _row_factors(term: Term) -> np.ndarray | np.float64:
    """On the squared residuals of a ridge term."""
    return np.square(term.loss.rate if term.scale is None else term.loss.rate * term.scale)


def _roots(sizes: list[float], ridge: np.ndarray, points: np.ndarray, degree: float) -> list[float]:
    """R at some points, from the sizes of the main term there."""
    return ((np.power(sizes, degree) + np.square(points) @ ridge) ** (1 / degree)).tolist()


def _ridge_answer(term: Term, x: np.ndarray, slope: float) -> TermAnswer:
    """`slope` is the derivative of the reported value with respect to the sum of the terms."""
    residuals = -term.A.data * x[term.A.indices]
    scaled = residuals if term.scale is None else term.scale * residuals
    return TermAnswer(math.hypot(*scaled.tolist()), residuals, 2 * slope * _row_factors(term) * residuals)


def _kkt(term: Term, has_ridge: bool, designs: Designs, solved: Solved) -> KKT:
    size, _, multiple, defect = solved.verdicts[0].tolist()
    if not size:
        return KKT(0.0, 0.0, 0.0)
    r = solved.residuals[0]
    y = solved.y[0]
    p = term.loss.p
    if term.scale is not None:
        r = r * designs.scale[0]
        y = y / np.maximum(designs.scale[0], 1e-300)
    slope = loss_degree(p) * size ** (loss_degree(p) - 1) if has_ridge else 1.0
    facts = multiple, size, slope, p, term.loss.tilt
    sums = norms.unsplit_residuals(r[:_KKT_ROWS], y[:_KKT_ROWS], *facts)
    for i in range(_KKT_ROWS, len(r), _KKT_ROWS):
        sums = join(sums, norms.unsplit_residuals(r[i : i + _KKT_ROWS], y[i : i + _KKT_ROWS], *facts))
    stationarity, complementarity, mass, pressure = sums
    if p == np.inf:
        complementarity += size * max(pressure, slope) - mass
    return KKT(0.0, max(stationarity / mass, defect), abs(complementarity) / mass)
