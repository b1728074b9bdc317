"""From a claim's multipliers to a lower bound. The symbols are those of the package's docstring."""

from typing import NamedTuple

import numpy as np

from ..linalg.blocks import Block
from ..linalg.precise import EPS, Precise
from ..linalg.rows import Vector, rowless
from ..linalg.sums import norm
from ..workspace.coordinates import Coordinates, Weights, cost_rows, find_basis
from . import weak
from .balance import CLEAN, Balance
from .bound import Bound, lower_bound
from .defect import Defect
from .evaluation import Evaluation
from .leftover import Charge, Leftover
from .overshoots import remove_overshoots
from .repair import Multipliers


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
    term_multipliers: np.ndarray
    left_out: Precise | None  # weak directions along which the bound says nothing
    followed: bool  # whether the residuals follow those, in which case there is no bound
    anchor: Anchor | None = None
    interpolates: bool = False  # whether a plain fit has full row rank, so that its optimum is exactly zero

    @classmethod
    def of_nothing(cls, point: Evaluation) -> "Proof":
        """The trivial one, for a point that was evaluated with no multipliers."""
        prepared, duals = point.prepared, [term.dual for term in point.terms]
        trivial, mu = _trivial_bound(point), np.zeros(len(prepared.limits.lower))
        return cls(
            trivial, trivial, point.exponent, duals, mu, np.zeros(len(prepared.problem.term_constraints)), None, False
        )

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
    balance, left_out, rank = Balance(multipliers, tol), coordinates.left_out, coordinates.frame.k
    if balance.settle():
        remove_overshoots(multipliers, balance.settle)
    charge, defect, leftover = balance.charge, balance.defect, balance.leftover
    if not (charge.amount <= balance.affordable or balance.is_late):
        found = _without_weak_directions(multipliers, leftover, defect)
        if found and found[0].amount < charge.amount:
            charge, left_out, rank = found

    reduced = left_out.shape[1] > 0 and point.value < np.inf
    followed = reduced and not leftover.frame_holds_cost
    followed = followed or (reduced and weak.follows(point, multipliers.duals, coordinates, left_out, rank))
    bound = Bound(-np.inf, 0.0, 0 * multipliers.term_multipliers)
    if charge.amount < np.inf and not followed:
        bound = _bound(multipliers, charge.amount)
    # A loss is put in units of 2^exponent through exponent/degree, whose rounding error grows with the exponent.
    has_loss = any(measure.degree != 1 for measure in point.measures)
    roundings = 8 + (abs(point.exponent) if has_loss else 0.0)
    value = bound.value + point.scaled_cost - roundings * EPS * point.magnitude
    trivial = _trivial_bound(point)
    if not value > trivial:
        value, bound = trivial, Bound(0.0, 0.0, 0 * bound.term_multipliers)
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
        _limit_multipliers(multipliers, defect, bound.multiple),
        bound.term_multipliers,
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
    if not (np.abs(defect.value.high) <= CLEAN * EPS * (defect.terms + typical)).all():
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
        term_multiplier * point.linear(constraint.cost)
        for term_multiplier, constraint in zip(multipliers.term_multipliers, problem.term_constraints, strict=True)
    ]
    duals = [multipliers.dual_size(number) for number in range(len(point.terms))]
    rounding_error = sum(
        dual.size * (term.residual_error + 8 * EPS * term.size) for dual, term in zip(duals, point.terms, strict=True)
    )
    level = float(np.sum(parts)) - charge - rounding_error - 4 * EPS * float(np.abs(parts).sum())
    return lower_bound(
        point.measures,
        duals,
        level,
        problem.term_constraints,
        multipliers.term_multipliers,
        problem.is_single_norm,
        problem.cost is not None,
    )


def _limit_multipliers(multipliers: Multipliers, defect: Defect, multiple: float) -> np.ndarray:
    """μ times `multiple`. The multiplier of a bound that holds a coefficient takes up that coefficient's defect."""
    prepared, mu = multipliers.prepared, multipliers.mu.high.copy()
    if not multiple:
        return np.zeros(len(mu))
    count = len(prepared.bounded)
    reduced_costs = mu[:count] - defect.value.high[prepared.bounded]
    slacks = np.where(reduced_costs > 0, multipliers.point.above_lower[:count], multipliers.point.below_upper[:count])
    holds = (slacks == 0) | (np.sign(reduced_costs) == np.sign(mu[:count]))
    mu[:count] = np.where(holds, reduced_costs, mu[:count])
    return multiple * mu


@rowless
def _scale(block: Block, dual: np.ndarray, multiple: float) -> None:
    if multiple:
        dual *= multiple
    else:
        dual[:] = 0
