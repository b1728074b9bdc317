"""Sweeps over the chunks of Dask arrays, on whichever scheduler Dask is set to use.

A sweep is one task per chunk. The task copies the vectors that it writes, so it is pure, and Dask may run it again
after losing a worker. Vectors are persisted where their chunk is, and are released with their last reference.

Dask may compute the user's chunks more than once: for each sweep, or after losing a worker. So the first sweep computes
them all in one graph and takes their fingerprints, and every later task checks what it is given against those. A task
returns such an error as its result, because Dask may replace one that is raised while it recovers lost work.
"""

import sys
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import getitem
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from ... import deadline
from ...errors import InputError
from ...problem import inputs
from ...problem.dask_shuffles import OWN_VECTOR
from ...problem.kinds import DesignMatrix, PerRow, RemoteVector, Vector
from .. import tuning
from .blocks import Block, Map, Transformed
from .fingerprints import Fingerprint, fingerprint
from .rows import ChebyshevMatrix, LocalRows, RowArgument, Rows, Sums, map_vectors, split_into_blocks
from .sums import join
from .threads import single_threaded_blas


class DaskVector(RemoteVector):
    """A handle on the current values of a per-row vector: a Dask array, or None before the first write."""

    def __init__(self, array: Any = None) -> None:
        self.array = array
        self.fingerprints: list[Fingerprint] | None = None  # of the chunks, if they are the user's


class _Slot(RemoteVector):
    """Stands for a vector in a task's arguments, by its position among the task's chunks."""

    def __init__(self, position: int) -> None:
        self.position = position


class _UsersData:
    """The design and the adopted vectors, shared by a set of rows and its transforms."""

    def __init__(self, source: Any) -> None:
        self.source = DaskVector(source)
        self.unseen = [self.source]
        # On a cluster the rows are persisted. Without one they may not fit in memory, and are read for each sweep.
        self.on_cluster = _has_cluster()
        self.is_stored = self.on_cluster or all(
            isinstance(task, np.ndarray | DataNode) for task in source.dask.values()
        )

    def persist_unseen(self) -> None:
        """In one graph, so that what they have in common is computed once."""
        for vector, array in zip(self.unseen, dask.persist(*[vector.array for vector in self.unseen]), strict=True):
            vector.array = array


