"""The inequalities G z + slack = h and equalities E z = f, as they enter the interior-point method."""

import numpy as np

from ...linalg.matrices import Products
from ...linalg.sums import norm
from ..normalised import Normalised


class Slacks:
    """Slacks and their multipliers, with slack·lam = weight·μ on the central path."""

    def __init__(self, slack: np.ndarray, lam: np.ndarray, weight: np.ndarray | float) -> None:
        self.slack, self.lam, self.weight, self.reported = slack, lam, weight, lam
        self.d_slack, self.d_lam = np.zeros((2, len(slack)))
        self.count = float(np.sum(weight * np.ones(len(slack))))

    def advance(self, primal: float, dual: float, barrier: float) -> None:
        self.slack, self.lam = self.slack + primal * self.d_slack, self.lam + dual * self.d_lam
        self.reported = np.maximum(self.lam, 0)
        if barrier > 0:
            self.lam = self.weight * barrier / self.slack

    def aim(self, mu: float, second: float) -> np.ndarray:
        """What lam + d_lam would be if the slack stayed."""
        return (self.weight * mu - second * self.d_slack * self.d_lam) / self.slack

    def take(self, d_slack: np.ndarray, d_lam: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Adopt a direction. Returns the counterpart of `TermState.expand`."""
        self.d_slack, self.d_lam = d_slack, d_lam
        decreases = (-d_slack / self.slack).max(initial=0.0), (-d_lam / self.lam).max(initial=0.0)
        return np.array(decreases), np.array([d_slack @ self.lam, self.slack @ d_lam, d_slack @ d_lam])


class LinearLimits(Slacks):
    def __init__(self, problem: Normalised, rows: float, mu: float) -> None:
        self.G, self.h = Products(problem.frame.inequalities.matrix), problem.h
        self.E, self.f = Products(problem.frame.equalities.matrix), problem.f
        # A few limits must balance all the rows, so on the central path each counts as several. Counting it as
        # rows/k would hold z away from it for too long, and then drag many residuals through zero.
        weight, slack = max(1.0, rows / max(len(self.h), problem.k, 1)) ** 0.5, np.maximum(self.h, 0) + 1
        super().__init__(slack, weight * mu / slack, weight)
        self.nu, self.d_nu = np.zeros((2, len(self.f)))

    def advance(self, primal: float, dual: float, barrier: float) -> None:
        super().advance(primal, dual, barrier)
        self.nu = self.nu + dual * self.d_nu

    def measure(self, z: np.ndarray) -> tuple[float, float, np.ndarray, float]:
        """The worst violation, Σ multiplier·(limit − value), the multipliers' pull on z, and its size."""
        room, mismatch = self.h - self.G.times(z), self.f - self.E.times(z)
        # Far from a limit, this difference would be all rounding error.
        residual = np.where(np.abs(room - self.slack) > 1e-14 * self.slack, room - self.slack, 0.0)
        self.targets = np.concatenate([residual, mismatch])
        violation = max(-room.min(initial=0.0), np.abs(mismatch).max(initial=0.0))
        spent = self.reported @ room + self.nu @ mismatch
        return violation, spent, self.pull(self.reported), norm(self.reported) + norm(self.nu)

    def pull(self, lam: np.ndarray) -> np.ndarray:
        return self.G.transposed_times(lam) + (self.E.transposed_times(self.nu) if len(self.nu) else 0.0)

    def expand(self, forces: np.ndarray, d_nu: np.ndarray, mu: float, second: float) -> tuple[np.ndarray, np.ndarray]:
        self.d_nu = d_nu
        return self.take(-forces * (self.slack / self.lam), self.aim(mu, second) - self.lam + forces)
