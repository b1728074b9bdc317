"""Pair the rows of per-row arguments."""

from typing import Any

from ..dependencies import require
from .inputs import Implicit, is_dask


def align_rows(*arrays: Any) -> tuple[Any, ...]:
    """Give per-row arguments known, equal row chunks when any of them is a Dask collection.

    Pass all of them in one call, as the user gave them: only then can the columns of a shuffled frame be paired.
    """
    if not any(is_dask(array.t if isinstance(array, Implicit) else array) for array in arrays):
        return arrays
    require("dask.array", "A fit on Dask arrays")
    from .dask_inputs import align

    return align(*arrays)
