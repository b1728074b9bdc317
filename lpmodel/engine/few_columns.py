"""Solve a wide problem on a working set of columns, with the other coefficients inactive, and judge it whole."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..kernels import solvers
from ..problem.kinds import local
from ..problem.losses import norm
from ..problem.powers import times_power_of_two
from ..problem.problem import Problem
from ..result import Status
from . import tuning
from .attempts import Run
from .certificate import judge
from .certificate.tolerances import ROUNDINGS
from .linalg.matrices import inverse
from .linalg.precise import EPS, Precise
from .outcome import Outcome
from .plan import is_wide
from .routes import Route
from .separable import Separable
from .solvers.contract import Monitor
from .solvers.working_set import WorkingSetMethod
from .workspace.start import start_at


class PartialSolution(NamedTuple):
    """The best point within some columns, and the multipliers of the data's scaled rows, in units of 2^exponent."""

    x: np.ndarray
    y: np.ndarray
    exponent: float


def on_few_columns(run: Run, solve: Callable[[Problem], Outcome]) -> Outcome | None:
    """The proven outcome; or None if the problem is of another kind, or too many columns count."""
    workspace = run.workspace
    monitor = run.request.monitor
    problem = Separable.of(workspace)
    if problem is None or not is_wide(problem.data.m, workspace.n):
        return None
    method = _Columns(problem, solve, monitor, run.request.x0)
    if method.is_free.sum() > problem.data.m / 2:
        return None
    monitor.begin(Route.COLUMN_WORKING_SET)
    if not method.run():
        return None
    x, y, exponent = method.answer
    _, scales, basis = start_at(workspace, x)
    verdict = judge(workspace, basis, problem.claim(x, y, method.downhill, exponent), run.tol)
    if not verdict.optimal or verdict.proof.left_out is not None:
        return None
    monitor.record(verdict.value, verdict.gap, 1.0)
    return Outcome(verdict, Status.INACCURATE, "", "specialized", basis, scales.scale, x, Precise(x))


