"""The refusal of a problem by ``solve(method="lpmodel")``."""

import cvxpy as cp

from ...errors import InputError


class NotRecognisedError(InputError, cp.SolverError):
    """A CVXPY problem is not one that `lpmodel.minimize` can express; the message names the atom and its place."""

    @classmethod
    def about(cls, what: str, culprit: object) -> "NotRecognisedError":
        """`culprit` is the place, in words."""
        return cls(
            f'method="lpmodel" does not recognise {what}, in {culprit}. Call solve() without it to use a conic solver.'
        )
