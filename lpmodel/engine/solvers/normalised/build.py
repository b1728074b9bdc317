"""Express the terms, the costs and the limits around the origin, in the frame and at unit size."""

import numpy as np

from ....problem.problem import TermConstraint, times_power_of_two
from ...linalg.blocks import Block
from ...linalg.precise import EPS, Precise, product
from ...linalg.rows import rowless
from ...linalg.sums import Largest, conjugate, norm
from ...workspace.placement import Placement
from ...workspace.prepared import Prepared
from ...workspace.scales import CLEARANCE, Scales, scales_at, widened
from ...workspace.start import Attempt, Start, find_start, rooms
from ...workspace.survey import usual_response
from .problem import Normalised, NormalisedTerm

# A limit or a width beyond this many residuals cannot matter; capping them keeps the barrier's arithmetic in range.
_REMOTE = 1e30
# The most noise in the origin's residuals that the simplex method is asked to treat as ties.
_MOST_NOISE = 1e-9
# Huber's threshold is posed as at most this many times the largest residual at the origin.
_THRESHOLD_CLEARANCE = 1e3


def normalise(prepared: Prepared, attempt: Attempt, tol: float) -> Normalised:
    start = find_start(prepared, attempt)
    at, scales, coordinates = start = start._replace(scales=_reaching(prepared, start, attempt.log_size))
    problem, frame, scale = prepared.problem, coordinates.frame, scales.scale
    cost, cost_offset = _linear(start, problem.cost, scales.exponent)
    term_constraints = []
    for constraint, exponent in zip(problem.term_constraints, scales.term_constraint_exponents, strict=True):
        slope, offset = _linear(start, constraint.cost, exponent)
        term_constraints.append(TermConstraint(float(times_power_of_two(constraint.limit, -exponent)) - offset, slope))
    h = rooms(prepared, at, frame.inequalities)
    if attempt.margin and len(h):
        margins = attempt.margin * EPS * prepared.limit_sizes.times(np.abs(at.x.high))
        # A bound needs no margin inwards, since x is clipped to it.
        margins[: len(prepared.bounded)] = np.minimum(margins[: len(prepared.bounded)], 0.0)
        h -= np.abs(frame.inequalities.multiple) * margins[frame.inequalities.source]
    terms = tuple(_term(prepared, start, number) for number in range(len(prepared.terms)))
    cancelling = float(coordinates.basis.norms @ np.abs(at.x.high)) / frame.column_length / scale
    rounded = cancelling
    if not cancelling and terms and not frame.sparse:  # ties in b still need a rounding error to be told apart by
        rounded = (
            max(w * usual_response(data) for w, data in zip(coordinates.weights.terms, prepared.terms, strict=True))
            / scale
        )
    # A dense frame measures x by its fitted values, which leaves out any drift along a null direction.
    sizes = [w * data.columns.b_norm for w, data in zip(coordinates.weights.terms, prepared.terms, strict=True)]
    signal = max(sizes, default=0.0) / frame.column_length / scale
    return Normalised(
        frame=frame,
        terms=terms,
        cost=cost,
        cost_offset=cost_offset,
        term_constraints=tuple(term_constraints),
        h=np.minimum(h / scale, _REMOTE),
        f=rooms(prepared, at, frame.equalities) / scale,
        is_single_norm=problem.is_single_norm,
        floor=_floor(prepared, start, terms, attempt.around is None),
        origin_noise=EPS if at.precise else min(EPS * rounded, _MOST_NOISE),
        reach=min(max(1.0, cancelling / prepared.n if frame.sparse else signal), _REMOTE),
        placement=Placement(coordinates, at.x, scales, tol, attempt.x0),
    )


def _reaching(prepared: Prepared, start: Start, log_size: float | None) -> Scales:
    """The scales, widened until a unit step can meet every limit, and the terms can balance the cost."""
    at, scales, coordinates = start
    frame, cost, least = coordinates.frame, prepared.problem.cost, -np.inf
    if frame.inequalities.size or frame.equalities.size:
        below, off = rooms(prepared, at, frame.inequalities), rooms(prepared, at, frame.equalities)
        distance = max(-below.min(initial=0.0), np.abs(off).max(initial=0.0)) / scales.scale
        least = widened(prepared, scales, distance) if distance > 1 else least
    if cost is not None:
        pull = norm(coordinates.gradient(Precise(cost))) * scales.scale / max(frame.column_length**2, frame.k**0.5, 1.0)
        # Widening a loss raises the pull too, but by less. A norm balances a cost at any width or at none.
        degree = max((measure.degree for measure in prepared.measures if measure.in_objective), default=1.0)
        least = max(
            least,
            scales.exponent
            + (float(np.log2(pull)) - scales.exponent) * (degree / (degree - 1) if degree >= 1.5 else 1),
        )
    return scales_at(prepared, at, least, log_size) if least > -np.inf else scales


