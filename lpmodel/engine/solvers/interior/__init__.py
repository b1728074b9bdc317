"""The interior-point method on sums of terms, each posed as A x + u − v = b, u, v ≥ 0. It factors once an iteration.

After Oliveira and Cantane, "Regressão pela norma Lp via métodos de pontos interiores primais duais".
"""

from functools import partial

from ....errors import InputError
from ....result import Status
from ..contract import Candidate, Monitor
from ..normalised import Normalised
from ..simplex import finish_on_vertex, has_vertices
from .loop import iterate
from .methods import METHODS
from .point import Iterate

# The method crawls if the limits' multipliers start far below their optimum, as those of high differences do. It then
# starts again from deeper inside.
_RESTARTS = (1e4, 1e8)
# Many broken limits pull the fit far from the start's residuals. The first μ is 1 for each so many, up to the second.
_BROKEN_PER_DEPTH, _MOST_DEPTH = 10, 20.0


def solve(problem: Normalised, monitor: Monitor, *, method: str = "predictor-corrector") -> Candidate:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"unknown method {method!r}; choose from {', '.join(map(repr, METHODS))}")
    finish = partial(finish_on_vertex, problem, monitor) if has_vertices(problem) else None
    depth = min(max(int((problem.h < 0).sum()) / _BROKEN_PER_DEPTH, 1.0), _MOST_DEPTH)
    for mu in (depth, *_RESTARTS):
        found = iterate(Iterate(problem, mu=mu), METHODS[method](), monitor, finish, impatient=mu < _RESTARTS[-1])
        if found.stopped is not Status.FAILED:
            break
    return found
