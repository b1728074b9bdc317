"""What every backend is given and gives back.

A backend is one function, ``solve(problem: Normalised, monitor: Monitor, *, options...) -> Candidate``. Its
keyword-only parameters are its options. Nothing it says is trusted: the certificate judges the candidate.
"""

import time
from collections.abc import Callable, Iterable
from itertools import count, pairwise, repeat
from typing import Any

import numpy as np

from ...errors import InputError
from ...host import say
from ...problem import inputs
from ...result import Record, Status
from .. import tuning
from ..certificate import Split
from .normalised.forms import Candidate, Explicit

__all__ = ["Candidate", "Explicit", "Monitor", "Split", "checked_monitor", "checked_tolerance"]


class Monitor:
    """Keeps the history of a fit, tells the user about it, and watches the limits. `tol` is the user's."""

    def __init__(
        self,
        tol: float,
        max_iter: int | None = None,
        time_limit: float | None = None,
        verbose: bool = False,
        callback: Callable[[Record], object] | None = None,
        heading: str = "objective",
    ) -> None:
        self.tol = tol
        self.max_iter = max_iter
        self.time_limit = time_limit
        self.verbose = verbose
        self.callback = callback
        self._heading = heading
        self.history: list[Record] = []
        self.route: list[str] = []
        self.report: Callable[[float], float] = float  # from the normalised objective to what the user sees
        self.runs = 0  # of a solver on the user's problem
        self._kept_back = 0.0  # seconds, for the proof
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
        """Less the time of the last iteration, which is kept back for the proof."""
        if self.time_limit is None:
            return None
        return max(self.time_limit - self.seconds - self._kept_back, 0.0)

    def expire(self) -> None:
        """Give up the time that is left, because it is too short for the next step."""
        self._kept_back = np.inf

    def limit_reached(self) -> Status | None:
        """The user's limit that has run out, if one has."""
        if self.iterations_left == 0:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if self.seconds_left == 0 else None

    def may_retry(self) -> bool:
        """All retries of a solve share one budget of runs, beside the user's limits."""
        return self.runs < tuning.MOST_RUNS and not self.limit_reached()

    def begin(self, route: str) -> None:
        """Note that a route of `plan`, or a named backend, starts to run."""
        self.route.append(str(route))

    def record(self, norm: float, gap: float, step: float) -> None:
        """Note one finished iteration. `norm` is the normalised objective; pass NaN for what a solver does not tell."""
        entry = Record(len(self.history) + 1, self.report(norm), float(gap), float(step), self.seconds)
        if self.history and self.seconds_left:
            # The shorter of two, since one may hold a fresh start or a proof of its own.
            times = [record.seconds for record in (*self.history[-2:], entry)]
            self._kept_back = min(later - earlier for earlier, later in pairwise(times))
        self._add(entry)

    def record_finished(self, norms: Iterable[float], gaps: Iterable[float], steps: Iterable[float]) -> None:
        """Note the iterations of a route that has already ended. The norms are as the user sees them."""
        seconds = self.seconds
        for entry in map(Record._make, zip(count(len(self.history) + 1), norms, gaps, steps, repeat(seconds))):
            self._add(entry)

    def _add(self, entry: Record) -> None:
        self.history.append(entry)
        if self.verbose:
            if entry.iteration == 1:
                say(f"{'iter':>5} {self._heading:>18} {'gap':>9} {'step':>8} {'seconds':>8}")
            say("{:5d} {:18.11e} {:9.2e} {:8.4f} {:8.3f}".format(*entry))
        if self.callback is not None:
            with np.errstate(**self._users_error_state):
                self.callback(entry)

    def inner(self) -> "Monitor":
        """A silent monitor for a subproblem, under the same deadline."""
        return Monitor(self.tol, time_limit=self.seconds_left)


def checked_tolerance(tol: Any) -> float:
    if not inputs.positive(tol, "tol") < 1:
        raise InputError(f"tol is a relative gap and must be below 1, not {tol}")
    return float(tol)


def checked_monitor(tol: Any, max_iter: Any, time_limit: Any, verbose: bool, callback: Any, heading: str) -> Monitor:
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of one history entry, not {callback!r}")
    iterations = None if max_iter is None else inputs.count(max_iter, "max_iter")
    seconds = time_limit
    if time_limit is not None and not (inputs.is_number(time_limit) and time_limit == 0):
        seconds = inputs.positive(time_limit, "time_limit")
    return Monitor(checked_tolerance(tol), iterations, seconds, verbose, callback, heading)
