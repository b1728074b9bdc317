"""What a sweep returns. Parts from different blocks are joined with `+`, so each kind of result defines its own."""

from collections.abc import Iterable
from functools import reduce
from typing import Any, Generic, TypeVar

import numpy as np

Value = TypeVar("Value", float, np.ndarray)


def join(first: Any, second: Any) -> Any:
    """Tuples join element by element; numbers and arrays add; lists concatenate; None is nothing."""
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, tuple):
        joined = map(join, first, second)
        return type(first)(*joined) if hasattr(first, "_fields") else tuple(joined)
    return first + second


class Largest(Generic[Value]):
    """The elementwise maximum over all blocks."""

    __slots__ = ("value",)

    def __init__(self, value: Value) -> None:
        self.value: Value = value

    def __add__(self, other: "Largest[Value]") -> "Largest[Value]":
        return Largest(np.maximum(self.value, other.value))


def total(parts: Iterable[np.ndarray]) -> np.ndarray:
    """The sum of at least one array."""
    return reduce(np.add, parts)