class DaskRows(Rows):
    is_local = False
    may_copy = False

    def __init__(
        self,
        data: _UsersData,
        template: ChebyshevMatrix | None,
        scale: DaskVector | None,
        transforms: tuple[Map, ...] = (),
    ) -> None:
        """With a `template`, the data are only the points t, and each chunk is expanded to its polynomials."""
        self.data = data
        self.template = template
        self.scale = scale
        self.transforms = transforms
        source = data.source.array
        self.m = source.shape[0]
        self.heights = source.chunks[0]
        untransformed = template or source
        self.n = (transforms[-1] if transforms else untransformed).shape[1]

    @classmethod
    def of(cls, A: DesignMatrix, scale: PerRow | None) -> "DaskRows":
        source, template = (A.t, A.with_points(np.zeros(0))) if isinstance(A, ChebyshevMatrix) else (A, None)
        rows = cls(_UsersData(source), template, None)
        rows.scale = None if scale is None else rows.adopt(scale)
        return rows

    def vector(self) -> DaskVector:
        return DaskVector()

    def adopt(self, array: PerRow | Vector) -> DaskVector:
        vector = DaskVector(da.asarray(array).rechunk((self.heights,)))
        self.data.unseen.append(vector)
        return vector

    def publish(self, vector: Vector) -> PerRow:
        assert isinstance(vector, DaskVector)
        return vector.array.map_blocks(_or_raise, meta=np.zeros(0))

    def transformed(self, T: Map, keep: bool = False) -> "DaskRows":
        return DaskRows(self.data, self.template, self.scale, (*self.transforms, T))

    def sweep(
        self,
        function: Callable[..., Sums],
        *small: object,
        read: Sequence[RowArgument] = (),
        write: Sequence[RowArgument] = (),
    ) -> Sums:
        deadline.check(self.sweep_time)
        data = self.data
        if data.unseen and write:
            # A task that writes may be run again, and must by then know the fingerprints.
            self.sweep(_nothing)
        if data.unseen and data.on_cluster:
            data.persist_unseen()
        name = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
        vectors: list[DaskVector] = []

        def slot_for(vector: DaskVector) -> _Slot:
            vectors.append(vector)
            return _Slot(len(vectors) - 1)

        arguments = map_vectors(slot_for, tuple(read))
        reads = len(vectors)
        arguments += map_vectors(slot_for, tuple(write))
        # A new vector is computed beside the design, whose fingerprint then shows that they belong together.
        source = None if hasattr(function, "rowless") and not data.unseen else data.source
        job = _Job(function, small, self.template, self.transforms, arguments, len(vectors) - reads, data.is_stored)
        total, written = self._graph(name, job, [source, self.scale, *vectors])

        adopted = [vector for vector in data.unseen if vector is not data.source and not data.on_cluster]
        options = {} if data.on_cluster or dask.config.get("scheduler", None) else {"scheduler": "threads"}
        total, *arrays = dask.persist(
            total, *written, *[vector.array for vector in adopted], optimize_graph=False, **options
        )
        sums, fingerprints = _or_raise(_value(total))
        for vector, array in zip((*vectors[reads:], *adopted), arrays, strict=True):
            vector.array = array
        for i, vector in enumerate(data.unseen):
            vector.fingerprints = [of_chunk[i] for of_chunk in fingerprints]
        data.unseen = []
        return sums

    def _graph(self, name: str, job: "_Job", vectors: list[DaskVector | None]) -> tuple[Delayed, list[da.Array]]:
        """The joined results of the job on each chunk of the vectors, and the arrays that it writes.

        The vectors are the design, the row scale, and then those that the sweep reads and writes.
        """
        unseen = self.data.unseen  # the user's arrays that have no fingerprints yet, and get them in this sweep
        known = [None if vector is None else vector.fingerprints for vector in vectors]
        outputs = [f"sums-{name}", *(f"{OWN_VECTOR}vector{j}-{name}" for j in range(job.writes))]
        graph: dict[Any, Any] = {}
        for i, (start, height) in enumerate(zip(np.cumsum((0, *self.heights[:-1])), self.heights, strict=True)):
            place = _Place(int(start), height, [None if of_chunks is None else of_chunks[i] for of_chunks in known])
            graph[name, i] = Task((name, i), job, DataNode(None, place), _chunks(vectors, i), _chunks(unseen, i))
            for j, output in enumerate(outputs):
                graph[output, i] = Task((output, i), getitem, TaskRef((name, i)), j)
        total = _join_tree(graph, [(outputs[0], i) for i in range(len(self.heights))], name)
        arrays = [vector.array for vector in (*vectors, *unseen) if vector is not None and vector.array is not None]
        layers = HighLevelGraph.from_collections(name, graph, list({array.name: array for array in arrays}.values()))
        written = [da.Array(layers, output, (self.heights,), meta=np.zeros(0)) for output in outputs[1:]]
        return Delayed(total, layers, layer=name), written


def _nothing(block: Block) -> None:
    return None


def _chunks(vectors: Sequence[DaskVector | None], i: int) -> List:
    arrays = [None if vector is None else vector.array for vector in vectors]
    return List(
        *[
            DataNode(None, None) if array is None else TaskRef((array.name, i, *[0] * (array.ndim - 1)))
            for array in arrays
        ]
    )


def _value(persisted: Delayed) -> Any:
    """What `persist` has made of a single task, if possible without another round through the scheduler."""
    (value,) = dict(persisted.dask).values()
    if not hasattr(value, "result"):
        return value
    # Inside a task, only `compute` gives the worker's thread to the tasks that it waits for.
    return persisted.compute(optimize_graph=False) if _inside_task() else value.result()


def _or_raise(result: Any) -> Any:
    if isinstance(result, InputError):
        raise result
    return result


