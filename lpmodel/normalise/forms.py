"""The plain forms in which a normalised problem goes to a solver, and its answer comes back."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..certificate import Verdict
from ..result import Status


class Explicit(NamedTuple):
    """The normalised problem as plain matrices (dense, or all CSR), for a general-purpose solver.

        minimise  Σ|b − A z|^p + ‖ridge_matrix z + ridge_offset‖²     (at p = ∞ the first term is max|b − A z|)
        subject to  G z ≤ h,  E z = f

    Absent parts have no rows. At z = 0 the residuals have a p-mean of at most about 1.
    """

    A: Any
    b: np.ndarray
    p: float
    ridge_matrix: Any
    ridge_offset: np.ndarray
    G: Any
    h: np.ndarray
    E: Any
    f: np.ndarray


class Split(NamedTuple):
    """The solver's own u, v ≥ 0, with u − v = b − A z, and the multipliers of those two bounds."""

    u: Any
    v: Any
    z_u: Any
    z_v: Any


@dataclass
class Candidate:
    """A point and its multipliers, in normalised coordinates.

    All multipliers belong to N = F^(1/p) (N = F at p = ∞), so with g = ∂N/∂(u + v):

        z_u = g − y,   z_v = g + y,   Aᵀy = ∇(ridge part of N) + Gᵀ·inequality + Eᵀ·equality,   inequality ≥ 0

    and y has the sign of b − A z. Without a ridge term, any common positive factor is harmless.
    Per-row values are NumPy vectors, or the handles of the problem's rows.
    """

    z: np.ndarray
    y: Any = None
    inequality: np.ndarray = field(default_factory=lambda: np.zeros(0))
    equality: np.ndarray = field(default_factory=lambda: np.zeros(0))
    split: Split | None = None
    # The status to report if the certificate finds the point unproven, and a sentence that says why.
    stopped: Status = Status.INACCURATE
    note: str = ""
    # In place of z, from a method that works in the user's coordinates.
    x: np.ndarray | None = None
    # What ran, where that is not the backend that was asked for.
    route: str = ""
    # Set by `Normalised.proves`, so that an accepted candidate is not judged twice.
    verdict: Verdict | None = field(default=None, init=False)
