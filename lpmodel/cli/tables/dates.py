"""Dates as people write them: 2024-01-31, 31/01/2024, 1/31/24 2:30 PM, 31 Jan 2024, 2024-01, 2024Q1."""

import re
from contextlib import suppress
from datetime import datetime, time

import numpy as np

from ...errors import InputError
from .cells import fold
from .model import Entry, Reading
from .texts import Texts

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MONTHS = "january february march april may june july august september october november december"
_MONTH_OF = {name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)}
_CLOCK = re.compile(
    r",?[ t](\d\d?)(:\d\d(?::\d\d(?:[.,]\d+)?)?) ?([ap]m)? ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$", re.ASCII
)
# What `fromisoformat` would misread after a date: a time zone or a serial number as a time, and 12.30 as 12:00:00.3.
_NO_CLOCK = re.compile(r"[-+](?!\d\d:\d\d:)|[^ Tt_]\d+$|.\d\d(:?\d\d)?[.,]")
_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_YEAR, _DAY, _NAME = r"(?P<y>[12]\d{3})", r"(?P<d>\d\d?)(?:st|nd|rd|th)?", r"(?P<m>[a-z]{3,9})"
_ANY_YEAR, _MONTH, _GAP = r"(?P<y>\d{4}|\d\d)", r"(?P<m>\d\d?)", r"(?:[-/., ] ?|\., )"
# Each form with the orders under which it holds; those with a full year first or a month's name hold under all.
_FORMS = [
    (re.compile(pattern, re.ASCII), orders)
    for pattern, orders in (
        (rf"{_YEAR}[-/.年] ?{_MONTH}[-/.月] ?{_DAY}[.日]?", tuple(ORDERS)),
        (rf"{_YEAR}[-/m年]{_MONTH}月?", tuple(ORDERS)),
        (rf"{_MONTH}[-/]{_YEAR}", tuple(ORDERS)),
        (rf"{_YEAR}[- ]?q(?P<q>[1-4])", tuple(ORDERS)),
        (rf"q(?P<q>[1-4])[- ]?{_YEAR}", tuple(ORDERS)),
        (rf"{_DAY}{_GAP}?{_NAME}{_GAP}?{_ANY_YEAR}", tuple(ORDERS)),
        (rf"{_NAME}{_GAP}(?:{_DAY}{_GAP})?{_YEAR}", tuple(ORDERS)),
        (rf"{_YEAR}{_GAP}{_NAME}(?:{_GAP}{_DAY})?", tuple(ORDERS)),
        (rf"{_DAY}[-/.] ?{_MONTH}[-/.] ?{_ANY_YEAR}", ("dmy",)),
        (rf"{_MONTH}[-/.] ?{_DAY}[-/.] ?{_ANY_YEAR}", ("mdy",)),
        (rf"(?P<y>\d\d)[-/.]{_MONTH}[-/.]{_DAY}", ("ymd",)),
    )
]
_LONGEST = 60
_PIVOT = 69  # POSIX's rule for two-digit years
_SERIAL_ZERO = np.datetime64("1899-12-30", "us")
_SERIAL_RANGE = (20_000, 60_000)  # 1954 to 2064
_YEARS = (1800, 2101)
_DATED = {"date", "datum", "fecha"}
_DIGIT_FORMS = ("YYYYMM", "YYYYMMDD", "YYYYMMDDhh", "YYYYMMDDhhmm", "YYYYMMDDhhmmss")
_TIMED = _DATED | {"month", "yearmonth", "yearmon", "yyyymm", "ym", "period", "time", "monat", "mois", "mes"}
_OTHER_PERIODS = {"week", "yearweek", "yyyyww", "quarter", "yyyyqq", "id"}
_FEWEST_DATES = 4
_SAMPLE_ROWS = 1000
_ISO = r"^[1-9]\d{3}-\d\d-\d\d([ T]([01]\d|2[0-3]):\d\d(:[0-5]\d(\.\d{1,6})?)?ZONE)?$"
_ISO_ZONE = r"(Z|[-+][01]\d:[0-5]\d)"


def parse(text: str) -> dict[str, datetime]:
    """The date in a cleaned cell under each order of day, month and year that gives one."""
    if not 6 <= len(text) <= _LONGEST:
        return {}
    if text[4] == "-" and text[7:8] == "-" and not _NO_CLOCK.match(text, len("YYYY-MM-DD")):
        with suppress(ValueError):
            return dict.fromkeys(ORDERS, datetime.fromisoformat(text))
    text = fold(text)
    clock = _CLOCK.search(text)
    weekday = _WEEKDAY.match(text)
    day = text[weekday.end() if weekday else 0 : clock.start() if clock else None]
    readings: dict[str, datetime] = {}
    for form, orders in _FORMS:
        if parts := form.fullmatch(day):
            with suppress(ValueError):
                readings |= dict.fromkeys(orders, datetime.combine(_day(parts.groupdict()), _time(clock)))
    return readings


def _day(parts: dict[str, str]) -> datetime:
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 1900 if year >= _PIVOT else 2000
    month = 3 * int(parts["q"]) - 2 if "q" in parts else _MONTH_OF.get(parts["m"]) or int(parts["m"])
    return datetime(year, month, int(parts.get("d") or 1))


def _time(clock: re.Match[str] | None) -> time:
    if clock is None:
        return time()
    written, rest, half, zone = clock.groups("")
    # From Python 3.14 on, `fromisoformat` would take 24:00 for the start of the same day.
    if int(written) > (12 if half == "am" else 23):
        raise ValueError(f"there is no hour {written}{half}")
    hour = int(written) % 12 + 12 * (half == "pm") if half else int(written)
    return time.fromisoformat(f"{hour:02}{rest}{'Z' if zone.isalpha() else zone}")


