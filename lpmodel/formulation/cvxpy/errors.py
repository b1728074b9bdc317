"""The refusal of a problem by ``solve(method="lpmodel")``."""

import cvxpy as cp

from ...errors import InputError


class NotRecognisedError(InputError, cp.SolverError):
    """``solve(method="lpmodel")`` was given a problem that is not an ℓp regression; the message says why."""

    @classmethod
    def about(cls, what: str, culprit: object) -> "NotRecognisedError":
        text = " ".join(str(culprit).split())
        text = text if len(text) <= 160 else f"{text[:80]} ... {text[-75:]}"
        return cls(
            f'method="lpmodel" does not recognise {what}: {text}. Call solve() without it to use a conic solver.'
        )
