"""p-norms that neither overflow nor underflow, and that can be summed block by block."""

import numpy as np

from ...kernels import norms


class Norm:
    """A p-norm, held as largest·total^(1/p). Adding two gives the norm of both vectors together."""

    __slots__ = ("largest", "p", "total")

    def __init__(self, largest: float, total: float, p: float) -> None:
        self.largest = largest
        self.total = total
        self.p = p

    @classmethod
    def of(cls, values: np.ndarray, p: float) -> "Norm":
        largest, total = norms.power_sum(values, p)
        return cls(largest, total, p)

    def __add__(self, other: "Norm") -> "Norm":
        is_larger = self.largest >= other.largest or np.isnan(self.largest)
        big, small = (self, other) if is_larger else (other, self)
        if self.p == np.inf or not 0 < big.largest < np.inf:
            return big
        return Norm(big.largest, big.total + small.total * (small.largest / big.largest) ** self.p, self.p)

    @property
    def value(self) -> np.float64:
        return np.float64(self.largest * self.total ** (1 / self.p))


def norm(values: np.ndarray, p: float = 2.0) -> np.float64:
    return Norm.of(np.asarray(values, np.float64), p).value
