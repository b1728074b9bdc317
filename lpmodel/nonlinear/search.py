"""Which starts to descend from, and which ending to keep."""

import numpy as np

from ..engine.solvers.contract import Monitor
from ..result import Status
from . import starts
from .degeneracy import runaways, undetermined
from .derivatives import Derivatives
from .descent import Descent, Ending
from .model import Model, Point

# Two curves are on their way to one minimum if they differ nowhere by more than this share of the median residual.
_SAME_CURVE = 0.5
# A sample's optimum differs from that of all rows by far more than this anyway.
_SAMPLE_TOL = 1e-5


def search(model: Model, start: Point, monitor: Monitor) -> Ending:
    """The lowest ending. On tall data a sample finds the way, and all rows only finish."""
    near = _from_sample(model, start, monitor)
    if near is not None and (is_minimum(near) or monitor.limit_reached()):
        return near
    ending = _from_both_starts(model, start, monitor)
    return ending if near is None else _better(ending, near)


def is_minimum(ending: Ending) -> bool:
    """Whether the proof holds, and covers every direction. No point can be below an exact fit."""
    if ending.status is not Status.LOCALLY_OPTIMAL:
        return False
    return ending.exact or not (undetermined(ending.local) | runaways(ending.local)).any()


def _from_sample(model: Model, start: Point, monitor: Monitor) -> Ending | None:
    small = None if monitor.limit_reached() else starts.sample(model, start)
    if small is None:
        return None
    rough = _from_both_starts(small, small.at(start.x), Monitor(_SAMPLE_TOL, time_limit=monitor.seconds_left))
    point = model.at(rough.point.x)
    if not (is_minimum(rough) and model.decrease(start, point) >= 0):
        return None
    monitor.record(point.norm, np.nan, 1.0)
    return Descent(model, Derivatives(model, point.x), monitor).run(point, cautious=False)


def _from_both_starts(model: Model, start: Point, monitor: Monitor) -> Ending:
    """Least squares follows a valley best, but outliers can drag it into the wrong one."""
    derivatives = Derivatives(model, start.x)
    squares = start if monitor.limit_reached() else starts.by_least_squares(model, start, derivatives, monitor)
    if squares is start:
        return Descent(model, derivatives, monitor).run(start, cautious=True)
    monitor.record(squares.norm, np.nan, 1.0)
    first = Descent(model, derivatives, monitor).run(squares, cautious=False)
    is_squares = (model.loss.p, model.loss.quantile) == (2, 0.5) and not len(model.constraint.matrix)
    if first.exact or (is_squares and is_minimum(first) and first.point.norm <= start.norm):
        return first
    same = _SAME_CURVE * np.median(np.abs(first.point.residuals)) if is_minimum(first) else -1.0

    def is_known(point: Point) -> bool:
        return bool(np.abs(point.fitted - first.point.fitted).max() <= same) and model.decrease(point, first.point) >= 0

    return _better(first, Descent(model, Derivatives(model, start.x), monitor).run(start, True, is_known))


def _better(first: Ending, second: Ending) -> Ending:
    """The lower one; or if they are level to the tolerance, a proven one."""
    if is_minimum(second) and not is_minimum(first):
        first, second = second, first
    local = first.local
    level = local.monitor.tol * local.size + local.rounding if is_minimum(first) else 0.0
    return second if local.model.decrease(first.point, second.point) > level else first
