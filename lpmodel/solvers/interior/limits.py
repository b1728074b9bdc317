"""The inequalities G z + slack = h and equalities E z = f, as they enter the interior-point method."""

from typing import Any

import numpy as np

from ...design.sums import norm
from ...normalise import Normalised

# An equality enters with a weight of this many times the curvature along it; its multiplier has no sign.
_EQUALITY_WEIGHT = 1e6


class Limits:
    """Slacks and multipliers. They live with the n×n system, outside the sweeps."""

    def __init__(self, problem: Normalised, mu: float) -> None:
        self.G, self.h = problem.inequalities.matrix, problem.inequalities.limit
        self.E, self.f = problem.equalities.matrix, problem.equalities.limit
        self.stacked: Any = self.G
        if problem.sparse:
            import scipy.sparse as sp

            self.stacked, self.identity = sp.vstack([self.G, self.E], format="csr"), sp.eye_array(problem.k)
        else:
            self.identity = np.eye(problem.k)
        # A few limits must balance all m rows, so on the central path each counts as several. Counting it as
        # m/k rows would hold z away from it for too long, and then drag many residuals through zero.
        self.weight = max(1.0, problem.m / max(len(self.h), problem.k, 1)) ** 0.5
        self._least_curvature = problem.column_length**2
        self.count = self.weight * len(self.h)
        self.slack = np.maximum(self.h, 0) + 1
        self.lam, self.nu = self.weight * mu / self.slack, np.zeros(len(self.f))
        self.reported, self.equality_weight = self.lam, np.zeros(len(self.f))
        self.d_slack, self.d_lam, self.d_nu = 0 * self.slack, 0 * self.lam, 0 * self.nu

    def advance(self, primal: float, dual: float, barrier: float) -> None:
        self.slack = self.slack + primal * self.d_slack
        self.lam, self.nu = self.lam + dual * self.d_lam, self.nu + dual * self.d_nu
        self.reported = np.maximum(self.lam, 0)
        if barrier > 0:
            self.lam = self.weight * barrier / self.slack

    def measure(self, z: np.ndarray) -> tuple[float, float, np.ndarray, float]:
        """The worst violation, Σ multiplier·(limit − value), the multipliers' pull on z, and its size."""
        room, self.mismatch = self.h - self.G @ z, self.f - self.E @ z
        # Far from a limit, this difference would be all rounding error.
        self.residual = np.where(np.abs(room - self.slack) > 1e-14 * self.slack, room - self.slack, 0.0)
        violation = max(-room.min(initial=0.0), np.abs(self.mismatch).max(initial=0.0))
        pull = self.reported @ self.G + self.nu @ self.E
        return violation, self.reported @ room + self.nu @ self.mismatch, pull, norm(self.reported) + norm(self.nu)

    def weights(self, H: Any) -> np.ndarray:
        """The weights of the stacked rows in the Newton matrix, whose other part is H."""
        of_inequalities = self.lam / self.slack
        if len(self.f):
            diagonal = H.diagonal() + of_inequalities @ self.G.power(2)
            self.equality_weight = _EQUALITY_WEIGHT * np.maximum(
                1 / (self.E.power(2) @ (1 / diagonal)), self._least_curvature
            )
        return np.concatenate([of_inequalities, self.equality_weight])

    def project(self, dz: np.ndarray) -> None:
        self.reported = np.maximum(self.reported + self.lam / self.slack * (self.G @ dz), 0)
        self.nu = self.nu + self.equality_weight * (self.E @ dz)

    def _offset(self, mu: float, second: float) -> np.ndarray:
        """lam + d_lam at dz = 0."""
        return (self.weight * mu - second * self.d_slack * self.d_lam - self.lam * self.residual) / self.slack

    def pull(self, mu: float, second: float) -> np.ndarray:
        """Gᵀ(lam + d_lam) + Eᵀ(nu + d_nu) at dz = 0."""
        return self._offset(mu, second) @ self.G + (self.nu - self.equality_weight * self.mismatch) @ self.E

    def expand(self, dz: np.ndarray, mu: float, second: float) -> tuple[float, float, float, float, float]:
        """The counterpart of `kernels.interior.expand`."""
        change = self.G @ dz
        self.d_lam = self._offset(mu, second) - self.lam + self.lam / self.slack * change
        self.d_slack, self.d_nu = self.residual - change, self.equality_weight * (self.E @ dz - self.mismatch)
        return (
            (-self.d_slack / self.slack).max(initial=0.0),
            (-self.d_lam / self.lam).max(initial=0.0),
            self.d_slack @ self.lam,
            self.slack @ self.d_lam,
            self.d_slack @ self.d_lam,
        )
