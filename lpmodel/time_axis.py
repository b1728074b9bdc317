"""The variable of a polynomial fit: numbers as they are, and dates as days since the earliest one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import InputError
from .problem import inputs
from .problem.dates import as_dates

DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Axis:
    """`origin` is None for numbers."""

    origin: np.datetime64 | None

    @classmethod
    def of(cls, t: Any) -> "Axis":
        dates = as_dates(t)
        if dates is None or dates.size == 0:
            return cls(None)
        _refuse_missing(dates)
        return cls(np.asarray(dates.min()).flat[0])

    @property
    def description(self) -> str:
        return "t" if self.origin is None else f"days since {np.datetime_as_string(self.origin, unit='auto')}"

    def numbers(self, t: Any) -> Any:
        """t as float64 values of the variable."""
        dates = as_dates(t)
        if self.origin is None and dates is not None and dates.size:
            raise InputError("this curve was fitted to numbers, so it cannot be called with dates")
        if self.origin is None:
            return inputs.real_array(t if dates is None else np.zeros(dates.shape), "t").astype(np.float64, copy=False)
        if dates is None:
            raise InputError("this curve was fitted to dates, so it must be called with dates (such as datetime64)")
        _refuse_missing(dates)
        # Whole days first: a difference in nanoseconds overflows beyond 292 years.
        days, first_day = dates.astype("datetime64[D]"), self.origin.astype("datetime64[D]")
        return (days - first_day) / DAY + ((dates - days) / DAY - (self.origin - first_day) / DAY)


def _refuse_missing(dates: Any) -> None:
    inputs.refuse_masked(dates, "t")
    inputs.refuse_where(dates != dates, "t has a missing date (NaT)")
