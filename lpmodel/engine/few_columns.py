"""Solve a wide problem on a working set of columns, with the other coefficients at rest, and judge it whole."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..kernels.active_set import bounded
from ..kernels.padded import zeros
from ..kernels.pieces import EXTRA_ROWS, HIGH, LOW, TARGET, Y
from ..problem.problem import Problem, times_power_of_two
from ..result import Status
from .attempts import Run
from .certificate import judge
from .linalg.matrices import inverse
from .linalg.precise import EPS, Precise
from .linalg.sums import norm
from .outcome import Outcome
from .plan import Route, is_wide
from .separable import Separable
from .solvers.normalised import Attempt
from .workspace.start import find_start

_MOST_ROUNDS, _FIRST_COLUMNS = 40, 40
# Each round of another loss is a solve from the start. Once the coefficients that move are this many for the rows, and
# more want to, one solve on all columns is cheaper, unless those are very many.
_ROWS_PER_MOVING, _FAR_WIDER = 12, 20
# The active-set method cannot be interrupted. Beyond this many operations, BLAS serves an interior-point method better.
_MOST_OPERATIONS = 4e9
# A pull that exceeds its range by less than this many roundings of its terms is within it.
_ROUNDINGS = 32


class PartialSolution(NamedTuple):
    """The best point within some columns, and the multipliers of the data's scaled rows, in units of 2^exponent."""

    x: np.ndarray
    y: np.ndarray
    exponent: float


def on_few_columns(run: Run, x0: np.ndarray | None, solve: Callable[[Problem], Outcome]) -> Outcome | None:
    """The proven outcome; or None if the problem is of another kind, or too many columns count."""
    prepared, monitor = run.prepared, run.monitor
    problem = Separable.of(prepared)
    if problem is None or not is_wide(m := len(problem.term.b), prepared.n):
        return None
    data, limits, rest = prepared.terms[problem.main], prepared.problem, problem.rest
    ranges = np.where([rest == limits.lower, rest == limits.upper], [[-np.inf], [np.inf]], problem.slopes_at(rest))
    chosen = ranges[0] == ranges[1]
    if chosen.sum() > m / 2:
        return None
    monitor.begin(Route.COLUMN_WORKING_SET)
    chosen |= False if x0 is None or np.count_nonzero(x0 != rest) > m else x0 != rest
    A, scale = problem.term.A, 1.0 if problem.term.scale is None else problem.term.scale
    b, x = problem.term.b - A @ rest if rest.any() else problem.term.b, rest
    by_squares = _is_squares(problem)
    if not by_squares:  # the first subproblem needs a column
        chosen[np.argmax(np.abs((scale * scale * b) @ A) * inverse(data.columns.norms))] = True
    for _ in range(_MOST_ROUNDS):
        columns = np.flatnonzero(chosen)
        part = (
            None
            if monitor.limit_reached()
            else (_least_squares(problem, b, columns, x) if by_squares else _any_loss(problem, b, columns, solve))
        )
        if part is None:
            return None
        x, unit = part.x, float(times_power_of_two(1.0, -part.exponent))
        pull = (scale * part.y) @ A + unit * problem.stiffness * (problem.centre - x)
        excess = np.maximum(pull - unit * ranges[1], unit * ranges[0] - pull) * inverse(data.columns.norms)
        wanting = np.flatnonzero(~chosen & ~(excess <= _ROUNDINGS * EPS * norm(part.y)))
        if not len(wanting):
            return _judged(run, problem, part, pull)
        moving = int(np.count_nonzero(x != rest))
        if not by_squares and moving > m / _ROWS_PER_MOVING and prepared.n < _FAR_WIDER * m and len(wanting) > moving:
            return None
        count = max(_FIRST_COLUMNS, moving)
        chosen &= (x != rest) | (ranges[0] == ranges[1]) | (len(columns) < 3 * count)
        chosen[wanting[np.argpartition(-excess[wanting], min(count, len(wanting) - 1))[:count]]] = True
    return None


