"""The multipliers of one claim, and the changes that a repair makes to them.

The main change is the least one that cancels the defect. That is a weighted least-squares problem in the working basis.
Each multiplier's weight is the square of its *freedom*: about how far it can move before it changes its sign, or costs
the bound as much as the objective.
"""

from typing import NamedTuple

import numpy as np

from ...problem.kinds import Vector
from ...problem.losses import DualSize, Loss
from ...problem.powers import dual_exponent
from .. import tuning
from ..linalg.blocks import Block, Gram
from ..linalg.matrices import SAFE
from ..linalg.precise import EPS, Precise
from ..linalg.sums import total
from ..workspace.basis import WorkingBasis
from .dual_sums import DualSums, sum_duals
from .evaluation import Evaluation

# Stands for a freedom with no limit.
_UNLIMITED = 1e30


class _Range(NamedTuple):
    """Of one term's multipliers."""

    natural: float  # their size at a typical optimum, in the working basis
    top: float  # the size that counts as 1 for `Loss.dual_freedom`
    most: float  # where each has a range of its own, the end of that; else infinite
    least_freedom: float


class _Change(NamedTuple):
    """New multipliers are `factor` times the old, plus `weight` times a vector of changes."""

    factor: float
    weight: float
    most: float  # as in `_Range`
    snap: float  # one within this of an end of its range is put there


