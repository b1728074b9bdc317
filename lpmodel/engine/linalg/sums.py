"""What a sweep returns. Parts from different blocks are joined with `+`, so each kind defines its own."""

from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np

from ...kernels.norms import power_sum


def join(first: Any, second: Any) -> Any:
    """Tuples join element by element; numbers and arrays add; lists concatenate; None is nothing."""
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, tuple):
        joined = map(join, first, second)
        return type(first)(*joined) if hasattr(first, "_fields") else tuple(joined)
    return first + second


class Largest:
    """The elementwise maximum over all blocks."""

    __slots__ = ("value",)

    def __init__(self, value: Any) -> None:
        self.value = value

    def __add__(self, other: "Largest") -> "Largest":
        return Largest(np.maximum(self.value, other.value))


class Norm:
    """A p-norm, held as top·total^(1/p) so that it neither overflows nor underflows."""

    __slots__ = ("p", "top", "total")

    def __init__(self, top: float, total: float, p: float) -> None:
        self.top, self.total, self.p = top, total, p

    @classmethod
    def of(cls, values: np.ndarray, p: float) -> "Norm":
        top, total = power_sum(values, p)
        return cls(top, total, p)

    def __add__(self, other: "Norm") -> "Norm":
        big, small = (self, other) if self.top >= other.top or self.top != self.top else (other, self)
        if self.p == np.inf or not 0 < big.top < np.inf:
            return big
        return Norm(big.top, big.total + small.total * (small.top / big.top) ** self.p, self.p)

    @property
    def value(self) -> np.float64:
        return np.float64(self.top * self.total ** (1 / self.p))


def norm(values: np.ndarray, p: float = 2.0) -> np.float64:
    """‖values‖_p without overflow."""
    return Norm.of(np.ascontiguousarray(values), p).value


def conjugate(p: float) -> float:
    """q with 1/p + 1/q = 1."""
    return np.inf if p == 1 else 1.0 if p == np.inf else p / (p - 1)


def total(parts: Iterable[np.ndarray]) -> np.ndarray:
    """The sum of at least one array."""
    return reduce(np.add, parts)
