"""The checks for a degenerate fit that both nonlinear searches make: weak directions, and parameters that run off."""

from typing import NamedTuple

import numpy as np

# A parameter has run off if it has grown or shrunk by this factor.
ENORMOUS = 1e3
# Above this ratio of its eigenvalues, the Gram matrix gives the singular values to several digits.
_WELL_CONDITIONED = 1e-10


class SingularDirections(NamedTuple):
    """One value, and one column of `directions`, for each column of the Jacobian. The largest comes first."""

    values: np.ndarray
    directions: np.ndarray


def singular_directions(J: np.ndarray) -> SingularDirections:
    """How strongly the residuals depend on each direction. With fewer rows than columns, the last values are zero."""
    squares, directions = np.linalg.eigh(J.T @ J)
    if not len(squares) or squares[0] > _WELL_CONDITIONED * squares[-1]:
        return SingularDirections(np.sqrt(squares[::-1]), directions[:, ::-1])
    _, values, transposed = np.linalg.svd(np.linalg.qr(J, mode="r"))
    return SingularDirections(np.r_[values, np.zeros(J.shape[1] - len(values))], transposed.T)


def has_grown_enormously(x: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Which parameters are far larger than they started. A start of zero counts as 1."""
    return np.abs(x) > ENORMOUS * np.where(start == 0, 1.0, np.abs(start))
