"""Numbers that stand for a missing value, such as -999. They are pointed out, and dropped only by --missing."""

import re

import numpy as np

from . import numbers
from .model import Reading

# Runs of nines and the like, the ends of 16-bit and 32-bit integers, and the fill values of climate models and netCDF.
_USUAL = re.compile(
    r"-9|-?(9\.?9[9.]*|99+[78]|7777+|8888+)|-(77+|88+|666+|1111+)|-?3276[678]|65535|-?214748364[78]"
    r"|-?(1|9\.9+\d*|3\.4\d*)e\+[23]\d"
)
# These are rarely the least or the greatest value by chance, however near the others are.
_TELLING = re.compile(r"-99\.?9[9.]*|9999[9.]+|-32768")
_COMMONEST = (-999.0, -9999.0)
# Other codes are known only by being repeated, this many times the range of the real values away from them.
_FAR = 3
# Fewer values than this, such as -1, 0 and 1, are a coding of their own and have no range to stand out from.
_FEWEST_VALUES = 4
# A survey has a few codes at one end: refused, not known, not asked.
_MOST_CODES = 3


def declared(values: np.ndarray, reading: Reading) -> np.ndarray:
    """Where the values are among those of --missing, also when a file has rounded them to single precision."""
    marks = np.array([n.values["."] for n in map(numbers.parse, reading.missing) if n and "." in n.values])
    with np.errstate(over="ignore"):
        single = marks.astype(np.float32)[marks != marks.round()], marks.astype(np.float32)[abs(marks) > 2**53]
    return np.isin(values, np.concatenate([marks, *single]))


def point_out(name: str, values: np.ndarray, reading: Reading) -> None:
    """Make a note of the values that look like codes."""
    if found := sorted({*_at_the_ends(values), *_among_fractions(values)}):
        marks, rows = " ".join(f"{value:.15g}" for value in found), int(np.isin(values, found).sum())
        reading.notes.append(
            f"column {name!r} has {marks.replace(' ', ' and ')} in {rows:,} row{'s' * (rows != 1)}. "
            f"If that marks a missing value, pass --missing {marks}"
        )


def _at_the_ends(values: np.ndarray) -> list[float]:
    if not any(_may_be_code(end, values) for end in (values.min(), values.max())):
        return []
    levels, counts = np.unique(values, return_counts=True)
    ends = {*range(len(levels))[:_MOST_CODES], *range(len(levels))[-_MOST_CODES:]}
    usual = sorted(index for index in ends if _is_usual(levels[index]))
    found = [index for index in usual if _stands_out(levels[index], np.delete(levels, usual), 1)]
    for end in {0, len(levels) - 1} - {*found}:
        if _TELLING.fullmatch(f"{levels[end]:.7g}"):
            found.append(end)
        elif counts[end] > 1 and levels[end] % 1 == 0 and end not in usual:
            found += [end] * _stands_out(levels[end], np.delete(levels, [end, *found]), _FAR)
    return levels[found].tolist()


def _among_fractions(values: np.ndarray) -> list[float]:
    """The commonest codes, where the real values lie on both sides of them but are seldom whole."""
    found = [code for code in _COMMONEST if np.count_nonzero(values == code) > 1]
    return found if found and np.mean(values % 1 == 0) < 0.5 else []


def _is_usual(value: float) -> bool:
    return bool(_USUAL.fullmatch(f"{value:.7g}") or _USUAL.fullmatch(f"{value:.15g}"))


def _may_be_code(value: float, values: np.ndarray) -> bool:
    return _is_usual(value) or (value % 1 == 0 and int(np.count_nonzero(values == value)) > 1)


def _stands_out(value: float, others: np.ndarray, ranges: float) -> bool:
    """Whether a value is the only negative one, or else `ranges` times the range of the sorted others from them."""
    if len(others) < (2 if _is_usual(value) else _FEWEST_VALUES):
        return False
    low, high = float(others[0]), float(others[-1])
    return bool(value < 0 <= low or max(low - value, value - high) > ranges * (high - low))
