"""What a solver hands to the judge."""

from typing import NamedTuple

import numpy as np

from ...problem.kinds import Vector


class Split(NamedTuple):
    """A solver's own u, v ≥ 0, with u − v = r, and the multipliers of those two bounds."""

    u: Vector
    v: Vector
    z_u: Vector
    z_v: Vector


class TermDual(NamedTuple):
    """For one term: `multiple`·y are the multipliers of its scaled rows, and `unit`·u and `unit`·v its split."""

    y: Vector | None = None
    multiple: float = 1.0
    split: Split | None = None
    unit: float = 1.0


class Claim(NamedTuple):
    """A point in the user's coordinates, and guesses at the multipliers for the objective over 2^exponent."""

    x: np.ndarray
    duals: list[TermDual]
    multipliers: np.ndarray  # μ
    term_multipliers: np.ndarray  # ω
    exponent: float = 0.0
