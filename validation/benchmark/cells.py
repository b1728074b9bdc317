"""Measurements as the text of table cells."""

from typing import NamedTuple

from ..report.findings import power_label
from .bench import Measurement


class Table(NamedTuple):
    """Rows of text under a header row."""

    title: str
    note: str
    rows: list[list[str]]


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.95 else f"{value:.3g}"


def power(entry: Measurement) -> str:
    return "–" if entry.p is None else power_label(entry.p)


def duration(entry: Measurement) -> str:
    if entry.seconds is None:
        return f"{entry.outcome}: {entry.note}" if entry.note else entry.outcome
    scale, unit = (1e6, "µs") if entry.seconds < 1e-3 else (1e3, "ms") if entry.seconds < 1 else (1, "s")
    text = f"{_rounded(scale * entry.seconds)} {unit}"
    return text if entry.outcome == "finished" else f"{text}, {entry.outcome}"


def error(entry: Measurement) -> str:
    return "–" if entry.error is None else f"{entry.error:.0e}" if entry.error > 1e-15 else "≤1e-15"


def duration_and_error(entry: Measurement) -> str:
    """A short form, for a table with a column for each workload."""
    if entry.outcome in ("not run", "failed"):
        return entry.outcome
    return duration(entry) if entry.error is None else f"{duration(entry)} ({error(entry)})"


def megabytes(size: int | None) -> str:
    return "–" if size is None else f"{size / 1e6:,.{1 if size < 1e7 else 0}f} MB"


def ratio(value: float | None, base: float | None) -> str:
    return f"{_rounded(value / base)}×" if value and base else "–"
