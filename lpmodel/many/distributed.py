"""A batch that holds Dask arrays: one task for each chunk of the first axis."""

import math
from itertools import accumulate, pairwise
from typing import Any

import dask

from ..problem import inputs
from ..problem.batch import Batch, Stack
from .answers import Answers
from .progress import Progress
from .solving import solve_batch

# To show progress, the tasks are computed in at most this many groups, and of at least this many tasks.
_MOST_GROUPS, _LEAST_TASKS = 20, 8


def solve_chunks(batch: Batch, tol: float, progress: Progress) -> Answers:
    stacks = batch.stacks
    split = [stack.array for stack in stacks.values() if inputs.is_dask(stack.array) and len(stack.array) > 1]
    heights = tuple(filter(None, split[0].chunks[0])) if split else batch.shape[:1]
    parts = {name: _parts(stack.array, heights) for name, stack in stacks.items()}
    bare, per_row = batch._replace(**dict.fromkeys(stacks)), math.prod(batch.shape[1:])  # type: ignore[arg-type]
    shared, tasks = dask.delayed(bare, traverse=False), []
    for i, (start, height) in enumerate(zip(accumulate(heights, initial=0), heights, strict=False)):
        arrays = {name: of_name[i] for name, of_name in parts.items()}
        tasks.append(dask.delayed(_solve)(shared, arrays, height, start * per_row, tol))
    step = max(-(-len(tasks) // _MOST_GROUPS), _LEAST_TASKS) if progress.verbose else len(tasks)
    done: list[Answers] = []
    for start in range(0, len(tasks), step):
        done += dask.compute(*tasks[start : start + step])
        progress.advance(sum(len(part.norm) for part in done[start:]))
    return Answers.joined(done)


def _parts(array: Any, heights: tuple[int, ...]) -> list[Any]:
    """What each task gets of one argument."""
    if len(array) == 1:
        return [array.rechunk(-1).to_delayed().item() if inputs.is_dask(array) else dask.delayed(array)] * len(heights)
    if inputs.is_dask(array):
        return list(array.rechunk((heights, *[-1] * (array.ndim - 1))).to_delayed().ravel())
    return [array[start:stop] for start, stop in pairwise(accumulate(heights, initial=0))]


def _solve(bare: Batch, arrays: dict[str, Any], height: int, first: int, tol: float) -> Answers:
    stacks: dict[str, Any] = {name: Stack(array, len(bare.shape)) for name, array in arrays.items()}
    batch = bare._replace(shape=(height, *bare.shape[1:]), **stacks)
    return solve_batch(batch, tol, Progress(batch.size, verbose=False), first)
