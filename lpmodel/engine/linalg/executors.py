"""Choose who runs the sweeps over a design."""

import mmap

import numpy as np

from ...problem import inputs
from ...problem.kinds import DesignMatrix, PerRow, local
from .rows import ChebyshevMatrix, LocalRows, Rows, split_into_blocks


def rows_of(A: DesignMatrix, scale: PerRow | None = None) -> Rows:
    """The executor for diag(scale)·A."""
    if inputs.is_dask(A.t if isinstance(A, ChebyshevMatrix) else A):
        from .distributed import DaskRows

        return DaskRows.of(A, scale)
    blocks = split_into_blocks(A, None if scale is None else local(scale))
    return LocalRows(blocks, A.shape[1], may_copy=is_in_memory(A))


def is_in_memory(A: DesignMatrix) -> bool:
    """Whether A is a dense array that is not a view of a mapped file."""
    owner: object = A
    while isinstance(owner, np.ndarray) and owner.base is not None:
        owner = owner.base
    return isinstance(A, np.ndarray) and not isinstance(owner, mmap.mmap)
