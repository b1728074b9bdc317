"""Numbers as people write them: 1,234.5, 1.234,5, 1 234,5, (12), 12-, $12, 12 kg, 1.5D+03."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from .cells import clean
from .model import Entry, Reading, Table
from .texts import Texts

_TYPOGRAPHY = str.maketrans("−–－＋．，’", "---+.,'")
_CURRENCY = r"[A-Z]{0,2}[$€£¥￥₹₩₽₺₪]|USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|INR"
_PARTS = re.compile(
    rf"(?P<before>[-+(]?) ?(?P<currency>{_CURRENCY})? ?(?P<sign>[-+(]?) ?"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*[\d.,])?)(?P<exponent>[eEdD][-+]?\d+)?"
    r"(?P<after>\)|-(?!\w))? ?(?P<unit>[^\d\s()_.,:+\-][^\d\s()]{0,11})?(?P<close>\)?)"
)
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_SEPARATOR = re.compile(r"[.,' ]")
_LONGEST = 400
_EVIDENCE_ROWS = 1000
# Fortran's exponent needs a fraction or a sign, since 3d6 and 1D2 are labels.
_LABEL = re.compile(r"\d+[dD]\d+")
_BARE = r"^[-+]?(\d+([eE][-+]?\d+|[dD][-+]\d+)?|\d*[MARK]\d+([eEdD][-+]?\d+)?)$"
_GROUPED = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}([eEdD].*)?$"


def _notation(mark: str, grouping: str) -> re.Pattern[str]:
    # Groups of three, or India's twos before a last three. A leading zero is never grouped: 0,123 is a fraction.
    whole = rf"\d*|(?!0)\d{{1,3}}([{grouping}' ])(?:(?:\d{{3}}\1)*|(?:\d\d\1)+)\d{{3}}"
    return re.compile(rf"(?:{whole})(?:[{mark}]\d*)?")


_NOTATIONS = {".": _notation(".", ","), ",": _notation(",", ".")}


class Number(NamedTuple):
    """`values` maps each decimal mark under which the text is a number to that number."""

    values: dict[str, float]
    unit: str


class Numbers(NamedTuple):
    """A column's values, with its decimal mark where that mattered, and its unit."""

    values: np.ndarray
    mark: str | None
    unit: str


def parse(text: str) -> Number | None:
    """The readings of a cleaned cell, or None if it is no number."""
    parts = _PARTS.fullmatch(text.translate(_TYPOGRAPHY)) if len(text) <= _LONGEST else None
    if not parts or _LABEL.fullmatch(parts["digits"] + (parts["exponent"] or "")):
        infinite = text.lower().lstrip("+-−") in ("inf", "infinity", "∞")
        return Number(dict.fromkeys(_NOTATIONS, np.inf), "") if infinite else None
    sign = _SIGNS.get(parts["before"] + parts["sign"] + (parts["after"] or "") + parts["close"])
    values = {}
    for mark, notation in _NOTATIONS.items():
        if sign is not None and notation.fullmatch(parts["digits"]):
            whole, _, fraction = parts["digits"].partition(mark)
            values[mark] = float(f"{sign}{_SEPARATOR.sub('', whole)}.{fraction}e{(parts['exponent'] or 'e0')[1:]}")
    return Number(values, (parts["currency"] or "") + (parts["unit"] or "")) if values else None


def _proven_mark(cell: str) -> str | None:
    """The decimal mark, if this cell is a number under only one."""
    number = parse(clean(cell))
    return next(iter(number.values)) if number and len(number.values) == 1 else None


def proven_marks(table: Table) -> set[str]:
    """The decimal marks that numbers near the top of a table show."""
    texts = (cell for cells in table.columns for cell in cells[:_EVIDENCE_ROWS].tolist() if isinstance(cell, str))
    return {mark for mark in map(_proven_mark, {text for text in texts if "." in text or "," in text}) if mark}


