"""The papers' interest rates, from FRED's series DPRIME."""

import codecs
import csv
import io
import math
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np

from lpmodel import InputError

FIRST_DAY, DAYS = date(1955, 9, 30), 10_958
_HOLIDAY = ("", ".")
_ADVICE = "Use the CSV file of https://fred.stlouisfed.org/series/DPRIME as downloaded, with its whole date range."


def read(path: Path) -> np.ndarray:
    """The rates of the 10,958 weekdays from 30 September 1955. Holidays are 0: only that gives the papers' figures."""
    try:
        return _select(dict(_days(path.read_bytes())))
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: {error}. {_ADVICE}") from error


def _days(content: bytes) -> Iterator[tuple[date, float]]:
    encoding = "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    text = content.decode(encoding, errors="replace")
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=max(",;\t", key=text.count), skipinitialspace=True)
    seen, in_header = set[date](), True
    for row in rows:
        cells = [cell.strip() for cell in row]
        if not any(cells) or (in_header and not cells[0][:1].isdigit()):
            continue
        in_header = False
        try:
            day, rate = _parse(cells)
        except ValueError:
            found = ",".join(row)[:60]
            raise ValueError(f"line {rows.line_num} should be like '1955-09-30,3.25', but is {found!r}") from None
        if day in seen:
            raise ValueError(f"line {rows.line_num} repeats the date {day}")
        seen.add(day)
        yield day, rate


def _parse(cells: list[str]) -> tuple[date, float]:
    day, value, *rest = cells
    rate = 0.0 if value in _HOLIDAY else float(value)
    if any(rest) or not math.isfinite(rate):
        raise ValueError
    return date.fromisoformat(day), rate


def _select(rates: dict[date, float]) -> np.ndarray:
    if not rates:
        raise ValueError("it has no rows of a date and a rate")
    weekdays = np.busday_offset([FIRST_DAY], np.arange(DAYS)).tolist()
    if missing := [day for day in weekdays if day not in rates]:
        raise ValueError(
            f"the papers use all {DAYS:,} weekdays from {FIRST_DAY} to {weekdays[-1]}, holidays too, "
            f"but it lacks {len(missing):,} of them, the first being {missing[0]}"
        )
    chosen = np.array([rates[day] for day in weekdays])
    if (blank := np.count_nonzero(chosen == 0)) > DAYS // 10:
        raise ValueError(f"{blank:,} of the {DAYS:,} days have no rate, which is too many to be holidays")
    return chosen
