"""Status flags, which publishers write after a number: 12.1 p, 12.1 (e), 12.1*."""

import re

from ...text import listing
from . import numbers
from .cells import fold
from .model import Entry, Reading

# Eurostat's letters, in its order. They stand after a space; k, m and bn are left out, since they scale a number.
_LETTERS = r" (?!bn$)(?=.)b?c?d?e?f?n?p?r?s?u?z?"
_KNOWN = rf"{_LETTERS}| ?[*#†‡]{{1,3}}| ?\([A-Za-z]\)| ?\[[A-Za-z]\]| # .*"
_NO_UNITS = {"p", "e", "*", "#"}


def unflagged(name: str, entries: list[Entry], reading: Reading) -> tuple[list[Entry], list[str]]:
    """The entries without their flags, and the note to make if they are then used as numbers."""
    named = "".join(f"| ?{re.escape(flag)}" for flag in reading.flags)
    pattern, absent = re.compile(f"(?:{_KNOWN}{named})$"), reading.absent
    stripped, found, has_bare = [], dict[str, None](), False
    for entry in entries:
        flag = pattern.search(entry.cell, 1) if isinstance(entry.cell, str) else None
        rest = flag.string[: flag.start()] if flag else ""
        if flag and (numbers.parse(rest) or fold(rest) in absent):
            found[flag[0].strip()] = None
            entry = entry._replace(cell="" if fold(rest) in absent else rest)
        else:
            has_bare = has_bare or _is_bare(entry)
        stripped.append(entry)
    # What follows every number is a unit or part of a label, unless it is plainly none or the user says so.
    is_mixed = len(found) > 1 and not _NO_UNITS.isdisjoint(found)
    if not found or not (has_bare or is_mixed or reading.flags):
        return entries, []
    flags = listing([repr(flag[:20]) for flag in found])
    return stripped, [f"column {name!r}: took {flags} after a number for a status flag, and used the number as it is"]


def _is_bare(entry: Entry) -> bool:
    if not isinstance(entry.cell, str):
        return isinstance(entry.cell, float)
    number = numbers.parse(entry.cell)
    return number is not None and not number.unit
