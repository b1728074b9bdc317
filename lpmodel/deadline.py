"""The user's time limit, for the work that is not an iteration of a solver.

Setting up has no result to return until it is finished, so it is interrupted: within `interruptible`, each long step
first calls `check`. A proof asks `forbids`, and settles for the bound that it has. Short steps always run, so that a
small problem gets its start and its proof however little time there is.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# A step is long if it is predicted to take this many nanoseconds.
_LONG = 2e7
# A fast machine may beat a predicted time by this factor.
_MOST_OVERESTIMATE = 4.0

_deadline = ContextVar("deadline", default=float("inf"))
_interruptible = ContextVar("interruptible", default=False)


class OutOfTime(Exception):
    """Raised by `check`, for whoever made the work interruptible."""


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    token = _deadline.set(float("inf") if seconds is None else time.perf_counter() + seconds)
    try:
        yield
    finally:
        _deadline.reset(token)


@contextmanager
def interruptible() -> Iterator[None]:
    token = _interruptible.set(True)
    try:
        yield
    finally:
        _interruptible.reset(token)


def left_of(seconds: float, started: float) -> float:
    """What remains of a time limit that began at this reading of `time.perf_counter`."""
    return max(seconds - (time.perf_counter() - started), 0.0)


def forbids(nanoseconds: float) -> bool:
    """Whether a step of this predicted length is long, and the time is up."""
    return nanoseconds >= _LONG and time.perf_counter() >= _deadline.get()


def check(nanoseconds: float) -> None:
    """Raise before a long step that cannot end in time. An unfinished set-up is of no use."""
    if _interruptible.get() and nanoseconds >= _LONG:
        earliest_end = time.perf_counter() + 1e-9 * nanoseconds / _MOST_OVERESTIMATE
        if earliest_end >= _deadline.get():
            raise OutOfTime
