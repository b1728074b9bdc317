"""The interior-point method on sums of terms, each posed as A x + u − v = b, u, v ≥ 0. It factors once an iteration.

After Oliveira and Cantane, "Regressão pela norma Lp via métodos de pontos interiores primais duais".
"""

from functools import partial

from ...errors import InputError
from ...normalise import Normalised
from ..contract import Candidate, Monitor
from ..simplex import finish_on_vertex, has_vertices
from .loop import iterate
from .methods import METHODS
from .point import Point


def solve(problem: Normalised, monitor: Monitor, *, method: str = "predictor-corrector") -> Candidate:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"unknown method {method!r}; choose from {', '.join(map(repr, METHODS))}")
    finish = partial(finish_on_vertex, problem, monitor) if has_vertices(problem) else None
    return iterate(Point(problem), METHODS[method](), monitor, finish)
