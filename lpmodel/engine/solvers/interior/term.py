"""One term's part of the iterate: its rows, and the scalars that tie them together.

The rows obey g = λ·(s/t)^(p − 1), where t is the term's size and λ its multiplier, so kappa = alpha·log λ − beta·log t.

- A loss has λ = rate^p·p·t^(p − 1), so t drops out, and the rows do not interact. Nor do they at p = 1.
- A norm has λ = rate. Its t is one more unknown, fixed by Σ s·g = λ·t.
- In a term constraint, λ is multiplied by the constraint's multiplier ω.
"""

from dataclasses import replace

import numpy as np

from ....memory import require_memory
from ....problem.kinds import Vector
from ....problem.losses.newton_block import Changes, Expansion, Step, Target, Variables
from ....problem.powers import loss_degree
from ...certificate import Split
from ...linalg.blocks import RowWeights
from ...workspace.workspace import FEWER_ROWS
from ..normalised import NormalisedTerm
from . import sweeps


class TermState:
    """Its rows aim at `weight` times μ, and each starts with about that multiple of the mass `mu`.

    A method may change the exponent of `loss` between iterations, and give a first `power`, if it is in the objective.
    """

    def __init__(
        self, term: NormalisedTerm, is_single_norm: bool, mu: float, weight: float, power: float | None
    ) -> None:
        self.weight = weight
        self.design = term.design
        self.rows = rows = term.rows
        self.loss = loss = term.loss if power is None else replace(term.loss, p=power)
        self._is_alone = is_single_norm and loss.in_objective
        if rows.is_local:  # for 13 vectors: the iterate, its direction and its proof
            require_memory(13 * rows.m, f"The interior-point method on {rows.m:,} rows", FEWER_ROWS)
        vector = rows.vector
        extra = range(loss.newton_block.extra_variables)
        self.variables = Variables(vector(), vector(), vector(), vector(), vector(), tuple(vector() for _ in extra))
        self.changes = Changes(vector(), vector(), vector(), vector(), tuple(vector() for _ in extra))
        self._y = vector()
        self._spare_y = vector()

        row_mass = weight * mu
        self._width = width = term.width * (row_mass ** (1 / loss.degree) if loss.in_objective else 1.0)
        slope = 1.0 if self._is_alone else row_mass / width
        mass = rows.sweep(sweeps.start, width, slope, read=[term.b, loss], write=[self.variables, self.changes])
        self.t = width * (mass / (slope * width)) ** (1 / loss.p)
        # The multipliers of a single norm have any scale. Up to p = 2 it is solved as its loss, which is simpler.
        # Beyond that, a loss's gradient would have to cross p times as many orders of magnitude as the residuals.
        self.rate = mass / self.t if self._is_alone else loss.rate
        self.has_size = loss.grows_linearly and loss.p > (2 if self._is_alone else 1)

    @property
    def alpha(self) -> float:
        return 1 / self.loss.p

    @property
    def split(self) -> Split:
        return Split(*self.variables[:4])

    def advance(self, step: Step, dt: float, omega: float) -> None:
        """Take the step, in which t changes by the share dt, and collect the sums of the new point."""
        self.t *= 1 + step.primal * dt
        self.shared = sweeps.Shared(self._kappa(omega), omega * self.rate, self.has_size or not self.loss.in_objective)
        own_step = Step(step.primal, step.dual, self.weight * step.barrier)
        self.sums = self.rows.sweep(
            sweeps.advance, own_step, self.shared, read=[self.loss, self.changes], write=[self.variables, self._y]
        )
        self.right_side = self.sums.right_side

    def collect_right_side(self, second_order: float) -> None:
        read = self.loss, self.variables, self.changes
        self.right_side = self.rows.sweep(sweeps.right_side, second_order, self.shared, read=read)

    def expand(
        self, dz: np.ndarray, multipliers: np.ndarray | None, dkappa: float, target: Target, is_predictor: bool
    ) -> Expansion:
        """Complete the direction on the rows.

        A stored design has the Newton system's `multipliers` D Q dz, which give Q dz more accurately than dz does.
        """
        gram = self.sums.gram
        fitted = None
        if multipliers is not None and isinstance(gram, RowWeights) and gram.weights.all():
            fitted = multipliers / gram.weights
        own_target = Target(self.weight * target.mu, target.second_order)
        small = self.design.from_basis(dz), float(dkappa), own_target, is_predictor, self.shared
        decreases, products, corrector = self.rows.sweep(
            sweeps.expand, *small, read=[self.loss, fitted, self.variables], write=[self.changes]
        )
        self.right_side = corrector or self.right_side
        return Expansion(decreases.value, products)

    def gram_in(self, T: np.ndarray) -> np.ndarray:
        """TᵀQᵀDQT, summed from the rows of Q T."""
        return self.design.times(T).sweep(sweeps.gram, self.shared, read=[self.loss, self.variables, self.changes])

    def imbalance(self) -> float:
        """Σ s·g·|log(g/gradient)|."""
        return loss_degree(self.loss.p) * self.rows.sweep(
            sweeps.imbalance, read=[self.loss, self.variables, self.changes]
        )

    def take_y(self) -> Vector:
        """The current y, safe from later steps until it is taken again."""
        self._y, self._spare_y = self._spare_y, self._y
        return self._spare_y

    def _kappa(self, omega: float) -> float:
        if self.has_size:
            return self.alpha * np.log(omega * self.rate) - (1 - self.alpha) * np.log(self.t)
        if self._is_alone:
            return -(1 - self.alpha) * np.log(self._width)
        return self.alpha * np.log(omega * self.loss.p) + np.log(self.rate)
