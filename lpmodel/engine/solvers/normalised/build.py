"""Express the terms, the costs and the limits around the origin, in the working basis and at unit size."""

from dataclasses import replace

import numpy as np

from ....problem.losses import Loss, norm
from ....problem.powers import dual_exponent, times_power_of_two
from ....problem.problem import TermConstraint
from ... import tuning
from ...certificate.tolerances import ROUNDINGS
from ...linalg.blocks import Block
from ...linalg.precise import EPS, Precise, product
from ...linalg.rows import rowless
from ...linalg.sums import Largest
from ...workspace import Workspace
from ...workspace.scales import Scales, scales_at, widened
from ...workspace.start import Attempt, Start, find_start
from .problem import Normalised, NormalisedTerm

# A slack or a width beyond this many residuals cannot matter. Capping them keeps the barrier's arithmetic in range.
_REMOTE = 1e30


def normalise(workspace: Workspace, attempt: Attempt, tol: float) -> Normalised:
    """`tol` is the relative gap in the objective that counts as optimal."""
    problem = workspace.problem
    start = find_start(workspace, attempt)
    start = start._replace(scales=_wide_enough(start, attempt.log_size))
    origin, scales, basis = start
    cost, cost_offset = _linear(start, problem.cost, scales.exponent)
    term_constraints = []
    for constraint, exponent in zip(problem.term_constraints, scales.term_constraint_exponents, strict=True):
        slope, offset = _linear(start, constraint.cost, exponent)
        term_constraints.append(TermConstraint(float(times_power_of_two(constraint.limit, -exponent)) - offset, slope))
    h = origin.slacks(basis.inequalities)
    if attempt.ease_limits and len(h):
        easing = ROUNDINGS * EPS * workspace.limits.sizes.times(np.abs(origin.x.high))
        h += np.abs(basis.inequalities.multiple) * easing[basis.inequalities.source]
    terms = tuple(_term(start, number) for number in range(len(workspace.terms)))
    return Normalised(
        workspace=workspace,
        basis=basis,
        origin=origin.x,
        scales=scales,
        terms=terms,
        cost=cost,
        cost_offset=cost_offset,
        term_constraints=tuple(term_constraints),
        h=np.minimum(h / scales.scale, _REMOTE),
        f=origin.slacks(basis.equalities) / scales.scale,
        tol=tol,
        target=tol,
        floor=_floor(start, terms, is_first=attempt.centre is None),
        origin_noise=_origin_noise(start),
        radius=_radius(start),
        x0=attempt.x0,
    )


def _wide_enough(start: Start, log_size: float | None) -> Scales:
    """The scales, widened until a unit step can meet every limit, and the terms can balance the cost."""
    origin, scales, basis = start
    workspace = origin.workspace
    least_exponent = -np.inf
    if basis.inequalities.size or basis.equalities.size:
        breach = max(-origin.slacks(basis.inequalities).min(initial=0.0), norm(origin.slacks(basis.equalities), np.inf))
        if breach > scales.scale:
            least_exponent = widened(workspace, scales, breach / scales.scale)
    if workspace.problem.cost is not None:
        slope = norm(basis.gradient(Precise(workspace.problem.cost))) * scales.scale
        log_excess = float(np.log2(slope / max(basis.column_length**2, basis.k**0.5, 1.0))) - scales.exponent
        # Widening a loss raises the cost's slope in z too, but by less. A norm balances a cost at any width or at none.
        degree = max((loss.degree for loss in workspace.losses if loss.in_objective), default=1.0)
        least_exponent = max(
            least_exponent, scales.exponent + log_excess * (dual_exponent(degree) if degree >= 1.5 else 1)
        )
    return scales_at(origin, least_exponent, log_size) if least_exponent > -np.inf else scales


def _linear(start: Start, cost: np.ndarray | None, exponent: float) -> tuple[np.ndarray | None, float]:
    """The slope of a cost in z, and its value at the origin, in units of 2^exponent."""
    if cost is None:
        return None, 0.0
    slope = start.basis.gradient(Precise(cost)) * start.scales.scale
    at_origin = float(product(cost[None], start.origin.x).high[0])
    return times_power_of_two(slope, -exponent), float(times_power_of_two(at_origin, -exponent))


