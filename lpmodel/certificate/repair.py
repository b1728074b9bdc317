"""Move multipliers as little as possible so that the defect vanishes.

The change is a weighted least-squares problem in the frame. Each multiplier's weight is the square of its *freedom*:
about how far it can move before that costs the bound as much as the objective, or its sign.
"""

from typing import NamedTuple

import numpy as np

from ..design.blocks import Block, Gram
from ..design.coordinates import Coordinates
from ..design.precise import EPS, Precise
from ..design.residuals import Knee, unscaled
from ..design.rows import Vector
from ..design.sums import conjugate
from ..problem.problem import OBJECTIVE, Measure
from .audit import Audit, Dual, audit_block
from .evaluation import Evaluation

# Moving the multiplier of a limit costs only its slack, and that of a loss only to second order.
_CHEAP = 1e3
# What a multiplier at the edge of its range may still move by, as a share of that range. Scaling all pays for it.
_LEAST_FREEDOM = 1e-6
# Takes up the defect along a direction that no free multiplier sees, so that the equations can be solved.
_LEAK = 1e-26
# A multiplier that a change all but cancels is not active, and drops out.
_CANCELLED = 0.01


class Range(NamedTuple):
    """Of one term's multipliers: their natural size in the frame, the largest, and the most that any may be."""

    natural: float
    top: float
    most: float
    least_freedom: float


class Multipliers:
    """The multipliers of one claim. Once `compensate` is called they carry 32 digits, and so do their sums."""

    def __init__(self, coordinates: Coordinates, point: Evaluation, mu: np.ndarray, prices: np.ndarray) -> None:
        self.coordinates, self.point, self.prepared, self.prices = coordinates, point, point.prepared, prices
        self.duals: list[tuple[Vector, ...]] = [(term.dual,) for term in point.terms]
        self.audits = [term.audit for term in point.terms]
        slack = np.where(mu > 0, point.above_lower, point.below_upper)
        self.mu = Precise(np.where(np.isfinite(mu) & np.isfinite(slack) & (coordinates.weights.limits > 0), mu, 0.0))
        self.compensated = False
        self._weights: list[Vector] | None = None
        self._factored = False

    def compensate(self) -> None:
        self.compensated = True
        self.duals = [(dual[0], data.rows.vector()) for dual, data in zip(self.duals, self.prepared.terms, strict=True)]
        for number in range(len(self.duals)):
            self._change(number, (), 1.0, fresh=True)

    def shrink(self, number: int, factor: float) -> None:
        self._change(number, (), factor)

    def correct(self, defect: np.ndarray, evenly: bool, refactor: bool) -> None:
        """Cancel the defect, which is given in the frame. `evenly` moves all rows of an orthogonal frame alike."""
        frame, size = self.coordinates.frame, np.abs(defect).max()
        if evenly:
            z, forces = -defect / size / frame.column_length**2, frame.split(np.zeros(0))
        else:
            if refactor or not self._factored:
                self._factor()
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
        if frame.inequalities.size or frame.equalities.size:
            self._move_limits(size * forces[-2], size * forces[-1])

    def _range(self, number: int) -> Range:
        measure, audit, point = self.point.measures[number], self.audits[number], self.point
        problem, m = self.prepared.problem, self.prepared.terms[number].rows.m
        if measure.budget == OBJECTIVE:
            price, total, rigid = 1.0, point.magnitude, problem.cost is not None
        else:
            budget = problem.budgets[measure.budget]
            total, rigid = max(abs(budget.limit), point.budget_sizes[measure.budget]), budget.cost is not None
            price = self.prices[measure.budget]
        if problem.lone:  # the multipliers' scale is their own
            worth = float(self.audits[0].dual_norm.value) * point.terms[0].size
        else:
            worth = point.magnitude
        natural = measure.degree * worth / measure.size_at(total) * (1.0 if measure.degree == 1 else _CHEAP)
        natural = max(natural if 0 < natural < np.inf else 0.0, float(audit.dual_norm.value))
        natural *= m ** (-1 / conjugate(measure.p)) / self.coordinates.weights.terms[number]
        boxed = measure.p == 1 and (rigid or (measure.budget == OBJECTIVE and not problem.lone))
        most = price * measure.rate if boxed else np.inf
        top = most if boxed else float(audit.dual_norm.top)
        return Range(natural, top, most, 0.0 if rigid and boxed else _LEAST_FREEDOM)

    def _factor(self) -> None:
        frame, ranges = self.coordinates.frame, [self._range(number) for number in range(len(self.duals))]
        rows = frame.inequalities
        pressure = np.maximum(-self.mu.high[rows.source] / rows.multiple, 0.0)
        unit = next((r.natural for r in ranges if 0 < r.natural < np.inf), 0.0) or pressure.max(initial=0.0) or 1.0
        self._weights = weights = [design.rows.vector() for design in frame.designs]
        grams = [
            design.rows.sweep(_weigh, measure, limits, min(limits.natural / unit, 1e30), read=[dual[0]], write=[vector])
            for design, measure, limits, dual, vector in zip(
                frame.designs, self.point.measures, ranges, self.duals, weights, strict=True
            )
        ]

        def in_basis(T: np.ndarray) -> np.ndarray:
            swept = [pair for pair in zip(frame.designs, weights, strict=True) if pair[0].kept is None]
            return sum(design.in_basis(T).sweep(_gram, read=[vector]) for design, vector in swept)

        self._factored = True
        frame.update(
            grams, np.minimum(_CHEAP * pressure / unit, 1e30) ** 2, 0.0 if frame.orthogonal else _LEAK, in_basis
        )

    def _change(self, number: int, change: tuple[Vector, ...], factor: float, fresh: bool = False) -> None:
        data, weight = self.prepared.terms[number], self.coordinates.weights.terms[number]
        small = weight, factor, fresh, self._range(number).most, self.point.measures[number], np.zeros(self.prepared.n)
        read = [self.point.terms[number].residuals, data.knee, change]
        self.audits[number], clipped = data.rows.sweep(_move, *small, read=read, write=[self.duals[number]])
        self._factored &= not clipped

    def _move_limits(self, of_inequalities: np.ndarray, of_equalities: np.ndarray) -> None:
        frame, (_, lower, upper) = self.coordinates.frame, self.prepared.limits
        change = np.zeros(len(lower))
        for rows, forces in ((frame.inequalities, of_inequalities), (frame.equalities, of_equalities)):
            np.add.at(change, rows.source, rows.multiple * forces)
        before, moved = self.mu.high, self.mu + change
        stays = (lower == upper) | (moved.high * np.sign(before) > _CANCELLED * np.abs(before))
        self._factored &= not (~stays & (before != 0)).any()
        self.mu = moved.where(stays)


