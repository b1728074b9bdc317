"""Read a constraint so that a row with no variables, such as 0.1 + 0.2 ≤ 0.3, is not false by rounding alone."""

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.unary_operators import NegExpression

from ...problem.problem import FEASIBILITY
from .affine import Affine
from .reader import Reader


def read_body(expression: cp.Expression, reader: Reader) -> Affine:
    """The difference of a constraint's sides. It is exactly zero in the constant rows where they are nearly equal."""
    body = reader(expression)
    sizes = _sizes_of_constants(expression, reader).ravel(order="F")
    rows = np.flatnonzero((body.offset != 0) & np.isfinite(sizes) & (np.abs(body.offset) <= FEASIBILITY * sizes))
    if not len(rows):
        return body
    is_constant = np.ones(len(rows), dtype=bool)
    for block in body.take(rows).blocks.values():
        is_constant &= abs(block).sum(axis=1) == 0
    offset = body.offset.copy()
    offset[rows[is_constant]] = 0.0
    return Affine(body.blocks, offset)


def _sizes_of_constants(expression: cp.Expression, reader: Reader) -> np.ndarray:
    """For each entry of a sum, the absolute values of its summands' constants, added up."""
    if isinstance(expression, AddExpression | NegExpression):
        return sum((_sizes_of_constants(part, reader) for part in expression.args), np.zeros(expression.shape))
    return np.abs(reader(expression).offset).reshape(expression.shape, order="F")
