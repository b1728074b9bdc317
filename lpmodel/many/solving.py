"""Solve the fits of a batch in this process."""

import numpy as np

from ..errors import InputError
from ..fitting import solve_fit
from ..problem.batch import Batch
from ..solvers.contract import Monitor
from .answers import Answers, place_of
from .progress import Progress


def solve_batch(batch: Batch, tol: float, progress: Progress, first: int = 0) -> Answers:
    """`first` is the number of the first fit, if the batch is a part of the user's."""
    answers = Answers.blank(batch.size, batch.A.array.shape[-1])
    for row in range(batch.size):
        _solve_one(batch, row, first + row, tol, answers)
        progress.advance(1)
    return answers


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
