"""Give the per-row arguments of a fit the same row chunks, when any of them is a Dask collection."""

from typing import Any

import numpy as np

from ..dependencies import require
from ..errors import InputError
from . import inputs


def align(*arguments: Any) -> tuple[Any, ...]:
    """Dask arrays with known sizes, whole rows in each chunk, and the row chunks of the first Dask argument.

    What has no rows or another number of them is passed on as it is, for the usual checks to judge.
    """
    da = require("dask.array", "A fit on Dask arrays")
    arrays = [_with_known_sizes(argument) for argument in arguments]
    leader = next(array for array in map(_rows_of, arrays) if inputs.is_dask(array))
    if leader.ndim == 0 or leader.shape[0] == 0:
        return tuple(arrays)
    heights = tuple(height for height in leader.chunks[0] if height)

    def chunked(array: Any) -> Any:
        if inputs.is_sparse(array):
            raise InputError("a SciPy sparse matrix cannot be combined with Dask arrays; compute those first")
        if isinstance(array, inputs.Implicit):
            return array.with_points(chunked(array.t))
        if array is None or inputs.is_number(array):
            return array
        if not inputs.is_dask(array):
            array = inputs.real_array(array, "an argument given with Dask arrays")
        if array.ndim == 0 or array.shape[0] != leader.shape[0] or array.size == 0:
            return array
        chunks = (heights, *array.shape[1:])
        if inputs.is_dask(array):
            return _without_empty_chunks(array).rechunk(chunks)
        return da.from_array(array, chunks)

    return tuple(map(chunked, arrays))


def _rows_of(argument: Any) -> Any:
    return argument.t if isinstance(argument, inputs.Implicit) else argument


def _with_known_sizes(argument: Any) -> Any:
    if not inputs.is_dask(argument):
        return argument
    if hasattr(type(argument), "to_dask_array"):
        argument = _with_plain_columns(argument)
        # Not with lengths=True, which miscounts the partitions when Dask fuses the reading of Parquet files.
        argument = argument.to_dask_array()
    if not hasattr(type(argument), "chunks"):
        raise InputError(f"a Dask {type(argument).__name__} is not an array; make one with dask.array.from_delayed")
    # compute_chunk_sizes works in place, and the argument is the user's.
    return argument.copy().compute_chunk_sizes() if np.isnan(argument.shape).any() else argument


def _with_plain_columns(frame: Any) -> Any:
    """A frame of mixed numeric and boolean columns would become an array of objects, and zoned dates likewise."""
    dtypes = list(frame.dtypes) if frame.ndim == 2 else [frame.dtype]
    if frame.ndim == 1 and getattr(frame.dtype, "tz", None) is not None:
        return frame.dt.tz_convert(None)
    return frame.astype(float) if all(getattr(dtype, "kind", "O") in "fiub" for dtype in dtypes) else frame


def _without_empty_chunks(array: Any) -> Any:
    filled = [index for index, height in enumerate(array.chunks[0]) if height]
    return array if len(filled) == len(array.chunks[0]) else array.blocks[filled]
