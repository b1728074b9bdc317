"""``problem.solve(method="lpmodel")``, and `read`, which gives a CVXPY problem as the arguments of `minimize`."""

from .model import Model, read

__all__ = ["Model", "read"]
