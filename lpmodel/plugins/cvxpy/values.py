"""Evaluate an expression that has been read. CVXPY's own value would use its rounded p."""

from collections.abc import Hashable

import numpy as np

from .affine import Affine, Columns
from .pieces import Greatest, Hubers, Norms, Powers


def evaluate(expression: Affine, x: np.ndarray, columns: Columns) -> np.ndarray:
    return sum((block @ _symbol(key, x, columns) for key, block in expression.blocks.items()), expression.offset)


def _symbol(symbol: Hashable, x: np.ndarray, columns: Columns) -> np.ndarray:
    if isinstance(symbol, Powers):
        r = evaluate(symbol.residual, x, columns)
        return (np.where(r > 0, symbol.above, symbol.below) * np.maximum(np.abs(r) - symbol.dead, 0)) ** symbol.p
    if isinstance(symbol, Hubers):
        size = np.abs(evaluate(symbol.residual, x, columns))
        inside = np.minimum(size, symbol.delta)
        return inside * (2 * size - inside)
    if isinstance(symbol, Greatest):
        return _greatest(evaluate(symbol.options, x, columns), symbol.groups, symbol.count)
    if isinstance(symbol, Norms):
        sizes = _symbol(symbol.sizes, x, columns)
        largest = _greatest(sizes, symbol.groups, symbol.count)
        shares = sizes / np.where(largest > 0, largest, 1.0)[symbol.groups]
        sums = np.bincount(symbol.groups, shares**symbol.p, symbol.count)
        return (largest * sums ** (1 / symbol.p)) ** symbol.degree
    return x[columns.places[symbol]]


def _greatest(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    found = np.full(count, -np.inf)
    np.maximum.at(found, groups, values)
    return found
