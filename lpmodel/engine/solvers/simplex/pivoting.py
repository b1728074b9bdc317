"""Solve the problem at p = 1 on some rows exactly. `native/solvers/piecewise.h` has the method."""

from typing import NamedTuple

import numpy as np

from ....kernels import solvers
from ..contract import Monitor
from ..normalised import Normalised
from ..subproblem import PenaltiesAndConstraints


class Vertex(NamedTuple):
    z: np.ndarray
    y: np.ndarray


def solve_rows(
    problem: Normalised,
    penalties: PenaltiesAndConstraints,
    Q: np.ndarray,
    b: np.ndarray,
    counts: np.ndarray,
    quantile_skews: np.ndarray | float,
    near: np.ndarray,
    monitor: Monitor,
) -> Vertex | None:
    """Minimise Σ counts·(|r| + quantile_skews·r) for r = b − Q z, and the penalties, from the point `near`."""
    pieces = Q, b, (quantile_skews - 1) * counts, (quantile_skews + 1) * counts
    vertex = Vertex(near.copy(), np.empty(len(b)))

    def is_out_of_time() -> bool:
        return monitor.seconds_left == 0

    is_solved = solvers.minimise_pieces(pieces, penalties.for_kernels, problem.noise(near), is_out_of_time, *vertex)
    return vertex if is_solved else None
