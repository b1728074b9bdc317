"""Move multipliers as little as possible so that the defect vanishes.

The change is a weighted least-squares problem in the frame. Each multiplier's weight is the square of its *freedom*:
about how far it can move before that costs the bound as much as the objective, or its sign.
"""

from typing import NamedTuple

import numpy as np

from ...problem.problem import OBJECTIVE, Measure
from ..linalg.blocks import Block, Gram
from ..linalg.precise import EPS, Precise
from ..linalg.residuals import HuberThreshold, unscaled
from ..linalg.rows import Vector
from ..linalg.sums import conjugate, total
from ..workspace.coordinates import Coordinates
from .audit import Audit, Dual, audit_block
from .bound import DualSize
from .evaluation import Evaluation

# Moving the multiplier of a limit costs only its slack, and that of a loss only to second order.
_CHEAP = 1e3
# What a multiplier at the edge of its range may still move by, as a share of that range. Scaling all pays for it.
_LEAST_FREEDOM = 1e-6
# Takes up the defect along a direction that no free multiplier sees, so that the equations can be solved. A dense
# frame mixes such a direction into all others, with rounding; a sparse one has stiff directions that must not leak.
_DENSE_LEAK, _SPARSE_LEAK = 1e-19, 1e-26
# A multiplier that a change all but cancels is not active, and drops out.
_CANCELLED = 0.01
# A multiplier below this share of its natural size belongs to a row that is not active.
_IDLE = 1e-6
# Moving a multiplier by the defect costs nothing if its freedom is this many times that.
_AMPLE = 1e10


class Range(NamedTuple):
    """Of one term's multipliers: their natural size in the frame, the largest, and the most that any may be."""

    natural: float
    top: float
    most: float
    least_freedom: float


