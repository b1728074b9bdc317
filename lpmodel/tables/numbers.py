"""Numbers as people write them: 1,234.5, 1.234,5, 1 234,5, (12), 12-, $12, 12 kg."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .cells import MISSING, clean
from .model import Entry, Reading, Table

_TYPOGRAPHY = str.maketrans("−–－＋．，’", "---+.,'")
_CURRENCY = r"[A-Z]{0,2}[$€£¥￥₹₩₽₺₪]|USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|INR"
_PARTS = re.compile(
    rf"(?P<before>[-+(]?) ?(?P<currency>{_CURRENCY})? ?(?P<sign>[-+(]?) ?"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*[\d.,])?)(?P<exponent>[eE][-+]?\d+)?"
    r"(?P<after>\)|-(?!\w))? ?(?P<unit>[^\d\s()_.,:+\-][^\d\s()]{0,11})?(?P<close>\)?)"
)
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_SEPARATOR = re.compile(r"[.,' ]")
_LONGEST = 400
_EVIDENCE_ROWS = 1000
_PLAIN_MISSING = MISSING | {text.upper() for text in MISSING}


def _notation(mark: str, grouping: str) -> re.Pattern[str]:
    # Groups of three, or India's twos before a last three. A leading zero is never grouped: 0,123 is a fraction.
    whole = rf"\d*|(?!0)\d{{1,3}}([{grouping}' ])(?:(?:\d{{3}}\1)*|(?:\d\d\1)+)\d{{3}}"
    return re.compile(rf"(?:{whole})(?:[{mark}]\d*)?")


_NOTATIONS = {".": _notation(".", ","), ",": _notation(",", ".")}


class Number(NamedTuple):
    """`values` maps each decimal mark under which the text is a number to that number."""

    values: dict[str, float]
    unit: str


def parse(text: str) -> Number | None:
    """The readings of a cleaned cell, or None if it is no number."""
    parts = _PARTS.fullmatch(text.translate(_TYPOGRAPHY)) if len(text) <= _LONGEST else None
    if not parts:
        infinite = text.lower().lstrip("+-−") in ("inf", "infinity", "∞")
        return Number(dict.fromkeys(_NOTATIONS, np.inf), "") if infinite else None
    sign = _SIGNS.get(parts["before"] + parts["sign"] + (parts["after"] or "") + parts["close"])
    values = {}
    for mark, notation in _NOTATIONS.items():
        if sign is not None and notation.fullmatch(parts["digits"]):
            whole, _, fraction = parts["digits"].partition(mark)
            values[mark] = float(f"{sign}{_SEPARATOR.sub('', whole)}.{fraction}{parts['exponent'] or ''}")
    return Number(values, (parts["currency"] or "") + (parts["unit"] or "")) if values else None


def _proven_mark(cell: object) -> str | None:
    """The decimal mark, if this cell is a number under only one."""
    number = parse(clean(cell)) if isinstance(cell, str) else None
    return next(iter(number.values)) if number and len(number.values) == 1 else None


def plain(cells: list[str], reading: Reading) -> np.ndarray | None:
    """The quick way through a column of bare numbers, with NaN where missing; None if it needs a closer look."""
    joined = "".join(cells)
    if "_" in joined or not joined.isascii():
        return None
    absent = _PLAIN_MISSING.union(reading.missing)
    mark = "," if "," in joined else "."
    marked = (cell for cell in cells if mark in cell and cell not in absent)
    try:
        values = np.array([np.nan if cell in absent else float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return None
    if mark == "," and "." in joined and any("." in cell and cell not in absent for cell in cells):
        return None
    if reading.decimal:
        return values if reading.decimal == mark or not any(marked) else None
    return values if mark not in joined or any(map(_proven_mark, marked)) else None


def convert(name: str, entries: list[Entry], parsed: list[Number | None], table: Table, reading: Reading) -> list:
    """The values of a column's distinct cells under one decimal mark. `parsed` is None for cells stored as numbers."""
    written = [(entry, number) for entry, number in zip(entries, parsed, strict=True) if number]
    _check_unit(name, entries, [number.unit if number else "" for number in parsed], reading)
    mark = _decimal_mark(name, written, table, reading)
    return [number.values[mark] if number else entry.cell for entry, number in zip(entries, parsed, strict=True)]


def _check_unit(name: str, entries: list[Entry], units: list[str], reading: Reading) -> None:
    example = dict(zip(reversed(units), reversed(entries), strict=True))
    # People often put the currency sign on only some of the amounts.
    if len(example) == 2 and any(re.fullmatch(_CURRENCY, unit) for unit in example):
        example.pop("", None)
    if len(example) > 1:
        (usual, _), *_, (rare, _) = Counter(units).most_common()
        raise InputError(
            f"column {name!r} has {example[rare]}, which is not in the same unit as {example[usual]}. "
            "Correct it, or pass --categorical if the values are labels"
        )
    if unit := next(iter(example)):
        reading.notes.append(f"column {name!r} was read as numbers in the unit {unit!r}")


def _decimal_mark(name: str, written: list[tuple[Entry, Number]], table: Table, reading: Reading) -> str:
    against = {mark: next((e for e, number in written if mark not in number.values), None) for mark in _NOTATIONS}
    if reading.decimal:
        if against[reading.decimal]:
            raise InputError(f"column {name!r} has {against[reading.decimal]}, which --decimal does not allow")
        return reading.decimal
    if against["."] and against[","]:
        raise InputError(f"column {name!r} mixes decimal points and commas: {against[',']} and {against['.']}")
    if against["."] or against[","]:
        return "," if against["."] else "."
    doubts = [(entry, number.values) for entry, number in written if number.values["."] != number.values[","]]
    if not doubts:
        return "."
    elsewhere = {_proven_mark(cell) for column in table.columns for cell in column[:_EVIDENCE_ROWS].tolist()} - {None}
    if len(elsewhere) == 1:
        return str(elsewhere.pop())
    entry, values = doubts[0]
    # Programs that group thousands with points separate fields with semicolons, or now and then with tabs.
    if not elsewhere and table.delimiter != ";" and not any("," in str(entry.cell) for entry, _ in doubts):
        if table.delimiter != ",":
            reading.notes.append(f"column {name!r}: read {entry} as {values['.']:g}; if not, pass --decimal comma")
        return "."
    raise InputError(
        f"column {name!r} has {entry}, which can mean {values['.']:.15g} or {values[',']:.15g}. "
        "Pass --decimal point for the first or --decimal comma for the second"
    )
