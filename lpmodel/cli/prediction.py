"""From a fit to a saved model, and from a saved model to a prediction for every row of a table."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial import Chebyshev

from ..errors import InputError
from ..text import listing
from ..time_axis import Axis
from .dataset import Dataset
from .model_file import Equation, Predictor, SavedModel
from .models import Fit, Model
from .report import origins, power
from .tables import Column, Reading, Table, read_column
from .tables.categories import spelling


def saved(data: Dataset, model: Model, fits: Sequence[Fit]) -> SavedModel:
    dates, reading, series = origins(data), data.reading, fits[0].series
    return SavedModel(
        response=data.y.name,
        p=power(fits[0].result.p),
        predictors=[
            Predictor(each.name, each.kind, list(each.levels), dates.get(each.name), each.notation, each.unit)
            for each in data.predictors
        ],
        domain=None if series is None else series.domain.tolist(),
        fits=[Equation(fit.quantile, bool(fit.result.success), *model.by_predictor(fit)) for fit in fits],
        missing=list(reading.missing),
        flags=list(reading.flags),
        spellings=reading.spellings,
        numbered=reading.header == 0,
    )


def as_in_the_fit(reading: Reading, model: SavedModel) -> Reading:
    """The user's flags for this file, with what the fit's flags and data had settled."""
    if model.numbered and reading.header is None:
        raise InputError(
            "the model was fitted with --header 0, and knows its columns only by their positions. "
            "Pass --header 0 if this file has them in the same places"
        )
    return replace(
        reading,
        missing=(*reading.missing, *model.missing),
        flags=(*reading.flags, *model.flags),
        spellings="keep",  # the model's own levels decide
        every_row=True,
        notations={each.name: each.notation for each in model.predictors if each.notation},
    )


def read_predictors(model: SavedModel, table: Table, reading: Reading) -> dict[int, Column]:
    """The model's columns by position, each read as the kind that it had in the fit."""
    columns: dict[int, Column] = {}
    for predictor in model.predictors:
        try:
            index = table.find(predictor.name)
        except InputError as error:
            raise InputError(f"the model needs the column {predictor.name!r}, but {error}") from None
        if index in columns:
            raise InputError(f"the model needs both {columns[index].name!r} and {predictor.name!r}; the file has one")
        columns[index] = column = read_column(table, index, predictor.name, predictor.kind, reading)
        if column.unit and predictor.unit and column.unit != predictor.unit:
            raise InputError(f"column {column.name!r} is in {column.unit!r}, but was in {predictor.unit!r} in the fit")
    return columns


def predict(model: SavedModel, columns: Sequence[Column], table: Table, unseen: str, notes: list[str]) -> np.ndarray:
    """A row for each of the model's fits and a column for each row of the table, with NaN where there is no answer."""
    predictions = np.outer([fit.intercept for fit in model.fits], np.ones(len(table.lines)))
    for place, (predictor, column) in enumerate(zip(model.predictors, columns, strict=True)):
        coefficients = [np.array(fit.coefficients[place]) for fit in model.fits]
        rows = np.flatnonzero(~column.missing)
        if len(rows) < len(column.missing):
            where = table.where(np.flatnonzero(column.missing).tolist())
            notes.append(f"no prediction for {where}, where {column.name!r} is missing")
        predictions[:, column.missing] = np.nan
        if not len(rows):
            continue
        if predictor.levels:
            codes = _level_positions(predictor, column, model.spellings == "keep", notes)[column.values[rows]]
            _report_unseen(predictor, column, rows[codes < 0], table, unseen, notes)
            predictions[:, rows] += [np.append(each, np.nan)[codes] for each in coefficients]
            continue
        origin = None if predictor.origin is None else np.datetime64(predictor.origin, "us")
        t = Axis(origin).numbers(column.values[rows])
        with np.errstate(over="ignore", invalid="ignore"):
            predictions[:, rows] += [Chebyshev(c, model.domain)(t) if model.domain else c * t for c in coefficients]
        if model.domain and len(outside := rows[(t < model.domain[0]) | (t > model.domain[1])]):
            notes.append(f"on {table.where(outside.tolist())}, the polynomial is used beyond the range of its data")
    if (huge := np.isinf(predictions).any(axis=0)).any():
        notes.append(f"no prediction for {table.where(np.flatnonzero(huge).tolist())}, where it overflows")
    return np.where(huge, np.nan, predictions)


def _level_positions(predictor: Predictor, column: Column, exactly: bool, notes: list[str]) -> np.ndarray:
    """Where each of the column's levels is among the model's, or −1. Another spelling counts if it fits only one."""
    position_of = {level: position for position, level in enumerate(predictor.levels)}
    new = [] if exactly else [level for level in column.levels if level not in position_of]
    keys = [_loosely(level) for level in predictor.levels] if new else []
    counts = Counter(keys)
    by_key = {key: position for position, key in enumerate(keys) if counts[key] == 1}
    if matched := {level: by_key[_loosely(level)] for level in new if _loosely(level) in by_key}:
        pairs = [f"{level!r} for {predictor.levels[position]!r}" for level, position in matched.items()]
        notes.append(f"column {column.name!r}: took {listing(pairs)}")
    position_of |= matched
    return np.array([position_of.get(level, -1) for level in column.levels])


def _loosely(level: str) -> str:
    """Programs write the label 7 as 7.0 in a column that has a missing value."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", spelling(level))


def _report_unseen(
    predictor: Predictor, column: Column, rows: np.ndarray, table: Table, unseen: str, notes: list[str]
) -> None:
    if not len(rows):
        return
    levels = listing([repr(column.levels[code][:60]) for code in dict.fromkeys(column.values[rows].tolist())])
    found = f"column {column.name!r} has {levels} on {table.where(rows.tolist())}, which the fit never saw"
    if unseen == "error":
        known = listing([repr(level[:60]) for level in predictor.levels], most=10)
        raise InputError(f"{found}. It knows {known}. Correct that, or pass --unseen missing to predict nothing there")
    notes.append(f"{found}, so there is no prediction")