def _linear(start: Start, cost: np.ndarray | None, exponent: float) -> tuple[np.ndarray | None, float]:
    """The slope of a cost in z, and its value at the origin."""
    if cost is None:
        return None, 0.0
    slope = start.coordinates.gradient(Precise(cost)) * start.scales.scale
    return times_power_of_two(slope, -exponent), float(
        times_power_of_two(product(cost[None], start.at.x).high[0], -exponent)
    )


def _term(prepared: Prepared, start: Start, number: int) -> NormalisedTerm:
    """The rate follows from the width, at which a row has the mass 1."""
    at, scales, coordinates = start
    data, measure, m = prepared.terms[number], prepared.measures[number], prepared.terms[number].rows.m
    factor = coordinates.weights.terms[number] / scales.scale
    b, huber_threshold = at.residuals[number], tuple(data.rows.vector() for _ in data.huber_threshold)
    nearer = _threshold_divisor(prepared, start, number) if huber_threshold else 1.0
    data.rows.sweep(_scale, factor, factor / nearer, read=[data.huber_threshold], write=[b, huber_threshold])
    width = float(np.clip(np.exp2(scales.log_widths[number] + np.log2(factor * nearer)), 1 / _REMOTE, _REMOTE))
    rate = (m ** (1 / conjugate(measure.p)) if measure.degree == 1 else measure.degree ** (-1 / measure.degree)) / width
    if measure.in_objective and prepared.problem.is_single_norm:
        rate = 1.0
    elif not data.huber_threshold and (measure.p > 2 or not measure.in_objective):
        width = max(width, CLEARANCE * factor * at.sizes[number] * m ** (-1 / measure.p))
    return NormalisedTerm(coordinates.frame.designs[number], b, measure._replace(rate=rate), huber_threshold, width)


def _threshold_divisor(prepared: Prepared, start: Start, number: int) -> float:
    """By how much to bring in a Huber threshold that is far beyond all residuals, keeping the squares within it.

    The method finds y as a difference of numbers of the size of the threshold, which would leave it no digits.
    """
    data = prepared.terms[number]
    now = data.rows.sweep(_share_of_threshold, read=[start.at.residuals[number], data.huber_threshold]).value
    typical = np.exp2(start.scales.log_units[number]) / data.mean_threshold
    return float(np.clip(1 / (_THRESHOLD_CLEARANCE * max(now, typical)), 1.0, 1e250))


@rowless
def _share_of_threshold(block: Block, residuals: np.ndarray, huber_threshold: tuple[np.ndarray, ...]) -> Largest:
    return Largest(np.abs(residuals / huber_threshold[0]).max())


def _floor(prepared: Prepared, start: Start, terms: tuple[NormalisedTerm, ...], first: bool) -> float:
    """The objective at which the residuals are no more than the rounding of b, or on a restart of the origin's own."""
    total = 0.0
    for data, term, weight in zip(prepared.terms, terms, start.coordinates.weights.terms, strict=True):
        m, p = data.rows.m, term.measure.p
        of_data = first * 2 * data.columns.b_norm * weight / start.scales.scale * m ** min(0.0, 1 / p - 0.5)
        size = EPS * max(of_data, min(term.width, 1.0) * m ** (1 / p))
        size *= min(1.0, size * start.scales.scale / weight / m / data.mean_threshold) if data.huber_threshold else 1.0
        total += term.measure.value(size) if term.measure.in_objective else 0.0
    return float(total) if prepared.problem.cost is None else EPS


@rowless
def _scale(
    block: Block,
    given: tuple[np.ndarray, ...],
    b: np.ndarray,
    huber_threshold: tuple[np.ndarray, ...],
    factor: float,
    threshold_factor: float,
) -> None:
    b *= factor
    if huber_threshold:
        np.multiply(given[0], threshold_factor, out=huber_threshold[0])
