"""The u−v problem in CVXPY. Importing this also registers ``problem.solve(method="lpmodel")``."""

from pkgutil import resolve_name

import cvxpy as cp

from .errors import NotRecognisedError
from .terms import LpProblem, LpTerm, build_problem, lp_term

__all__ = ["LpProblem", "LpTerm", "NotRecognisedError", "build_problem", "lp_term"]


def _solve(problem: cp.Problem, **options: object) -> float:
    """The plugin calls `fit`, whose backends use this package, so it is loaded by name, as an entry point is."""
    return resolve_name("lpmodel.plugins.cvxpy.method:solve")(problem, **options)


cp.Problem.register_solve("lpmodel", _solve)