def plain(cells: Texts, reading: Reading) -> np.ndarray | None:
    """The quick way through a column of ISO dates, with NaT where missing; None if it needs a closer look."""
    if not cells[:_SAMPLE_ROWS].matching(r"\d{4}-\d\d-").any():
        return None
    rows, present = cells.present(reading.missing)
    for zone in ("", _ISO_ZONE):
        pattern = _ISO.replace("ZONE", zone)
        if present[:1].matching(pattern).any() and present.matching(pattern).all():
            whole, moments = np.full(len(cells), "NaT", dtype="datetime64[us]"), present.moments(bool(zone))
            if moments is not None:
                whole[rows] = moments
                return whole
    return None


def convert(
    name: str, entries: list[Entry], parsed: list[dict[str, datetime]], reading: Reading
) -> tuple[np.ndarray, str | None]:
    """The dates of a column's distinct cells under the one order that fits them all, and that order if it mattered."""
    order = _order(name, entries, parsed, reading)
    moments = [readings[order] for readings in parsed]
    zoned = {moment.tzinfo is not None: entry for entry, moment in zip(entries, moments, strict=True)}
    if len(zoned) > 1:
        raise InputError(f"column {name!r} has {zoned[True]} with a time zone, but {zoned[False]} without one")
    if any(str(moment.year) not in fold(str(entry.cell)) for entry, moment in zip(entries, moments, strict=True)):
        reading.notes.append(f"column {name!r}: read two-digit years as {1900 + _PIVOT} to {1999 + _PIVOT}")
    local = np.array([moment.replace(tzinfo=None) for moment in moments], dtype="datetime64[us]")
    if True in zoned:
        local -= np.array([moment.utcoffset() for moment in moments], dtype="timedelta64[us]")
    mattered = any(len(readings) < len(ORDERS) or len(set(readings.values())) > 1 for readings in parsed)
    return local, order if mattered else None


def _order(name: str, entries: list[Entry], parsed: list[dict[str, datetime]], reading: Reading) -> str:
    against = {
        order: next((e for e, r in zip(entries, parsed, strict=True) if order not in r), None) for order in ORDERS
    }
    if reading.date_order:
        if misfit := against[reading.date_order]:
            raise InputError(f"column {name!r} has {misfit}, which is no date under --date-order {reading.date_order}")
        return reading.date_order
    possible = [order for order in ORDERS if not against[order]]
    # 31/01/24 and 31.01.24 are everyday ways to write 31 January, and next to nobody's way to write the year 2031.
    if "ymd" in possible and not any("-" in str(entry.cell) for entry in entries):
        possible.remove("ymd")
    if not possible:
        raise InputError(
            f"column {name!r} has no one order of day and month: {against['dmy']} is not day first, "
            f"and {against['mdy']} is not month first. Correct one, or pass --date-order ymd if years come first"
        )
    for entry, readings in zip(entries, parsed, strict=True):
        if len({readings[order] for order in possible}) > 1:
            if (usual := reading.notations.get(name)) in possible:
                reading.notes.append(
                    f"column {name!r} was read {ORDERS[usual]}, as in the fit; if not, pass --date-order"
                )
                return usual
            flags = " or ".join(f"--date-order {order} ({ORDERS[order]})" for order in possible)
            raise InputError(f"column {name!r} has dates that read more than one way, such as {entry}. Pass {flags}")
    return possible[0]


def from_numbers(name: str, values: np.ndarray, reading: Reading, certain: bool) -> np.ndarray | None:
    """Dates that were saved as numbers: 20240131, 202401, 202401311430, or a spreadsheet's count of days.

    All but the first need a sign that they are dates, unless the column is `certain` to hold them.
    """
    low, high, words = values.min(), values.max(), set(re.findall("[a-z]+", fold(name)))
    moments, form = None, next((form for form in _DIGIT_FORMS if _have_years(low, high, len(form))), "")
    if form:
        named = words & _TIMED and not words & _OTHER_PERIODS
        if certain or named or _show_form(np.unique(values), form, words):
            moments, form = _from_digits(values, len(form)), f"dates of the form {form}"
    elif _SERIAL_RANGE[0] <= low and high <= _SERIAL_RANGE[1] and (certain or words & _DATED):
        moments = _SERIAL_ZERO + (values * 86_400).round().astype("timedelta64[s]")
        form = "a spreadsheet's serial dates"
    if moments is not None:
        reading.notes.append(f"column {name!r} was read as {form}" + ("" if certain else "; --numeric prevents that"))
    return moments


def _have_years(low: float, high: float, digits: int) -> bool:
    scale = 10 ** (digits - len("YYYY"))
    return _YEARS[0] * scale <= low and high < _YEARS[1] * scale


def _from_digits(values: np.ndarray, digits: int) -> np.ndarray | None:
    numbers, positions = np.unique(values, return_inverse=True)
    first_moment = "YYYYMM01000000"[digits:]
    with suppress(ValueError):
        if (numbers % 1 == 0).all():
            texts = (f"{number:.0f}{first_moment}" for number in numbers)
            moments = [datetime.fromisoformat(f"{text[:8]}T{text[8:]}") for text in texts]
            return np.array(moments, dtype="datetime64[us]")[positions]
    return None


def _show_form(numbers: np.ndarray, form: str, words: set[str]) -> bool:
    """Whether some distinct numbers, if they all are dates of this form, are unlikely to be so by chance."""
    if form == "YYYYMMDD":
        return True
    if len(numbers) < _FEWEST_DATES or words & _OTHER_PERIODS:
        return False
    # Serial numbers can pass for one year's months, and quarters end in 01 to 04.
    years, months = np.divmod(numbers, 100)
    return form != "YYYYMM" or bool(years[0] < years[-1] and months.max() > 4)
