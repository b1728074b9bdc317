"""A user's Pyomo model or CVXPY problem, as the arguments of `minimize`."""

import sys
from typing import NamedTuple

from ..problem.terms import Objective


class Model(NamedTuple):
    kind: str
    objective: Objective
    limits: dict[str, object]


def read_model(given: object) -> Model | None:
    """None for anything else. Whoever holds a model has imported its language, so nobody else pays for that."""
    blocks, cvxpy = sys.modules.get("pyomo.core.base.block"), sys.modules.get("cvxpy")
    if blocks and isinstance(given, blocks.BlockData):
        from ..plugins import pyomo as from_pyomo

        model = from_pyomo.read(given)
        return Model("Pyomo model", model.objective, {"bounds": model.bounds, "constraints": model.constraints})
    if cvxpy and isinstance(given, cvxpy.Problem):
        from ..plugins import cvxpy as from_cvxpy

        problem = from_cvxpy.read(given)
        return Model("CVXPY problem", problem.objective, {"bounds": problem.bounds, "constraints": problem.constraints})
    return None
