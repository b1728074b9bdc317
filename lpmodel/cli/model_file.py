"""The model file: versioned JSON with all that prediction needs, and with no code and no rows of data."""

import json
import math
import os
from dataclasses import asdict, dataclass
from typing import Any, get_args

import numpy as np

from .. import __version__
from ..errors import InputError
from ..polynomial import MOST_DEGREE
from .tables import Kind

FORMAT, VERSION = "lpmodel model", 1
# Room for ten million coefficients, such as 100,000 categories at 99 quantiles.
MAX_BYTES = 256_000_000
_MOST_QUOTED = 40


@dataclass(frozen=True)
class Predictor:
    """A column as it was read for the fit. `origin` is the date of day 0; the other fields are a `Column`'s."""

    name: str
    kind: Kind
    levels: list[str]
    origin: str | None
    notation: str | None
    unit: str


@dataclass(frozen=True)
class Equation:
    """One fit. Each predictor has a list of coefficients: its slope, one for each level, or a Chebyshev series."""

    quantile: float
    proven: bool
    intercept: float
    coefficients: list[list[float]]


@dataclass(frozen=True)
class SavedModel:
    """A polynomial has a `domain`, which it maps onto [−1, 1]. `numbered` means that the file had no header."""

    response: str
    p: float | str
    predictors: list[Predictor]
    domain: list[float] | None
    fits: list[Equation]
    missing: list[str]
    flags: list[str]
    spellings: str | None
    numbered: bool


def encode(model: SavedModel) -> bytes:
    document = {"format": FORMAT, "version": VERSION, "written_by": f"lpmodel {__version__}"} | asdict(model)
    try:
        data = (json.dumps(document, indent=1, allow_nan=False) + "\n").encode()
    except ValueError:
        raise InputError("--save cannot store this fit, since its coefficients are not finite") from None
    _check_size(len(data), "the model")
    return data


def load(name: str) -> SavedModel:
    try:
        with open(name, "rb") as file:
            _check_size(os.fstat(file.fileno()).st_size, name)
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the model {name}: {error.strerror}") from None
    _check_size(len(data), name)  # a pipe has no size to ask for
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        if FORMAT.encode() in data:
            raise InputError(f"the model {name} is damaged: it is not valid JSON ({error}). Save it again") from None
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{name} is not a model saved by lpmodel fit --save. The order is: lpmodel predict MODEL FILE")
    try:
        if (version := _field(document, "version", int)) > VERSION:
            raise InputError(
                f"the model {name} is of format version {version}, which is newer than this lpmodel reads "
                f"(version {VERSION}). Upgrade lpmodel, or fit and save the model again"
            )
        _require(version >= 1, "version", "is below 1")
        return _model(document)
    except _Damaged as damage:
        raise InputError(f"the model {name} is damaged: {damage}. Save it again") from None


def _check_size(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{name} is larger than the {MAX_BYTES / 1e6:,.0f} MB that a model file may have")


class _Damaged(Exception):
    """What is wrong in a model file."""


def _require(condition: bool, key: str, otherwise: str) -> None:
    if not condition:
        raise _Damaged(f"{key!r} {otherwise}")


def _field(record: dict, key: str, *kinds: type | None) -> Any:
    _require(key in record, key, "is missing")
    return _checked(record[key], key, *kinds)


def _checked(value: Any, key: str, *kinds: type | None) -> Any:
    """A JSON value of one of these types. A float is finite, and may be written as a whole number."""
    if float in kinds and type(value) is int and abs(value) < 1e308:
        value = float(value)
    if (None if value is None else type(value)) not in kinds or (type(value) is float and not math.isfinite(value)):
        raise _Damaged(f"{key!r} cannot hold {value!r:.{_MOST_QUOTED}}")
    return value


def _list(value: Any, key: str, kind: type) -> list:
    return [_checked(item, key, kind) for item in _checked(value, key, list)]


def _items(record: dict, key: str, kind: type) -> list:
    return _list(_field(record, key, list), key, kind)


def _model(document: dict) -> SavedModel:
    predictors = [_predictor(record) for record in _items(document, "predictors", dict)]
    _require(len({each.name for each in predictors}) == len(predictors), "predictors", "has a name twice")
    domain = None if _field(document, "domain", list, None) is None else _items(document, "domain", float)
    if domain is not None:
        _require(len(domain) == 2 and domain[0] < domain[1], "domain", "is not a range")
        _require(len(predictors) == 1 and not predictors[0].levels, "domain", "needs one predictor of numbers or dates")
    fits = [_equation(record, predictors, domain is not None) for record in _items(document, "fits", dict)]
    _require(0 < len(fits) == len({fit.quantile for fit in fits}), "fits", "is empty, or has a quantile twice")
    return SavedModel(
        response=_field(document, "response", str),
        p=_field(document, "p", float, str),
        predictors=predictors,
        domain=domain,
        fits=fits,
        missing=_items(document, "missing", str),
        flags=_items(document, "flags", str),
        spellings=_field(document, "spellings", str, None),
        numbered=_field(document, "numbered", bool),
    )


def _predictor(record: dict) -> Predictor:
    kind, levels, origin = (
        _field(record, "kind", str),
        _items(record, "levels", str),
        _field(record, "origin", str, None),
    )
    _require(kind in get_args(Kind), "kind", f"cannot hold {kind!r:.{_MOST_QUOTED}}")
    _require(bool(levels) == (kind == "category"), "levels", "must be filled for categories, and only for them")
    _require(len(set(levels)) == len(levels), "levels", "has a category twice")
    _require(_is_date(origin) if kind == "date" else origin is None, "origin", "must be a date, and only for dates")
    notation, unit = _field(record, "notation", str, None), _field(record, "unit", str)
    return Predictor(_field(record, "name", str), kind, levels, origin, notation, unit)


def _is_date(text: str | None) -> bool:
    """NumPy also reads "today" and "NaT"."""
    try:
        return text is not None and text[:4].isdecimal() and not np.isnat(np.datetime64(text, "us"))
    except ValueError:
        return False


def _equation(record: dict, predictors: list[Predictor], polynomial: bool) -> Equation:
    coefficients = [_list(each, "coefficients", float) for each in _items(record, "coefficients", list)]
    sizes = [len(each) for each in coefficients]
    if polynomial:
        fitting = len(sizes) == 1 and 0 < sizes[0] <= MOST_DEGREE + 1
    else:
        fitting = sizes == [len(predictor.levels) or 1 for predictor in predictors]
    _require(fitting, "coefficients", "does not match the predictors")
    quantile = _field(record, "quantile", float)
    _require(0 < quantile < 1, "quantile", "is not between 0 and 1")
    return Equation(quantile, _field(record, "proven", bool), _field(record, "intercept", float), coefficients)
