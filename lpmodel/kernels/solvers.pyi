"""The solvers of small dense problems: `native/solvers/`. Each says whether it has found the optimum."""

from collections.abc import Callable
from typing import TypeAlias

from numpy import ndarray

from .smoothing import ModelSums, Smoothing

# As in `pieces.h`: a matrix with one row for each piece, the targets, and the slopes below and above them.
Pieces: TypeAlias = tuple[ndarray, ndarray, ndarray, ndarray]
_Goal: TypeAlias = tuple[float, float, bool, float, float, float, float]  # as in `newton.h`

MOST_NEWTON_STEPS: int

class Penalties:
    """½zᵀPz − qᵀz and the pieces. P and q may be empty."""

    def __init__(self, P: ndarray, q: ndarray, pieces: Pieces, /) -> None: ...
    @property
    def multipliers(self) -> ndarray:
        """A view, which solvers start from and write to."""

class NewtonMethod:
    h: float
    length: float
    def __init__(self, goal: _Goal, penalties: Penalties, usual: float, is_warm: bool, /) -> None: ...
    def decide(self, sums: ModelSums, H: ndarray, pull: ndarray, /) -> None: ...
    def revise(self, sums: ModelSums, /) -> bool: ...
    def plan_step(self, sums: ModelSums, decrease: float, moved: float, /) -> None: ...
    def gap(self, size: float, dual_size: float, dual_value: float, /) -> float: ...
    @property
    def z(self) -> ndarray:
        """A view, as `dz` is."""
    @property
    def dz(self) -> ndarray: ...
    @property
    def smoothing(self) -> Smoothing: ...
    @property
    def gain(self) -> float: ...
    @property
    def is_near(self) -> bool: ...
    @property
    def multiplier_scale(self) -> float: ...

def bounded_least_squares(pieces: Pieces, w: ndarray, y: ndarray, /) -> bool: ...
def minimise_pieces(
    pieces: Pieces, penalties: Penalties, noise: float, should_stop: Callable[[], bool], z: ndarray, y: ndarray, /
) -> bool: ...
def fit_minimax(
    Q: ndarray, b: ndarray, quantile: float, penalties: Penalties, noise: float, z: ndarray, y: ndarray, /
) -> bool: ...
def aperiodic_stride(least: int, /) -> int: ...
def share_within_error(columns: float, rows: float, quantile: float, /) -> float: ...
