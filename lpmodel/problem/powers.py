"""Scalar formulas in the power p, and powers of two that do not overflow."""

from typing import TypeVar

import numpy as np

Values = TypeVar("Values", float, np.ndarray)


def loss_degree(p: float) -> float:
    """The degree of Σ|r|^p in r. At p = ∞ the loss is max|r|, of degree 1."""
    return 1.0 if p == np.inf else p


def dual_exponent(p: float) -> float:
    """q with 1/p + 1/q = 1."""
    if p == 1:
        return np.inf
    return 1.0 if p == np.inf else p / (p - 1)


def tilt_of(p: float, quantile: float) -> tuple[float, float]:
    """The factors on positive and on negative residuals that turn a p-norm into the norm of a quantile."""
    if quantile == 0.5:
        return 1.0, 1.0
    power = 1 / loss_degree(p)
    return (2 * quantile) ** power, (2 - 2 * quantile) ** power


def raised(base: float, power: float) -> float:
    """base^power, which is infinite where Python would raise OverflowError."""
    try:
        return float(base) ** power
    except OverflowError:
        return np.inf


def times_power_of_two(value: Values, power: float) -> Values:
    """value·2^power, where 2^power alone may be out of range."""
    if power == 0 or power != power:
        return value
    power = min(max(power, -4000.0), 4000.0)
    whole = round(power)
    return np.ldexp(value * 2.0 ** (power - whole), whole)
