"""A point, measured on the user's own numbers."""

from typing import NamedTuple

import numpy as np

from ...problem.problem import Measure, times_power_of_two
from ..linalg.blocks import Block
from ..linalg.precise import EPS, Precise, product
from ..linalg.residuals import HuberThreshold, residuals_of, size_of
from ..linalg.rows import Vector
from ..linalg.sums import Largest, Norm
from ..workspace.prepared import Prepared
from .audit import Audit, audit_block
from .claim import Claim, Hint

# The share of the tolerance that the rounding of b − A x may take before it is evaluated in double-double arithmetic.
_SHARE_OF_TOL = 0.02


class TermValue(NamedTuple):
    residuals: Vector  # b − A x, without the row scale
    size: float
    rounding: float  # the most that errors of eps·(|A||x| + |b|) in the residuals change `size` by
    rounding_error: float  # by how much `size` may be wrong
    residual_error: float  # the norm of the residuals' own error, which is `rounding_error` but for Huber's loss
    dual: Vector
    audit: Audit


class Evaluation:
    """Values of the objective are in units of 2^exponent, which keeps a high power in range.

    The pass that finds the residuals also audits the claim's multipliers, which saves the proof one of its own.
    """

    def __init__(self, prepared: Prepared, claim: Claim, tol: float) -> None:
        problem, self.prepared, self.x = prepared.problem, prepared, claim.x
        self.exponent, self.finite = claim.exponent, bool(np.isfinite(claim.x).all())
        self.terms = [self._measure_term(number, hint, min(tol, 1e-8)) for number, hint in enumerate(claim.hints)]
        self.cost = self.linear(problem.cost)
        self._count_in(self.exponent)
        if not 1e-100 < self.magnitude < 1e100 and not problem.is_single_norm:
            logs = [
                m.log2_value(term.size) for m, term in zip(prepared.measures, self.terms, strict=True) if m.in_objective
            ]
            largest = max([*logs, np.log2(abs(self.cost))])
            self._count_in(float(np.floor(largest)) if np.isfinite(largest) else self.exponent)

        C, lower, upper = prepared.limits
        self.above_lower = self.below_upper = np.zeros(0)
        if len(lower):
            levels = product(C, Precise(self.x))
            self.above_lower, self.below_upper = _room(levels, lower), _room(-levels, -upper)
        self.spent = np.array([self.linear(constraint.cost) for constraint in problem.term_constraints])
        self.term_constraint_sizes = np.abs(self.spent)
        for measure, value in zip(self.measures, self.values, strict=True):
            if not measure.in_objective:
                self.spent[measure.term_constraint] += value
                self.term_constraint_sizes[measure.term_constraint] += value

    @classmethod
    def at(cls, prepared: Prepared, x: np.ndarray, tol: float) -> "Evaluation":
        """With no multipliers."""
        hints, problem = [Hint() for _ in prepared.terms], prepared.problem
        return cls(
            prepared,
            Claim(x, hints, np.zeros(len(prepared.limits.lower)), np.zeros(len(problem.term_constraints))),
            tol,
        )

    def linear(self, cost: np.ndarray | None) -> float:
        return 0.0 if cost is None else float(product(cost[None], Precise(self.x)).high[0])

    def _count_in(self, exponent: float) -> None:
        self.exponent, self.scaled_cost = exponent, float(times_power_of_two(self.cost, -exponent))
        self.measures = [m.in_units(exponent) if m.in_objective else m for m in self.prepared.measures]
        self.values = [float(measure.value(term.size)) for measure, term in zip(self.measures, self.terms, strict=True)]
        total = sum(value for measure, value in zip(self.measures, self.values, strict=True) if measure.in_objective)
        self.value, self.magnitude = total + self.scaled_cost, total + abs(self.scaled_cost)

    @property
    def rounding_error(self) -> float:
        """By how much `value` may be too low."""
        parts = zip(self.measures, self.terms, self.values, strict=True)
        return float(
            sum(m.value(term.size + term.rounding_error) - value for m, term, value in parts if m.in_objective)
        )

    def _measure_term(self, number: int, hint: Hint, tol: float) -> TermValue:
        data, measure = self.prepared.terms[number], self.prepared.measures[number]
        rows, y = data.rows, () if hint.y is None else (hint.y,)
        residuals, dual = rows.vector(), rows.vector()

        def sweep(x: np.ndarray | Precise) -> TermValue:
            vectors = {"read": [data.b, data.huber_threshold, y], "write": [residuals, dual]}
            size, terms, slope, audit = rows.sweep(_measure, x, np.abs(self.x), hint.multiple, measure, **vectors)
            rounding = EPS * max(measure.tilt) * float(terms.value)
            # A sum of n products is rarely off by more than √n/2 roundings of its terms.
            error = (data.roundings + self.prepared.n**0.5 / 2) * rounding * (4 * EPS if isinstance(x, Precise) else 1)
            return TermValue(
                residuals, float(size.value), slope.value * rounding, slope.value * error, error, dual, audit
            )

        plain = sweep(self.x)
        if measure.degree * plain.rounding_error <= _SHARE_OF_TOL * tol * plain.size or not self.finite:
            return plain
        return sweep(Precise(self.x))


def _room(levels: Precise, limits: np.ndarray) -> np.ndarray:
    finite = np.isfinite(limits)
    return np.where(finite, (levels - np.where(finite, limits, 0.0)).high, np.inf)


def _measure(
    block: Block,
    b: np.ndarray,
    huber_threshold: HuberThreshold,
    y: tuple[np.ndarray, ...],
    residuals: np.ndarray,
    dual: np.ndarray,
    x: np.ndarray | Precise,
    x_size: np.ndarray,
    multiple: float,
    measure: Measure,
) -> tuple[Norm, Norm, Largest, Audit]:
    """The size, the size of the rows' terms, the steepest slope of the size in a residual, and the audit."""
    residuals[:] = residuals_of(block, b, x)
    if y:
        np.multiply(block.scaled(y[0]), multiple, out=dual)
    else:
        dual[:] = 0
    if measure.quantile in (0, 1):
        dual[(dual > 0) != (measure.quantile == 1)] = 0
    row_size, audit = audit_block(block, residuals, (dual,), huber_threshold, x_size, measure)
    row_size += np.abs(b)
    r, row_size = block.scaled(residuals), block.scaled(row_size)
    slope = (
        min(float(((np.abs(r) + len(x_size) * EPS * row_size) / huber_threshold[0]).max()), 1.0)
        if huber_threshold
        else 1.0
    )
    return size_of(r, huber_threshold, measure), Norm.of(row_size, measure.p), Largest(slope), audit
