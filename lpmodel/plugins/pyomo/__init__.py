"""``SolverFactory("lpmodel")``, and `read`, which gives a Pyomo model as the arguments of `lpmodel.minimize`."""

from .recognition import Reading, read

__all__ = ["Reading", "read"]
