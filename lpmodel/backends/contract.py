"""What every backend is given and gives back.

A backend is one function, ``solve(problem: Normalised, monitor: Monitor, *, options...) -> Candidate``. Its
keyword-only parameters are its options. Nothing it says is trusted: the certificate judges the candidate.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..result import Record, Status


class Explicit(NamedTuple):
    """The normalised problem as plain matrices (dense, or all CSR), for a general-purpose solver.

        minimise  Σ|b − A z|^p + ‖ridge_matrix z + ridge_offset‖²     (at p = ∞ the first term is max|b − A z|)
        subject to  G z ≤ h,  E z = f

    Absent parts have no rows. At z = 0 the residuals have a p-mean of at most about 1.
    """

    A: Any
    b: np.ndarray
    p: float
    ridge_matrix: Any
    ridge_offset: np.ndarray
    G: Any
    h: np.ndarray
    E: Any
    f: np.ndarray


class Split(NamedTuple):
    """The solver's own u, v ≥ 0, with u − v = b − A z, and the multipliers of those two bounds."""

    u: Any
    v: Any
    z_u: Any
    z_v: Any


@dataclass
class Candidate:
    """A point and its multipliers, in normalised coordinates.

    All multipliers belong to N = F^(1/p) (N = F at p = ∞), so with g = ∂N/∂(u + v):

        z_u = g − y,   z_v = g + y,   Aᵀy = ∇(ridge part of N) + Gᵀ·inequality + Eᵀ·equality,   inequality ≥ 0

    and y has the sign of b − A z. Without a ridge term, any common positive factor is harmless.
    Per-row values are NumPy vectors, or the handles of the problem's rows.
    """

    z: np.ndarray
    y: Any = None
    inequality: np.ndarray = field(default_factory=lambda: np.zeros(0))
    equality: np.ndarray = field(default_factory=lambda: np.zeros(0))
    split: Split | None = None
    # The status to report if the certificate finds the point unproven, and a sentence that says why.
    stopped: Status = Status.INACCURATE
    note: str = ""


class Monitor:
    """Keeps the history of a fit, tells the user about it, and watches the limits."""

    def __init__(
        self,
        tol: float,
        max_iter: int | None = None,
        time_limit: float | None = None,
        verbose: bool = False,
        callback: Callable[[Record], Any] | None = None,
    ) -> None:
        self.tol, self.max_iter, self.time_limit = tol, max_iter, time_limit
        self.verbose, self.callback = verbose, callback
        self.history: list[Record] = []
        self.unit = 1.0  # of the normalised norm, in the user's units
        self._started = time.perf_counter()
        self._users_error_state: dict[str, Any] = dict(np.geterr()) if callback else {}

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def iterations_left(self) -> int | None:
        return None if self.max_iter is None else max(self.max_iter - len(self.history), 0)

    @property
    def seconds_left(self) -> float | None:
        return None if self.time_limit is None else max(self.time_limit - self.seconds, 0.0)

    def limit_reached(self) -> Status | None:
        """The user's limit that has run out, if one has."""
        if self.iterations_left == 0:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if self.seconds_left == 0 else None

    def record(self, norm: float, gap: float, step: float) -> None:
        """Note one finished iteration. `norm` is in normalised units; pass NaN for what a solver does not tell."""
        entry = Record(len(self.history) + 1, float(norm * self.unit), float(gap), float(step), self.seconds)
        self.history.append(entry)
        if self.verbose:
            if entry.iteration == 1:
                print(f"{'iter':>5} {'objective^(1/p)':>18} {'gap':>9} {'step':>8} {'seconds':>8}")
            print("{:5d} {:18.11e} {:9.2e} {:8.4f} {:8.3f}".format(*entry), flush=True)
        if self.callback is not None:
            with np.errstate(**self._users_error_state):
                self.callback(entry)

    def inner(self) -> "Monitor":
        """A silent monitor for a subproblem, under the same deadline."""
        return Monitor(self.tol, time_limit=self.seconds_left)
