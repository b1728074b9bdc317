"""The ridge term R, as it enters the interior-point method."""

import numpy as np

from ...design.sums import norm
from ...normalise import Normalised
from ...problem.checking import exponent


class Ridge:
    """Dividing the objective by p·t^(p − 1) makes the gradient of the rows g, and leaves R the weight `omega`."""

    def __init__(self, problem: Normalised) -> None:
        self._problem = problem
        self.hessian = 2 * (problem.ridge_matrix.T @ problem.ridge_matrix)
        self.move_to(np.zeros(problem.k))

    def move_to(self, z: np.ndarray) -> None:
        terms = self._problem.ridge_terms(z)
        self.root, self._gradient = norm(terms), 2 * (terms @ self._problem.ridge_matrix)

    def least_unit(self, total: float, p: float) -> float:
        """The t at which R/t^p is `total`. The weight is far from linear in t, so a step must not take t below this."""
        return (self.root / total**0.5) ** (2 / p) if p < np.inf else 0.0

    def weigh(self, t: float, total: float, mu: float, p: float) -> None:
        """Set `omega`, its `elasticity` −dlog(omega)/dlog(t), the term's `pull` on z, and its part of the `mass`."""
        if p == np.inf:
            self.omega, self.elasticity, self.mass = total, 0.0, 0.0
        else:
            natural = min(np.float64(t) ** (1 - p) / p, 1e150)
            # Until t is close, t^(1 − p) may be no weight at all. A weight of the order of μ stands in for it.
            standby = mu / p * min(1.0, self._problem.m / self.root**2) if p > 2 and self.root else 0.0
            self.omega = max(natural, standby)
            self.elasticity = (p - 1) * (natural / standby if standby > natural else 1.0)
            self.mass = p * self.omega * self.root**2
        self.pull = self.omega * self._gradient

    def dual_terms(self, t: float, value: float, p: float) -> tuple[float, float, float]:
        """The factor that turns multipliers into those of N; and this term's level and curvature in the bound."""
        power = exponent(p)
        factor = 1 / self.omega if p == np.inf else (t / value) ** (p - 1)
        curvature = (power * self.omega * factor * self.root * value ** (power / 2 - 1)) ** 2 if self.root else 0.0
        return factor, 2 * self.omega * self.root**2, curvature