def _weigh(
    block: Block, dual: np.ndarray, weights: np.ndarray, measure: Measure, limits: Range, natural: float
) -> Gram:
    y, p, (above, below) = unscaled(block, dual) / (limits.top or 1.0), measure.p, measure.tilt
    if p <= 2:
        freedom = np.maximum(np.minimum(above - y, below + y), 0.0) + (p - 1) ** 0.5
    else:
        freedom = np.abs(y) + 1 / p
    freedom += limits.least_freedom
    if not above * below:
        np.minimum(freedom, _CHEAP * np.abs(y), out=freedom)
    np.square(natural * freedom, out=weights)
    return block.gram(weights)


def _gram(block: Block, weights: np.ndarray) -> Gram:
    return block.gram(weights)


def _weighted_fit(block: Block, weights: tuple[np.ndarray, ...], change: np.ndarray, x: np.ndarray) -> None:
    change[:] = weights[0] * block.dot(x) if weights else block.dot(x)


def _move(
    block: Block,
    residuals: np.ndarray,
    knee: Knee,
    change: tuple[np.ndarray, ...],
    dual: Dual,
    weight: float,
    factor: float,
    fresh: bool,
    most: float,
    measure: Measure,
    no_size: np.ndarray,
) -> tuple[Audit, int]:
    """Scale and change the multipliers, keep them in their range, and count those that had left it."""
    before = dual[0].copy()
    moved = Precise(before, None if fresh or not dual[1:] else dual[1]) * factor
    moved = moved + weight * block.scaled(change[0]) if change else moved
    clipped = np.zeros(block.size, dtype=bool)
    if measure.quantile in (0, 1):
        clipped = (before != 0) & (moved.high * np.sign(before) <= _CANCELLED * np.abs(before))
        moved = moved.where(~clipped)
    if most < np.inf:
        edge = block.scaled(most * np.where(moved.high > 0, *measure.tilt))
        beyond = np.abs(moved.high) > edge * (1 + 4 * EPS)
        moved, clipped = moved.where(~beyond) + np.where(beyond, np.copysign(edge, moved.high), 0.0), clipped | beyond
    for part, values in zip(dual, (moved.high, moved.low), strict=False):
        part[:] = values
    return audit_block(block, residuals, dual, knee, no_size, measure)[1], int(clipped.sum())
