"""What is put before the judge."""

from typing import NamedTuple

import numpy as np

from ..linalg.rows import Vector


class Split(NamedTuple):
    """A solver's own u, v ≥ 0, with u − v = r, and the multipliers of those two bounds."""

    u: Vector
    v: Vector
    z_u: Vector
    z_v: Vector


class Hint(NamedTuple):
    """For one term: `multiple`·y are the multipliers of its scaled rows, and `unit`·u and `unit`·v its split."""

    y: Vector | None = None
    multiple: float = 1.0
    split: Split | None = None
    unit: float = 1.0


class Claim(NamedTuple):
    """A point in the user's coordinates, with hints for its proof. They belong to the objective over 2^exponent."""

    x: np.ndarray
    hints: list[Hint]
    multipliers: np.ndarray
    term_multipliers: np.ndarray
    exponent: float = 0.0
