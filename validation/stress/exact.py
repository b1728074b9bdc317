"""Arithmetic in which cancellation loses nothing: integers for residuals and rank, 200 digits for the rest."""

import decimal
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

DIGITS = 200
# Below this share of its terms a 200-digit result is zero. The other digits are room for ill-conditioning.
NEGLIGIBLE = Decimal("1e-80")
_MANTISSA_BITS = 53
_PRECISE_BITS = 400
# The product of two remainders fits in an int64.
_PRIME = 2_147_483_629

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def precisely(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Run with `DIGITS` digits, and leave the caller's decimal context alone."""

    @wraps(function)
    def wrapped(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        with decimal.localcontext(prec=DIGITS):
            return function(*arguments, **keywords)

    return wrapped


def decimals(values: np.ndarray) -> np.ndarray:
    """The same numbers, exactly, as an array of Decimal."""
    return np.frompyfunc(Decimal, 1, 1)(values.astype(object))


def length(vector: np.ndarray) -> Decimal:
    return Decimal(vector @ vector).sqrt()


@dataclass(frozen=True)
class Dyadic:
    """The array integers / 2^shift, in Python's unbounded integers."""

    integers: np.ndarray
    shift: int

    @classmethod
    def of(cls, values: np.ndarray) -> "Dyadic":
        """Floats exactly, and Decimals to at least 120 digits."""
        mantissas, exponents = np.frexp(values.astype(float))
        lowest = int(exponents.min(initial=0))
        if values.dtype == object:
            shift = _PRECISE_BITS - lowest
            ratios = (value.as_integer_ratio() for value in values.flat)
            integers = np.array([(top << shift) // bottom for top, bottom in ratios], dtype=object)
            return cls(integers.reshape(values.shape), shift)
        whole = np.ldexp(mantissas, _MANTISSA_BITS).astype(np.int64)
        return cls(whole.astype(object) << (exponents - lowest).astype(object), _MANTISSA_BITS - lowest)

    def __matmul__(self, other: "Dyadic") -> "Dyadic":
        return Dyadic(self.integers @ other.integers, self.shift + other.shift)

    def __sub__(self, other: "Dyadic") -> "Dyadic":
        shift = max(self.shift, other.shift)
        return Dyadic((self.integers << (shift - self.shift)) - (other.integers << (shift - other.shift)), shift)

    def rounded(self) -> np.ndarray:
        """The nearest floats."""
        return (self.integers / (1 << self.shift)).astype(float)

    def rank(self, rows: np.ndarray) -> int:
        """The rank of some rows modulo a large prime: never above the true rank, and almost surely equal to it."""
        rest, rank = (self.integers[rows] % _PRIME).astype(np.int64), 0
        for j in range(rest.shape[1]):
            if rest[:, j].any():
                pivot = rest[rest[:, j].argmax()]
                rest, rank = (rest * pivot[j] - np.outer(rest[:, j], pivot)) % _PRIME, rank + 1
        return rank
