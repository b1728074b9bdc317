"""What the two solvers behind the plugin share: the form of their answer, and the refusal of integers."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from ...errors import InputError


@dataclass
class Outcome:
    """How a solve ended, and its last point if it has one.

    `duals`, `at_lower` and `at_upper` are the objective's derivatives with respect to the constraints' limits and
    the variables' bounds, which is Pyomo's convention for either sense.
    """

    termination: pyo.TerminationCondition
    message: str
    backend: str
    iterations: int = 0
    objective: float = np.nan
    variables: list[VarData] = field(default_factory=list)
    values: np.ndarray = field(default_factory=lambda: np.zeros(0))
    at_lower: np.ndarray = field(default_factory=lambda: np.zeros(0))
    at_upper: np.ndarray = field(default_factory=lambda: np.zeros(0))
    constraints: list[ConstraintData] = field(default_factory=list)
    duals: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def optimal(self) -> bool:
        return bool(self.termination == pyo.TerminationCondition.optimal)


def require_continuous(variables: Iterable[VarData]) -> None:
    for variable in variables:
        if not variable.is_continuous():
            raise InputError(
                f'SolverFactory("lpmodel") solves continuous models, and {variable.name} is an integer variable. Fix '
                'or relax it, or use a mixed-integer solver: at p = 1 and ∞, SolverFactory("highs") takes the model'
            )
