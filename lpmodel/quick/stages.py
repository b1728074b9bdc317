"""Take a group of fits of one shape through the kernels: origin, solver, the way back, proof.

The solvers get *jobs*: the bases Q and row scales of the designs, which design each fit has, the residuals at its
origin, its facts (p, the quantile, the residuals' rounding error and their unit), and room for its z and y.
"""

from typing import NamedTuple

import numpy as np

from ..kernels import small
from ..kernels.absolute import fit_absolute
from ..kernels.minimax import fit_minimax
from ..kernels.newton import fit_smooth
from ..kernels.padded import padded, zeros
from .limits import Sides

# Beyond these sizes the general route is as quick, with its threads and BLAS, and it makes no copy of the design.
_MOST_VALUES, _MOST_COLUMNS = 2_100_000, 64
# Up to this many rows for each one in doubt, pivoting on all of them is quicker than choosing among them.
_FEW_ROWS = 3
# The shares of `tol` that a solver aims at, and that the proof may use. The rest is a margin to the general proof.
_AIM, _ACCEPTED = 0.01, 0.5


def is_small(m: int, n: int) -> bool:
    return n < m and n <= _MOST_COLUMNS and m * n <= _MOST_VALUES


def _stack(count: int, rows: int, columns: int) -> np.ndarray:
    return zeros(count * rows, columns).reshape(count, rows, -1)


class Designs:
    """Some designs of shape (m, n), each with its row scales, and their bases."""

    def __init__(self, A: np.ndarray, scale: np.ndarray | float, count: int = 1, gaps: bool = False) -> None:
        """With `gaps`, the rows of scale zero may hold anything."""
        self.m, self.n = m, n = A.shape[-2:]
        self.A, self.Q = _stack(2 * count, n, m).reshape(2, count, n, -1)
        self.scale, self.T, self.columns = zeros(count, m), _stack(count, n, n), _stack(count, 2, n)
        self.A[..., :m], self.scale[:, :m] = A.swapaxes(-1, -2), scale
        if gaps:
            np.copyto(self.A, 0.0, where=self.scale[:, None] == 0)
        small.find_bases(self.A, self.scale, m, self.Q, self.T, self.columns)
        self.arrays = self.A, self.scale, self.Q, self.T, self.columns


class Solved(NamedTuple):
    """One padded row for each fit. The multipliers that prove the bound are y and mu times the verdict's multiple."""

    proven: np.ndarray
    x: np.ndarray
    residuals: np.ndarray
    y: np.ndarray
    mu: np.ndarray | None
    verdicts: np.ndarray

    @property
    def norm(self) -> np.ndarray:
        return self.verdicts[:, small.SIZE]

    @property
    def gap(self) -> np.ndarray:
        return self.verdicts[:, small.GAP]


def solve(
    designs: Designs,
    which: np.ndarray,
    b: np.ndarray,
    p: np.ndarray | float,
    quantile: np.ndarray | float,
    sides: Sides | None,
    tol: float,
    start: np.ndarray | None = None,
) -> Solved:
    """Fit number i has the design which[i]. `start` is a point near the answers."""
    count, m, n, arrays = len(which), designs.m, designs.n, designs.arrays
    (values, r, y), (x, z), facts = _stack(3, count, m), _stack(2, count, n), np.empty((count, 4))
    values[:, :m], facts[:, small.POWER], facts[:, small.QUANTILE] = b, p, quantile
    if start is not None:
        x[:, :n] = start
    small.centre(arrays, which, values, m, x, r, facts)
    posed = sides.posed(designs.T[which], x, facts) if sides else None
    least, most = (p, p) if isinstance(p, float) else (np.fmin.reduce(p), np.fmax.reduce(p))
    jobs, side = (designs.Q, designs.scale, which, r, facts, z, y), posed.side if posed else None

    wanted = 20 * n + m // 200 + 100
    wanted, widths = wanted if m > _FEW_ROWS * wanted + 2 * n * n else 0, np.full(count, np.inf)
    if (least == 1 and wanted) or (most > 1 and least < np.inf):
        fit_smooth(
            jobs, side, bool(sides and sides.ridged), start is not None, m, _AIM * min(tol, 1e-8), widths, wanted
        )
    if least == 1:
        fit_absolute(jobs, side, widths, wanted)
    if most == np.inf:
        fit_minimax(jobs, side)

    small.restore(arrays, which, values, z, x, facts)
    mu, extras = posed.claim(x, y) if posed else (None, np.zeros((1, 3, padded(n))))
    verdicts = np.empty((count, 4))
    small.prove(arrays, which, values, m, (x, y, r), facts, extras, verdicts)
    proven = verdicts[:, small.GAP] <= _ACCEPTED * tol
    if posed:
        proven &= posed.is_feasible(verdicts[:, small.SIZE], designs.columns[which, small.LENGTHS], m)
    return Solved(proven, x, r, y, mu, verdicts)
