"""Refuse data that would be fitted as numbers without being numbers, by name and with the remedy."""

import datetime
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from ..problem import inputs
from ..text import listing

_ENCODE = "Give each category a column, with pandas.get_dummies(X, drop_first=True) or OneHotEncoder(drop='first')"
_CONVERT = "If the values are quantities, convert them with astype(float)"
_REMEDIES = {
    "categories": f"{_ENCODE}. {_CONVERT}",
    "text": f"{_ENCODE}. {_CONVERT}",
    "dates": "Convert them to numbers, such as days by (dates - dates.min()) / numpy.timedelta64(1, 'D')",
    "durations": "Convert them to numbers, such as days by durations / numpy.timedelta64(1, 'D')",
}
# How the names of types start in NumPy, pandas, Polars and Arrow, in lower case.
_TYPE_NAMES = {
    "categories": ("categor", "enum", "dictionary", "interval"),
    "text": ("str", "large_string", "bytes"),
    "durations": ("timedelta", "duration"),
    "dates": ("date", "time", "period"),
}
_OBJECT_TYPES: dict[str, Any] = {
    "text": str | bytes,
    "durations": datetime.timedelta | np.timedelta64,
    "dates": datetime.date | datetime.time | np.datetime64,
}


def require_numbers(data: Any, name: str, encodable: bool = True) -> None:
    """Raise if a table or vector has masked values, categories, text, dates or durations. Other faults pass.

    A response is not `encodable`: it cannot be split into a column for each category.
    """
    if isinstance(data, np.ma.MaskedArray):
        try:
            inputs.refuse_masked(np.ma.atleast_1d(data), name)
        except InputError as error:
            raise InputError(f"{error}. Leave out the masked rows, or fill them in") from None
    found: dict[str, list[str]] = {}
    for label, kind in _kinds(data):
        if kind:
            found.setdefault(kind, []).append(label)
    complaints = []
    for kind, labels in found.items():
        where = f" in column{'s' * (len(labels) > 1)} {listing(labels)}" if labels[0] else ""
        remedy = _CONVERT if _ENCODE in _REMEDIES[kind] and not encodable else _REMEDIES[kind]
        complaints.append(f"{name} has {kind}{where}, and must hold numbers. {remedy}")
    if complaints:
        raise InputError(". ".join(complaints))


def _kinds(data: Any) -> Iterator[tuple[str, str | None]]:
    """Each column's label, which is empty for a vector, and what it holds if that is not numbers."""
    if hasattr(data, "iloc") and hasattr(data, "columns"):
        for index, (label, dtype) in enumerate(zip(data.columns, data.dtypes, strict=True)):
            yield repr(label), _of_objects(data.iloc[:, index]) if str(dtype) == "object" else _of_type(dtype)
    elif hasattr(type(data), "schema"):
        schema = data.schema
        pairs = schema.items() if hasattr(schema, "items") else zip(schema.names, schema.types, strict=True)
        yield from ((repr(label), _of_type(dtype)) for label, dtype in pairs)
    elif str(dtype := getattr(data, "dtype", getattr(data, "type", "object"))) != "object":
        yield "", _of_type(dtype)
    elif isinstance(data, list | tuple) or hasattr(data, "dtype"):
        values = np.asarray(data, dtype=object)
        if values.ndim == 2:
            yield from ((str(index), _of_objects(column)) for index, column in enumerate(values.T))
        else:
            yield "", _of_objects(values.ravel())


def _of_type(dtype: Any) -> str | None:
    name = (dtype.name if isinstance(dtype, np.dtype) else str(dtype)).lower()
    return next((kind for kind, starts in _TYPE_NAMES.items() if name.startswith(starts)), None)


def _of_objects(values: Any) -> str | None:
    types = set(map(type, values))
    return next((kind for kind, bases in _OBJECT_TYPES.items() if any(issubclass(each, bases) for each in types)), None)
