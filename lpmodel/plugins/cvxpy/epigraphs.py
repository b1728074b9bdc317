"""Eliminate a variable t that only carries a value: minimising c·t with f(x) ≤ t is minimising c·f(x)."""

from collections import Counter
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from . import convex
from .affine import Affine, entries, is_coordinatewise
from .pieces import is_affine


class Epigraph(NamedTuple):
    """The variable equals `value`, and its constraint has the dual `dual`."""

    variable: cp.Variable
    value: Affine
    constraint: cp.Constraint
    dual: np.ndarray


def eliminated(
    summands: list[tuple[float, Affine]],
    inequalities: dict[cp.Constraint, Affine],
    constraints: list[cp.Constraint],
    nested: set[int],
) -> tuple[list[tuple[float, Affine]], list[Epigraph]]:
    """The objective's summands without such variables. `nested` has the unknowns that stand inside some piece."""
    uses = Counter(variable.id for constraint in constraints for variable in constraint.variables())
    found = []
    for constraint, body in inequalities.items():
        if is_affine(body):
            continue
        for variable in constraint.variables():
            if uses[variable.id] > 1 or variable.id in nested or not (solved := _solved_for(variable, body)):
                continue
            rows, slopes, value = solved
            cost = _cost_of(variable, summands)
            if (cost > 0).all():
                summands = [(factor, scalar.without(variable.id)) for factor, scalar in summands]
                summands.append((1.0, value.mapped(cost[None])))
                dual = np.zeros(len(body))
                dual[rows] = cost / slopes
                found.append(Epigraph(variable, value, constraint, dual))
                break
    return summands, found


def _solved_for(variable: cp.Variable, body: Affine) -> tuple[np.ndarray, np.ndarray, Affine] | None:
    """If body ≤ 0 gives each entry of the variable one least value: its row, its slope there, and that value."""
    block = body.blocks.get(variable.id)
    if block is None or len(body) != variable.size or not is_coordinatewise([block], len(body)):
        return None
    rows, columns, values = entries(block)
    if len(np.unique(columns)) < variable.size or not (values < 0).all() or not np.isfinite(body.offset).all():
        return None
    order = np.argsort(columns)
    rows, slopes = rows[order], -values[order]
    value = body.without(variable.id).take(rows).times(1 / slopes)
    if variable.attributes["bounds"] is not None or variable.is_nonpos():
        return None
    return None if variable.is_nonneg() and not convex.is_nonnegative(value) else (rows, slopes, value)


def _cost_of(variable: cp.Variable, summands: list[tuple[float, Affine]]) -> np.ndarray:
    cost = np.zeros(variable.size)
    for factor, scalar in summands:
        if variable.id in scalar.blocks:
            _, columns, values = entries(scalar.blocks[variable.id])
            np.add.at(cost, columns, factor * values)
    return cost
