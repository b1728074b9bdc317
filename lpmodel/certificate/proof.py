"""From a claim's multipliers to a lower bound. The symbols are those of the package's docstring."""

from typing import NamedTuple

import numpy as np

from .. import deadline
from ..design.blocks import Block
from ..design.coordinates import Coordinates, Weights, cost_rows, find_basis
from ..design.precise import EPS, Precise
from ..design.rows import Vector, rowless
from ..design.sums import norm
from . import weak
from .bound import Bound, lower_bound
from .defect import Defect, defect_of
from .evaluation import Evaluation
from .leftover import Charge, Leftover
from .overshoots import remove_overshoots
from .repair import Multipliers

# A defect within this many roundings of its terms is as small as float64 multipliers can be expected to make it.
_CLEAN = 16.0
# A relative defect below this is removed from all rows alike, which needs no factorisation.
_SLIGHT = 1e-11
# The share of a column's terms that is left in its defect if they are all noise.
_UNCANCELLED = 1e-3
_SHARE_OF_TOL = 0.02
_MOST_REPAIRS, _MOST_STALLS = 24, 3
_MOST_LATE_REPAIRS = 4


class Anchor(NamedTuple):
    """Where a proof was made, if its `defect` was not charged for the whole distance to any optimum."""

    x: np.ndarray
    defect: np.ndarray
    charge: float


class Proof(NamedTuple):
    """No feasible point has an objective below bound·2^exponent. The multipliers belong to that unit too."""

    bound: float
    trivial: float  # the bound that needs no proof
    exponent: float
    duals: list[Vector]
    multipliers: np.ndarray
    prices: np.ndarray
    left_out: Precise | None  # weak directions along which the bound says nothing
    followed: bool  # whether the residuals follow those, in which case there is no bound
    anchor: Anchor | None = None
    interpolates: bool = False  # whether a plain fit has full row rank, so that its optimum is exactly zero

    @classmethod
    def of_nothing(cls, point: Evaluation) -> "Proof":
        """The trivial one, for a point that was evaluated with no multipliers."""
        prepared, duals = point.prepared, [term.dual for term in point.terms]
        trivial, mu = _trivial_bound(point), np.zeros(len(prepared.limits.lower))
        return cls(trivial, trivial, point.exponent, duals, mu, np.zeros(len(prepared.problem.budgets)), None, False)

    def withdrawn(self) -> "Proof":
        """For a bound that a point contradicts, or that left out a direction which matters."""
        return self._replace(bound=self.trivial, followed=self.left_out is not None, anchor=None)

    def bound_through(self, x: np.ndarray) -> float:
        """The bound, with the defect charged for the way to x too."""
        if self.anchor is None:
            return self.bound
        uncharged = float(self.anchor.defect @ (x - self.anchor.x)) - self.anchor.charge
        return max(self.trivial, self.bound - max(uncharged, 0.0))


def prove(multipliers: Multipliers, tol: float) -> Proof:
    coordinates, point = multipliers.coordinates, multipliers.point
    leftover, left_out = Leftover(multipliers), coordinates.left_out
    charge, defect = _settle(multipliers, leftover, tol)

    def repair() -> bool:
        nonlocal charge, defect
        charge, defect = _settle(multipliers, leftover, tol)
        return charge.amount < np.inf and not deadline.forbids(coordinates.frame.time)

    if charge.amount < np.inf and not deadline.forbids(coordinates.frame.time):
        remove_overshoots(multipliers, repair)
    rank = coordinates.frame.k
    if not (charge.amount <= _affordable(multipliers, tol) or deadline.forbids(coordinates.frame.time)):
        found = _without_weak_directions(multipliers, leftover, defect)
        if found and found[0].amount < charge.amount:
            charge, left_out, rank = found

    reduced = left_out.shape[1] > 0 and point.value < np.inf
    followed = reduced and not leftover.frame_holds_cost
    followed = followed or (reduced and weak.follows(point, multipliers.duals, coordinates, left_out, rank))
    bound = Bound(-np.inf, 0.0, 0 * multipliers.prices)
    if charge.amount < np.inf and not followed:
        bound = _bound(multipliers, charge.amount)
    value = bound.value + point.scaled_cost - 8 * EPS * point.magnitude
    trivial = _trivial_bound(point)
    if not value > trivial:
        value, bound = trivial, Bound(0.0, 0.0, 0 * bound.prices)
    duals = [dual[0] for dual in multipliers.duals]
    for data, dual in zip(point.prepared.terms, duals, strict=True):
        data.rows.sweep(_scale, bound.multiple, write=[dual])
    anchor = None
    if bound.multiple and not charge.proven:
        anchor = Anchor(point.x, bound.multiple * defect.value.high, bound.multiple * charge.amount)
    return Proof(
        value,
        trivial,
        point.exponent,
        duals,
        _with_fixed(multipliers, defect, bound.multiple),
        bound.prices,
        left_out if reduced else None,
        followed,
        anchor,
        _interpolates(coordinates),
    )


def _interpolates(coordinates: Coordinates) -> bool:
    prepared, basis = coordinates.prepared, coordinates.basis
    return prepared.problem.plain and basis.sound and not basis.singular and basis.rank == prepared.m


def _trivial_bound(point: Evaluation) -> float:
    return 0.0 if point.prepared.problem.cost is None else -np.inf


def _affordable(multipliers: Multipliers, tol: float) -> float:
    return max(_SHARE_OF_TOL * min(tol, 1e-8), 8 * EPS) * multipliers.worth()


