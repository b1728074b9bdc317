"""Name the Params and fixed variables whose values no solver can use."""

import math
from collections.abc import Iterator
from numbers import Real

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData

from ...errors import InputError


def require_usable_values(model: BlockData) -> None:
    """Raise if the active part of a model uses a mutable Param or a fixed variable that is NaN or infinite."""
    params = (param for param in model.component_objects(pyo.Param) if param.mutable)
    values = [value for param in params for value in param.extract_values_sparse().values()]
    values += [variable.value for variable in model.component_data_objects(pyo.Var) if variable.fixed]
    if not all(math.isfinite(value) for value in values if isinstance(value, Real)):
        require_finite_expressions(model)


def require_finite_expressions(model: BlockData) -> None:
    """The same by a walk through every expression, which also finds plain numbers. Only a limit may be infinite."""
    for component, expression, is_limit in _expressions(model):
        for leaf in _leaves(expression):
            value = leaf if isinstance(leaf, Real) else getattr(leaf, "value", None)
            if isinstance(value, Real) and (math.isnan(value) or (math.isinf(value) and not is_limit)):
                name = leaf.name if isinstance(leaf, ComponentData) else "a number"
                raise InputError(f"{name} is {'NaN' if math.isnan(value) else 'infinite'}, in {component.name}")


def _expressions(model: BlockData) -> Iterator[tuple[ComponentData, object, bool]]:
    """Each with its component, and whether it is the limit on one side."""
    for objective in model.component_data_objects(pyo.Objective, active=True):
        yield objective, objective.expr, False
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        lower, body, upper = constraint.to_bounded_expression()
        yield constraint, body, False
        yield from ((constraint, side, not constraint.equality) for side in (lower, upper))
    for variable in model.component_data_objects(pyo.Var):
        if not variable.fixed:
            yield from ((variable, side, True) for side in (variable.lower, variable.upper))


def _leaves(expression: object) -> Iterator[object]:
    """The numbers, Params and fixed variables in an expression."""
    waiting, seen = [expression], set()
    while waiting:
        node = waiting.pop()
        if not hasattr(node, "args"):
            if getattr(node, "fixed", True):
                yield node
        elif id(node) not in seen:
            seen.add(id(node))
            waiting.extend(node.args)
