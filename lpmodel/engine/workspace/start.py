"""Choose the origin, and with it the scales and the working basis.

The origin is a least-squares fit of all terms, each weighted by its width. The widths depend on the point, so a few
rounds settle both. Limits join as quadratic penalties, which pull broken ones back and keep the others where they are.
That also keeps the fit from following directions that the terms can hardly see.
"""

from typing import NamedTuple

import numpy as np

from ...problem.kinds import Vector
from .. import tuning
from ..linalg.blocks import Block, weighted
from ..linalg.precise import EPS, Precise
from .basis import WorkingBasis
from .scales import Scales, distance_to_limits, scales_at, widened
from .trial import TrialPoint, has_followed_outliers
from .weights import MultiplierSizes, stack_weights
from .workspace import Workspace


class Attempt(NamedTuple):
    """How to normalise. No one way suits every problem, so the engine may try several."""

    x0: np.ndarray | None = None  # the user's start, which is dropped if it is far worse than ours
    centre: Precise | None = None  # an earlier answer, to be the origin
    alternative_starts: tuple[np.ndarray, ...] = ()  # points to choose from, in place of a least-squares fit
    ignore_inequalities: bool = False  # start from the fit of the terms, however far outside the limits it is
    by_own_size: bool = False  # as for `stack_weights`
    earlier: MultiplierSizes | None = None  # as for `stack_weights`
    with_weak: bool = False  # include the directions that are null only to rounding
    ease_limits: bool = False  # by a few roundings
    log_size: float | None = None  # log₂ of the objective's size, in place of a guess from its cost


class Start(NamedTuple):
    origin: TrialPoint
    scales: Scales
    basis: WorkingBasis


def find_start(workspace: Workspace, attempt: Attempt) -> Start:
    return _plain_start(workspace, attempt) if workspace.problem.is_plain else _Search(workspace, attempt).run()


def start_at(workspace: Workspace, x: np.ndarray) -> Start:
    """For an answer that was found in another way, and is only to be judged."""
    return _Search(workspace, Attempt()).start_at(TrialPoint.at(workspace, Precise(x)))


def _plain_start(workspace: Workspace, attempt: Attempt) -> Start:
    """For one norm with no limits, whose basis does not depend on the point."""
    basis = workspace.basis(workspace.term_weights(), attempt.with_weak)
    if attempt.centre is not None:
        origin = TrialPoint.at(workspace, attempt.centre, is_precise=True)
        return Start(origin, scales_at(origin), basis)
    origin = _least_squares(workspace, basis)
    # Gross outliers make up most of b, and drag its least-squares fit far from all other rows.
    data = workspace.terms[0]
    may_be_dragged = workspace.losses[0].p < 2 and origin.lengths[0] > data.columns.b_norm / 2
    if may_be_dragged and has_followed_outliers(data, origin.x.high, np.zeros(workspace.n)):
        zero = TrialPoint.at(workspace, Precise(np.zeros(workspace.n)))
        origin = zero if zero.sizes[0] < origin.sizes[0] else origin
    if attempt.x0 is not None:
        given = TrialPoint.at(workspace, Precise(without_null_part(workspace, basis, attempt.x0)))
        origin = given if given.sizes[0] < tuning.WORST_START * origin.sizes[0] else origin
    return Start(origin, scales_at(origin), basis)


def without_null_part(workspace: Workspace, basis: WorkingBasis, x: np.ndarray) -> np.ndarray:
    """For a plain fit, x without its part in the null space of A, however large that is."""
    if basis.directions.rank == len(x):
        return x
    data = workspace.terms[0]
    fitted = data.rows.vector()
    data.rows.sweep(_fitted, Precise(x), write=[fitted])
    size = data.columns.norms @ np.abs(x)
    return _step(basis, [fitted], size, np.ones(1)).high if 0 < size < np.inf else 0 * x


def _least_squares(workspace: Workspace, basis: WorkingBasis) -> TrialPoint:
    """For a plain fit: from the normal equations, refined where their error could show."""
    columns = workspace.terms[0].columns
    x = np.zeros(workspace.n)
    is_direct = basis.is_orthogonal and not basis.is_precise and columns.product is not None
    if is_direct:
        x = basis.W.high @ (columns.product @ (columns.norms[:, None] * basis.W.high) / workspace.m)
    point = TrialPoint.at(workspace, Precise(x if np.isfinite(x).all() else np.zeros(workspace.n)))
    if is_direct and workspace.losses[0].p != 2 and point.lengths[0] > tuning.NEARLY_EXACT * columns.b_norm:
        return point
    for _ in range(tuning.MOST_START_ROUNDS):
        length = point.lengths[0]
        if not 0 < length < np.inf:
            break
        step = _step(basis, point.residuals, length, np.ones(1))
        if not np.isfinite(step.high).all():
            break
        point = TrialPoint.at(workspace, point.x + step, point.is_precise or basis.is_precise)
        if not point.lengths[0] < length / 2:
            break
    return point


def _step(
    basis: WorkingBasis,
    residuals: list[Vector],
    unit: float,
    weights: np.ndarray,
    limit_targets: np.ndarray | None = None,
    from_zero: bool = False,
) -> Precise:
    """The change of x that fits the residuals by least squares, with `weights` on the terms' squares.

    Sums are taken in `unit`, which keeps them in range. `from_zero` says that the residuals are b itself.
    """
    rhs = np.zeros(basis.k)
    for design, vector, in_stack, weight in zip(basis.designs, residuals, basis.weights.terms, weights, strict=True):
        if from_zero and design.columns and design.columns.product is not None:
            product = design.columns.product * (in_stack / unit) * design.columns.norms
        else:
            product = design.rows.tdot(vector, in_stack / unit)
        rhs += weight * design.to_basis(product)
    if basis.is_orthogonal:
        return basis.displacement(rhs / basis.column_length**2) * unit
    penalties = (basis.weights.limits[basis.inequalities.source] / basis.inequalities.multiple) ** 2
    # Along a direction that only a cost sees, the matrix would be singular.
    shift = EPS * basis.column_length**2 if basis.weights.costs.any() else 0.0
    basis.system.factor(list(map(weighted, basis.plain_grams, weights)), penalties, shift)
    return basis.displacement(basis.system.solve(rhs, None if limit_targets is None else limit_targets / unit).z) * unit


