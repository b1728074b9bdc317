"""The builders: an ℓp term over any residuals, a block for A x ≈ b, and a whole model."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from ...errors import InputError
from ...problem import inputs
from ...problem.alignment import warn_of_reordered_columns, warn_of_reordered_rows
from ...problem.checking import Fit, check_fit, check_quantile
from ...problem.kinds import Matrix
from . import arguments
from .arguments import Data
from .growth import watch
from .term import DEFAULT_SCALE, Term, Value, value_or_zero


def lp_term(
    residuals: Any,
    p: float | str,
    *,
    weights: Any = None,
    sigma: Any = None,
    quantile: float = 0.5,
    scale: float = DEFAULT_SCALE,
) -> BlockData:
    """A block that measures any Pyomo expressions in the ℓp norm.

    Parameters
    ----------
    residuals
        Linear or nonlinear expressions: an iterable, a mapping, or an indexed component. The last two lend
        their keys to the block's rows, which are otherwise 0, 1, 2, … A component must have all its entries by now:
        with `pyomo.dae`, discretise first.
    p
        A real number of at least 1, or ``"inf"``. The block is linear at 1 and ∞.
    weights, sigma
        One value per residual, as in `lpmodel.fit`: numbers or mutable Params.
    quantile
        From 0 to 1. Positive residuals count 2·quantile times, and negative ones 2·(1 − quantile) times.
    scale
        The typical size of a weighted residual at the solution. It helps the solver, and changes no value.
        If it is not given, ``SolverFactory("lpmodel")`` takes it from the residuals.

    Returns
    -------
    pyomo.environ.Block
        With variables ``u, v ≥ 0``, the constraints ``split`` (u − v equals the residual), the expressions
        ``loss`` and ``norm``, and ``residual_norm()``. ``loss`` and ``norm`` are exact when minimised and otherwise
        upper bounds; ``residual_norm()`` is always the true norm.
    """
    p, quantile, scale = inputs.power(p), check_quantile(quantile, ends=True), _checked_scale(scale)
    rows = arguments.expressions(residuals, "residuals")
    keys, labelled = list(rows), arguments.is_keyed(residuals)
    if not labelled:
        warn_of_reordered_rows(residuals, weights, sigma)
    weights, sigma = _data(weights, "weights", keys, labelled), _data(sigma, "sigma", keys, labelled)
    block = pyo.Block(concrete=True)
    start = np.array([value_or_zero(row) for row in rows.values()])
    Term(block, rows, start, p, quantile, weights, sigma, scale, [])
    watch(block, residuals)
    return block


def lp_block(
    A: Any,
    b: Any,
    p: float | str,
    x: Any = None,
    *,
    weights: Any = None,
    sigma: Any = None,
    quantile: float = 0.5,
    ridge: Any = 0.0,
    bounds: Any = None,
    constraints: Any = (),
    scale: float = DEFAULT_SCALE,
) -> BlockData:
    """A block that measures b − A x in the ℓp norm.

    Parameters
    ----------
    A, b
        Arrays (A may be sparse), or Params or mappings indexed by (row, column) and by row. Mutable Params stay
        mutable.
    p
        A real number of at least 1, or ``"inf"``. The block is linear at 1 and ∞.
    x
        The coefficients: an indexed Var, or a sequence of variables or expressions. If omitted, the block makes
        its own ``x``. An array's columns follow the order of x's index set; a data frame whose columns are
        x's keys is matched by label.
    weights, sigma, ridge
        As in `lpmodel.fit`: numbers or mutable Params. ``loss`` includes the ridge term and ``norm`` does not.
    quantile
        As in `lp_term`.
    bounds, constraints
        As in `lpmodel.fit`. They become the block's ``constraints[which, row]`` and the bounds of its own ``x``.
        Variables passed as `x` keep their bounds, and get the block's constraints ``bounds[column]``.
    scale
        The typical size of a weighted residual at the solution. It helps the solver, and changes no value.
        If it is not given, ``SolverFactory("lpmodel")`` takes it from the residuals.

    Returns
    -------
    pyomo.environ.Block
        As from `lp_term`, with u − v = b − A x.
    """
    quantile, scale = check_quantile(quantile, ends=True), _checked_scale(scale)
    given = None if x is None else arguments.expressions(x, "x")
    A, row_keys, column_keys = arguments.table(
        A,
        arguments.keys_of(b, "b") if arguments.is_keyed(b) else None,
        list(given) if given and arguments.is_keyed(x) else None,
    )
    if row_keys is None:
        warn_of_reordered_rows(A, b, weights, sigma)
    if column_keys is None:
        warn_of_reordered_columns(A, x, ridge)
    A = Data(A, "A")
    matrix = _checked_matrix(A.current())
    rows, columns = row_keys or list(range(matrix.shape[0])), column_keys or list(range(matrix.shape[1]))
    for name, size, wanted in (("x", len(given or columns), matrix.shape[1]), ("b", len(rows), matrix.shape[0])):
        if size != wanted:
            raise InputError(f"{name} has {size} entries, but A has shape {matrix.shape}")
    per_row = {"b": b, "weights": weights, "sigma": sigma}
    b, weights, sigma = (_data(value, name, rows, row_keys is not None) for name, value in per_row.items())
    ridge = _data(ridge, "ridge", columns, column_keys is not None)
    problem = check_fit(matrix, b.current(), p, ridge=ridge.current(), bounds=bounds, constraints=constraints)

    block = pyo.Block(concrete=True)
    coefficients = _add_coefficients(block, given, columns, problem)
    _add_constraints(block, coefficients, problem)
    entries = matrix.astype(np.float64, copy=False) if A.symbols is None else A.symbols.reshape(matrix.shape)
    residuals = dict(zip(rows, linear_rows(-entries, coefficients, b.entries(len(rows))), strict=True))
    start = problem.b - matrix @ np.array([value_or_zero(item) for item in coefficients])
    penalties = zip(ridge.entries(len(columns)), coefficients, strict=True)
    penalised = [(factor, item) for factor, item in penalties if not isinstance(factor, float) or factor > 0]
    Term(block, residuals, np.asarray(start), problem.p, quantile, weights, sigma, scale, penalised)
    watch(block, per_row["b"])
    return block


def build_model(A: Any, b: Any, p: float | str, *, quantile: float = 0.5, **problem: Any) -> pyo.ConcreteModel:
    """The whole fit as a Pyomo model.

    Parameters
    ----------
    A, b, p, **problem
        As for `lp_block`, without `x`.
    quantile
        As in `lpmodel.fit`: strictly between 0 and 1.

    Returns
    -------
    pyomo.environ.ConcreteModel
        With the block ``fit``, whose coefficients are ``fit.x``, and an ``objective`` that minimises ``fit.loss``.
    """
    model = pyo.ConcreteModel(name="lpmodel")
    model.fit = lp_block(A, b, p, None, quantile=check_quantile(quantile, ends=False), **problem)
    model.objective = pyo.Objective(expr=model.fit.loss)
    return model


def linear_rows(matrix: Matrix, x: list[Value], constants: list[Value]) -> Iterator[pyo.NumericValue]:
    """The expressions constants + matrix @ x."""
    plain = all(isinstance(item, pyo.NumericValue) and item.is_variable_type() for item in x)
    for constant, (columns, values) in zip(constants, arguments.sparse_rows(matrix), strict=True):
        pairs = zip(values, [x[j] for j in columns], strict=True)
        if plain:
            yield LinearExpression([constant, *map(MonomialTermExpression, pairs)])
        else:
            yield constant + pyo.quicksum(value * item for value, item in pairs)


def _data(value: Any, name: str, keys: list[Hashable], labelled: bool) -> Data:
    return Data(arguments.in_order(value, name, keys, labelled), name)


def _checked_scale(scale: float) -> float:
    if inputs.positive(scale, "scale") == np.inf:
        raise InputError("scale must be finite")
    return scale if scale is DEFAULT_SCALE else float(scale)


def _checked_matrix(A: Any) -> Matrix:
    matrix = inputs.matrix(A, "A")
    arguments.require_room(matrix.shape[0])
    arguments.require_room(matrix.shape[0], arguments.count_entries(matrix))
    inputs.require_finite(matrix, "A")
    return matrix


def _add_coefficients(
    block: BlockData, given: dict[Hashable, Value] | None, columns: list[Hashable], problem: Fit
) -> list[Value]:
    """The block's own x within the bounds, or else the user's x, with the bounds as constraints."""
    limits = dict(zip(columns, zip(problem.lower.tolist(), problem.upper.tolist(), strict=True), strict=True))
    if given is None:
        start = dict(zip(columns, np.clip(0.0, problem.lower, problem.upper).tolist(), strict=True))
        block.x = pyo.Var(columns, bounds=limits, initialize=start)
        return list(block.x.values())
    rows = zip(limits.items(), given.values(), strict=True)
    _add_limits(block, "bounds", {key: (lower, item, upper) for (key, (lower, upper)), item in rows})
    return list(given.values())


def _add_constraints(block: BlockData, x: list[Value], problem: Fit) -> None:
    rows = {}
    for which, (matrix, lower, upper) in enumerate(problem.constraints):
        arguments.require_room(len(lower), arguments.count_entries(matrix))
        for i, body in enumerate(linear_rows(matrix, x, [0.0] * len(lower))):
            rows[which, i] = (float(lower[i]), body, float(upper[i]))
    _add_limits(block, "constraints", rows)


def _add_limits(block: BlockData, name: str, rows: dict[Any, tuple[float, Value, float]]) -> None:
    relations = {
        key: (body, lower) if lower == upper else (lower, body, upper)
        for key, (lower, body, upper) in rows.items()
        if np.isfinite(lower) or np.isfinite(upper)
    }
    if relations:
        block.add_component(name, pyo.Constraint(list(relations), rule=relations))
