"""Give the per-row arguments of a fit the same rows in the same chunks, when any of them is a Dask collection."""

from typing import Any

import dask
import dask.array as da
import numpy as np

from ..errors import InputError
from . import dask_frames, dask_shuffles, inputs
from .dates import as_dates


def align(*arguments: Any) -> tuple[Any, ...]:
    """Dask arrays with known sizes, whole rows in each chunk, and the row chunks of the first Dask argument.

    What has no rows or another number of them is passed on as it is, for the usual checks to judge.
    """
    values = _as_arrays([argument.t if isinstance(argument, inputs.Implicit) else argument for argument in arguments])
    if any(map(inputs.is_dask, values)):
        places = [i for i, value in enumerate(values) if value is not None and not inputs.is_number(value)]
        for i, array in zip(places, _paired([values[i] for i in places]), strict=True):
            values[i] = array
    return tuple(
        argument.with_points(value) if isinstance(argument, inputs.Implicit) else value
        for argument, value in zip(arguments, values, strict=True)
    )


def as_known_array(value: Any) -> Any:
    """One Dask collection as an array with known sizes."""
    return _with_known_sizes([dask_shuffles.in_fixed_order(array) for array in _as_arrays([value])])[0]


def _as_arrays(values: list[Any]) -> list[Any]:
    """Lazy scalars are computed, and frames become arrays."""
    values = [value.compute() if _is_lazy_scalar(value) else value for value in values]
    places = [i for i, value in enumerate(values) if hasattr(type(value), "to_dask_array")]
    for i, array in zip(places, dask_frames.as_arrays([values[i] for i in places]), strict=True):
        values[i] = array
    for value in filter(inputs.is_dask, values):
        if not hasattr(type(value), "chunks"):
            raise InputError(f"a Dask {type(value).__name__} is not an array; make one with dask.array.from_delayed")
    # xarray wraps a Dask array.
    return [da.asarray(value) if inputs.is_dask(value) else value for value in values]


def _is_lazy_scalar(value: Any) -> bool:
    # A Delayed has every attribute, so ask its class.
    return inputs.is_dask(value) and hasattr(type(value), "dtype") and getattr(value, "ndim", 0) == 0


def _paired(values: list[Any]) -> list[Any]:
    if any(map(inputs.is_sparse, values)):
        raise InputError("a SciPy sparse matrix cannot be combined with Dask arrays; compute those first")
    given = [value if inputs.is_dask(value) else _in_memory(value) for value in values]
    arrays = _with_known_sizes([dask_shuffles.in_fixed_order(array) for array in given])
    dask_shuffles.require_same_order(given, arrays)
    heights = tuple(height for height in next(filter(inputs.is_dask, arrays)).chunks[0] if height)
    return [_chunked(array, heights) for array in arrays]


def _in_memory(value: Any) -> np.ndarray:
    """Numbers, or the dates that a polynomial may be fitted to."""
    name = "an argument given with Dask arrays"
    dates = as_dates(value, name)
    return inputs.real_array(value, name) if dates is None else dates


def _with_known_sizes(arrays: list[Any]) -> list[Any]:
    """The sizes are found in one pass, which does the work that the arrays share once."""
    unknown = {i: array for i, array in enumerate(arrays) if np.isnan(array.shape).any()}
    shapes = [
        array.map_blocks(_shape, chunks=(*[1] * array.ndim, array.ndim), new_axis=array.ndim, meta=np.zeros(0, int))
        for array in unknown.values()
    ]
    arrays = list(arrays)
    for (i, array), found in zip(unknown.items(), dask.compute(*shapes), strict=True):
        along_axes = [np.moveaxis(found[..., axis], axis, 0) for axis in range(array.ndim)]
        chunks = tuple(tuple(sizes.reshape(len(sizes), -1)[:, 0].tolist()) for sizes in along_axes)
        arrays[i] = da.Array(array.dask, array.name, chunks, meta=da.utils.meta_from_array(array))
    return arrays


def _shape(chunk: Any) -> np.ndarray:
    return np.array(chunk.shape, ndmin=chunk.ndim + 1)


def _chunked(array: Any, heights: tuple[int, ...]) -> Any:
    if array.ndim == 0 or array.shape[0] != sum(heights) or array.size == 0:
        return array
    chunks = (heights, *array.shape[1:])
    if not inputs.is_dask(array):
        return da.from_array(array, chunks)
    filled = [index for index, height in enumerate(array.chunks[0]) if height]
    return (array if len(filled) == len(array.chunks[0]) else array.blocks[filled]).rechunk(chunks)
