"""What the dense and the sparse search for a basis both return."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....problem.kinds import Matrix
from ..precise import EPS, Precise

# A unit combination of unit columns that is shorter than this is within the rounding of double-double arithmetic.
EXACTLY_NULL = 1e-27


class Directions(NamedTuple):
    """The columns of `strong` and `weak` are directions of x. Dense ones give the stack orthonormal columns."""

    strong: Precise[Matrix]
    weak: Precise[Matrix]
    exact_from: int  # products with the strong columns from this one on cancel, and need double-double arithmetic
    rank: int
    norms: np.ndarray  # of the stack's columns; 1 for a column of zeros
    gram: np.ndarray | None = None  # of the stack's columns, at unit length
    is_orthonormal: bool = True  # false if even double-double arithmetic could not make the columns orthonormal
    remove_null_part: Callable[[np.ndarray], np.ndarray] | None = (
        None  # removes x's null part, unless `strong` has none
    )
    singular: bool = False  # whether `strong` still has null directions, which were too many to find
    null: Precise | None = None  # the exactly null directions that a dense search met

    @property
    def precise(self) -> bool:
        return self.exact_from < self.strong.shape[1]


def rank_threshold(largest: float, n: int) -> float:
    """Singular values of n unit columns that are below this are rounding errors."""
    return 8 * EPS * (largest + n**0.5)