def _is_squares(problem: Separable) -> bool:
    measure = problem.term.measure
    return measure.p == 2 and measure.quantile == 0.5 and (measure.degree == 2 or problem.problem.is_single_norm)


def _any_loss(
    problem: Separable, b: np.ndarray, columns: np.ndarray, solve: Callable[[Problem], Outcome]
) -> PartialSolution | None:
    if len(columns) > problem.prepared.n / 2:
        return None
    part = problem.restricted(columns, b + problem.term.A[:, columns] @ problem.rest[columns])
    verdict, x = solve(part).verdict, problem.rest.copy()
    if not verdict.optimal:
        return None
    x[columns], dual, scale = verdict.x, verdict.proof.duals[0], problem.term.scale
    return PartialSolution(x, dual if scale is None else dual * inverse(scale), verdict.proof.exponent)


def _least_squares(problem: Separable, b: np.ndarray, columns: np.ndarray, start: np.ndarray) -> PartialSolution | None:
    """Each side of its rest that a coefficient may move to is one variable of the active-set method."""
    term, limits, rest, m = problem.term, problem.problem, problem.rest, len(b)
    scale, weight = np.ones(m) if term.scale is None else term.scale, 2 * term.measure.rate**2
    rooms = np.array([limits.lower[columns], limits.upper[columns]]) - rest[columns]
    side, place = np.nonzero(rooms)
    count, own, stiff = len(place), columns[place], columns[problem.stiffness[columns] > 0]
    k, size = m + len(stiff), float(norm(scale * b)) or 1.0
    if k * count * min(k, len(columns)) > _MOST_OPERATIONS:
        return None
    springs, lengths = (
        np.sqrt(problem.stiffness[stiff] / weight),
        problem.prepared.terms[problem.main].columns.norms[own],
    )
    lengths = np.hypot(lengths, np.sqrt(problem.stiffness[own] / weight))
    units = size / np.where(lengths > 0, lengths, 1.0)
    pieces, w = zeros(k + EXTRA_ROWS, count), zeros(1, k)[0]
    pieces[:m, :count] = term.A[:, own] * scale[:, None] * (units / size)
    pieces[m:k, :count] = (stiff[:, None] == own) * springs[:, None] * (units / size)
    w[:m], w[m:k] = -scale * b / size, springs * (rest - problem.centre)[stiff] / size
    low, high = np.minimum(rooms[side, place], 0.0) / units, np.maximum(rooms[side, place], 0.0) / units
    targets = -problem.slopes_at(rest)[side, own] / weight * units / size / size
    pieces[[TARGET, LOW, HIGH, Y], :count] = targets, low, high, np.clip((start - rest)[own] / units, low, high)
    if not bounded(pieces, w, 0.0, 20 * (k + count)):
        return None
    moves, x = pieces[Y, :count], rest.copy()
    np.add.at(x, own, moves * units)
    at_end = (moves != 0) & ((moves == low) | (moves == high))
    x[own[at_end]] = np.where(side, limits.upper[own], limits.lower[own])[at_end]
    exponent = float(np.floor(np.log2(weight) + np.log2(size)))
    return PartialSolution(
        np.clip(x, limits.lower, limits.upper), -w[:m] * times_power_of_two(size, np.log2(weight) - exponent), exponent
    )


def _judged(run: Run, problem: Separable, part: PartialSolution, pull: np.ndarray) -> Outcome | None:
    _, scales, coordinates = find_start(run.prepared, Attempt(at=part.x))
    claim = problem.claim(part.x, part.y, pull, part.exponent)
    verdict = judge(coordinates, claim._replace(exponent=0.0) if problem.problem.is_single_norm else claim, run.tol)
    if not verdict.optimal or verdict.proof.left_out is not None:
        return None
    run.monitor.record(verdict.value, verdict.gap, 1.0)
    return Outcome(verdict, Status.INACCURATE, "", "specialized", coordinates, scales.scale, part.x, Precise(part.x))
