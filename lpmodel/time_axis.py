"""The variable of a polynomial fit: numbers as they are, and dates as days since the earliest one."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import InputError
from .problem import inputs

DAY = np.timedelta64(1, "D")


def _as_dates(t: Any) -> Any:
    """t as datetime64 (in UTC, if it has a time zone), or None if it does not hold dates."""
    if isinstance(t, np.ma.MaskedArray):
        inputs.refuse_where(np.ma.getmaskarray(t), "t has a masked value")
    dtype = getattr(t, "dtype", None)
    if getattr(dtype, "tz", None) is not None:  # pandas
        return t.to_numpy(dtype=f"datetime64[{dtype.unit}]")  # type: ignore[union-attr]
    try:
        array = t if inputs.is_dask(t) else np.asarray(t)
    except ValueError:  # ragged; the check of numbers says so
        return None
    if array.dtype.kind == "O" and array.size and all(isinstance(item, datetime.date) for item in array.flat):
        return np.array([_as_datetime64(item) for item in array.flat]).reshape(array.shape)
    if array.dtype.kind != "M":
        return None
    return array.astype("datetime64[D]") if np.datetime_data(array.dtype)[0] in "YMW" else array


def _as_datetime64(moment: datetime.date) -> np.datetime64:
    if hasattr(moment, "to_datetime64"):  # pandas, which also has NaT
        return moment.to_datetime64()
    if isinstance(moment, datetime.datetime) and moment.tzinfo is not None:
        moment = moment.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(moment)


@dataclass(frozen=True)
class Axis:
    """`origin` is None for numbers."""

    origin: np.datetime64 | None

    @classmethod
    def of(cls, t: Any) -> "Axis":
        dates = _as_dates(t)
        if dates is None or dates.size == 0:
            return cls(None)
        _refuse_nat(dates)
        return cls(np.asarray(dates.min()).flat[0])

    @property
    def description(self) -> str:
        return "t" if self.origin is None else f"days since {np.datetime_as_string(self.origin, unit='auto')}"

    def numbers(self, t: Any) -> Any:
        """t as float64 values of the variable."""
        dates = _as_dates(t)
        if self.origin is None and dates is not None and dates.size:
            raise InputError("this curve was fitted to numbers, so it cannot be called with dates")
        if self.origin is None:
            return inputs.real_array(t if dates is None else np.zeros(dates.shape), "t").astype(np.float64, copy=False)
        if dates is None:
            raise InputError("this curve was fitted to dates, so it must be called with dates (such as datetime64)")
        _refuse_nat(dates)
        # Whole days first: a difference in nanoseconds overflows beyond 292 years.
        days, first_day = dates.astype("datetime64[D]"), self.origin.astype("datetime64[D]")
        return (days - first_day) / DAY + ((dates - days) / DAY - (self.origin - first_day) / DAY)


def _refuse_nat(dates: Any) -> None:
    inputs.refuse_where(dates != dates, "t has a missing date (NaT)")