class Multipliers:
    """y is held by the point's terms, and changed in place. After `make_precise`, all carry 32 digits."""

    def __init__(self, basis: WorkingBasis, point: Evaluation, mu: np.ndarray, omega: np.ndarray) -> None:
        """What is not finite or has a wrong sign is dropped."""
        self.basis = basis
        self.point = point
        self.workspace = point.workspace
        self.sums = [term.dual_sums for term in point.terms]
        is_usable = np.isfinite(mu) & np.isfinite(point.slacks_for(mu)) & (basis.weights.limits > 0)
        self.mu = Precise(np.where(is_usable, mu, 0.0))
        self.omega = Precise(np.where(np.isfinite(omega), np.maximum(omega, 0.0), 0.0))
        self.is_precise = False
        self._low_parts: list[Vector | None] = [None] * len(point.terms)
        self._row_weights: list[Vector] = []
        self._is_factored = False
        self._freedoms = [1.0 if term.loss.grows_linearly else tuning.CHEAP_MULTIPLIER for term in point.terms]

    # What they are.

    @property
    def has_stale_factor(self) -> bool:
        """Whether a factorisation was made, and the next correction needs another."""
        return bool(self._row_weights) and not self._is_factored

    def factor_on(self, number: int) -> float:
        """The multiplier of that term's value: its constraint's ω, or 1 in the objective."""
        loss = self.point.terms[number].loss
        return 1.0 if loss.in_objective else self.omega.high[loss.constraint]

    def balances_cost(self, number: int) -> bool:
        """Whether a term's multipliers are tied to a cost, so that they cannot simply be scaled into their range."""
        return self.workspace.problem.cost_of(self.point.terms[number].loss.constraint) is not None

    def dual_size(self, number: int) -> DualSize:
        """With the most that rounding can have taken from it, where the least overshoot would leave no bound."""
        size, curvature = self.sums[number].dual_size
        return DualSize(size * (1 + self._range_error(number)), curvature)

    def natural_size(self, number: int) -> float:
        return self._range(number).natural

    def objective_size(self) -> float:
        """In the scale of the multipliers."""
        if self.workspace.problem.is_single_norm:
            return float(self.sums[0].dual_norm.value) * self.point.terms[0].size
        return self.point.magnitude

    def slack_costs(self) -> np.ndarray:
        """|μ|·slack for each limit that has a multiplier. It is negative for one that is broken."""
        mu = self.mu.high
        return np.abs(mu[mu != 0]) * self.point.slacks_for(mu)[mu != 0]

    def typical_column_terms(self) -> np.ndarray:
        """The size of one product in each column of Aᵀy, if all entries and all multipliers were alike."""
        pairs = zip(self.sums, self.workspace.terms, strict=True)
        parts = (sums.length.value * data.columns.norms / data.m**0.5 for sums, data in pairs)
        return total([np.zeros(self.workspace.n), *parts])

    # Changes.

    def make_precise(self) -> None:
        self.is_precise = True
        self._low_parts = [data.rows.zeros() for data in self.workspace.terms]
        for number in range(len(self.sums)):
            self._change(number)

    def cancel(self, defect: np.ndarray, evenly: bool, refactor: bool) -> None:
        """Cancel a defect that is given in the working basis. `evenly` moves all rows of an orthogonal one alike."""
        basis = self.basis
        size = np.abs(defect).max()
        if evenly:
            self._change(0, changes=self._fitted(0, -defect / basis.column_length**2, None))
            return
        if refactor or not self._is_factored:
            self._factor(tuning.AMPLE_FREEDOM * size if refactor else np.inf)
        solution = basis.system.solve(-defect / size)
        changes = basis.system.split(size * solution.multipliers)
        for number, design in enumerate(basis.designs):
            if design.matrix is None:
                self._change(number, changes=self._fitted(number, size * solution.z, self._row_weights[number]))
            else:
                self._change(number, changes=changes.designs[number])
        if basis.costs.size:
            change = np.zeros(len(self.omega.high))
            change[basis.costs.source] = -basis.costs.multiple * changes.costs
            moved = self.omega + change
            self.omega = moved.where(moved.high > 0)
        if basis.inequalities.size or basis.equalities.size:
            self._move_limits(changes.inequalities, changes.equalities)

    def scale_back(self, shares: dict[int, float]) -> None:
        """Make these terms' multipliers smaller beside their ranges, and leave it to the others to make up for that.

        In a term constraint, half of the least share is got by raising its ω.
        """
        losses = self.workspace.losses
        rises = np.full(len(self.omega.high), np.inf)
        for number, share in shares.items():
            if not losses[number].in_objective:
                rises[losses[number].constraint] = min(rises[losses[number].constraint], share / 2, 1.0)
        rises[np.isinf(rises)] = 0.0
        self.omega = self.omega * (1 + rises)
        for number, share in shares.items():
            if losses[number].p > 1 and self._freedoms[number] == 1:
                self._freedoms[number] = 1 / tuning.CHEAP_MULTIPLIER
                self._is_factored = False
            rise = 0.0 if losses[number].in_objective else rises[losses[number].constraint]
            self._change(number, factor=(1 + rise) / (1 + share) if share < _UNLIMITED / 10 else 0.0)

    def drop_inactive(self) -> None:
        """Zero the tiny multipliers of limits with slack, of term constraints with a cost, and of hinge rows.

        Along a direction that only they see, they must vanish exactly, which no small relative change achieves. The
        same goes for hinge rows at the other end of their range.
        """
        ranges = [self._range(number) for number in range(len(self.sums))]
        unit = self._unit(ranges)
        rows = self.basis.inequalities
        shares = self._inequality_multipliers() / unit
        slacks = np.abs(rows.multiple) * np.minimum(self.point.above_lower, self.point.below_upper)[rows.source]
        has_slack = slacks * unit > shares * self._objective_per_row()
        is_inactive = np.zeros(len(self.mu.high), dtype=bool)
        is_inactive[rows.source[(shares > 0) & (shares < tuning.INACTIVE_MULTIPLIER) & has_slack]] = True
        self.mu = self.mu.where(~is_inactive)
        self._is_factored = False

        costs = self.basis.costs
        is_inactive = np.zeros(len(self.omega.high), dtype=bool)
        is_inactive[costs.source] = self.omega.high[costs.source] / costs.multiple < tuning.INACTIVE_MULTIPLIER * unit
        self.omega = self.omega.where(~is_inactive)
        for number, loss in enumerate(self.workspace.losses):
            if not loss.in_objective and is_inactive[loss.constraint]:
                self._change(number, factor=0.0)
            elif loss.is_hinge:
                self._change(number, snap=tuning.INACTIVE_MULTIPLIER * ranges[number].top)

    def drop_in_columns(self, columns: np.ndarray) -> bool:
        """Zero the multipliers of the limits on these coefficients, and say whether there were any.

        A column with no cost may need all of its multipliers to vanish, which no small relative change achieves.
        """
        cost = self.workspace.problem.cost
        columns = columns if cost is None else columns & (cost == 0)
        if not (columns.any() and len(self.mu.high)):
            return False
        dropped = (self.workspace.limits.sizes.times(1.0 * columns) > 0) & (self.mu.high != 0)
        self.mu = self.mu.where(~dropped)
        self._is_factored &= not dropped.any()
        return bool(dropped.any())

    def _fitted(self, number: int, z: np.ndarray, weights: Vector | None) -> Vector:
        """weights·(Q z) for that term."""
        design = self.basis.designs[number]
        fitted = design.rows.vector()
        design.rows.sweep(_weighted_fit, design.from_basis(z), read=[weights], write=[fitted])
        return fitted

    def _change(self, number: int, factor: float = 1.0, changes: Vector | None = None, snap: float = 0.0) -> None:
        term = self.point.terms[number]
        change = _Change(factor, self.basis.weights.terms[number], self._range(number).most, snap)
        self.sums[number], clipped = term.data.rows.sweep(
            _move,
            change,
            np.zeros(self.workspace.n),
            read=[term.loss, term.residuals, changes],
            write=[term.dual, self._low_parts[number]],
        )
        self._is_factored &= not clipped

    def _move_limits(self, of_inequalities: np.ndarray, of_equalities: np.ndarray) -> None:
        """A one-sided limit's multiplier becomes zero if the change all but cancels it."""
        limits = self.workspace.limits
        change = np.zeros(limits.count)
        for rows, values in ((self.basis.inequalities, of_inequalities), (self.basis.equalities, of_equalities)):
            np.add.at(change, rows.source, rows.multiple * values)
        before = self.mu.high
        moved = self.mu + change
        keeps_sign = moved.high * np.sign(before) > tuning.CANCELLED_MULTIPLIER * np.abs(before)
        stays = np.isfinite(limits.upper - limits.lower) | keeps_sign
        self._is_factored &= not (~stays & (before != 0)).any()
        self.mu = moved.where(stays)

    # How far each may move.

    def _range_error(self, number: int) -> float:
        """The relative error in comparing a term's multipliers with their range, if they balance a cost."""
        data, loss, *_ = self.point.terms[number]
        if not (loss.grows_linearly and self.balances_cost(number)):
            return 0.0
        has_exact_range = loss.is_absolute and data.term.scale is None and (loss.is_symmetric or loss.is_hinge)
        if has_exact_range and loss.in_objective and float(self.point.exponent).is_integer():
            return 0.0
        return EPS * (8 if loss.p == 1 else 8 + data.m**0.5)

    def _range(self, number: int) -> _Range:
        data, loss, *_ = self.point.terms[number]
        problem = self.workspace.problem
        dual_norm = self.sums[number].dual_norm
        balances_cost = self.balances_cost(number)
        objective = np.float64(self.objective_size())
        # The natural dual size is the slope at which the term, at its largest, would be worth the whole objective.
        most_value = self.point.magnitude
        if not loss.in_objective:
            most_value = max(abs(problem.term_limits[loss.constraint]), self.point.constraint_sizes[loss.constraint])
        most_size = loss.size_at(most_value)
        natural = float(loss.degree * objective / most_size) * loss.typical_slope(float(most_size), data.m)
        if balances_cost and not loss.in_objective:  # ω cannot simply rise to make room for y
            share = min(self.factor_on(number) * most_value / objective, 1.0)
            natural *= share if loss.grows_linearly else share**0.5
        natural = max(natural if 0 < natural < np.inf else 0.0, float(dual_norm.value))
        natural *= data.m ** (-1 / dual_exponent(loss.p)) / self.basis.weights.terms[number]

        if loss.p == 1 and (balances_cost or (loss.in_objective and not problem.is_single_norm)):
            most = self.factor_on(number) * loss.rate * (1 - 2 * self._range_error(number))
            return _Range(natural, most, most, 0.0 if balances_cost else tuning.LEAST_FREEDOM)
        return _Range(natural, float(dual_norm.largest), np.inf, tuning.LEAST_FREEDOM)

    def _unit(self, ranges: list[_Range]) -> float:
        """The natural size of any multiplier in the working basis."""
        of_terms = next((each.natural for each in ranges if 0 < each.natural < np.inf), 0.0)
        return of_terms or self._inequality_multipliers().max(initial=0.0) or 1.0

    def _objective_per_row(self) -> float:
        return self.objective_size() / max(self.workspace.m, self.workspace.n)

    def _inequality_multipliers(self) -> np.ndarray:
        """For the working basis's rows."""
        rows = self.basis.inequalities
        return np.maximum(-self.mu.high[rows.source] / rows.multiple, 0.0)

    def _limit_freedoms(self, unit: float) -> np.ndarray:
        """A row that is limited on both sides takes a multiplier of either sign, at the cost of its width."""
        rows = self.basis.inequalities
        limits = self.workspace.limits
        widths = np.abs(rows.multiple) * (limits.upper - limits.lower)[rows.source]
        either_sign = np.minimum(self._objective_per_row() / widths / unit, 1.0) / tuning.CHEAP_MULTIPLIER
        own_sign = tuning.CHEAP_MULTIPLIER * self._inequality_multipliers() / unit
        return np.minimum(own_sign + np.nan_to_num(either_sign), _UNLIMITED)

    def _factor(self, ample: float) -> None:
        """Weigh all multipliers by their freedoms, and factor.

        Freedoms above `ample` count as equal, so that the least of the others stay clear of the regularisation.
        """
        basis = self.basis
        ranges = [self._range(number) for number in range(len(self.sums))]
        unit = self._unit(ranges)
        scale = min(unit, ample)
        most = min(max(ample / unit, 1.0), _UNLIMITED)
        self._row_weights = [design.rows.vector() for design in basis.designs]
        grams = []
        for number, (design, term) in enumerate(zip(basis.designs, self.point.terms, strict=True)):
            factor = ranges[number].natural * self._freedoms[number] / scale
            written = [self._row_weights[number]]
            grams.append(
                design.rows.sweep(_weigh, ranges[number], factor, most, read=[term.loss, term.dual], write=written)
            )

        def in_basis(T: np.ndarray) -> np.ndarray:
            pairs = zip(basis.designs, self._row_weights, strict=True)
            return total(
                np.asarray(design.times(T).gram(weights)) for design, weights in pairs if design.matrix is None
            )

        # A lower ω may leave its terms' multipliers too large, so it moves only where nothing else can.
        of_omega = self.omega.high[basis.costs.source] / basis.costs.multiple / scale / tuning.CHEAP_MULTIPLIER
        of_limits = self._limit_freedoms(unit) * (unit / scale)
        if basis.is_sparse:
            shift = tuning.PIVOTED_SHIFT
        else:
            shift = 0.0 if basis.is_orthogonal else tuning.REPAIR_SHIFT * basis.column_length**2
        basis.system.factor(grams, np.minimum(of_limits, most) ** 2, shift, in_basis, np.minimum(of_omega, most) ** 2)
        self._is_factored = True


