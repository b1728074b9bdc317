"""Choose the origin, and with it the scales and the frame.

The origin is a least-squares fit of all terms, each weighted by its width. The widths depend on the point, so a few
rounds settle both. Limits join as springs that pull broken ones back and otherwise hold still, which also keeps the
fit from following directions that the terms can hardly see.
"""

from typing import NamedTuple

import numpy as np

from ..linalg.blocks import Block, weighted
from ..linalg.precise import EPS, Precise
from ..linalg.rows import Vector
from .coordinates import Coordinates, Weights, build_coordinates
from .frame import LimitRows
from .prepared import Prepared
from .scales import Pressures, Scales, distance_to_limits, scales_at, stack_weights, widened
from .survey import Survey, has_followed_outliers, survey

_MOST_ROUNDS = 5
# Centring on a guess this many times worse than least squares would leave little of b but rounding error.
_HOPELESS = 1e6
# A frame serves until a weight has changed by this factor.
_STALE = 100.0
# Residuals this far below b show the error of the normal equations.
_NEARLY_EXACT = 1e-5
_OUTNUMBERING = 100
# A coefficient that moves the stack by less than this many residuals is zero but for the rounding of a step.
_ROUNDING_OF_A_STEP = 1e-12


class Attempt(NamedTuple):
    """How to normalise. No one way suits every problem, so the engine may try several."""

    x0: np.ndarray | None = None  # the user's start, which is dropped if it is hopeless
    around: Precise | None = None  # an earlier answer to centre on
    alternative_starts: tuple[np.ndarray, ...] = ()  # points to choose from, in place of a least-squares fit
    at: np.ndarray | None = None  # an answer that is only to be judged
    far: bool = False  # start from the fit of the terms alone, however far outside the limits it is
    by_size: bool = False  # weigh the limits in their own units, where those differ widely from the terms'
    with_weak: bool = False  # include the directions that are null only to rounding
    margin: float = 0.0  # roundings by which the inequalities are tightened
    pressures: Pressures | None = None  # to weigh the limits by
    log_size: float | None = None  # log₂ of the objective's size, in place of a guess from its cost


class Start(NamedTuple):
    at: Survey
    scales: Scales
    coordinates: Coordinates


def find_start(prepared: Prepared, attempt: Attempt) -> Start:
    return _plain_start(prepared, attempt) if prepared.problem.plain else _Search(prepared, attempt).run()


def _plain_start(prepared: Prepared, attempt: Attempt) -> Start:
    coordinates = build_coordinates(prepared, Weights.of_terms(prepared), attempt.with_weak)
    at = _least_squares(coordinates) if attempt.around is None else survey(prepared, attempt.around, True)
    # Gross outliers make up most of b, and drag its least-squares fit far from all other rows.
    data = prepared.terms[0]
    unexplained = attempt.around is None and prepared.measures[0].p < 2 and at.lengths[0] > data.columns.b_norm / 2
    if unexplained and has_followed_outliers(data, at.x.high, 0 * at.x.high):
        zero = survey(prepared, Precise(np.zeros(prepared.n)))
        at = zero if zero.sizes[0] < at.sizes[0] else at
    if attempt.x0 is not None:
        given = survey(prepared, Precise(essential_part(coordinates, attempt.x0)))
        at = given if given.sizes[0] < _HOPELESS * at.sizes[0] else at
    return Start(at, scales_at(prepared, at), coordinates)


def essential_part(coordinates: Coordinates, x: np.ndarray) -> np.ndarray:
    """For a plain fit, x without its part in the null space of A, however large that is."""
    prepared = coordinates.prepared
    if coordinates.basis.rank == len(x):
        return x
    fitted = prepared.terms[0].rows.vector()
    prepared.terms[0].rows.sweep(_fitted, Precise(x), write=[fitted])
    size = prepared.terms[0].columns.norms @ np.abs(x)
    return _step(coordinates, [fitted], size, np.ones(1)).high if 0 < size < np.inf else 0 * x


