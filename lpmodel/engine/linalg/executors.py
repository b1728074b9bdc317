"""Choose who runs the sweeps over a design."""

import mmap
from typing import Any

import numpy as np

from ...problem import inputs
from .rows import ChebyshevMatrix, LocalRows, Rows, split_into_blocks


def rows_of(A: Any, scale: Any = None) -> Rows:
    """The executor for diag(scale)·A."""
    if inputs.is_dask(A.t if isinstance(A, ChebyshevMatrix) else A):
        from .distributed import DaskRows

        return DaskRows.of(A, scale)
    return LocalRows(split_into_blocks(A, scale), A.shape[1], may_copy=is_in_memory(A))


def is_in_memory(A: Any) -> bool:
    """Whether A is a dense array that is not a view of a mapped file."""
    owner = A
    while isinstance(owner, np.ndarray) and owner.base is not None:
        owner = owner.base
    return isinstance(A, np.ndarray) and not isinstance(owner, mmap.mmap)
