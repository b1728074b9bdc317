"""The rows of M, as those that join the diagonal and those that link columns."""

import numpy as np

from ....problem.kinds import SparseMatrix
from ..matrices import rows_where
from .pattern import Pattern


def links(M: SparseMatrix, equal: np.ndarray) -> np.ndarray:
    """A row with one entry joins the diagonal, unless it is an equality."""
    counts = np.diff(M.indptr)
    return (counts > 1) | (equal & (counts > 0))


class Structure:
    """`rows` are the `linking` ones of M. What was learnt of a `known` pattern is kept if it is theirs."""

    def __init__(self, M: SparseMatrix, equal: np.ndarray, known: Pattern | None = None, summed: bool = False) -> None:
        self.linking = links(M, equal)
        self.rows = rows_where(M, self.linking)
        equal = equal[self.linking]
        self.pattern = known if known and known.describes(self.rows, equal) else Pattern(self.rows, equal, summed)