class _Search:
    """The rounds for a problem with more than one term, or with limits."""

    def __init__(self, workspace: Workspace, attempt: Attempt) -> None:
        self._workspace = workspace
        self._problem = workspace.problem
        self._attempt = attempt
        self._is_unseen = ~np.any([data.columns.norms > 0 for data in workspace.terms], axis=0)
        self._has_basis = False

    def run(self) -> Start:
        attempt = self._attempt
        if attempt.centre is not None:
            return self.start_at(self._point(attempt.centre, is_precise=True))
        zero = self._point(Precise(self._problem.within_bounds()))
        if attempt.ignore_inequalities:
            return self.start_at(self._without_inequalities(zero))
        if attempt.alternative_starts:
            points = [zero] if zero.is_within_limits else []
            points += [self._point(Precise(x)) for x in attempt.alternative_starts]
            best = min(points, key=self._log_merit)
        else:
            best = self._rounds(zero)
        if attempt.x0 is not None:
            given = self._point(Precise(attempt.x0))
            degree = max((loss.degree for loss in self._workspace.losses), default=1.0)
            if self._log_merit(given) < self._log_merit(best) + degree * np.log2(tuning.WORST_START):
                best = given
        return self.start_at(best)

    def start_at(self, point: TrialPoint) -> Start:
        """The scales and the basis for this origin. The rounds share a basis while its weights stay about right."""
        attempt = self._attempt
        scales = scales_at(point, log_size=attempt.log_size)
        weights = stack_weights(
            point,
            scales,
            discount_broken=attempt.ignore_inequalities,
            by_own_size=attempt.by_own_size,
            earlier=attempt.earlier,
        )
        basis = self._workspace.basis(weights, attempt.with_weak, tuning.STALE_WEIGHT if self._has_basis else 1.0)
        self._has_basis = True
        return Start(point, scales, basis)

    def _point(self, x: Precise, is_precise: bool = False) -> TrialPoint:
        """With the coefficients that their bounds fix put there."""
        free = self._problem.free
        if not free.all():
            x = x.where(free) + np.where(free, 0.0, self._problem.lower)
        return TrialPoint.at(self._workspace, x, is_precise)

    def _log_merit(self, point: TrialPoint) -> float:
        """log₂ of the largest mass per row, now or once the limits are met. Lower is better."""
        if not point.sizes.any() and point.is_within_limits and self._problem.cost is None:
            return -np.inf
        scales = scales_at(point)
        exponent = widened(self._workspace, scales, max(distance_to_limits(point, scales), 1.0))
        return float(np.nan_to_num(exponent, nan=np.inf))

    def _rounds(self, point: TrialPoint) -> TrialPoint:
        """Refit with the widths at the last fit, for as long as that improves the merit by a factor of √2."""
        best = point
        least = self._log_merit(point)
        for number in range(tuning.MOST_START_ROUNDS if self._workspace.terms and least > -np.inf else 0):
            point = self._refitted(self.start_at(point))
            merit = self._log_merit(point)
            # The first fit is taken unless it is twice as bad as no fit at all: it is centred on the data.
            if merit < least + (number == 0):
                best = point
            if not merit < least - 0.5 or self._is_settled(point):
                break
            least = merit
        return best

    def _is_settled(self, point: TrialPoint) -> bool:
        """Whether one term so outnumbers all other rows that a round would only repeat its least-squares fit."""
        workspace = self._workspace
        number = self._problem.tallest_term
        main = workspace.terms[number]
        others = workspace.m - main.m + workspace.limits.count + workspace.n
        return (
            main.m >= tuning.OUTNUMBERING * others and point.lengths[number] > tuning.NEARLY_EXACT * main.columns.b_norm
        )

    def _refitted(self, start: Start) -> TrialPoint:
        point, scales, basis = start
        targets = np.r_[np.minimum(point.slacks(basis.inequalities), 0), point.slacks(basis.equalities)]
        weights = (scales.relative / basis.weights.terms) ** 2
        step = _step(basis, point.residuals, scales.scale, weights, targets, from_zero=not point.x.high.any())
        if not np.isfinite(step.high).all():
            return point
        x = point.x + step
        # A coefficient that no term sees takes its scale from its size, so rounding must not pass for a size.
        is_rounding = self._is_unseen & (basis.directions.norms * np.abs(x.high) < tuning.STEP_ROUNDING * scales.scale)
        return self._point(x.where(~is_rounding), point.is_precise or basis.is_precise)

    def _without_inequalities(self, point: TrialPoint) -> TrialPoint:
        """The least-squares fit under the equalities alone, refined once."""
        scales = scales_at(point)
        weights = stack_weights(point, scales)
        weights = weights._replace(limits=weights.limits * self._workspace.limits.is_equality)
        basis = self._workspace.basis(weights, self._attempt.with_weak)
        for _ in range(2):
            point = self._refitted(Start(point, scales, basis))
        return point


def _fitted(block: Block, out: np.ndarray, x: Precise) -> None:
    out[:] = block.scaled(block.unscaled.precise_dot(x).high)
