"""The inequalities G z + slack = h, the equalities E z = f and the term constraints, in the interior-point method."""

import numpy as np

from ....problem.losses.newton_block import Expansion, Step, Target
from ...linalg.matrices import Products
from ..normalised import Normalised


class Slacks:
    """Slacks and their multipliers lam, with slack·lam = weight·μ on the central path.

    `multipliers` are the ones to report. They differ from lam in a primal method, which resets lam at every step.
    """

    def __init__(self, slack: np.ndarray, lam: np.ndarray, weight: np.ndarray | float) -> None:
        self.slack = slack
        self.lam = self.multipliers = lam
        self.weight = weight
        self.d_slack, self.d_lam = np.zeros((2, len(slack)))
        self.pair_count = float(np.sum(weight * np.ones(len(slack))))

    def advance(self, step: Step) -> None:
        self.slack = self.slack + step.primal * self.d_slack
        self.lam = self.lam + step.dual * self.d_lam
        self.multipliers = np.maximum(self.lam, 0)
        if step.barrier > 0:
            self.lam = self.weight * step.barrier / self.slack

    def aim(self, target: Target) -> np.ndarray:
        """What lam + d_lam would be if the slack stayed."""
        return (self.weight * target.mu - target.second_order * self.d_slack * self.d_lam) / self.slack

    def _adopt(self, d_slack: np.ndarray, d_lam: np.ndarray) -> Expansion:
        self.d_slack = d_slack
        self.d_lam = d_lam
        decreases = (-d_slack / self.slack).max(initial=0.0), (-d_lam / self.lam).max(initial=0.0)
        return Expansion(np.array(decreases), np.array([d_slack @ self.lam, self.slack @ d_lam, d_slack @ d_lam]))


class LimitSlacks(Slacks):
    """nu holds the multipliers of the equalities. `rows` is the number of the terms' rows."""

    def __init__(self, problem: Normalised, rows: float, mu: float) -> None:
        self._G = Products(problem.basis.inequalities.matrix)
        self._E = Products(problem.basis.equalities.matrix)
        self._h = problem.h
        self._f = problem.f
        # A few limits must balance all the rows, so on the central path each counts as several. Counting it as
        # rows/k would hold z away from it for too long, and then drag many residuals through zero.
        weight = max(1.0, rows / max(len(problem.h), problem.k, 1)) ** 0.5
        slack = np.maximum(problem.h, 0) + 1
        super().__init__(slack, weight * mu / slack, weight)
        self.nu, self.d_nu = np.zeros((2, len(problem.f)))

    def advance(self, step: Step) -> None:
        super().advance(step)
        self.nu = self.nu + step.dual * self.d_nu

    def measure(self, z: np.ndarray) -> tuple[float, float]:
        """Set the primal `residuals` at z. Returns the worst violation, and Σ multiplier·(limit − value)."""
        true_slack = self._h - self._G.times(z)
        mismatch = self._f - self._E.times(z)
        # Far from a limit, this difference would be all rounding error.
        residual = np.where(np.abs(true_slack - self.slack) > 1e-14 * self.slack, true_slack - self.slack, 0.0)
        self.residuals = np.concatenate([residual, mismatch])
        violation = max(-true_slack.min(initial=0.0), np.abs(mismatch).max(initial=0.0))
        return violation, self.multipliers @ true_slack + self.nu @ mismatch

    def gradient(self, lam: np.ndarray) -> np.ndarray:
        """Gᵀlam + Eᵀnu."""
        return self._G.transposed_times(lam) + (self._E.transposed_times(self.nu) if len(self.nu) else 0.0)

    def expand(self, of_inequalities: np.ndarray, d_nu: np.ndarray, target: Target) -> Expansion:
        """Complete the direction, from the Newton system's multipliers."""
        self.d_nu = d_nu
        return self._adopt(-of_inequalities * (self.slack / self.lam), self.aim(target) - self.lam + of_inequalities)


class TermConstraints(Slacks):
    """terms + cost·z + slack = limit, where lam is ω. Each counts as many pairs as it has rows."""

    def __init__(self, problem: Normalised, omega: float) -> None:
        self.limits = np.array([constraint.limit for constraint in problem.term_constraints])
        costs = [np.zeros(problem.k) if each.cost is None else each.cost for each in problem.term_constraints]
        self.costs = np.array(costs).reshape(len(self.limits), problem.k)
        self.without_costs = [constraint._replace(cost=None) for constraint in problem.term_constraints]
        rows = np.zeros(len(self.limits))
        for term in problem.terms:
            if not term.loss.in_objective:
                rows[term.loss.constraint] += term.rows.m
        super().__init__(rows / 2, np.full(len(rows), omega), rows)

    def measure(self, z: np.ndarray, of_terms: np.ndarray) -> tuple[float, float]:
        """The worst relative excess, and what the costs add up to, each times its ω."""
        values = of_terms + self.costs @ z
        return ((values - self.limits) / np.maximum(self.weight, values)).max(), self.multipliers @ (self.costs @ z)

    def expand(self, d_omega: np.ndarray, target: Target) -> Expansion:
        """Complete the direction, from the relative changes of ω."""
        return self._adopt(self.slack * (self.aim(target) / self.lam - 1 - d_omega), self.lam * d_omega)
