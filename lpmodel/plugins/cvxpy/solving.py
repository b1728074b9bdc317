"""Solve a model with `fit` if it is a plain fit, and else with `minimize`."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypedDict

import numpy as np

from ...fitting import fit
from ...minimizing import minimize
from ...result import Record, Result, Solution
from .affine import entries
from .bounds import Tightened
from .lowering import Sum
from .model import Model
from .parts import Part, rows_of


class Options(TypedDict):
    tol: float
    max_iter: int | None
    time_limit: float | None
    verbose: bool
    callback: Callable[[Record], object] | None


class Answer(NamedTuple):
    """`value` is the goal's, less its constant, and `slope` its derivative in the quantity that `result` minimised.

    `terms` has the residuals and the dual of each part that is a term of `result`.
    """

    result: Result | Solution
    value: float
    slope: float
    terms: dict[Part, tuple[np.ndarray, np.ndarray]]


def answer(model: Model, options: Options) -> Answer:
    limits, parts = Tightened(model.bounds, model.constraints), model.goal.parts
    result: Result | Solution
    if found := _as_fit(model):
        main, ridge = found
        rows = rows_of(main, model.columns)._asdict()
        result = fit(**rows, ridge=ridge, bounds=limits.bounds, constraints=limits.constraints, **options)
        root = result.norm if ridge is None else result.objective ** (1 / main.degree)
        value, slope = _raised(main, root)
        terms = {main: (result.residuals, result.dual)}
    else:
        result = minimize(model.objective, bounds=limits.bounds, constraints=limits.constraints, **options)
        value, slope = _raised(parts[0], result.objective) if model.is_power else (result.objective, 1.0)
        terms = {part: (term.residuals, term.dual) for part, term in zip(parts, result.terms, strict=False)}
    of_bounds, of_constraints = limits.multipliers(result.bound_multipliers, result.constraint_multipliers)
    result = replace(result, bound_multipliers=of_bounds, constraint_multipliers=of_constraints)
    return Answer(result, value, slope, terms)


def _raised(part: Part, norm: float) -> tuple[float, float]:
    """factor·norm^degree, and its derivative."""
    root = np.float64(norm)
    with np.errstate(over="ignore", under="ignore"):
        return float(part.factor * root**part.degree), float(part.factor * part.degree * root ** (part.degree - 1))


def _as_fit(model: Model) -> tuple[Part, np.ndarray | None] | None:
    """The data term and the ridge, if the model is nothing else under linear constraints."""
    parts = model.goal.parts
    if not parts or model.columns.row(model.goal.linear).any():
        return None
    if any(isinstance(restriction.body, Sum) for restriction in model.restrictions):
        return None
    main = next((part for part in parts if not _is_ridge(part)), parts[0])
    others = [part for part in parts if part is not main]
    if main.delta is not None or not all(map(_is_ridge, others)):
        return None
    if not others:
        return (main, None) if main.quantile not in (None, 0, 1) else None
    if not (main.is_sum or main.p == np.inf):
        return None
    ridge = np.zeros(model.columns.count)
    for part in others:
        rows, columns, values = entries(model.columns.matrix(part.residual))
        np.add.at(ridge, columns, part.factor / main.factor * part.above[rows] * (part.scale[rows] * values) ** 2)
    return (main, ridge) if ridge.any() else None


def _is_ridge(part: Part) -> bool:
    squares = part.p == part.degree == 2 and part.source is None and np.array_equal(part.above, part.below)
    return squares and not part.residual.offset.any() and part.is_coordinatewise