class Multipliers:
    """The multipliers of one claim. Once `compensate` is called they carry 32 digits, and so do their sums."""

    def __init__(
        self, coordinates: Coordinates, point: Evaluation, mu: np.ndarray, term_multipliers: np.ndarray
    ) -> None:
        self.coordinates, self.point, self.prepared = coordinates, point, point.prepared
        self.exact_term_multipliers = Precise(term_multipliers)
        self.duals: list[tuple[Vector, ...]] = [(term.dual,) for term in point.terms]
        self.audits = [term.audit for term in point.terms]
        slack = np.where(mu > 0, point.above_lower, point.below_upper)
        self.mu = Precise(np.where(np.isfinite(mu) & np.isfinite(slack) & (coordinates.weights.limits > 0), mu, 0.0))
        self.compensated = False
        self._weights: list[Vector] | None = None
        self._factored, self._shares = False, np.array([1.0 if m.degree == 1 else _CHEAP for m in point.measures])

    @property
    def term_multipliers(self) -> np.ndarray:
        return self.exact_term_multipliers.high

    @property
    def has_stale_factor(self) -> bool:
        """Whether a factorisation was made, and the next correction needs another."""
        return self._weights is not None and not self._factored

    def balances_cost(self, number: int) -> bool:
        """Whether a term's multipliers are tied to a cost, so that they cannot simply be scaled into their range."""
        problem, constraint = self.prepared.problem, self.point.measures[number].term_constraint
        return (problem.cost if constraint == OBJECTIVE else problem.term_constraints[constraint].cost) is not None

    def dual_size(self, number: int) -> DualSize:
        """With the most that rounding can have taken from it, where the least overshoot would leave no bound."""
        size, curvature = self.audits[number].dual_size
        return DualSize(size * (1 + self._range_error(number)), curvature)

    def _range_error(self, number: int) -> float:
        """The relative error in comparing a term's multipliers with their range, if they balance a cost."""
        measure, term = self.point.measures[number], self.prepared.terms[number].term
        if measure.degree != 1 or not self.balances_cost(number):
            return 0.0
        plain = term.scale is None and term.huber_threshold is None and measure.quantile in (0, 0.5, 1)
        if measure.p == 1 and plain and measure.in_objective and float(self.point.exponent).is_integer():
            return 0.0
        return EPS * (8 if measure.p == 1 else 8 + self.prepared.terms[number].rows.m ** 0.5)

    def compensate(self) -> None:
        self.compensated = True
        self.duals = [(dual[0], data.rows.vector()) for dual, data in zip(self.duals, self.prepared.terms, strict=True)]
        for number in range(len(self.duals)):
            self._change(number, (), 1.0, fresh=True)

    def scale_back(self, shares: dict[int, float]) -> None:
        """Make these terms' multipliers smaller beside their ranges, and leave it to the others to make up for that.

        In a term constraint, half of the least share is got by raising its ω.
        """
        rises = np.full(len(self.term_multipliers), np.inf)
        for number, share in shares.items():
            if (constraint := self.point.measures[number].term_constraint) != OBJECTIVE:
                rises[constraint] = min(rises[constraint], share / 2, 1.0)
        rises[np.isinf(rises)] = 0.0
        self.exact_term_multipliers = self.exact_term_multipliers * (1 + rises)
        for number, share in shares.items():
            measure = self.point.measures[number]
            if measure.p > 1 and self._shares[number] == 1:
                self._shares[number], self._factored = 1 / _CHEAP, False
            rise = 0.0 if measure.in_objective else rises[measure.term_constraint]
            self._change(number, (), (1 + rise) / (1 + share) if share < 1e29 else 0.0)

    def correct(self, defect: np.ndarray, evenly: bool, refactor: bool) -> None:
        """Cancel the defect, which is given in the frame. `evenly` moves all rows of an orthogonal frame alike."""
        frame, size = self.coordinates.frame, np.abs(defect).max()
        if evenly:
            z, forces = -defect / size / frame.column_length**2, frame.split(np.zeros(0))
        else:
            if refactor or not self._factored:
                self._factor(_AMPLE * size if refactor else np.inf)
            z, all_forces, _ = frame.solve(-defect / size)
            forces = frame.split(all_forces)
        for number, design in enumerate(frame.designs):
            change, multiple = size * forces[number], size * design.lift(z)
            if design.kept is None:
                weights, change = (
                    () if evenly or self._weights is None else (self._weights[number],),
                    design.rows.vector(),
                )
                design.rows.sweep(_weighted_fit, multiple, read=[weights], write=[change])
            self._change(number, (change,), 1.0)
        if frame.costs.size:
            change = np.zeros(len(self.term_multipliers))
            change[frame.costs.source] = -size * frame.costs.multiple * forces[-3]
            self.exact_term_multipliers = (moved := self.exact_term_multipliers + change).where(moved.high > 0)
        if frame.inequalities.size or frame.equalities.size:
            self._move_limits(size * forces[-2], size * forces[-1])

    def natural_size(self, number: int) -> float:
        """Of one of a term's multipliers, in the frame."""
        return self._range(number).natural

    def _range(self, number: int) -> Range:
        measure, audit, point = self.point.measures[number], self.audits[number], self.point
        problem, m, rigid = self.prepared.problem, self.prepared.terms[number].rows.m, self.balances_cost(number)
        if measure.in_objective:
            term_multiplier, spendable = 1.0, point.magnitude
        else:
            spendable = max(
                abs(problem.term_constraints[measure.term_constraint].limit),
                point.term_constraint_sizes[measure.term_constraint],
            )
            term_multiplier = self.term_multipliers[measure.term_constraint]
        natural = float(measure.degree * self.worth() / measure.size_at(spendable))
        huber_threshold = self.prepared.terms[number].mean_threshold
        if huber_threshold:  # within it, y costs the bound threshold·y²/2
            natural *= min(1.0, np.sqrt(2 * measure.size_at(spendable) / (m * huber_threshold)))
        if rigid and not measure.in_objective:  # ω cannot simply rise to make room for y
            share = min(term_multiplier * spendable / np.float64(self.worth()), 1.0)
            natural *= share if measure.degree == 1 else share**0.5
        natural = max(natural if 0 < natural < np.inf else 0.0, float(audit.dual_norm.value))
        natural *= m ** (-1 / conjugate(measure.p)) / self.coordinates.weights.terms[number]
        boxed = measure.p == 1 and (rigid or (measure.in_objective and not problem.is_single_norm))
        most = term_multiplier * measure.rate * (1 - 2 * self._range_error(number)) if boxed else np.inf
        top = most if boxed else float(audit.dual_norm.top)
        return Range(natural, top, most, 0.0 if rigid and boxed else _LEAST_FREEDOM)

    def _unit(self, ranges: list[Range]) -> float:
        """The natural size of a multiplier in the frame."""
        return (
            next((r.natural for r in ranges if 0 < r.natural < np.inf), 0.0)
            or self._pressures().max(initial=0.0)
            or 1.0
        )

    def _pressures(self) -> np.ndarray:
        """The multipliers of the frame's inequalities."""
        rows = self.coordinates.frame.inequalities
        return np.maximum(-self.mu.high[rows.source] / rows.multiple, 0.0)

    def drop_idle(self, even_if_tight: bool) -> None:
        """Zero the tiny multipliers of limits with room, of term constraints with a cost, and of hinge rows.

        Along a direction that only they see, they must vanish exactly, which no small relative change achieves. The
        same goes for hinge rows at the other end of their range.
        """
        ranges, rows = [self._range(number) for number in range(len(self.duals))], self.coordinates.frame.inequalities
        unit, idle = self._unit(ranges), np.zeros(len(self.mu.high), dtype=bool)
        shares = self._pressures() / unit
        room = np.abs(rows.multiple) * np.minimum(self.point.above_lower, self.point.below_upper)[rows.source]
        has_room = even_if_tight | (room * unit > shares * self.worth() / max(self.prepared.m, self.prepared.n))
        idle[rows.source[(shares > 0) & (shares < _IDLE) & has_room]] = True
        self.mu, self._factored = self.mu.where(~idle), False
        idle_term_multipliers = np.zeros(len(self.term_multipliers), dtype=bool)
        costs = self.coordinates.frame.costs
        idle_term_multipliers[costs.source] = self.term_multipliers[costs.source] / costs.multiple < _IDLE * unit
        self.exact_term_multipliers = self.exact_term_multipliers.where(~idle_term_multipliers)
        for number, measure in enumerate(self.point.measures):
            if not measure.in_objective and idle_term_multipliers[measure.term_constraint]:
                self._change(number, (), 0.0)
            elif measure.quantile in (0, 1):
                self._change(number, (), 1.0, least=_IDLE * ranges[number].top)

    def drop_in_columns(self, columns: np.ndarray) -> bool:
        """Zero the multipliers of the limits on these coefficients, and say whether there were any.

        A column with no cost may need all of its multipliers to vanish, which no small relative change achieves.
        """
        problem = self.prepared.problem
        columns = columns if problem.cost is None else columns & (problem.cost == 0)
        if not (columns.any() and len(self.mu.high)):
            return False
        dropped = (self.prepared.limit_sizes.times(1.0 * columns) > 0) & (self.mu.high != 0)
        self.mu = self.mu.where(~dropped)
        self._factored &= not dropped.any()
        return bool(dropped.any())

    def _limit_freedoms(self, unit: float) -> np.ndarray:
        """A row that is limited on both sides takes a multiplier of either sign, at the cost of its width."""
        rows, (_, lower, upper) = self.coordinates.frame.inequalities, self.prepared.limits
        widths = np.abs(rows.multiple) * (upper - lower)[rows.source]
        per_row = self.worth() / max(self.prepared.m, self.prepared.n)
        either_way = np.minimum(per_row / widths / unit, 1.0) / _CHEAP
        return np.minimum(_CHEAP * self._pressures() / unit + np.nan_to_num(either_way), 1e30)

    def limit_costs(self) -> np.ndarray:
        """|μ|·slack for each limit that has a multiplier. It is negative for one that is broken."""
        mu = self.mu.high
        return np.abs(mu[mu != 0]) * np.where(mu > 0, self.point.above_lower, self.point.below_upper)[mu != 0]

    def worth(self) -> float:
        """The objective, in the scale of the multipliers."""
        if self.prepared.problem.is_single_norm:
            return float(self.audits[0].dual_norm.value) * self.point.terms[0].size
        return self.point.magnitude

    def _factor(self, ample: float) -> None:
        """Freedoms above `ample` count as equal, so that the least of the others stay clear of the leak."""
        frame, ranges = self.coordinates.frame, [self._range(number) for number in range(len(self.duals))]
        unit = self._unit(ranges)
        most = min(ample / unit, 1e30)
        scale = unit * min(most, 1.0)
        most = max(most, 1.0)
        self._weights = weights = [design.rows.vector() for design in frame.designs]
        grams = [
            design.rows.sweep(
                _weigh, measure, limits, limits.natural * share / scale, most, read=[dual[0]], write=[vector]
            )
            for design, measure, limits, share, dual, vector in zip(
                frame.designs, self.point.measures, ranges, self._shares, self.duals, weights, strict=True
            )
        ]

        def in_basis(T: np.ndarray) -> np.ndarray:
            swept = [pair for pair in zip(frame.designs, weights, strict=True) if pair[0].kept is None]
            return total(design.in_basis(T).sweep(_gram, read=[vector]) for design, vector in swept)

        self._factored = True
        # A lower ω may leave its terms' multipliers too large, so it moves only where nothing else can.
        of_term_multipliers = self.term_multipliers[frame.costs.source] / frame.costs.multiple / scale / _CHEAP
        of_limits = self._limit_freedoms(unit) * (unit / scale)
        leak = _SPARSE_LEAK if frame.sparse else 0.0 if frame.orthogonal else _DENSE_LEAK * frame.column_length**2
        frame.update(
            grams, np.minimum(of_limits, most) ** 2, leak, in_basis, np.minimum(of_term_multipliers, most) ** 2
        )

    def _change(
        self, number: int, change: tuple[Vector, ...], factor: float, fresh: bool = False, least: float = 0.0
    ) -> None:
        data, weight = self.prepared.terms[number], self.coordinates.weights.terms[number]
        small = (
            weight,
            factor,
            fresh,
            least,
            self._range(number).most,
            self.point.measures[number],
            np.zeros(self.prepared.n),
        )
        read = [self.point.terms[number].residuals, data.huber_threshold, change]
        self.audits[number], clipped = data.rows.sweep(_move, *small, read=read, write=[self.duals[number]])
        self._factored &= not clipped

    def _move_limits(self, of_inequalities: np.ndarray, of_equalities: np.ndarray) -> None:
        frame, (_, lower, upper) = self.coordinates.frame, self.prepared.limits
        change = np.zeros(len(lower))
        for rows, forces in ((frame.inequalities, of_inequalities), (frame.equalities, of_equalities)):
            np.add.at(change, rows.source, rows.multiple * forces)
        before, moved = self.mu.high, self.mu + change
        stays = np.isfinite(upper - lower) | (moved.high * np.sign(before) > _CANCELLED * np.abs(before))
        self._factored &= not (~stays & (before != 0)).any()
        self.mu = moved.where(stays)


