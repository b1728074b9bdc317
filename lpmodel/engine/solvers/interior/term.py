"""One term's part of the iterate: its rows, and the scalars that tie them together.

The rows obey g = λ·(s/t)^(p − 1), where t is the term's size and λ its multiplier, so kappa = alpha·log λ − beta·log t.

- A loss has λ = rate^p·p·t^(p − 1), so t drops out, and the rows do not interact. Nor do they at p = 1.
- A norm has λ = rate. Its t is one more unknown, fixed by Σ s·g = λ·t.
- In a term constraint, λ is multiplied by the term constraint's multiplier.
"""

import numpy as np

from ....memory import require_memory
from ....problem.problem import Measure
from ...certificate.claim import Split
from ...linalg.blocks import Unformed
from ...linalg.rows import Vector
from ...workspace.prepared import FEWER_ROWS
from ..normalised.problem import NormalisedTerm
from . import sweeps
from .sweeps import Law

# The vectors of the iterate, its direction and its proof.
_PER_ROW = 13


class TermState:
    """`p` is the exponent being minimised, which a method may change between iterations for a term of the objective.

    Its rows aim at `weight` times μ, and each starts with about that multiple of the mass `mu`.
    """

    def __init__(self, term: NormalisedTerm, p: float, is_single_norm: bool, mu: float, weight: float) -> None:
        self.weight, mu = weight, weight * mu
        self.term, self.p, self.design, rows = term, p, term.design, term.design.rows
        self.term_constraint = term.measure.term_constraint
        self.in_objective = term.measure.in_objective
        self._alone = is_single_norm and self.in_objective
        if rows.local:
            require_memory(_PER_ROW * rows.m, f"The interior-point method on {rows.m:,} rows", FEWER_ROWS)
        self.state, self.move = tuple(rows.vector() for _ in range(5)), tuple(rows.vector() for _ in range(4))
        self.curved = tuple(rows.vector() for _ in range(2 * len(term.huber_threshold)))
        self.y, self._spare_y = rows.vector(), rows.vector()
        self._width = width = term.width * (mu ** (1 / term.measure.degree) if self.in_objective else 1.0)
        slope = 1.0 if self._alone else mu / width
        vectors = {"read": [term.b, term.huber_threshold], "write": [self.state, self.move, self.curved]}
        mass = rows.sweep(sweeps.start, width, slope, self._shape, **vectors)
        self.t = width * (mass / (slope * width)) ** (1 / p)
        # The multipliers of a single norm have any scale. Up to p = 2 it is solved as its loss, which is simpler.
        # Beyond that, a loss's gradient would have to cross p times as many orders of magnitude as the residuals.
        self.rate = mass / self.t if self._alone else term.measure.rate
        self.has_size = term.measure.degree == 1 and p > (2 if self._alone else 1)

    @property
    def alpha(self) -> float:
        return 1 / self.p

    @property
    def _shape(self) -> tuple[float, float, float]:
        return self.alpha, *self._measure.tilt

    @property
    def _measure(self) -> Measure:
        return self.term.measure if self.p == self.term.measure.p else self.term.measure._replace(p=self.p)

    def _kappa(self, term_multiplier: float) -> float:
        if self.has_size:
            return self.alpha * np.log(term_multiplier * self.rate) - (1 - self.alpha) * np.log(self.t)
        if self._alone:
            return -(1 - self.alpha) * np.log(self._width)
        return self.alpha * np.log(term_multiplier * self.p) + np.log(self.rate)

    def advance(self, step: tuple[float, float, float], dt: float, term_multiplier: float) -> None:
        """Take the step, in which t changes by the share dt, and collect the sums of the new point."""
        self.t *= 1 + step[0] * dt
        coupled = self.has_size or not self.in_objective
        self.law = Law(self._measure, self._shape, self._kappa(term_multiplier), term_multiplier * self.rate, coupled)
        vectors = {"read": [self.term.huber_threshold, self.move], "write": [self.state, self.curved, self.y]}
        self.sums: sweeps.Sums = self.design.rows.sweep(
            sweeps.advance, (*step[:2], self.weight * step[2]), self.law, **vectors
        )
        self.right_side = self.sums.right_side

    def collect_right_side(self, second: float) -> None:
        read = [self.term.huber_threshold, self.move, self.curved, self.state]
        self.right_side = self.design.rows.sweep(sweeps.right_side, second, self.law, read=read)

    def expand(
        self, dz: np.ndarray, forces: np.ndarray | None, dkappa: float, target: tuple[float, float], correct: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The largest relative decreases, and the changes of complementarity. See `kernels.interior.expand`."""
        gram = self.sums.gram
        kept = (
            (forces, gram.weights) if forces is not None and isinstance(gram, Unformed) and gram.weights.all() else ()
        )
        vectors = {"read": [self.term.huber_threshold, kept, self.state], "write": [self.move, self.curved]}
        small = self.design.lift(dz), float(dkappa), (self.weight * target[0], target[1]), correct, self.law
        largest, products, corrector = self.design.rows.sweep(sweeps.expand, *small, **vectors)
        self.right_side = corrector or self.right_side
        return largest.value, products

    def gram_in(self, T: np.ndarray) -> np.ndarray:
        return self.design.in_basis(T).sweep(
            sweeps.gram, self.law, read=[self.term.huber_threshold, self.curved, self.state]
        )

    def imbalance(self) -> float:
        """Σ s·g·|log(g/gradient)|."""
        power = 1.0 if self.p == np.inf else self.p
        return power * self.design.rows.sweep(sweeps.imbalance, self.law.shape, read=[self.state])

    def take_y(self) -> Vector:
        """The current y, safe from later steps until it is taken again."""
        y, self.y, self._spare_y = self.y, self._spare_y, self.y
        return y

    @property
    def split(self) -> Split:
        return Split(*self.state[:4])
