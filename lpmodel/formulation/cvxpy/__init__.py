"""The u−v problem in CVXPY. Importing this also registers ``problem.solve(method="lpmodel")``."""

import cvxpy as cp

from .affine import NotRecognisedError
from .method import solve
from .terms import LpProblem, LpTerm, build_problem, lp_term

__all__ = ["LpProblem", "LpTerm", "NotRecognisedError", "build_problem", "lp_term"]

cp.Problem.register_solve("lpmodel", solve)
