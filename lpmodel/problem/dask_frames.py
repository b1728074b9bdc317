"""Dask data frames as Dask arrays, such that columns of one table keep their rows together.

Dask plans each collection by itself, and a plan depends on the columns asked for. Two plans for one merge may use
different partitions, and so give its rows in different orders. Such frames are therefore planned together.
"""

from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
from dask.base import collections_to_expr, tokenize
from dask.core import get_deps
from dask.optimization import cull
from dask.task_spec import Task, TaskRef


def as_arrays(frames: Sequence[Any]) -> list[da.Array]:
    """One array for each frame or series, with unknown chunk sizes."""
    frames = [_with_plain_columns(frame) for frame in frames]
    # Not with lengths=True, which miscounts the partitions when Dask fuses the reading of Parquet files.
    arrays = [frame.to_dask_array() for frame in frames]
    if len(frames) < 2 or all(map(_keeps_partitions_apart, arrays)):
        return arrays  # each reads only its own columns
    plan = collections_to_expr(frames).optimize()
    graph = dict(plan.__dask_graph__())
    return [_array_of(graph, keys, like) for keys, like in zip(plan.__dask_keys__(), arrays, strict=True)]


def _with_plain_columns(frame: Any) -> Any:
    """A frame of mixed numeric and boolean columns would become an array of objects, and zoned dates likewise."""
    dtypes = list(frame.dtypes) if frame.ndim == 2 else [frame.dtype]
    if frame.ndim == 1 and getattr(frame.dtype, "tz", None) is not None:
        return frame.dt.tz_convert(None)
    return frame.astype(float) if all(getattr(dtype, "kind", "O") in "fiub" for dtype in dtypes) else frame


def _keeps_partitions_apart(array: da.Array) -> bool:
    """Whether each chunk comes from a chain of tasks of its own, so that no plan can change the order of the rows."""
    dependencies, dependents = get_deps(dict(array.dask))
    return all(len(keys) <= 1 for keys in (*dependencies.values(), *dependents.values()))


def _array_of(graph: dict[Any, Any], partitions: list[Any], like: da.Array) -> da.Array:
    name = f"values-{tokenize(partitions)}"
    column = (0,) * (like.ndim - 1)
    tasks = [Task((name, i, *column), np.asarray, TaskRef(key)) for i, key in enumerate(partitions)]
    chunks = ((np.nan,) * len(partitions), *like.chunks[1:])
    needed = cull(graph, partitions)[0]
    return da.Array(needed | {task.key: task for task in tasks}, name, chunks, dtype=like.dtype)