def _fault_among(results: Sequence[Any]) -> InputError | None:
    return next((result for result in results if isinstance(result, InputError)), None)


def _inside_task() -> bool:
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True


def _has_cluster() -> bool:
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(owner, distributed.Client)


def _join_tree(graph: dict[Any, Any], keys: list[Any], name: str) -> Any:
    """Add the tasks that join the values of `keys` in order, and return the key of the total."""
    while True:
        groups = [keys[i : i + tuning.DASK_FAN_IN] for i in range(0, len(keys), tuning.DASK_FAN_IN)]
        keys = [f"join-{len(keys)}-{i}-{name}" for i in range(len(groups))]
        for key, group in zip(keys, groups, strict=True):
            graph[key] = Task(key, _join, *map(TaskRef, group))
        if len(keys) == 1:
            return keys[0]


def _join(*parts: Any) -> Any:
    with np.errstate(all="ignore"):
        return _fault_among(parts) or reduce(join, parts)


class _Place(NamedTuple):
    """Which rows a task works on, and the fingerprints that its chunks must have, where those are known."""

    start: int
    height: int
    fingerprints: list[Fingerprint | None]


@dataclass(frozen=True)
class _Job:
    """One sweep on one chunk. Returns its sums with the fingerprints of the `unseen` chunks, and the new vectors."""

    function: Callable[..., Any]
    small: tuple
    template: ChebyshevMatrix | None
    transforms: tuple[Map, ...]
    arguments: tuple[RowArgument, ...]  # with a `_Slot` for each vector
    writes: int
    design_is_stored: bool

    def __call__(self, place: _Place, chunks: list[Any], unseen: list[Any]) -> tuple:
        design, *parts = chunks
        if fault := _fault_among(parts) or self._fault(place, chunks, unseen):
            return (fault,) * (1 + self.writes)
        scale, *vectors = [None if part is None else np.ascontiguousarray(part) for part in parts]
        reads = len(vectors) - self.writes
        written = [np.empty(place.height) if vector is None else vector.copy() for vector in vectors[reads:]]
        vectors[reads:] = written
        arguments = map_vectors(lambda slot: vectors[slot.position], self.arguments)
        rows = LocalRows(self._blocks(design, scale, place), 0, False, threaded=False)
        with np.errstate(all="ignore"):
            sums = single_threaded_blas(rows.sweep)(self.function, *self.small, write=arguments)
        return (sums, [[self._fingerprint(chunk, design) for chunk in unseen]] if unseen else []), *written

    def _fault(self, place: _Place, chunks: list[Any], unseen: list[Any]) -> InputError | None:
        design = chunks[0]
        if any(chunk is not None and chunk.shape[0] != place.height for chunk in (*chunks, *unseen)):
            return _changed("the number of rows", place)
        for chunk, expected in zip(chunks, place.fingerprints, strict=True):
            if expected is not None and self._fingerprint(chunk, design) != expected:
                return _changed("the design" if chunk is design else "b, weights or sigma", place)
        try:
            inputs.refuse_masked(design, "A", place.start)
        except InputError as error:
            return error
        return None

    def _fingerprint(self, chunk: Any, design: Any) -> Fingerprint:
        return fingerprint(chunk, stored=self.design_is_stored or chunk is not design)

    def _blocks(self, design: Any, scale: np.ndarray | None, place: _Place) -> list[Block]:
        if design is None:
            design = np.empty((place.height, 1))
        elif self.template is not None:
            design = self.template.with_points(np.ascontiguousarray(design))
        else:
            design = inputs.matrix(design, "A")
        blocks = split_into_blocks(design, scale, place.start, tuning.MOST_DASK_BLOCK_ROWS)
        for T in self.transforms:
            blocks = [Transformed(block, T) for block in blocks]
        return blocks


def _changed(what: str, place: _Place) -> InputError:
    return InputError(
        f"{what} changed between two passes over the data, in rows {place.start} to {place.start + place.height - 1}: "
        "Dask gives other values, or another order, each time that it computes them. Write the data to Parquet or Zarr "
        "and fit what you read back, or persist the whole table before taking its columns"
    )
