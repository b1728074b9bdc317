"""The plain forms in which a normalised problem goes to a solver, and its answer comes back."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....problem.kinds import Matrix, Vector
from ....problem.losses import Loss
from ....problem.problem import TermConstraint
from ....result import Status
from ...certificate import Split, Verdict


class ExplicitTerm(NamedTuple):
    """The loss of r = b − A z.

    `width` is how large the residuals can be expected to get. Rows of zero weight are rows of zeros.
    """

    A: Matrix
    b: np.ndarray
    loss: Loss
    width: float


class Explicit(NamedTuple):
    """The normalised problem as plain matrices (dense or CSR), for a general-purpose solver.

        minimise    the terms whose `loss.constraint` is OBJECTIVE  +  cost·z
        subject to  the terms of constraint j  +  term_constraints[j].cost·z  ≤  term_constraints[j].limit
                    G z ≤ h,     E z = f

    An absent cost is None, and absent limits have no rows. At z = 0 each row has a share of at most about 1 in the
    objective, or in its constraint. If the objective is a single norm, its rate is 1 and its residuals' p-mean about 1.
    """

    terms: list[ExplicitTerm]
    cost: np.ndarray | None
    term_constraints: tuple[TermConstraint, ...]
    G: Matrix
    h: np.ndarray
    E: Matrix
    f: np.ndarray
    is_single_norm: bool


def _nothing() -> np.ndarray:
    return np.zeros(0)


@dataclass
class Candidate:
    """A point and its multipliers, in normalised coordinates.

    Each term has its y, which is the derivative of its value with respect to r. In a term constraint, y is multiplied
    by that constraint's entry ω of `term_multipliers`.

        Σ Aᵀy = cost + Σ ω·(the constraint's cost) + Gᵀ·inequality + Eᵀ·equality,      inequality, ω ≥ 0

    In a term's split, z_u = above·g − y and z_v = below·g + y, where g is the derivative with respect to
    above·u + below·v. If the objective is one norm, any common positive factor is harmless. What is missing counts as
    zero. Per-row values are NumPy vectors, or the handles of the term's rows.
    """

    z: np.ndarray
    y: list[Vector] = field(default_factory=list)
    inequality: np.ndarray = field(default_factory=_nothing)
    equality: np.ndarray = field(default_factory=_nothing)
    term_multipliers: np.ndarray = field(default_factory=_nothing)
    splits: list[Split] = field(default_factory=list)
    # Factors that each term's y is still to be multiplied by.
    multiples: list[float] = field(default_factory=list)
    # The status to report if the certificate finds the point unproven, and a sentence that says why.
    stopped: Status = Status.INACCURATE
    note: str = ""
    # In place of z, from a method that works in the user's coordinates.
    x: np.ndarray | None = None
    # For `Result.backend`, where that is not the backend that was asked for.
    backend: str = ""
    # Set by `Normalised.verdict`, so that no candidate is judged twice.
    verdict: Verdict | None = field(default=None, init=False)
