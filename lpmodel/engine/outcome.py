"""What one run of a backend comes to."""

from typing import NamedTuple, Protocol

import numpy as np

from ..problem.problem import Problem
from ..result import Status
from .certificate import Verdict
from .linalg.precise import Precise
from .workspace.coordinates import Coordinates
from .workspace.scales import Pressures

AUXILIARY_TOL = 1e-8


class Outcome(NamedTuple):
    verdict: Verdict
    stopped: Status  # how the backend ended, which is the status unless the verdict is optimal
    note: str
    backend: str
    coordinates: Coordinates
    scale: float
    origin: np.ndarray
    point: Precise  # x before it was rounded
    pressures: Pressures | None = None  # the solver's multipliers of the limits, if it is not proven

    @property
    def status(self) -> Status:
        return Status.OPTIMAL if self.verdict.optimal else self.stopped


class Solve(Protocol):
    """Solves a problem that serves the user's, in silence and with our own method."""

    def __call__(self, problem: Problem, start: np.ndarray | None = None, tol: float = AUXILIARY_TOL) -> Outcome: ...
