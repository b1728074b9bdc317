"""Take a group of fits of one shape through the kernels: origin, solver, the way back, proof."""

from typing import NamedTuple

import numpy as np

from ...kernels import bases, proof, small
from ...kernels.padded import zeros
from ...kernels.smooth import LOGGED_FIGURES
from ..tuning import MOST_COMPILED_COLUMNS
from .jobs import Jobs, Solver, is_tall
from .limits import Sides
from .memory import room

# The shares of `tol` that a solver aims at, and that the proof may use. The rest is a margin to the general proof.
_AIM = 0.2
_ACCEPTED = 0.5
# The error of x is about the root of the gap, so a fit whose steps cost next to nothing aims closer.
_CHEAP_VALUES = 10_000
_CLOSE_AIM = 1e-4
_NO_EXTRAS = np.zeros((1, 3, MOST_COMPILED_COLUMNS))
_NOTHING = np.zeros(0)


class Designs:
    """Some designs of shape (m, n), each with its row scales, and their bases."""

    m: int
    n: int

    def __init__(self, A: "np.ndarray | Designs", scale: np.ndarray | None, count: int = 1, gaps: bool = False) -> None:
        """A has one leading axis, or is a loaded design. With `gaps`, rows of scale zero may hold anything."""
        self.m, self.n = m, n = (A.m, A.n) if isinstance(A, Designs) else A.shape[1:]
        size = count * n
        known = zeros(count * (n + 2), n)
        # One piece of memory for both copies: the allocator would return two to the system, and fault them in again.
        copies = room(size * (1 if isinstance(A, Designs) else 2), m, cleared=False)
        rows = room(count + 1, m)
        self.Q = copies[:size].reshape(count, n, -1)
        self.leverages = rows[0] if is_tall(m, n) else None
        self.scale = rows[1:]
        self.scale[:, :m] = 1.0 if scale is None else scale
        self.T = known[:size].reshape(count, n, -1)
        self.columns = known[size:].reshape(count, 2, -1)
        if isinstance(A, Designs):
            loaded = A.arrays[0]
        else:
            loaded = copies[size:].reshape(count, n, -1)
            if A.dtype == np.float64 and A.strides[2] == 8 and A.flags.aligned:
                bases.load_designs(A, loaded)
            else:
                loaded[:, :, :m] = A.transpose(0, 2, 1)
                loaded[:, :, m:] = 0.0
            if gaps:
                np.copyto(loaded, 0.0, where=self.scale[:, None] == 0)
        self.arrays: tuple[np.ndarray, ...] = loaded, self.scale, self.Q, self.T, self.columns
        bases.find_bases(self.arrays, m, scale is not None, _NOTHING if self.leverages is None else self.leverages)


class Steps(NamedTuple):
    """The running figures after each Newton step. `x` is given only beside a ridge, whose value needs it."""

    sizes: list[float]
    gaps: list[float]
    lengths: list[float]
    x: np.ndarray | None


_NO_STEPS = Steps([], [], [], None)


class Solved(NamedTuple):
    """One padded row for each fit. The multipliers that prove the bound are y and mu times the verdict's multiple."""

    proven: np.ndarray
    x: np.ndarray
    residuals: np.ndarray
    y: np.ndarray
    mu: np.ndarray | None
    verdicts: np.ndarray
    steps: Steps  # all but the last, whose figures are the verdict's

    @property
    def norm(self) -> np.ndarray:
        return self.verdicts[:, proof.SIZE]

    @property
    def gap(self) -> np.ndarray:
        return self.verdicts[:, proof.GAP]


def solve(
    designs: Designs,
    which: np.ndarray,
    b: np.ndarray,
    p: np.ndarray | float,
    quantile: np.ndarray | float,
    sides: Sides | None,
    tol: float,
    start: np.ndarray | None = None,
    is_near: bool = False,
    keeps_steps: bool = False,
) -> Solved:
    """Fit number i has the design which[i]. `start` is a guess, unless it `is_near`. Only one fit `keeps_steps`."""
    count = len(which)
    m = designs.m
    n = designs.n
    arrays = designs.arrays
    kept = room(2 * count, m)
    work = room(count + 3, m)
    facts = np.empty((count, 4))
    r = kept[:count]
    y = kept[count:]
    values = work[:count]
    scratch = work[count:]
    x = zeros(count, n)
    z = zeros(count, n)
    values[:, :m] = b
    facts[:, small.POWER] = p
    facts[:, small.QUANTILE] = quantile
    if start is not None:
        x[:, :n] = start
    small.centre(arrays, which, values, m, x, r, facts, scratch[0], is_near)
    posed = sides.posed(designs.T[which], x, facts) if sides else None
    powers = (p, p) if isinstance(p, float) else (np.fmin.reduce(p), np.fmax.reduce(p))
    aim = (_AIM if m * n > _CHEAP_VALUES else _CLOSE_AIM) * min(tol, 1e-8)
    solver = Solver(posed.side if posed else None, bool(sides and sides.ridged), aim, powers)
    jobs = Jobs(designs.Q, designs.scale, which, r, facts, z, y, scratch)
    log = solver.solve(jobs, m, is_near, designs.leverages, keeps_steps)
    steps = _NO_STEPS
    if len(log):
        steps = _steps(log, facts.item(0, small.UNIT), x[0, :n], designs.T[0, :, :n] if solver.has_penalties else None)
    small.restore(arrays, which, values, z, x, facts)
    mu, extras = posed.claim(x, y) if posed else (None, _NO_EXTRAS)
    verdicts = np.empty((count, 4))
    proof.prove(arrays, which, values, m, (x, y, r, scratch[0]), facts, extras, verdicts)
    proven = verdicts[:, proof.GAP] <= _ACCEPTED * tol
    if posed:
        proven &= posed.is_feasible(verdicts[:, proof.SIZE], designs.columns[which, small.LENGTHS], m)
    return Solved(proven, x, r, y, mu, verdicts, steps)


def _steps(log: np.ndarray, unit: float, origin: np.ndarray, T: np.ndarray | None) -> Steps:
    """From the log of `fit_smooth`. Without T, they lack their x."""
    sizes, gaps, lengths = log.T[:LOGGED_FIGURES].tolist()
    points = None if T is None else origin + unit * (log[:, LOGGED_FIGURES:] @ T)
    return Steps([unit * size for size in sizes], gaps, lengths, points)