def _least_squares(coordinates: Coordinates) -> Survey:
    """From the normal equations, refined where their error could show."""
    prepared, W = coordinates.prepared, coordinates.W.high
    columns, x = prepared.terms[0].columns, np.zeros(prepared.n)
    direct = coordinates.frame.orthogonal and not coordinates.precise and columns.product is not None
    if direct:
        x = W @ (columns.product @ (columns.norms[:, None] * W) / prepared.m)
    at = survey(prepared, Precise(x if np.isfinite(x).all() else np.zeros(prepared.n)))
    if direct and prepared.measures[0].p != 2 and at.lengths[0] > _NEARLY_EXACT * columns.b_norm:
        return at
    for _ in range(_MOST_ROUNDS):
        before = at.lengths[0]
        if (
            not 0 < before < np.inf
            or not np.isfinite((step := _step(coordinates, at.residuals, before, np.ones(1))).high).all()
        ):
            break
        at = survey(prepared, at.x + step, at.precise or coordinates.precise)
        if not at.lengths[0] < before / 2:
            break
    return at


def _step(
    coordinates: Coordinates,
    residuals: list[Vector],
    size: float,
    weights: np.ndarray,
    targets: np.ndarray | None = None,
    from_zero: bool = False,
) -> Precise:
    """The change of x that fits the residuals, with `weights` on the terms' squares. `size` keeps sums in range."""
    frame, stack = coordinates.frame, coordinates.weights
    rhs = np.zeros(frame.k)
    for design, vector, in_stack, weight in zip(frame.designs, residuals, stack.terms, weights, strict=True):
        if from_zero and (columns := design.columns) and columns.product is not None:
            rhs += weight * design.lower(columns.product * (in_stack / size) * columns.norms)
        else:
            rhs += weight * design.lower(design.rows.sweep(_product, in_stack / size, read=[vector]))
    if frame.orthogonal:
        return coordinates.displacement(rhs / frame.column_length**2) * size
    springs = (stack.limits[frame.inequalities.source] / frame.inequalities.multiple) ** 2
    # A direction that only a cost sees has no spring.
    slight = EPS * frame.column_length**2 if stack.costs.any() else 0.0
    frame.update(list(map(weighted, frame.plain_grams, weights)), springs, slight)
    return coordinates.displacement(frame.solve(rhs, None if targets is None else targets / size).z) * size


def rooms(prepared: Prepared, at: Survey, rows: LimitRows) -> np.ndarray:
    """How far each row may rise from the point."""
    _, lower, upper = prepared.limits
    limit = np.where(rows.multiple > 0, upper[rows.source], lower[rows.source])
    return -rows.multiple * (at.levels[rows.source] - limit).high


