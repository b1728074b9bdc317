"""The u−v problem as Pyomo blocks. Importing this also registers ``SolverFactory("lpmodel")``."""

from . import plugin  # noqa: F401
from .blocks import build_model, lp_block, lp_term

__all__ = ["build_model", "lp_block", "lp_term"]
