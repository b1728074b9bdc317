"""The levels of a column of labels."""

import numpy as np

from ...errors import InputError
from .cells import fold, label
from .model import Entry, Reading


def spelling(text: str) -> str:
    """What North, NORTH and North. have in common."""
    return fold(text).rstrip(".")


def categories(
    name: str, entries: list[Entry], counts: np.ndarray, reading: Reading
) -> tuple[tuple[str, ...], np.ndarray]:
    """The sorted levels, and the level of each entry."""
    labels = [label(entry.cell) for entry in entries]
    commonest: dict[str, int] = {}
    for index in np.argsort(-counts, kind="stable") if reading.spellings != "keep" else ():
        usual = commonest.setdefault(spelling(labels[index]), index)
        if labels[usual] != labels[index] and reading.spellings is None:
            raise InputError(
                f"column {name!r} has both {entries[usual]} and {entries[index]}. "
                "Pass --spellings merge if they are one category, or --spellings keep if they are two"
            )
        labels[index] = labels[usual]
    levels = sorted(set(labels), key=_alphabetical)
    code_of = {level: code for code, level in enumerate(levels)}
    return tuple(levels), np.array([code_of[text] for text in labels])


def _alphabetical(text: str) -> tuple[int, str, str]:
    """Whole numbers by size, then words."""
    return len(text) if text.isdecimal() else 1 << 30, fold(text), text
