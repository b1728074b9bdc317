"""A CVXPY problem as the arguments of `minimize`."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.optimize import LinearConstraint

from ...problem.terms import Limit, Objective, loss, norm
from .method import _arguments, _check_leaves, _without_term
from .objective import recognise


class Model(NamedTuple):
    objective: Objective
    bounds: tuple[np.ndarray, np.ndarray]
    constraints: list[LinearConstraint | Limit]


def read(problem: cp.Problem) -> Model:
    """Raises `NotRecognisedError` unless `minimize` can express the problem, which is left as it is."""
    _check_leaves(problem)
    found = recognise(problem.objective)
    given = _arguments(found, *_without_term(problem, found))
    ridge, bounds, constraints = (given.pop(name) for name in ("ridge", "bounds", "constraints"))
    return Model(norm(**given) if ridge is None else loss(**given) + loss(weights=ridge), bounds, constraints)
