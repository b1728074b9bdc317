"""Times of day and durations, such as 10:05:00, 2:30 PM and 36:10:05.5, as minutes."""

import re
from datetime import timedelta

import numpy as np

from ...errors import InputError
from .model import Entry, Reading

_SIXTY = r"[0-5]\d(?:\.\d+)?"
_CLOCK = re.compile(rf"(-?)(\d{{1,9}}):({_SIXTY})(?::({_SIXTY}))? ?(?:([ap])\.?m\.?)?", re.ASCII | re.IGNORECASE)
_DAY = 24 * 60


def parse(text: str) -> float | None:
    """The minutes in a cleaned cell, or None if it is no time."""
    if not (parts := _CLOCK.fullmatch(text.replace(",", "."))):
        return None
    sign, hours, minutes, seconds, half = parts.groups("")
    if (half and int(hours) > 12) or (seconds and "." in minutes):
        return None
    hour = int(hours) % 12 + 12 * (half in "pP") if half else int(hours)
    return (-1 if sign else 1) * (60 * hour + float(minutes) + float(seconds or 0) / 60)


def written(span: timedelta) -> str:
    """A duration as `parse` reads it."""
    hours, rest = divmod(abs(span), timedelta(hours=1))
    return f"{'-' * (span < timedelta())}{hours}{str(rest).removeprefix('0')}"


def convert(name: str, entries: list[Entry], parsed: list[float], reading: Reading) -> np.ndarray:
    """The minutes of a column's distinct cells."""
    by_colons = {str(entry.cell).count(":"): entry for entry in reversed(entries)}
    if len(by_colons) > 1:
        raise InputError(
            f"column {name!r} has both {by_colons[1]} and {by_colons[2]}, so the first may be hours or minutes. "
            "Write them all as hours:minutes:seconds"
        )
    form = "hours:minutes" if 1 in by_colons else "hours:minutes:seconds"
    # Stopwatches give fractions of a second, and nothing gives fractions of a minute.
    if stopwatch := 1 in by_colons and any(re.search(r"\d[.,]\d", str(entry.cell)) for entry in entries):
        form = "minutes:seconds"
    reading.notes.append(f"column {name!r} was read as {form}, and counts in minutes since 0:00")
    return np.array(parsed) / (60 if stopwatch else 1)


def refuse_midnight(name: str, minutes: np.ndarray) -> None:
    """A clock that runs on through midnight starts again from zero, although the time that it measures does not."""
    steps = np.diff(minutes)
    wraps = steps < -_DAY / 2
    if wraps.any() and (steps[~wraps] >= 0).all() and minutes.max() < _DAY:
        raise InputError(
            f"column {name!r} has times that pass midnight. Write the date before each time, "
            f"or pass --numeric {name!r} if only the time of day matters"
        )
