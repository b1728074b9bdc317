"""From a claim's multipliers to a lower bound. The symbols are those of the package's docstring."""

from typing import NamedTuple

import numpy as np

from ..design.blocks import Block
from ..design.coordinates import Weights, find_basis
from ..design.matrices import Products, magnitudes
from ..design.precise import EPS, Precise, transposed_product
from ..design.rows import Vector, rowless
from ..design.sums import norm
from ..problem.problem import OBJECTIVE, times_power_of_two
from . import weak
from .bound import Bound, lower_bound, overshoot
from .leftover import Leftover
from .repair import Multipliers

# The error of a sum, in roundings of its terms' total size. The sums here are taken in short runs or compensated.
_ROUNDINGS = 2.0
# A defect within this many roundings of its terms is as small as float64 multipliers can be expected to make it.
_CLEAN = 16.0
# A relative defect below this is removed from all rows alike, which needs no factorisation.
_SLIGHT = 1e-11
_SHARE_OF_TOL = 0.02
_MOST_REPAIRS, _MOST_STALLS, _MOST_SHRINKS = 24, 3, 5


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

    def withdrawn(self) -> "Proof":
        """For a bound that left out a direction which matters."""
        return self._replace(bound=self.trivial, followed=True)


class Defect(NamedTuple):
    of_x: Precise
    terms: np.ndarray  # the total size of what it is the sum of


def defect_of(multipliers: Multipliers) -> Defect:
    point, prepared, mu = multipliers.point, multipliers.prepared, multipliers.mu
    parts = [audit.product for audit in multipliers.audits]
    terms = sum(
        (audit.terms * data.roundings for audit, data in zip(multipliers.audits, prepared.terms, strict=True)),
        np.zeros(prepared.n),
    )
    if mu.high.any():
        parts.append(transposed_product(prepared.limits.matrix, mu))
        terms = terms + prepared.limit_sizes.transposed_times(np.abs(mu.high))
    costs = [(budget.cost, multipliers.exact_prices[j : j + 1]) for j, budget in enumerate(prepared.problem.budgets)]
    for cost, price in [(prepared.problem.cost, Precise(np.full(1, times_power_of_two(1.0, -point.exponent)))), *costs]:
        if cost is not None:
            parts.append(-transposed_product(cost[None], price))
            terms = terms + np.abs(price.high * cost)
    first = parts[0] if parts else np.zeros(prepared.n)
    defect = first if isinstance(first, Precise) else Precise(first)
    for part in parts[1:]:
        defect = defect + part
    return Defect(defect, terms)


def prove(multipliers: Multipliers, tol: float) -> Proof:
    coordinates, point = multipliers.coordinates, multipliers.point
    leftover, left_out = Leftover(coordinates, point), coordinates.left_out
    for attempt in range(_MOST_SHRINKS):
        charge = _settle(multipliers, leftover, tol)
        if attempt == _MOST_SHRINKS - 1 or not _shrink_overshoots(multipliers, 4.0**attempt):
            break
    rank = coordinates.frame.k
    if not charge <= _affordable(multipliers, tol) and (found := _without_weak_directions(multipliers, leftover)):
        charge, left_out, rank = min((charge, left_out, rank), found, key=lambda choice: choice[0])

    reduced = left_out.shape[1] > 0 and point.value < np.inf
    followed = reduced and weak.follows(point, multipliers.duals, coordinates, left_out, rank)
    bound = (
        _bound(multipliers, charge) if charge < np.inf and not followed else Bound(-np.inf, 0.0, 0 * multipliers.prices)
    )
    value = bound.value + point.scaled_cost - 8 * EPS * point.magnitude
    trivial = 0.0 if point.prepared.problem.cost is None else -np.inf
    if not value > trivial:
        value, bound = trivial, Bound(0.0, 0.0, 0 * bound.prices)
    duals = [dual[0] for dual in multipliers.duals]
    for data, dual in zip(point.prepared.terms, duals, strict=True):
        data.rows.sweep(_scale, bound.multiple, write=[dual])
    mu = _with_fixed(multipliers, bound.multiple)
    return Proof(
        value,
        trivial,
        point.exponent,
        duals,
        mu,
        bound.prices,
        left_out if reduced else None,
        followed,
    )


def _affordable(multipliers: Multipliers, tol: float) -> float:
    return max(_SHARE_OF_TOL * min(tol, 1e-8), 8 * EPS) * multipliers.worth()


