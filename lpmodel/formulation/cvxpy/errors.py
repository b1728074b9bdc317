"""The refusal of a problem by ``solve(method="lpmodel")``."""

import cvxpy as cp

from ...errors import InputError


class NotRecognisedError(InputError, cp.SolverError):
    """A CVXPY problem is not one that `lpmodel.minimize` can express; the message names the atom and its place."""
