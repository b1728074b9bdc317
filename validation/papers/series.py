"""The papers' data sets."""

import numpy as np

from .runs import Series


def sinh() -> Series:
    t = -2 + np.arange(40_000) / 10_000
    return Series("Hyperbolic sine", t, np.sinh(t))


def sine() -> Series:
    """The paper says [0, 3π/2], but its figures belong to an interval that ends near 4.71."""
    t = np.linspace(0, 4.71, 150_000)
    return Series("Sine", t, np.sin(t))


def six_points() -> Series:
    return Series("Six points", np.arange(6.0), np.array([0.0, 1, 2, 3, 4, 0]))


def interest_rates(rates: np.ndarray) -> Series:
    return Series("Interest rates", np.linspace(0, 1, len(rates)), rates)


def interpolated(rates: np.ndarray) -> Series:
    """The paper does not say how it got 109,570 rows. Ten linear steps from each day to the next give its figures."""
    days = np.arange(10 * (len(rates) - 1)) / 10
    return Series("Interpolated interest rates", days / days[-1], np.interp(days, np.arange(len(rates)), rates))