def _term(start: Start, number: int) -> NormalisedTerm:
    """The origin's residuals are scaled in place. The rate is the one at which a row of that width has the mass 1."""
    origin, scales, basis = start
    workspace = origin.workspace
    data = workspace.terms[number]
    loss = workspace.losses[number]
    factor = basis.weights.terms[number] / scales.scale
    steepening = _steepening(start, number)
    b = origin.residuals[number]
    row_data = tuple(data.rows.vector() for _ in loss.row_data)
    data.rows.sweep(_rescale, factor, factor / steepening, read=[loss], write=[b, row_data])

    width = float(np.clip(np.exp2(scales.log_widths[number] + np.log2(factor * steepening)), 1 / _REMOTE, _REMOTE))
    rate = (data.m ** (1 / dual_exponent(loss.p)) if loss.grows_linearly else loss.degree ** (-1 / loss.degree)) / width
    if loss.in_objective and workspace.problem.is_single_norm:
        rate = 1.0
    elif loss.is_homogeneous and (loss.p > 2 or not loss.in_objective):
        width = max(width, tuning.WIDTH_MARGIN * factor * origin.sizes[number] * data.m ** (-1 / loss.p))
    loss = replace(loss.rescaled(factor / steepening, row_data), rate=rate)
    return NormalisedTerm(basis.designs[number], b, loss, width)


def _steepening(start: Start, number: int) -> float:
    """By how much to lower a Huber threshold that is far beyond all residuals. Within it, the loss stays the same.

    The method finds y as a difference of numbers as large as the loss's steepest slope, which would leave it no digits.
    """
    workspace = start.origin.workspace
    loss = workspace.losses[number]
    if loss.is_homogeneous:
        return 1.0
    now = workspace.terms[number].rows.sweep(_steepest_slope, read=[start.origin.residuals[number], loss]).value
    typical = loss.slope_at_residual(np.exp2(start.scales.log_residuals[number]))
    return float(np.clip(1 / (tuning.HUBER_MARGIN * np.float64(max(now, typical))), 1.0, 1e250))


def _floor(start: Start, terms: tuple[NormalisedTerm, ...], is_first: bool) -> float:
    """The objective at which the residuals are only the rounding of b, or on a retry of the origin's residuals."""
    workspace = start.origin.workspace
    if workspace.problem.cost is not None:
        return EPS
    total = 0.0
    for number, term in enumerate(terms):
        m = workspace.terms[number].m
        p = term.loss.p
        factor = start.basis.weights.terms[number] / start.scales.scale
        of_data = 2 * workspace.terms[number].columns.b_norm * factor * m ** min(0.0, 1 / p - 0.5) if is_first else 0.0
        size = EPS * max(of_data, min(term.width, 1.0) * m ** (1 / p))
        size *= workspace.losses[number].slope_at_residual(size / factor / m)
        total += term.loss.value(size) if term.loss.in_objective else 0.0
    return float(total)


def _origin_terms(start: Start) -> float:
    """The size of a typical row's |A||x| at the origin, in widths."""
    basis = start.basis
    return float(basis.directions.norms @ np.abs(start.origin.x.high)) / basis.column_length / start.scales.scale


def _origin_noise(start: Start) -> float:
    """The rounding error of a typical residual at the origin."""
    if start.origin.is_precise:
        return EPS
    terms = _origin_terms(start)
    pairs = list(zip(start.basis.weights.terms, start.origin.workspace.terms, strict=True))
    if not terms and pairs and not start.basis.is_sparse:  # ties in b still need a rounding error to be told apart by
        terms = max(weight * data.usual_response for weight, data in pairs) / start.scales.scale
    return min(EPS * terms, tuning.MOST_TIE_NOISE)


def _radius(start: Start) -> float:
    """About how far from z = 0 the solution may be. A dense basis measures x by its fitted values, which b limits."""
    workspace = start.origin.workspace
    if start.basis.is_sparse:
        radius = _origin_terms(start) / workspace.n
    else:
        pairs = zip(start.basis.weights.terms, workspace.terms, strict=True)
        longest_b = max((weight * data.columns.b_norm for weight, data in pairs), default=0.0)
        radius = longest_b / start.basis.column_length / start.scales.scale
    return min(max(1.0, radius), _REMOTE)


@rowless
def _steepest_slope(block: Block, residuals: np.ndarray, loss: Loss) -> Largest[float]:
    return Largest(loss.steepest_slope(residuals))


@rowless
def _rescale(
    block: Block, loss: Loss, b: np.ndarray, row_data: tuple[np.ndarray, ...], factor: float, loss_factor: float
) -> None:
    b *= factor
    loss.rescale_rows(loss_factor, row_data)
