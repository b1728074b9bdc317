"""Bounds and linear constraints, and the way from a point that nearly meets them to one that does."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from .exact import NEGLIGIBLE, Dyadic, decimals, length, precisely

# The dual active-set method takes about one step for each limit that ends up active.
_STEPS_PER_LIMIT = 10


@dataclass(frozen=True, eq=False)
class Limits:
    """C x ≥ low. An equality is two opposite rows."""

    C: np.ndarray
    low: np.ndarray

    @classmethod
    def of(cls, n: int, bounds: Any, constraints: Sequence[LinearConstraint]) -> "Limits":
        blocks = [LinearConstraint(np.eye(n), *(bounds or (-np.inf, np.inf))), *constraints]
        C = np.vstack([side for block in blocks for side in (block.A, -block.A)])
        low = np.concatenate([side for block in blocks for side in (block.lb, -block.ub)])
        return cls(C[low > -np.inf], low[low > -np.inf])

    def __len__(self) -> int:
        return len(self.low)

    def shortfalls(self, x: np.ndarray) -> np.ndarray:
        """Positive where a limit is broken."""
        return (Dyadic.of(self.low) - Dyadic.of(self.C) @ Dyadic.of(x)).rounded()

    @precisely
    def repair(self, x: np.ndarray, basis: np.ndarray) -> np.ndarray | None:
        """The nearest x + basis·z that meets every limit to 80 digits, or None if there is none."""
        if (self.shortfalls(x) <= float(NEGLIGIBLE) * (np.abs(self.C) @ np.abs(x.astype(float)))).all():
            return x
        x, C, low = decimals(x), decimals(self.C), decimals(self.low)
        step = _shortest_step(C @ decimals(basis), low - C @ x)
        return None if step is None else x + decimals(basis) @ step


def _shortest_step(G: np.ndarray, needed: np.ndarray) -> np.ndarray | None:
    """The shortest z with G z ≥ needed, by Goldfarb and Idnani's dual active-set method.

    `inverse` is the pseudo-inverse of the active rows, and `prices` holds their multipliers.
    """
    lengths = np.array([length(row) or Decimal(1) for row in G])
    G, needed = G / lengths[:, None], needed / lengths
    z, met = decimals(np.zeros(G.shape[1])), NEGLIGIBLE * needed.max()
    active, inverse, prices = G[:0], G[:0], needed[:0]
    entering, price = int(needed.argmax()), Decimal(0)
    for _ in range(_STEPS_PER_LIMIT * len(G)):
        row = G[entering]
        shares = inverse @ row
        free = row - shares @ active
        room = free @ free
        to_meet = (needed[entering] - row @ z) / room if room > NEGLIGIBLE**2 else Decimal("inf")
        blocking = [(prices[j] / share, j) for j, share in enumerate(shares) if share > NEGLIGIBLE]
        to_release, leaving = min(blocking, default=(Decimal("inf"), 0))
        step = min(to_meet, to_release)
        if step.is_infinite():
            return None
        z, prices, price = z + step * free, prices - step * shares, price + step
        if to_release < to_meet:
            gone = inverse[leaving]
            inverse = inverse - np.outer(inverse @ gone, gone / (gone @ gone))
            active, inverse, prices = (np.delete(held, leaving, axis=0) for held in (active, inverse, prices))
            continue
        inverse = np.vstack([inverse - np.outer(shares, free / room), free / room])
        active, prices = np.vstack([active, row]), np.append(prices, np.array([price]))
        shortfalls = needed - G @ z
        if shortfalls.max() <= met:
            return z
        entering, price = int(shortfalls.argmax()), Decimal(0)
    return None
