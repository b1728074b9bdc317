"""Solve the fits of a batch in this process."""

from collections.abc import Iterator

import numpy as np

from ..engine.linalg.threads import run_all, single_threaded_blas
from ..engine.solvers.contract import Monitor
from ..errors import InputError
from ..fitting import solve_fit
from ..problem.batch import Batch
from .answers import Answers, place_of
from .groups import Groups
from .progress import Progress

# The threads meet after this many tasks, to report progress and to give what is unproven to the general route.
_WAVE = 256


def solve_batch(batch: Batch, tol: float, progress: Progress, first: int = 0) -> Answers:
    """`first` is the number of the first fit, if the batch is a part of the user's."""
    answers = Answers.blank(batch.size, batch.A.array.shape[-1])
    for row in _left_by_compiled_route(batch, tol, answers, progress) if Groups.take(batch) else range(batch.size):
        _solve_one(batch, row, first + row, tol, answers)
        progress.advance(1)
    return answers


def _left_by_compiled_route(batch: Batch, tol: float, answers: Answers, progress: Progress) -> Iterator[int]:
    with np.errstate(all="ignore"):
        groups = Groups(batch, tol, answers)
    for start in range(0, batch.size, _WAVE * groups.length):
        stop = min(start + _WAVE * groups.length, batch.size)
        # The hold also tells how many threads the user allows.
        left = np.concatenate(single_threaded_blas(run_all)(groups.solve, range(start, stop, groups.length)))
        progress.advance(stop - start - len(left))
        yield from left.tolist()


def _solve_one(batch: Batch, row: int, number: int, tol: float, answers: Answers) -> None:
    try:
        if checked := batch.fit(tuple(map(int, np.unravel_index(row, batch.shape)))):
            answers.enter(row, number, *solve_fit(checked, "auto", Monitor(tol), {}))
        else:
            answers.enter_empty(row, number)
    except InputError as error:
        shape = (number + 1, *batch.shape[1:])
        hint = "; give a missing row the weight 0" if "NaN" in str(error) else ""
        raise type(error)(f"fit {place_of(number, shape)}: {error}{hint}") from None