def _settle(multipliers: Multipliers, leftover: Leftover, tol: float) -> tuple[Charge, Defect]:
    """Repair until the defect's charge is negligible or will not fall. Returns both."""
    coordinates, frame = multipliers.coordinates, multipliers.coordinates.frame
    least, stalls, slow, drops = np.inf, 0, False, 0
    if coordinates.precise and not multipliers.compensated:
        multipliers.compensate()
    for repairs in range(_MOST_REPAIRS + 1):
        defect = defect_of(multipliers)
        # Entries that are only rounding would drown the defects of columns with far smaller terms.
        significant = np.abs(defect.value.high) > (defect.error if multipliers.compensated else 0.0)
        in_frame = coordinates.gradient(defect.value.where(significant))
        noise = EPS * leftover.in_frame(defect.terms)
        if not (np.isfinite(defect.value.high).all() and np.isfinite(in_frame).all() and np.isfinite(noise).all()):
            return Charge(np.inf), defect
        affordable = _affordable(multipliers, tol)
        size, charge = float(norm(in_frame)), leftover.charge(defect, affordable)
        clean = size <= _CLEAN * norm(noise)
        # An objective of zero is proven only by exact zeros among the multipliers, which a repair would disturb.
        settled = charge.amount <= affordable and (clean or not affordable)
        if settled or repairs == _MOST_REPAIRS or not coordinates.basis.sound:
            break
        if (clean or slow) and not multipliers.compensated:
            multipliers.compensate()
            continue
        was_slow = slow
        stalls, slow = 0 if size < least / 2 else stalls + 1, size > least / 100
        least = min(least, size)
        if stalls == _MOST_STALLS or size == 0:
            break
        # Once the time is up, one factorisation and the repairs that it serves are all that is still done.
        needs_factor = repairs > 0 and (slow or multipliers.has_stale_factor)
        if (needs_factor or repairs > _MOST_LATE_REPAIRS) and deadline.forbids(frame.time):
            break
        if (
            clean
            and charge.unbalanced is not None
            and multipliers.drop_in_columns(charge.unbalanced & _is_all_noise(defect))
        ):
            least = np.inf
            continue
        if slow and was_slow and multipliers.compensated and drops < 2:
            multipliers.drop_idle(even_if_tight=drops > 0)
            drops, least = drops + 1, np.inf
            continue
        length = frame.column_length * multipliers.audits[0].length.value if frame.orthogonal else 0.0
        evenly = size <= _SLIGHT * length and min(multipliers.point.measures[0].tilt) > 0 if length else False
        multipliers.correct(in_frame, evenly, refactor=slow)
    return charge, defect


def _is_all_noise(defect: Defect) -> np.ndarray:
    """The columns whose terms do not cancel at all, though the defect as a whole is down to rounding."""
    return np.abs(defect.value.high) > _UNCANCELLED * defect.terms


def _without_weak_directions(
    multipliers: Multipliers, leftover: Leftover, defect: Defect
) -> tuple[Charge, Precise, int] | None:
    """The charge if the terms' own weak directions are left out, with those and the rank; for a defect of rounding.

    A limit on one side of such a direction keeps it in the frame, but may be on the wrong side to take up its defect.
    """
    prepared, coordinates, distance = multipliers.prepared, multipliers.coordinates, leftover.growth.distance
    if not (multipliers.compensated and coordinates.weights.limits.any() and distance) or len(cost_rows(prepared)):
        return None
    typical = sum(
        audit.length.value * data.columns.norms / data.rows.m**0.5
        for audit, data in zip(multipliers.audits, prepared.terms, strict=True)
    )
    if not (np.abs(defect.value.high) <= _CLEAN * EPS * (defect.terms + typical)).all():
        return None
    basis = find_basis(prepared, Weights.of_terms(prepared, coordinates.weights.terms))
    if prepared.sparse or not (basis.weak.shape[1] and basis.sound):
        return None
    amount = norm(basis.strong.transposed_times(defect.value).high) * distance
    return Charge(amount, proven=False), basis.weak, basis.rank


def _bound(multipliers: Multipliers, charge: float) -> Bound:
    point, problem = multipliers.point, multipliers.prepared.problem
    parts = [*(audit.level for audit in multipliers.audits), *-multipliers.limit_costs()]
    parts += [
        price * point.linear(budget.cost) for price, budget in zip(multipliers.prices, problem.budgets, strict=True)
    ]
    duals = [multipliers.dual_size(number) for number in range(len(point.terms))]
    doubt = sum(
        dual.size * (term.residual_error + 8 * EPS * term.size) for dual, term in zip(duals, point.terms, strict=True)
    )
    level = float(np.sum(parts)) - charge - doubt - 4 * EPS * float(np.abs(parts).sum())
    return lower_bound(
        point.measures, duals, level, problem.budgets, multipliers.prices, problem.lone, problem.cost is not None
    )


def _with_fixed(multipliers: Multipliers, defect: Defect, multiple: float) -> np.ndarray:
    """μ times `multiple`. A coefficient that its bounds fix is outside the frame, and its multiplier is its defect."""
    prepared, mu = multipliers.prepared, multipliers.mu.high.copy()
    if not multiple:
        return np.zeros(len(mu))
    fixed = np.flatnonzero((prepared.problem.lower == prepared.problem.upper)[prepared.bounded])
    if len(fixed):
        mu[fixed] -= defect.value.high[prepared.bounded[fixed]]
    return multiple * mu


@rowless
def _scale(block: Block, dual: np.ndarray, multiple: float) -> None:
    if multiple:
        dual *= multiple
    else:
        dual[:] = 0
