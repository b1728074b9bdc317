"""Solve a small piecewise-linear problem exactly. `kernels.simplex` states the problem and does the pivots."""

import numpy as np
from scipy.linalg import lapack

from ....kernels.padded import zeros
from ....kernels.pieces import EXTRA_ROWS
from ....kernels.simplex import JITTERS, pivots
from ..contract import Monitor

# Between refactorisations: few enough pivots to keep rounding small, and few enough operations to notice Ctrl-C.
_MOST_PIVOTS, _MOST_OPERATIONS = 300, 2e8


def minimise(pieces: np.ndarray, noise: float, z: np.ndarray, monitor: Monitor) -> bool:
    """Move z from 0 to the optimal vertex, and say whether it is reached. `noise` is the targets' rounding error."""
    k, m = len(pieces) - EXTRA_ROWS, pieces.shape[1]
    A, edges, basis = pieces[:k].T, zeros(k, k), np.full(k, -1)
    batch = int(min(_MOST_PIVOTS, max(k // 8, _MOST_OPERATIONS // (m * k), 1)))
    constraint = 50 * k + 1000
    for jitter in JITTERS:
        while True:
            if constraint <= 0 or monitor.seconds_left == 0 or not _refresh(A, basis, edges[:, :k]):
                return False
            done = pivots(pieces, basis, edges, z, jitter, float(noise), batch)
            if done < 0:
                return False
            constraint -= done
            if done == 0 or (jitter and done < batch):
                break
    return True


def _refresh(A: np.ndarray, basis: np.ndarray, edges: np.ndarray) -> bool:
    """Compute the edges of a basis anew, and say whether there are any. An unfilled slot j holds z_j where it is."""
    held, square = basis >= 0, np.eye(len(basis))
    square[held] = A[basis[held]]
    lu, order, failed = lapack.dgetrf(square)
    edges[:] = np.nan if failed else lapack.dgetri(lu, order)[0].T
    return not failed