def plain(name: str, cells: Texts, table: Table, reading: Reading) -> Numbers | None:
    """The quick way through a column of bare numbers, with NaN where missing; None if it needs a closer look."""
    rows, present, mark = np.arange(len(cells)), cells, "."
    values = None if reading.missing else cells.floats()
    if values is None:
        rows, present = cells.present(reading.missing)
        values = present.floats()
    if values is None:
        if not present[:_EVIDENCE_ROWS].matching(_BARE.replace("MARK", ".,")).all():
            return None
        mark = "," if present.matching(",").any() else "."
        if not present.matching(_BARE.replace("MARK", mark)).all():
            return None
        values = (present.replaced(",", ".") if mark == "," else present.replaced("D", "e").replaced("d", "e")).floats()
    if values is None:
        return None
    if (row := _telling_row(present, mark)) is not None:
        (text,) = present[row : row + 1].tolist()
        entry, number = Entry(text, int(table.lines[rows[row]]), table.line_word), parse(text)
        # The careful way names the first cell that --decimal does not allow.
        if number is None or (reading.decimal or mark) != mark:
            return None
        if _decimal_mark(name, [(entry, number)], table, reading) != mark:
            return None
    if len(rows) < len(cells):
        whole = np.full(len(cells), np.nan)
        whole[rows], values = values, whole
    return Numbers(values, None if row is None else mark, "")


def _telling_row(texts: Texts, mark: str) -> int | None:
    """A row that shows `mark` to be a decimal mark, or else the first that has it at all."""
    for some in (texts[:_EVIDENCE_ROWS], texts):
        marked = some.matching(f"[{mark}]")
        proving = marked & ~some.matching(_GROUPED)
        if proving.any():
            return int(proving.argmax())
    return int(marked.argmax()) if marked.any() else None


def convert(name: str, entries: list[Entry], parsed: list[Number | None], table: Table, reading: Reading) -> Numbers:
    """The values of a column's distinct cells under one decimal mark. `parsed` is None for cells stored as numbers."""
    written = [(entry, number) for entry, number in zip(entries, parsed, strict=True) if number]
    unit = _unit(name, entries, [number.unit if number else "" for number in parsed], reading)
    mark = _decimal_mark(name, written, table, reading)
    values = [number.values[mark] if number else entry.cell for entry, number in zip(entries, parsed, strict=True)]
    shown = any(number.values.get(".") != number.values.get(",") for _, number in written)
    return Numbers(np.array(values), mark if shown else None, unit)


def _unit(name: str, entries: list[Entry], units: list[str], reading: Reading) -> str:
    example = dict(zip(reversed(units), reversed(entries), strict=True))
    # People often put the currency sign on only some of the amounts.
    if len(example) == 2 and any(re.fullmatch(_CURRENCY, unit) for unit in example):
        example.pop("", None)
    if len(example) > 1:
        (usual, _), *_, (rare, _) = Counter(units).most_common()
        raise InputError(
            f"column {name!r} has {example[rare]}, which is not in the same unit as {example[usual]}. "
            f"Correct it, or pass --flags {rare or usual!r} if that is a status flag, "
            "or --categorical if the values are labels"
        )
    if unit := next(iter(example)):
        reading.notes.append(f"column {name!r} was read as numbers in the unit {unit!r}")
    return unit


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
    elsewhere = proven_marks(table)
    if len(elsewhere) == 1:
        return elsewhere.pop()
    entry, values = doubts[0]
    if (usual := reading.notations.get(name)) in _NOTATIONS:
        reading.notes.append(
            f"column {name!r}: read {entry} as {values[usual]:g}, as in the fit; if not, pass --decimal"
        )
        return usual
    # Programs that group thousands with points separate fields with semicolons, or now and then with tabs.
    if not elsewhere and table.delimiter != ";" and not any("," in str(entry.cell) for entry, _ in doubts):
        if table.delimiter != ",":
            reading.notes.append(f"column {name!r}: read {entry} as {values['.']:g}; if not, pass --decimal comma")
        return "."
    raise InputError(
        f"column {name!r} has {entry}, which can mean {values['.']:.15g} or {values[',']:.15g}. "
        "Pass --decimal point for the first or --decimal comma for the second"
    )