def _settle(multipliers: Multipliers, leftover: Leftover, tol: float) -> float:
    """Repair until the defect's charge is negligible or will not fall, and return that charge."""
    coordinates, frame = multipliers.coordinates, multipliers.coordinates.frame
    W_size, least, stalls, slow, drops = Products(magnitudes(coordinates.W.high)), np.inf, 0, False, 0
    if coordinates.precise and not multipliers.compensated:
        multipliers.compensate()
    # Where all the multipliers of a column happen to vanish, its defect is held against a typical one.
    parts = zip(multipliers.audits, multipliers.prepared.terms, coordinates.weights.terms, strict=True)
    typical = max((audit.length.value / data.rows.m**0.5 / weight for audit, data, weight in parts), default=0.0)
    for repairs in range(_MOST_REPAIRS + 1):
        of_x, terms = defect_of(multipliers)
        defect, noise = coordinates.gradient(of_x), EPS * W_size.transposed_times(terms)
        if not (np.isfinite(defect).all() and np.isfinite(noise).all()):
            return np.inf
        error = _ROUNDINGS * noise * (4 * EPS if multipliers.compensated else 1.0)
        size, charge = float(norm(defect)), leftover.charge(np.abs(defect) + error, noise / EPS + typical)
        charge = max(charge, leftover.along_columns(of_x.high))
        clean, affordable = size <= _CLEAN * norm(noise), _affordable(multipliers, tol)
        if (clean and charge <= affordable) or repairs == _MOST_REPAIRS or not coordinates.basis.sound:
            break
        if (clean or slow) and not multipliers.compensated:
            multipliers.compensate()
            continue
        stalls, slow = 0 if size < least / 2 else stalls + 1, size > least / 100
        least = min(least, size)
        if stalls == _MOST_STALLS or (np.abs(defect) <= error).all():
            break
        if slow and multipliers.compensated and drops < 2:
            multipliers.drop_idle(even_if_tight=drops > 0)
            drops, least = drops + 1, np.inf
            continue
        length = frame.column_length * multipliers.audits[0].length.value if frame.orthogonal else 0.0
        evenly = size <= _SLIGHT * length and min(multipliers.point.measures[0].tilt) > 0 if length else False
        multipliers.correct(defect, evenly, refactor=slow)
    return charge


def _shrink_overshoots(multipliers: Multipliers, margin: float) -> bool:
    """Scale back the multipliers that are too large and must balance a cost, and say whether there were any."""
    problem, found = multipliers.prepared.problem, False
    for number, (measure, audit) in enumerate(zip(multipliers.point.measures, multipliers.audits, strict=True)):
        in_objective = measure.budget == OBJECTIVE
        cost = problem.cost if in_objective else problem.budgets[measure.budget].cost
        excess = overshoot(measure, audit.dual_size, 1.0 if in_objective else multipliers.prices[measure.budget])
        if cost is not None and excess > 1 + 16 * EPS:
            multipliers.shrink(number, 1 / (1 + 2 * margin * (excess - 1)))
            found = True
    return found


def _without_weak_directions(multipliers: Multipliers, leftover: Leftover) -> tuple[float, Precise, int] | None:
    """The charge if the terms' own weak directions are left out, with those and the rank; for a defect of rounding.

    A limit on one side of such a direction keeps it in the frame, but may be on the wrong side to take up its defect.
    """
    prepared, coordinates = multipliers.prepared, multipliers.coordinates
    if not (multipliers.compensated and coordinates.weights.limits.any() and prepared.terms and leftover.distance):
        return None
    of_x, terms = defect_of(multipliers)
    typical = sum(
        audit.length.value * data.columns.norms / data.rows.m**0.5
        for audit, data in zip(multipliers.audits, prepared.terms, strict=True)
    )
    if not (np.abs(of_x.high) <= _CLEAN * EPS * (terms + typical)).all():
        return None
    basis = find_basis(prepared, Weights.of_terms(prepared, coordinates.weights.terms))
    if prepared.sparse or not (basis.weak.shape[1] and basis.sound):
        return None
    return norm(basis.strong.transposed_times(of_x).high) * leftover.distance, basis.weak, basis.rank


def _bound(multipliers: Multipliers, charge: float) -> Bound:
    point, problem, mu = multipliers.point, multipliers.prepared.problem, multipliers.mu.high
    parts = [audit.level for audit in multipliers.audits]
    if mu.any():
        parts += list(-np.abs(mu[mu != 0]) * np.where(mu > 0, point.above_lower, point.below_upper)[mu != 0])
    parts += [
        price * point.linear(budget.cost) for price, budget in zip(multipliers.prices, problem.budgets, strict=True)
    ]
    duals = [audit.dual_size for audit in multipliers.audits]
    doubt = sum(dual.size * (term.doubt + 8 * EPS * term.size) for dual, term in zip(duals, point.terms, strict=True))
    level = float(np.sum(parts)) - charge - doubt
    return lower_bound(
        point.measures, duals, level, problem.budgets, multipliers.prices, problem.lone, problem.cost is not None
    )


def _with_fixed(multipliers: Multipliers, multiple: float) -> np.ndarray:
    """μ times `multiple`. A coefficient that its bounds fix is outside the frame, and its multiplier is its defect."""
    prepared, mu = multipliers.prepared, multipliers.mu.high.copy()
    if not multiple:
        return np.zeros(len(mu))
    fixed = np.flatnonzero((prepared.problem.lower == prepared.problem.upper)[prepared.bounded])
    if len(fixed):
        mu[fixed] -= defect_of(multipliers).of_x.high[prepared.bounded[fixed]]
    return multiple * mu


@rowless
def _scale(block: Block, dual: np.ndarray, multiple: float) -> None:
    if multiple:
        dual *= multiple
    else:
        dual[:] = 0
