"""Keep rows paired in arrays that come out of a data frame's shuffle: a merge, set_index, groupby or sort.

Shuffles by tasks or between workers give their rows in a fixed order. The one through the disk, which is the default
without a cluster, gives them in the order in which its tasks happened to finish. Here it is given a fixed order too,
so that it can be run again for each pass, or after losing a worker, and nothing need be held in memory.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import dask.array as da
from dask._task_spec import convert_legacy_graph
from dask.core import get_deps, toposort
from dask.optimization import cull
from dask.task_spec import Task, TaskRef

from ..errors import InputError
from . import inputs

# How the names of Dask's tasks begin: the results of any shuffle, and the parts of one through the disk.
SHUFFLES = ("diskshuffle-", "taskshuffle-", "simpleshuffle-", "p2pshuffle-", "hashjoinp2p-", "broadcastjoin-")
STORE = "zpartd-"
WRITER = "shuffle-partition-"
READER = "diskshuffle-"
# A merge with a table of one partition needs no shuffle, but its order too depends on the partitions.
SMALL_MERGE = "blockwisemerge-"
# How the names of a fit's own vectors begin. They are in the fixed order already.
OWN_VECTOR = "lpmodel-"

_ORIGIN = "_lpmodel_origin"
_UNPAIRED = (
    "the rows of the arguments cannot be paired: they went through a Dask shuffle (merge, set_index, groupby, …) "
    "separately, and may be in different orders. Pass columns of one data frame, such as table[names] and table['y'], "
    "and not arrays made from them; or first write the table to Parquet, or persist it as a whole"
)


def in_fixed_order(array: Any, backwards: bool = False) -> Any:
    """The array, with each partition of a disk shuffle sorted by the partitions that its rows came from."""
    if not _has_task(array, STORE):
        return array
    prefix = "backwards-" if backwards else "ordered-"
    graph = convert_legacy_graph(_graph(array))
    dependencies = get_deps(graph)[0]
    # What changes gets a new key, or a cluster might take it for a result that it holds already.
    renamed: dict[Any, Any] = {}
    for key in toposort(graph, dependencies):
        if _name(key).startswith(STORE) or any(source in renamed for source in dependencies[key]):
            renamed[key] = _prefixed(prefix, key)

    ordered = {key: task for key, task in graph.items() if key not in renamed}
    for key, new_key in renamed.items():
        sources = {source: renamed.get(source, source) for source in dependencies[key]}
        others = [source for source in sources if not _name(source).startswith(STORE)]
        if len(others) < len(sources):
            if len(others) != 1 or not _name(key).startswith((WRITER, READER)):
                raise InputError(_UNPAIRED)  # the shuffle has been fused with other work
            step = _prefixed("step-", new_key)
            if _name(key).startswith(WRITER):
                ordered[step] = Task(step, _mark, TaskRef(sources[others[0]]), -key[1] if backwards else key[1])
                sources[others[0]] = step
            else:
                ordered[new_key] = Task(new_key, _sort_by_mark, TaskRef(step))
                new_key = step
        ordered[new_key] = graph[key].substitute(sources, key=new_key)
    return da.Array(ordered, prefix + array.name, array.chunks, dtype=array.dtype)


def _mark(partition: Any, origin: int) -> Any:
    return partition.assign(**{_ORIGIN: origin})


def _sort_by_mark(partition: Any) -> Any:
    if _ORIGIN not in partition.columns:  # it received no rows
        return partition
    return partition.iloc[partition[_ORIGIN].to_numpy().argsort(kind="stable"), :-1]


def require_same_order(given: Sequence[Any], ordered: Sequence[Any]) -> None:
    """Refuse per-row arguments that a shuffle may have put in different orders.

    `ordered` holds the `given` ones after `in_fixed_order`, with known chunk sizes.
    """
    shuffles = [_shuffles(array) for array in given]
    if not any(shuffles):
        return
    first = next(i for i, found in enumerate(shuffles) if found)
    leader = ordered[first]
    for array, found in zip(ordered, shuffles, strict=True):
        if found == shuffles[first] or array.shape[:1] != leader.shape[:1]:
            continue
        same_chunks = not inputs.is_dask(array) or _heights(array) == _heights(leader)
        if found:
            # Separate plans for one table agree if they cut it into the same partitions.
            paired = same_chunks and set(found.values()) == set(shuffles[first].values())
        else:
            paired = same_chunks and (_has_task(array, OWN_VECTOR) or not _order_is_by_chance(given[first], leader))
        if not paired and not _is_constant(array):
            raise InputError(_UNPAIRED)


def _order_is_by_chance(given: da.Array, ordered: da.Array) -> bool:
    """Whether the timing of a shuffle shows in the result. After a sort by distinct keys it does not."""
    if not _has_task(given, STORE):
        return False
    backwards = in_fixed_order(given, backwards=True)
    backwards = da.Array(backwards.dask, backwards.name, ordered.chunks, dtype=ordered.dtype)
    return bool(((ordered != backwards) & (ordered == ordered)).any())


def _is_constant(array: Any) -> bool:
    return array.size == 0 or bool((array == array[0]).all())


def _heights(array: da.Array) -> list[int]:
    return [height for height in array.chunks[0] if height]


def _shuffles(array: Any) -> Counter[str]:
    """The number of partitions of each shuffle or merge behind the array."""
    return Counter(
        _name(key)
        for key, task in _graph(array).items()
        if _name(key).startswith(SHUFFLES) or any(SMALL_MERGE in name for name in _fused_names(key, task))
    )


def _fused_names(key: Any, task: Any) -> Iterator[str]:
    """The names of a task and of those that were fused into it."""
    yield _name(key)
    if isinstance(task, Task) and task.has_subgraph():
        for inner in task.args[0].items():
            yield from _fused_names(*inner)


def _has_task(array: Any, beginning: str) -> bool:
    return any(_name(key).startswith(beginning) for key in _graph(array))


def _graph(array: Any) -> dict[Any, Any]:
    """The tasks that the array needs; none if it is in memory."""
    return cull(dict(array.dask), array.__dask_keys__())[0] if inputs.is_dask(array) else {}


def _name(key: Any) -> str:
    return str(key[0] if isinstance(key, tuple) else key)


def _prefixed(prefix: str, key: Any) -> Any:
    return (prefix + _name(key), *key[1:]) if isinstance(key, tuple) else prefix + _name(key)
