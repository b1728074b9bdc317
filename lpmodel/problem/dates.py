"""Recognise dates, in any of the forms that NumPy, pandas and Python give them."""

import datetime
from typing import Any

import numpy as np

from . import inputs


def as_dates(t: Any, name: str = "t") -> Any:
    """t as datetime64 (in UTC, if it has a time zone), or None if it does not hold dates."""
    if isinstance(t, np.ma.MaskedArray):
        inputs.refuse_masked(t, name)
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
