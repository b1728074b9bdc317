"""Solve the problem at p = 1 on some rows exactly. `kernels.simplex` states the problem and does the pivots."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ....kernels.absolute import solve_curved
from ....kernels.padded import zeros
from ....kernels.pieces import EXTRA_ROWS, HIGH, LOW, TARGET, Y
from ....kernels.simplex import JITTERS, pivots
from ..contract import Monitor
from ..normalised import Normalised
from ..subproblem import PenaltiesAndConstraints

_STEEP = 100.0
_MOST_PIVOTS = 300
_MOST_OPERATIONS = 2e8


class Vertex(NamedTuple):
    z: np.ndarray
    y: np.ndarray


def solve_rows(
    problem: Normalised,
    side: PenaltiesAndConstraints,
    Q: np.ndarray,
    b: np.ndarray,
    counts: np.ndarray,
    quantile_skews: np.ndarray | float,
    near: np.ndarray,
    monitor: Monitor,
) -> Vertex | None:
    k = problem.k
    rows = len(b)
    noise = problem.noise(near)
    pieces = zeros(k + EXTRA_ROWS, rows + side.count)
    (z, step) = zeros(2, k)
    own = pieces[:, :rows]
    of_side = pieces[:, rows : rows + side.count]
    own[:k] = Q.T
    own[TARGET] = b
    own[LOW] = (quantile_skews - 1) * counts
    own[HIGH] = (quantile_skews + 1) * counts
    of_side[:] = side.pieces
    z[:k] = near
    pieces[TARGET] -= near @ pieces[:k]
    own[Y] = np.where(own[TARGET] > 0, own[HIGH], own[LOW])
    if side.is_curved:
        solved = solve_curved(pieces, side.arrays, z, noise, step)
    else:
        widths = pieces[HIGH] - pieces[LOW]
        steep = _STEEP * (np.abs(of_side[Y]).max(initial=0.0) + widths[widths < np.inf].sum() / 2)
        np.clip(pieces[LOW:Y], -steep, steep, out=pieces[LOW:Y])
        solved = minimise(pieces, noise, step, monitor)
    if not solved:
        return None
    side.pieces[Y] = of_side[Y]
    return Vertex(near + step[:k], own[Y])


def minimise(pieces: np.ndarray, noise: float, z: np.ndarray, monitor: Monitor) -> bool:
    """Move z from 0 to the optimal vertex, and say whether it is reached. `noise` is the targets' rounding error."""
    k = len(pieces) - EXTRA_ROWS
    m = pieces.shape[1]
    A = pieces[:k].T
    edges = zeros(k, k)
    basis = np.full(k, -1)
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
    held = basis >= 0
    square = np.eye(len(basis))
    square[held] = A[basis[held]]
    lu, order, failed = lapack.dgetrf(square)
    edges[:] = np.nan if failed else lapack.dgetri(lu, order)[0].T
    return not failed
