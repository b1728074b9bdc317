"""Lay out tables and lists for a terminal."""

import re
import unicodedata
from collections.abc import Sequence

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Names flush left and figures flush right."""
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    lines = []
    for name, *figures in rows:
        padded = [figure.rjust(width) for figure, width in zip(figures, widths[1:], strict=True)]
        lines.append("  ".join([name + " " * (widths[0] - _width(name)), *padded]).rstrip())
    return "\n".join(lines)


def _width(text: str) -> int:
    """East Asian characters take two places."""
    return len(text) + sum(unicodedata.east_asian_width(character) in "WF" for character in text)


def listing(items: Sequence[str], most: int = 5) -> str:
    """The first few items, for a message."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def numbered(noun: str, numbers: Sequence[int]) -> str:
    """Such as "line 3", or "lines 3, 4"."""
    return f"{noun}{'s' * (len(numbers) > 1)} {listing([str(number) for number in numbers])}"


def printable(text: str) -> str:
    """`text` with the characters that a terminal would obey written out as escapes. Line breaks and tabs stay."""
    return _CONTROL.sub(lambda control: repr(control[0])[1:-1], text)
