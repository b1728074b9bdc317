"""The u−v problem as Pyomo blocks. Importing this also registers ``SolverFactory("lpmodel")``."""

from pkgutil import resolve_name

import pyomo.environ as pyo

from .blocks import build_model, lp_block, lp_term
from .experiments import Estimate, estimate

__all__ = ["Estimate", "build_model", "estimate", "lp_block", "lp_term"]


@pyo.SolverFactory.register("lpmodel", doc="lpmodel's solver for lp terms, and IPOPT for other continuous models")
def _solver(**options: object) -> object:
    """The plugin calls `minimize`, whose backends use this package, so it is loaded by name, as an entry point is."""
    return resolve_name("lpmodel.plugins.pyomo.solver:Solver")(**options)
