"""The problem at p = 1 on a working set, with its side."""

import numpy as np

from ....kernels.absolute import solve_curved
from ....kernels.padded import zeros
from ....kernels.pieces import EXTRA_ROWS, HIGH, LOW, TARGET, Y
from ..contract import Monitor
from ..normalised import Normalised
from ..side import Side
from .pivoting import minimise

# The slope that stands for a limit, as a multiple of all others and of the multipliers known for it.
_STEEP = 100.0


def solve_pieces(
    problem: Normalised,
    side: Side,
    Q: np.ndarray,
    b: np.ndarray,
    counts: np.ndarray,
    quantile_skews: np.ndarray | float,
    near: np.ndarray,
    monitor: Monitor,
) -> tuple[np.ndarray, np.ndarray] | None:
    """Minimise Σ counts·(|r| + leans·r) for r = b − Q z and the side, from `near`. Returns z, and y for these rows."""
    k, rows, noise = problem.k, len(b), problem.rounding(near)
    pieces, (z, step) = zeros(k + EXTRA_ROWS, rows + side.count), zeros(2, k)
    own, of_side = pieces[:, :rows], pieces[:, rows : rows + side.count]
    own[:k], own[TARGET], own[LOW], own[HIGH] = Q.T, b, (quantile_skews - 1) * counts, (quantile_skews + 1) * counts
    of_side[:], z[:k] = side.pieces, near
    pieces[TARGET] -= near @ pieces[:k]
    own[Y] = np.where(own[TARGET] > 0, own[HIGH], own[LOW])
    if side.curved:
        solved = solve_curved(pieces, side.arrays, z, noise, step)
    else:
        widths = pieces[HIGH] - pieces[LOW]
        steep = _STEEP * (np.abs(of_side[Y]).max(initial=0.0) + widths[widths < np.inf].sum() / 2)
        np.clip(pieces[LOW:Y], -steep, steep, out=pieces[LOW:Y])
        solved = minimise(pieces, noise, step, monitor)
    if not solved:
        return None
    side.pieces[Y] = of_side[Y]
    return near + step[:k], own[Y]


def quantile_skew_of(problem: Normalised) -> float:
    """At p = 1 a quantile's loss is |r| + quantile_skew·r."""
    return 2 * problem.main.measure.quantile - 1
