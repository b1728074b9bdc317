"""What is put before the judge, and what comes back."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..design.rows import Vector
from ..result import KKT

# The relative violation of a limit that is accepted, and that which is only rounding error.
FEASIBILITY, ROUNDED_VIOLATION = 1e-9, 1e-13


class Claim(NamedTuple):
    """A point in the user's coordinates, with hints for its proof."""

    x: np.ndarray
    y: Vector | None
    multipliers: np.ndarray
    split: Any = None
    unit: float = 1.0  # of the split's u and v


@dataclass(frozen=True)
class Verdict:
    x: np.ndarray
    residuals: Vector
    norm: float
    value: float  # N
    objective: float
    lower_bound: float
    allowance: float  # the rounding error of the residuals
    violation: float
    dual: Vector
    multipliers: np.ndarray
    kkt: KKT

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBILITY

    @property
    def gap(self) -> float:
        if not self.feasible:
            return 1.0
        return 0.0 if self.value == 0 else max(0.0, 1 - self.lower_bound / self.value) if self.value < np.inf else 1.0

    def beside(self, other: "Verdict") -> "Verdict":
        """The same, with the lower bound that was proven at another point."""
        bound = min(other.lower_bound, self.value) if self.feasible else other.lower_bound
        return replace(self, lower_bound=max(self.lower_bound, bound))

    def proven(self, tol: float) -> bool:
        return bool(
            self.feasible
            and self.value + self.allowance < np.inf
            and self.value - self.lower_bound <= tol * self.value + self.allowance
        )