def _weigh(
    block: Block, loss: Loss, dual: np.ndarray, weights: np.ndarray, limits: _Range, factor: float, most: float
) -> Gram:
    """Write the squares of factor·freedom, up to `most`."""
    y = block.without_scale(dual) / (limits.top or 1.0)
    freedom = loss.dual_freedom(y) + limits.least_freedom
    if loss.is_hinge:  # zero is an end of the range
        np.minimum(freedom, tuning.CHEAP_MULTIPLIER * np.abs(y), out=freedom)
    np.square(np.minimum(min(factor, SAFE) * freedom, most), out=weights)
    return block.gram(weights)


def _weighted_fit(block: Block, weights: np.ndarray | None, out: np.ndarray, x: np.ndarray) -> None:
    out[:] = block.dot(x) if weights is None else weights * block.dot(x)


def _move(
    block: Block,
    loss: Loss,
    residuals: np.ndarray,
    changes: np.ndarray | None,
    dual: np.ndarray,
    low: np.ndarray | None,
    change: _Change,
    zeros: np.ndarray,
) -> tuple[DualSums, int]:
    """Change the multipliers dual + low, keep them in their range, and count those that had left it."""
    before = dual.copy()
    moved = Precise(before, low) * change.factor
    if changes is not None:
        moved = moved + change.weight * block.scaled(changes)
    snap = change.snap if block.scale is None else change.snap * block.scale
    clipped = np.zeros(block.size, dtype=bool)
    if loss.is_hinge:
        least = np.maximum(tuning.CANCELLED_MULTIPLIER * np.abs(before), snap)
        clipped = (before != 0) & (moved.high * np.sign(before) <= least)
        moved = moved.where(~clipped)
    if change.most < np.inf:
        edge = block.scaled(change.most * loss.tilts(moved.high))
        past_edge = (moved * np.sign(moved.high) - edge).high
        at_edge = past_edge > -snap * (edge > 0)
        moved = moved.where(~at_edge) + np.where(at_edge, np.copysign(edge, moved.high), 0.0)
        clipped |= at_edge & (np.abs(past_edge) > 4 * EPS * edge)
    dual[:] = moved.high
    if low is not None:
        low[:] = moved.low
    return sum_duals(block, loss, residuals, dual, low, zeros)[0], int(clipped.sum())
