"""Pair the rows of per-row arguments. They are always paired by position, whatever their labels."""

import sys
from typing import Any

import numpy as np

from ..dependencies import require
from ..host import warn
from .inputs import Implicit, is_dask

# Each index is compared with so many of the first, since a sum may have thousands of terms.
_MOST_COMPARED = 4
# These have neither labels nor chunks.
_BARE = frozenset({np.ndarray, float, type(None)})


def align_rows(*arrays: Any) -> tuple[Any, ...]:
    """Give per-row arguments known, equal row chunks when any of them is a Dask collection.

    Pass all of them in one call, as the user gave them: only then can the columns of a shuffled frame be paired.
    """
    if _BARE.issuperset(map(type, arrays)):
        return arrays
    warn_of_reordered_rows(*arrays)
    if not any(is_dask(array.t if isinstance(array, Implicit) else array) for array in arrays):
        return arrays
    require("dask.array", "A fit on Dask arrays")
    from .dask_inputs import align

    return align(*arrays)


def labels(value: Any, axis: int = 0) -> Any:
    """The index of a pandas object along an axis; None for any other object, or if it has no such axis."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(value, pandas.Series | pandas.DataFrame) or axis >= value.ndim:
        return None
    return value.axes[axis]


def warn_of_reordered_rows(*arrays: Any) -> None:
    warn_if_reordered("Rows", *map(labels, arrays))


def warn_of_reordered_columns(A: Any, *per_column: Any) -> None:
    """Each of the others has one value for each column of A, or is a pair of such."""
    if (columns := labels(A, 1)) is not None:
        warn_of_reordered_coefficients([columns], *per_column)


def warn_of_reordered_coefficients(indexes: list[Any], *per_column: Any) -> None:
    """`indexes` are those that some terms give the coefficients."""
    vectors = [part for value in per_column for part in (value if isinstance(value, tuple) else (value,))]
    warn_if_reordered("Columns and their values", *indexes, *map(labels, vectors))


def warn_if_reordered(paired: str, *indexes: Any) -> None:
    """If two pandas indexes hold the same labels in different orders. None stands for an argument with no index."""
    present = [index for index in indexes if index is not None]
    for place, first in enumerate(present[:_MOST_COMPARED]):
        if any(_is_reordering(first, second) for second in present[place + 1 :]):
            warn(
                "Two pandas arguments have the same labels in their index, but in different orders. "
                f"{paired} are paired by position, not by label. To pair them by label, reindex one by the other.",
                UserWarning,
            )
            return


def _is_reordering(first: Any, second: Any) -> bool:
    if len(first) != len(second) or first.nlevels != second.nlevels or first.equals(second):
        return False
    return bool(first.isin(second).all() and second.isin(first).all())
