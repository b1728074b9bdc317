"""From a claim's multipliers to a lower bound. The symbols are those of the package's docstring."""

from typing import NamedTuple

import numpy as np

from ...problem.kinds import Matrix, Vector
from ...problem.losses import norm
from ..linalg.precise import EPS, Precise
from ..workspace.building import find_directions
from . import tolerances, weak
from .bound import Bound, lower_bound
from .charge import Charge
from .defect import Defect
from .evaluation import Evaluation
from .multipliers import Multipliers
from .overshoots import remove_overshoots
from .repair import Repair


class Anchor(NamedTuple):
    """The point at which a proof was made, with its defect and the charge for that. See `Proof.bound_at`."""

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
    left_out: Precise[Matrix] | None = None  # weak directions along which the bound says nothing
    needs_left_out: bool = False  # whether the residuals follow those, in which case there is no bound
    anchor: Anchor | None = None  # if the charge was not for the whole distance to any optimum
    interpolates: bool = False  # whether a plain fit has full row rank, so that its optimum is exactly zero

    @classmethod
    def of_nothing(cls, point: Evaluation) -> "Proof":
        """The trivial one, for a point that was evaluated with no multipliers."""
        trivial = _trivial_bound(point)
        duals = [term.dual for term in point.terms]
        mu = np.zeros(point.workspace.limits.count)
        return cls(trivial, trivial, point.exponent, duals, mu, np.zeros(len(point.constraint_values)))

    def withdrawn(self) -> "Proof":
        """For a bound that a point contradicts, or that left out a direction which matters."""
        return self._replace(bound=self.trivial, needs_left_out=self.left_out is not None, anchor=None)

    def bound_at(self, x: np.ndarray) -> float:
        """The bound for judging another point: the defect is charged for the way to x too."""
        if self.anchor is None:
            return self.bound
        uncharged = float(self.anchor.defect @ (x - self.anchor.x)) - self.anchor.charge
        return max(self.trivial, self.bound - max(uncharged, 0.0))


class _Scope(NamedTuple):
    """A charge, the weak directions that it does not cover, and the number of directions that it does."""

    charge: Charge
    left_out: Precise[Matrix]
    rank: int


def prove(multipliers: Multipliers, tol: float) -> Proof:
    """Repair the multipliers, and compute the bound that they give. They are changed in place."""
    point = multipliers.point
    repair = Repair(multipliers, tol)
    if repair.run():
        remove_overshoots(multipliers, repair)
    charge, left_out, rank = _scope(multipliers, repair)

    leaves_out = left_out.shape[1] > 0 and point.value < np.inf
    needs_left_out = leaves_out and (not repair.charges.basis_holds_cost or weak.follows(multipliers, left_out, rank))
    trivial = _trivial_bound(point)
    bound = Bound(trivial, 0.0, 0 * multipliers.omega.high)
    if charge.amount < np.inf and not needs_left_out:
        found = _bound(multipliers, charge.amount)
        bound = found if found.value > trivial else bound

    for term in point.terms:
        term.data.rows.multiply(term.dual, bound.multiple)
    anchor = None
    if bound.multiple and not charge.is_complete:
        anchor = Anchor(point.x, bound.multiple * repair.defect.value.high, bound.multiple * charge.amount)
    return Proof(
        bound=bound.value,
        trivial=trivial,
        exponent=point.exponent,
        duals=[term.dual for term in point.terms],
        multipliers=_limit_multipliers(multipliers, repair.defect, bound.multiple),
        term_multipliers=bound.term_multipliers,
        left_out=left_out if leaves_out else None,
        needs_left_out=needs_left_out,
        anchor=anchor,
        interpolates=_interpolates(multipliers),
    )


def _interpolates(multipliers: Multipliers) -> bool:
    workspace = multipliers.workspace
    directions = multipliers.basis.directions
    is_known = directions.is_orthonormal and not directions.singular
    return workspace.problem.is_plain and is_known and directions.rank == workspace.m


def _trivial_bound(point: Evaluation) -> float:
    return 0.0 if point.workspace.problem.cost is None else -np.inf


def _scope(multipliers: Multipliers, repair: Repair) -> _Scope:
    """That of the basis; or, if it gives a smaller charge, one that leaves out the terms' own weak directions.

    A limit on one side of such a direction keeps it in the basis, but may be on the wrong side to take up its defect.
    The second choice is only for a defect that is rounding error.
    """
    workspace = multipliers.workspace
    basis = multipliers.basis
    scope = _Scope(repair.charge, basis.left_out, basis.k)
    distance = repair.charges.growth.distance
    if repair.charge.amount <= repair.negligible or repair.is_late or workspace.is_sparse:
        return scope
    if not (multipliers.is_precise and basis.weights.limits.any() and distance) or len(workspace.problem.cost_rows):
        return scope
    rounding = tolerances.ROUNDINGS * EPS * (repair.defect.terms + multipliers.typical_column_terms())
    if not (np.abs(repair.defect.value.high) <= rounding).all():
        return scope
    directions = find_directions(workspace, workspace.term_weights(basis.weights.terms))
    if not (directions.weak.shape[1] and directions.is_orthonormal):
        return scope
    amount = float(norm(directions.strong.transposed_times(repair.defect.value).high)) * distance
    if not amount < repair.charge.amount:
        return scope
    return _Scope(Charge(amount, is_complete=False), directions.weak, directions.rank)


def _bound(multipliers: Multipliers, charge: float) -> Bound:
    """On the whole objective, less the charge and all rounding."""
    point = multipliers.point
    problem = multipliers.workspace.problem
    omega = multipliers.omega.high
    parts = [*(sums.y_dot_r for sums in multipliers.sums), *-multipliers.slack_costs()]
    parts += [factor * point.linear(each.cost) for factor, each in zip(omega, problem.term_constraints, strict=True)]
    duals = [multipliers.dual_size(number) for number in range(len(point.terms))]
    pairs = zip(duals, point.terms, strict=True)
    residual_error = sum(dual.size * (term.residual_error + 8 * EPS * term.size) for dual, term in pairs)
    linear_part = float(np.sum(parts)) - charge - residual_error - 4 * EPS * float(np.abs(parts).sum())
    losses = [term.loss for term in point.terms]
    bound = lower_bound(
        losses,
        duals,
        linear_part,
        problem.term_constraints,
        omega,
        is_single_norm=problem.is_single_norm,
        has_cost=problem.cost is not None,
    )
    # A loss is put in units of 2^exponent through exponent/degree, whose rounding error grows with the exponent.
    roundings = 8 + (0.0 if all(loss.grows_linearly for loss in losses) else abs(point.exponent))
    return bound._replace(value=bound.value + point.scaled_cost - roundings * EPS * point.magnitude)


def _limit_multipliers(multipliers: Multipliers, defect: Defect, multiple: float) -> np.ndarray:
    """μ times `multiple`. The multiplier of a bound that holds a coefficient takes up that coefficient's defect."""
    limits = multipliers.workspace.limits
    if not multiple:
        return np.zeros(limits.count)
    mu = multipliers.mu.high
    count = len(limits.bounded)
    reduced_costs = np.r_[mu[:count] - defect.value.high[limits.bounded], mu[count:]]
    holds = (multipliers.point.slacks_for(reduced_costs) == 0) | (np.sign(reduced_costs) == np.sign(mu))
    return multiple * np.where(holds, reduced_costs, mu)