class _Columns(WorkingSetMethod):
    """A column is violated if the `downhill` slope of the smooth terms is outside its subdifferential."""

    def __init__(
        self, problem: Separable, solve: Callable[[Problem], Outcome], monitor: Monitor, x0: np.ndarray | None
    ) -> None:
        self._problem = problem
        self._solve = solve
        self._monitor = monitor
        inactive = problem.inactive
        at_bounds = [inactive == problem.problem.lower, inactive == problem.problem.upper]
        self._subdifferentials = np.where(at_bounds, [[-np.inf], [np.inf]], problem.slopes_at(inactive))
        self.is_free = self._subdifferentials[0] == self._subdifferentials[1]  # nothing holds it at its inactive value
        self._b = problem.b - problem.A @ inactive if inactive.any() else problem.b
        self._per_length = inverse(problem.data.columns.norms)
        loss = problem.loss
        self._is_squares = loss.is_squares or (loss.p == 2 and loss.is_symmetric and problem.problem.is_single_norm)
        self.answer = PartialSolution(inactive, np.zeros(0), 0.0)
        self._chosen = self.is_free.copy()
        if x0 is not None and np.count_nonzero(x0 != inactive) <= problem.data.m:
            self._chosen |= x0 != inactive
        if not self._is_squares:  # the first subproblem needs a column
            self._chosen[np.argmax(np.abs((problem.scale**2 * self._b) @ problem.A) * self._per_length)] = True

    def solve(self) -> bool:
        if self._monitor.limit_reached():
            return False
        columns = np.flatnonzero(self._chosen)
        answer = self._least_squares(columns) if self._is_squares else self._any_loss(columns)
        self.answer = answer or self.answer
        return answer is not None

    def add_violated(self) -> int | None:
        """The set at most doubles, by the worst columns. Once it is mostly inactive ones, those are dropped."""
        problem = self._problem
        x, y, exponent = self.answer
        unit = float(times_power_of_two(1.0, -exponent))
        self.downhill = (problem.scale * y) @ problem.A + unit * problem.curvature * (problem.centre - x)
        least, most = unit * self._subdifferentials
        excess = np.maximum(self.downhill - most, least - self.downhill) * self._per_length
        violated = np.flatnonzero(~self._chosen & ~(excess <= 2 * ROUNDINGS * EPS * norm(y)))
        if not len(violated):
            return 0
        is_active = x != problem.inactive
        active = int(np.count_nonzero(is_active))
        if not self._is_squares and len(violated) > active and tuning.too_many_columns(active, *problem.A.shape):
            return None
        count = max(tuning.FIRST_COLUMNS, active)
        if np.count_nonzero(self._chosen) >= 3 * count:
            self._chosen &= is_active | self.is_free
        self._chosen[violated[np.argpartition(-excess[violated], min(count, len(violated) - 1))[:count]]] = True
        return len(violated)

    def _any_loss(self, columns: np.ndarray) -> PartialSolution | None:
        """By the general route, from the start."""
        problem = self._problem
        if len(columns) > problem.workspace.n / 2:
            return None
        verdict = self._solve(
            problem.restricted(columns, self._b + problem.A[:, columns] @ problem.inactive[columns])
        ).verdict
        if not verdict.optimal:
            return None
        x = problem.inactive.copy()
        x[columns] = verdict.x
        return PartialSolution(x, local(verdict.proof.duals[0]) * inverse(problem.scale), verdict.proof.exponent)

    def _least_squares(self, columns: np.ndarray) -> PartialSolution | None:
        """By the active-set method for bounded least squares, from the last answer.

        It has one variable for each direction in which a coefficient may leave its inactive value, and one more row for
        each squared penalty. Each variable is scaled so that its column has the length of b.
        """
        problem = self._problem
        inactive = problem.inactive
        lower = problem.problem.lower
        upper = problem.problem.upper
        m = problem.data.m
        rooms = np.array([lower[columns], upper[columns]]) - inactive[columns]
        is_upward, place = np.nonzero(rooms)
        owners = columns[place]  # the coefficient of each variable
        rooms = rooms[is_upward, place]
        penalised = columns[problem.curvature[columns] > 0]
        count = len(owners)
        k = m + len(penalised)
        if k * count * min(k, len(columns)) > tuning.MOST_ACTIVE_SET_OPERATIONS:
            return None
        weight = 2 * problem.loss.rate**2
        b_length = float(norm(problem.scale * self._b)) or 1.0
        ridge = np.sqrt(problem.curvature / weight)
        lengths = np.hypot(problem.data.columns.norms[owners], ridge[owners])
        per_length = 1 / np.where(lengths > 0, lengths, 1.0)
        units = b_length * per_length
        matrix = np.vstack(
            [problem.A[:, owners] * problem.scale[:, None], (penalised[:, None] == owners) * ridge[penalised, None]]
        )
        residuals = np.r_[-problem.scale * self._b, (ridge * (inactive - problem.centre))[penalised]] / b_length
        low = np.minimum(rooms, 0.0) / units
        high = np.maximum(rooms, 0.0) / units
        targets = -problem.slopes_at(inactive)[is_upward, owners] / weight * per_length / b_length
        moves = np.clip((self.answer.x - inactive)[owners] / units, low, high)
        if not solvers.bounded_least_squares(((matrix * per_length).T, targets, low, high), residuals, moves):
            return None

        x = inactive.copy()
        np.add.at(x, owners, moves * units)
        at_end = (moves != 0) & ((moves == low) | (moves == high))
        x[owners[at_end]] = np.where(is_upward, upper[owners], lower[owners])[at_end]
        exponent = float(np.floor(np.log2(weight) + np.log2(b_length)))
        y = -residuals[:m] * times_power_of_two(b_length, np.log2(weight) - exponent)
        return PartialSolution(problem.problem.within_bounds(x), y, exponent)