class _Search:
    """The rounds for a problem with more than one term, or with limits."""

    def __init__(self, prepared: Prepared, attempt: Attempt) -> None:
        self.prepared, self.attempt = prepared, attempt
        self.fixed = prepared.problem.lower == prepared.problem.upper
        self._unseen = ~np.any([data.columns.norms > 0 for data in prepared.terms], axis=0)
        self._coordinates: Coordinates | None = None

    def run(self) -> Start:
        attempt, problem = self.attempt, self.prepared.problem
        if attempt.around is not None:
            return self._start(self._visit(attempt.around, True))
        if attempt.at is not None:
            return self._start(self._visit(Precise(attempt.at)))
        zero = self._visit(Precise(np.clip(0.0, problem.lower, problem.upper)))
        if attempt.far:
            return self._start(self._terms_alone(zero))
        if attempt.alternative_starts:
            best = min(
                [zero] * self._is_within(zero) + [self._visit(Precise(x)) for x in attempt.alternative_starts],
                key=self._demerit,
            )
        else:
            best = self._rounds(zero)
        if attempt.x0 is not None:
            given = self._visit(Precise(attempt.x0))
            degree = max((measure.degree for measure in self.prepared.measures), default=1.0)
            best = given if self._demerit(given) < self._demerit(best) + degree * np.log2(_HOPELESS) else best
        return self._start(best)

    def _visit(self, x: Precise, precise: bool = False) -> Survey:
        x = x.where(~self.fixed) + np.where(self.fixed, self.prepared.problem.lower, 0.0) if self.fixed.any() else x
        return survey(self.prepared, x, precise)

    def _is_within(self, at: Survey) -> bool:
        return not (at.excess(self.prepared) > 0).any()

    def _demerit(self, at: Survey) -> float:
        """log₂ of the largest mass per row, now or once the limits are met."""
        scales = scales_at(self.prepared, at)
        exponent = widened(self.prepared, scales, max(distance_to_limits(self.prepared, at, scales), 1.0))
        solved = not at.sizes.any() and self._is_within(at) and self.prepared.problem.cost is None
        return -np.inf if solved else float(np.nan_to_num(exponent, nan=np.inf))

    def _rounds(self, at: Survey) -> Survey:
        best, least = at, self._demerit(at)
        for number in range(_MOST_ROUNDS if self.prepared.terms and least > -np.inf else 0):
            at = self._improved(self._start(at))
            demerit = self._demerit(at)
            # The first fit is taken unless it is clearly worse than no fit at all: it is centred on the data.
            if demerit < least + (number == 0):
                best = at
            if not demerit < least - 0.5 or self._is_settled(at):
                break
            least = demerit
        return best

    def _is_settled(self, at: Survey) -> bool:
        """Whether one term so outnumbers all other rows that a round would only repeat its least-squares fit."""
        prepared = self.prepared
        number = int(np.argmax([data.rows.m for data in prepared.terms]))
        main = prepared.terms[number]
        others = prepared.m - main.rows.m + len(prepared.limits.lower) + prepared.n
        return main.rows.m >= _OUTNUMBERING * others and at.lengths[number] > _NEARLY_EXACT * main.columns.b_norm

    def _improved(self, start: Start) -> Survey:
        at, scales, coordinates = start
        frame = coordinates.frame
        targets = np.r_[
            np.minimum(rooms(self.prepared, at, frame.inequalities), 0), rooms(self.prepared, at, frame.equalities)
        ]
        weights = (scales.relative / coordinates.weights.terms) ** 2
        step = _step(coordinates, at.residuals, scales.scale, weights, targets, from_zero=not at.x.high.any())
        if not np.isfinite(step.high).all():
            return at
        x = at.x + step
        # A coefficient that no term sees takes its scale from its size, so rounding must not pass for a size.
        is_rounding = self._unseen & (coordinates.basis.norms * np.abs(x.high) < _ROUNDING_OF_A_STEP * scales.scale)
        return self._visit(x.where(~is_rounding), at.precise or coordinates.precise)

    def _terms_alone(self, at: Survey) -> Survey:
        scales = scales_at(self.prepared, at)
        weights = stack_weights(self.prepared, at, scales, drop_far=False)
        equal = self.prepared.limits.lower == self.prepared.limits.upper
        coordinates = build_coordinates(
            self.prepared, weights._replace(limits=weights.limits * equal), self.attempt.with_weak
        )
        for _ in range(2):
            at = self._improved(Start(at, scales, coordinates))
        return at

    def _start(self, at: Survey) -> Start:
        attempt, scales = self.attempt, scales_at(self.prepared, at, log_size=self.attempt.log_size)
        first = attempt.around is None and not attempt.far
        weights = stack_weights(self.prepared, at, scales, first, attempt.far, attempt.by_size, attempt.pressures)
        if self._coordinates is None or _differ(weights, self._coordinates.weights):
            self._coordinates = build_coordinates(self.prepared, weights, attempt.with_weak)
        return Start(at, scales, self._coordinates)


def _differ(first: Weights, second: Weights) -> bool:
    first_all, second_all = np.concatenate(first), np.concatenate(second)
    return bool(((first_all > _STALE * second_all) | (second_all > _STALE * first_all)).any())


def _product(block: Block, r: np.ndarray, factor: float) -> np.ndarray:
    return block.tdot(factor * r)


def _fitted(block: Block, out: np.ndarray, x: Precise) -> None:
    out[:] = block.scaled(block.unscaled.precise_dot(x).high)
