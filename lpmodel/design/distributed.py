"""Sweeps over the chunks of Dask arrays, on whichever scheduler Dask is set to use.

A sweep is one task per chunk. The task copies the vectors that it writes, so it is pure, and Dask may run it again
after losing a worker. Vectors are persisted where their chunk is, and are released with their last reference.
"""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import islice
from operator import getitem
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from .blocks import Transformed
from .rows import ChebyshevMatrix, LocalRows, Rows, Vector, split_into_blocks
from .sums import join
from .threads import single_threaded_blas

# Partial sums are joined this many at a time, so that the client receives one set however many chunks there are.
_FAN_IN = 32
# Dask's workers have malloc return everything above 64 kB to the system at once, so larger temporaries fault each time.
_TALLEST_BLOCK = 8000


class DaskVector:
    """A handle on the current values of a per-row vector: a persisted Dask array, or None before the first write."""

    def __init__(self, array: Any = None) -> None:
        self.array = array


class DaskRows(Rows):
    local = may_copy = False

    def __init__(self, source: Any, template: Any, scale: Any, transforms: tuple[np.ndarray, ...] = ()) -> None:
        self.source, self.template, self.scale, self.transforms = source, template, scale, transforms
        self.m, self.heights = source.shape[0], source.chunks[0]
        self.n = transforms[-1].shape[1] if transforms else (template or source).shape[1]

    @classmethod
    def of(cls, A: Any, scale: Any) -> "DaskRows":
        """On a cluster the rows are persisted. Without one they may not fit in memory, and are read for each sweep."""
        source, template = (A.t, A.with_points(np.zeros(0))) if isinstance(A, ChebyshevMatrix) else (A, None)
        rows = cls(source.persist() if _has_cluster() else source, template, None)
        rows.scale = None if scale is None else rows.adopt(scale)
        return rows

    def vector(self) -> DaskVector:
        return DaskVector()

    def adopt(self, array: Any) -> DaskVector:
        return DaskVector(da.asarray(array).rechunk((self.heights,)).persist())

    def publish(self, vector: DaskVector) -> Any:
        return vector.array

    def transformed(self, T: np.ndarray, keep: bool = False) -> "DaskRows":
        return DaskRows(self.source, self.template, self.scale, (*self.transforms, T))

    def sweep(
        self, function: Callable[..., Any], *small: Any, read: Sequence[Vector] = (), write: Sequence[Vector] = ()
    ) -> Any:
        name, layout = (
            f"{function.__name__.strip('_')}-{uuid.uuid4().hex}",
            [len(item) if isinstance(item, tuple) else -1 for item in (*read, *write)],
        )
        read, write = _flat(read), _flat(write)
        vectors = [self.scale, *read, *write]
        arrays = [None if vector is None else vector.array for vector in vectors]
        source = None if hasattr(function, "rowless") else self.source
        job = _Job(function, small, self.template, self.transforms, layout, len(write))
        graph: dict[Any, Any] = {}
        for i, (start, height) in enumerate(zip(np.cumsum((0, *self.heights[:-1])), self.heights, strict=True)):
            chunk = None if source is None else TaskRef((source.name, i, *[0] * (source.ndim - 1)))
            parts = List(*[DataNode(None, None) if array is None else TaskRef((array.name, i)) for array in arrays])
            graph[name, i] = Task((name, i), job, int(start), height, chunk, parts)
            for j in range(len(write) + 1):
                graph[f"part{j}-{name}", i] = Task((f"part{j}-{name}", i), getitem, TaskRef((name, i)), j)
        total = _join_tree(graph, [(f"part0-{name}", i) for i in range(len(self.heights))], name)

        inputs = {array.name: array for array in (source, *arrays) if array is not None}
        layers = HighLevelGraph.from_collections(name, graph, dependencies=list(inputs.values()))
        written = [
            da.Array(layers, f"part{j + 1}-{name}", (self.heights,), meta=np.zeros(0)) for j in range(len(write))
        ]
        options = {} if _has_cluster() or dask.config.get("scheduler", None) else {"scheduler": "threads"}
        sums, *written = dask.persist(Delayed(total, layers, layer=name), *written, optimize_graph=False, **options)
        result = _value(sums)
        for vector, array in zip(write, written, strict=True):
            vector.array = array
        return result[0]


def _value(persisted: Delayed) -> Any:
    """What `persist` has made of a single task, without another round through the scheduler."""
    (value,) = dict(persisted.dask).values()
    return value.result() if hasattr(value, "result") else value


def _has_cluster() -> bool:
    scheduler = dask.base.get_scheduler()
    return type(getattr(scheduler, "__self__", None)).__name__ == "Client"


def _join_tree(graph: dict[Any, Any], keys: list[Any], name: str) -> Any:
    """Add the tasks that join the values of `keys` in order, and return the key of the total."""
    while True:
        groups = [keys[i : i + _FAN_IN] for i in range(0, len(keys), _FAN_IN)]
        keys = [f"join-{len(keys)}-{i}-{name}" for i in range(len(groups))]
        for key, group in zip(keys, groups, strict=True):
            graph[key] = Task(key, _join, *map(TaskRef, group))
        if len(keys) == 1:
            return keys[0]


def _join(*parts: Any) -> Any:
    with np.errstate(all="ignore"):
        return reduce(join, parts)


def _flat(vectors: Sequence[Vector]) -> list[DaskVector]:
    return [vector for item in vectors for vector in (item if isinstance(item, tuple) else [item])]


@dataclass(frozen=True)
class _Job:
    """One sweep on one chunk. Returns its sums (in a tuple, which Dask leaves alone) and the new vectors."""

    function: Callable[..., Any]
    small: tuple
    template: Any
    transforms: tuple[np.ndarray, ...]
    layout: list[int]  # for each argument, the length of its tuple of vectors, or −1 for a single vector
    writes: int

    def __call__(self, start: int, height: int, chunk: Any, parts: list[Any]) -> tuple:
        scale, *vectors = [None if part is None else np.ascontiguousarray(part) for part in parts]
        reads = len(vectors) - self.writes
        written = [np.empty(height) if vector is None else vector.copy() for vector in vectors[reads:]]
        remaining = iter([*vectors[:reads], *written])
        arguments = [tuple(islice(remaining, length)) if length >= 0 else next(remaining) for length in self.layout]
        if chunk is None:
            chunk = np.empty((height, 1))
        elif self.template is not None:
            chunk = self.template.with_points(np.ascontiguousarray(chunk))
        blocks = split_into_blocks(chunk, scale, start, _TALLEST_BLOCK)
        for T in self.transforms:
            blocks = [Transformed(block, T) for block in blocks]
        with single_threaded_blas(), np.errstate(all="ignore"):
            sums = LocalRows(blocks, 0, False, threaded=False).sweep(self.function, *self.small, write=arguments)
        return (sums,), *written
