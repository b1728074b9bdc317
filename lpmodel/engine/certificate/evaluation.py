"""A point, measured on the user's own numbers."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...problem.kinds import Vector
from ...problem.losses import Loss, Norm
from ...problem.powers import times_power_of_two
from .. import tuning
from ..linalg.blocks import Block
from ..linalg.matrices import SAFE
from ..linalg.precise import EPS, Precise, product
from ..linalg.sums import Largest
from ..workspace import Workspace
from ..workspace.terms import TermRows
from .claim import Claim, TermDual
from .dual_sums import DualSums, sum_duals


class TermValue(NamedTuple):
    data: TermRows
    loss: Loss  # in the evaluation's unit
    residuals: Vector  # b − A x, without the row scale
    size: float
    rounding: float  # the most that errors of eps·(|A||x| + |b|) in the residuals change `size` by
    size_error: float  # by how much `size` may be wrong
    residual_error: float  # the norm of the residuals' own error
    dual: Vector  # the claim's multipliers, for the user's own rows
    dual_sums: DualSums

    @property
    def value(self) -> float:
        return float(self.loss.value(self.size))

    def rise(self, added_size: float) -> float:
        """By how much the value rises if the size does by this much."""
        return float(self.loss.value(self.size + added_size)) - self.value


class Evaluation:
    """The pass that finds the residuals also sums the claim's multipliers, which saves the proof one of its own.

    Attributes
    ----------
    value, magnitude, scaled_cost
        The objective, the sum of the sizes of its parts, and its linear part. They are counted in units of
        2^exponent, which keeps a high power in range.
    above_lower, below_upper
        The slacks of the linear limits.
    constraint_values, constraint_sizes
        For each term constraint, its left side, and the sum of the sizes of its parts.
    """

    def __init__(self, workspace: Workspace, claim: Claim, tol: float) -> None:
        problem = workspace.problem
        self.workspace = workspace
        self.x = claim.x
        self.is_finite = bool(np.isfinite(claim.x).all())
        self.terms = [self._measure_term(number, dual, tol) for number, dual in enumerate(claim.duals)]
        self._cost = self.linear(problem.cost)
        self._count_in(claim.exponent)
        if not 1 / SAFE < self.magnitude < SAFE and not problem.is_single_norm:
            pairs = zip(workspace.losses, self.terms, strict=True)
            logs = [loss.log2_value(term.size) for loss, term in pairs if loss.in_objective]
            largest = max([*logs, np.log2(abs(self._cost))])
            self._count_in(float(np.floor(largest)) if np.isfinite(largest) else claim.exponent)

        limits = workspace.limits
        self.above_lower = self.below_upper = np.zeros(0)
        if limits.count:
            limit_values = product(limits.matrix, Precise(self.x))
            self.above_lower = _slacks(limit_values, limits.lower)
            self.below_upper = _slacks(-limit_values, -limits.upper)
        self.constraint_values = np.array([self.linear(constraint.cost) for constraint in problem.term_constraints])
        self.constraint_sizes = np.abs(self.constraint_values)
        for term in self.terms:
            if not term.loss.in_objective:
                self.constraint_values[term.loss.constraint] += term.value
                self.constraint_sizes[term.loss.constraint] += term.value

    @classmethod
    def at(cls, workspace: Workspace, x: np.ndarray, tol: float) -> "Evaluation":
        """With no multipliers."""
        duals = [TermDual() for _ in workspace.terms]
        omega = np.zeros(len(workspace.problem.term_constraints))
        return cls(workspace, Claim(x, duals, np.zeros(workspace.limits.count), omega), tol)

    def linear(self, cost: np.ndarray | None) -> float:
        """costᵀx, with a single rounding."""
        return 0.0 if cost is None else float(product(cost[None], Precise(self.x)).high[0])

    def slacks_for(self, mu: np.ndarray) -> np.ndarray:
        """Of each limit, on the side that its multiplier belongs to."""
        return np.where(mu > 0, self.above_lower, self.below_upper)

    @property
    def limit_breaches(self) -> np.ndarray:
        return np.maximum(-np.minimum(self.above_lower, self.below_upper), 0.0)

    @property
    def term_constraint_breaches(self) -> np.ndarray:
        return np.maximum(self.constraint_values - self.workspace.problem.term_limits, 0.0)

    @property
    def objective_terms(self) -> list[TermValue]:
        return [term for term in self.terms if term.loss.in_objective]

    @cached_property
    def value_error(self) -> float:
        """By how much `value` may be too low."""
        return float(sum(term.rise(term.size_error) for term in self.objective_terms))

    def _count_in(self, exponent: float) -> None:
        self.exponent = exponent
        self.scaled_cost = float(times_power_of_two(self._cost, -exponent))
        for number, loss in enumerate(self.workspace.losses):
            if loss.in_objective:
                self.terms[number] = self.terms[number]._replace(loss=loss.in_units(exponent))
        of_terms = sum(term.value for term in self.objective_terms)
        self.value = of_terms + self.scaled_cost
        self.magnitude: float = of_terms + abs(self.scaled_cost)

    def _measure_term(self, number: int, guess: TermDual, tol: float) -> TermValue:
        """In float64; and again in double-double arithmetic if its rounding would use up much of the tolerance."""
        data = self.workspace.terms[number]
        loss = self.workspace.losses[number]
        residuals = data.rows.vector()
        dual = data.rows.vector()

        def measure_at(x: np.ndarray | Precise) -> TermValue:
            sums = data.rows.sweep(
                _measure, x, np.abs(self.x), guess.multiple, read=[data.b, loss, guess.y], write=[residuals, dual]
            )
            rounding = EPS * max(loss.tilt) * float(sums.row_terms.value)
            # A sum of n products is rarely off by more than √n/2 roundings of its terms.
            error = (data.entry_roundings + self.workspace.n**0.5 / 2) * rounding
            if isinstance(x, Precise):
                error *= 4 * EPS  # double-double arithmetic rounds by a few eps², in place of eps
            slope = sums.slope.value
            return TermValue(
                data,
                loss,
                residuals,
                size=float(sums.size.value),
                rounding=slope * rounding,
                size_error=slope * error,
                residual_error=error,
                dual=dual,
                dual_sums=sums.dual,
            )

        plain = measure_at(self.x)
        if loss.degree * plain.size_error <= tuning.negligible_share(tol) * plain.size or not self.is_finite:
            return plain
        return measure_at(Precise(self.x))


def _slacks(values: Precise, lower: np.ndarray) -> np.ndarray:
    is_finite = np.isfinite(lower)
    return np.where(is_finite, (values - np.where(is_finite, lower, 0.0)).high, np.inf)


class _Sums(NamedTuple):
    size: Norm
    row_terms: Norm  # of |A||x| + |b|
    slope: Largest[float]  # `Loss.steepest_slope`
    dual: DualSums


def _measure(
    block: Block,
    b: np.ndarray,
    loss: Loss,
    y: np.ndarray | None,
    residuals: np.ndarray,
    dual: np.ndarray,
    x: np.ndarray | Precise,
    x_size: np.ndarray,
    multiple: float,
) -> _Sums:
    """Write the residuals, and the multipliers multiple·y as those of the user's own rows."""
    residuals[:] = block.residuals(b, x)
    if y is None:
        dual[:] = 0
    else:
        np.multiply(block.scaled(y), multiple, out=dual)
    if loss.is_hinge:
        dual[loss.tilts(dual) == 0] = 0
    dual_sums, row_terms = sum_duals(block, loss, residuals, dual, None, x_size)
    row_terms += np.abs(b)
    row_terms = block.scaled(row_terms)
    r = block.scaled(residuals)
    slope = 1.0 if loss.is_homogeneous else loss.steepest_slope(r, len(x_size) * EPS * row_terms)
    return _Sums(loss.size(r), Norm.of(row_terms, loss.p), Largest(slope), dual_sums)
