"""The physical units of a term, for models that use ``pyomo.environ.units``. In Pyomo a unit has the value 1."""

import sys
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import pyomo.environ as pyo
from pyomo.core.base.units_container import UnitsError
from pyomo.core.expr.numvalue import NumericValue

Unit: TypeAlias = NumericValue | None


def units_of(expressions: Sequence[NumericValue | float]) -> list[Unit]:
    """Each one's unit. None stands for a pure number, and for an inconsistency, which is left to Pyomo's check."""
    # Asking Pyomo is slow and needs pint, without which there can be no units.
    if "pint" not in sys.modules or not _mention_a_unit(expressions):
        return [None] * len(expressions)
    return list(map(_unit_of, expressions))


def common(units: Sequence[Unit]) -> Unit:
    """The unit that all have, if there is one."""
    return units[0] if len(set(map(str, units))) == 1 else None


def in_unit(value: NumericValue | float, unit: Unit, exponent: float = 1.0) -> NumericValue | float:
    return value if unit is None else value * unit**exponent


def _unit_of(expression: NumericValue | float) -> Unit:
    try:
        unit = pyo.units.get_units(expression)
    except UnitsError:
        return None
    return None if unit is None or str(unit) == "dimensionless" else unit


def _mention_a_unit(expressions: Iterable[NumericValue | float]) -> bool:
    unit_type = type(pyo.units.dimensionless)
    waiting, seen = list(expressions), set()
    while waiting:
        node = waiting.pop()
        if isinstance(node, float | int) or id(node) in seen:
            continue
        seen.add(id(node))
        if isinstance(node, NumericValue) and node.is_expression_type():
            waiting.extend(node.args)
        elif isinstance(node, unit_type) or (hasattr(node, "get_units") and node.get_units() is not None):
            return True
    return False