def _weigh(
    block: Block, dual: np.ndarray, weights: np.ndarray, measure: Measure, limits: Range, natural: float, most: float
) -> Gram:
    y, p, (above, below) = unscaled(block, dual) / (limits.top or 1.0), measure.p, measure.tilt
    # Near p = 1 a multiplier is free up to the edge of its range, and at a high power in proportion to its size.
    room = np.maximum(np.minimum(above - y, below + y), 0.0)
    freedom = (room + (p - 1) ** 0.5 if p <= 2 else np.abs(y) + 1 / p) + limits.least_freedom
    if not above * below:
        np.minimum(freedom, _CHEAP * np.abs(y), out=freedom)
    np.square(np.minimum(min(natural, 1e100) * freedom, most), out=weights)
    return block.gram(weights)


def _gram(block: Block, weights: np.ndarray) -> Gram:
    return block.gram(weights)


def _weighted_fit(block: Block, weights: tuple[np.ndarray, ...], change: np.ndarray, x: np.ndarray) -> None:
    change[:] = weights[0] * block.dot(x) if weights else block.dot(x)


def _move(
    block: Block,
    residuals: np.ndarray,
    huber_threshold: HuberThreshold,
    change: tuple[np.ndarray, ...],
    dual: Dual,
    weight: float,
    factor: float,
    fresh: bool,
    least: float,
    most: float,
    measure: Measure,
    no_size: np.ndarray,
) -> tuple[Audit, int]:
    """Scale and change the multipliers, keep them in their range, and count those that had left it.

    One within `least` of an end of its range is put there.
    """
    before = dual[0].copy()
    moved = Precise(before, None if fresh or not dual[1:] else dual[1]) * factor
    moved = moved + weight * block.scaled(change[0]) if change else moved
    clipped = np.zeros(block.size, dtype=bool)
    if measure.quantile in (0, 1):
        clipped = (before != 0) & (
            moved.high * np.sign(before) <= np.maximum(_CANCELLED * np.abs(before), block.scaled(least + 0 * before))
        )
        moved = moved.where(~clipped)
    if most < np.inf:
        edge = block.scaled(most * np.where(moved.high > 0, *measure.tilt))
        past_edge = (moved * np.sign(moved.high) - edge).high
        beyond = past_edge > -block.scaled(least + 0 * edge) * (edge > 0)
        moved = moved.where(~beyond) + np.where(beyond, np.copysign(edge, moved.high), 0.0)
        clipped |= beyond & (np.abs(past_edge) > 4 * EPS * edge)
    for part, values in zip(dual, (moved.high, moved.low), strict=False):
        part[:] = values
    return audit_block(block, residuals, dual, huber_threshold, no_size, measure)[1], int(clipped.sum())
