"""The interior-point method on sums of terms, each posed as A x + u − v = b, u, v ≥ 0. It factors once an iteration.

After Oliveira and Cantane, "Regressão pela norma Lp via métodos de pontos interiores primais duais". `loop` runs one of
the `methods` on an `iterate`, which consists of a `term` state for each term, the `limits`, and the `borders`.
"""

from functools import partial

import numpy as np

from ....errors import InputError
from ....result import Status
from ... import tuning
from ...routes import Route
from ..contract import Candidate, Monitor
from ..normalised import Normalised
from ..simplex import can_cross_over, cross_over
from .iterate import Iterate
from .loop import iterate
from .methods import METHODS


def solve(problem: Normalised, monitor: Monitor, *, method: str = "predictor-corrector") -> Candidate:
    """If the limits' multipliers start far below their optimum, the steps are short. It then starts at a larger μ."""
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"unknown method {method!r}; choose from {', '.join(map(repr, METHODS))}")
    crossover = partial(cross_over, problem, monitor) if can_cross_over(problem) else None
    broken = np.count_nonzero(problem.h < 0)
    first_mu = min(max(broken / tuning.BROKEN_LIMITS_PER_MU, 1.0), tuning.LARGEST_FIRST_MU)
    for mu in (first_mu, *tuning.DEEPER_MU):
        may_restart = mu != tuning.DEEPER_MU[-1] and monitor.may_retry()
        found = iterate(Iterate(problem, mu=mu), METHODS[method](), monitor, crossover, may_restart=may_restart)
        if found.stopped is not Status.FAILED:
            break
        monitor.begin(Route.DEEPER_START)
        monitor.runs += 1
    return found
