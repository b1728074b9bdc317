"""Huber's loss is the ℓ1 row with a spring in series: r = u − v + e, where e = give·y costs e²/(2·give).

The give is Huber's threshold over the term's multiplier, so e is the part of r within that threshold. Its condition is
linearised as de = give·dy + (give·y − e) − e·dkappa, and eliminating de leaves a row of the same form as any other.
"""

import numpy as np

from ....kernels.interior import Arrays


class Softened:
    """D and w are those of the ℓ1 row alone."""

    def __init__(self, state: Arrays, e: np.ndarray, give: np.ndarray, D: np.ndarray, w: np.ndarray) -> None:
        self.e, self.give, self.D, self.w = e, give, D, w
        self.y = (state[3] - state[2]) / 2
        self.share, self.lag = 1 / (1 + give * D), give * self.y - e
        self.pull = e / give - w  # the change of the mass with e, at a fixed r

    @staticmethod
    def start(r: np.ndarray, huber_threshold: np.ndarray, curved: Arrays, width: float) -> np.ndarray:
        """Write e, and return what is left of r for u − v."""
        curved[0][:], curved[1][:] = (
            np.clip(r, -huber_threshold, huber_threshold) * (huber_threshold / (huber_threshold + width)),
            0.0,
        )
        return r - curved[0]

    def linearised(self, mass: float, corner: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float]:
        """D, the changes of y with kappa and of the mass with r, and the mass and corner with the spring's part."""
        e, give, D, w, share = self.e, self.give, self.D, self.w, self.share
        stored = e @ (e / give) / 2
        corner += stored + self.pull @ (share * (give * w - e))
        return share * D, share * (w + D * e), w + self.pull * (share * give * D), mass + stored, corner

    def right_side(
        self, base: np.ndarray, per_mu: np.ndarray, constant: float, constant_per_mu: float
    ) -> tuple[np.ndarray, np.ndarray, float, float]:
        h, share = base - self.y, self.share
        constant += self.pull @ (share * (self.give * h + self.lag))
        constant_per_mu += self.pull @ (share * self.give * per_mu)
        return self.y + share * (h - self.D * self.lag), share * per_mu, constant, constant_per_mu

    def change(self, aimed: np.ndarray, dr: np.ndarray, dkappa: float) -> np.ndarray:
        """de, where `aimed` is the ℓ1 row's y + h."""
        return self.share * (self.give * (aimed - self.y + self.w * dkappa + self.D * dr) + self.lag - self.e * dkappa)
