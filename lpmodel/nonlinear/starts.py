"""Points to descend from: one that meets the constraints, the least-squares fit, and a sample of tall data."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.optimize import LinearConstraint

from ..engine.solvers.contract import Monitor
from ..errors import InfeasibleError
from ..fitting import fit, no_convergence_warning
from ..problem.losses import norm
from .derivatives import Derivatives
from .model import Model, Point
from .trust_region import TOLERANCE, descend_on_squares

# Least squares is only a start, but its steps are cheap, so it may follow a long valley to the end.
_EVALUATIONS_PER_PARAMETER = 200
# A sample has this many rows for each parameter, and pays if the data have several times as many.
_SAMPLE_ROWS, _LEAST_SAVING = 500, 8
# Vectorised functions may round differently by position.
_SAME_VALUES = 1e-10


def feasible(model: Model, x: np.ndarray) -> np.ndarray:
    """x, or the point that meets the constraints with the least relative change."""
    if model.allows(x):
        return x
    (matrix, lower, upper), units = model.constraint, np.where(x == 0, 1.0, np.abs(x))
    bounds, constraint = (model.lower / units, model.upper / units), LinearConstraint(matrix * units, lower, upper)
    with no_convergence_warning():
        nearest = fit(np.eye(len(x)), x / units, 2, bounds=bounds, constraints=constraint)
    x = np.clip(nearest.x * units, model.lower, model.upper)
    if not (nearest.success or model.allows(x)):
        raise InfeasibleError("no point near p0 was found that meets the constraints; pass a p0 that does")
    return x


def by_least_squares(model: Model, start: Point, derivatives: Derivatives, monitor: Monitor) -> Point:
    """The least-squares fit within the bounds, moved to meet the constraints. The start, if that goes wrong."""
    size = norm(start.residuals)
    if not 0 < size < np.inf:
        return start
    sensitivities = np.array([norm(slope) for slope in derivatives.at(start).slopes])
    by_effect = np.where(sensitivities > 0, size / sensitivities, 1.0)
    best, converged = _least_squares(model, start, derivatives, monitor, start.x, by_effect)
    if not converged:
        # Short first steps can lead into a valley that steps as long as the parameters themselves jump over.
        by_size = np.where(start.x == 0, by_effect, np.abs(start.x))
        other, _ = _least_squares(model, start, Derivatives(model, start.x), monitor, 0 * start.x, by_size)
        best = min(best, other, key=lambda point: norm(point.residuals))
    with suppress(InfeasibleError):
        best = best if model.allows(best.x) else model.at(feasible(model, best.x))
        return best if best.norm < np.inf else start
    return start


def _least_squares(
    model: Model, start: Point, derivatives: Derivatives, monitor: Monitor, origin: np.ndarray, units: np.ndarray
) -> tuple[Point, bool]:
    """The best point, and whether it converged.

    SciPy's tolerances are absolute and its first radius is the length of the start, so it sees (x − origin) / units.
    """
    size = norm(start.residuals)
    last = best = start

    def residuals(z: np.ndarray) -> np.ndarray:
        nonlocal last
        last = model.at(origin + units * z)
        return last.residuals / size

    def jacobian(z: np.ndarray) -> np.ndarray:
        nonlocal best
        best = last
        return derivatives.at(best).slopes.T * (-units / size)

    found = descend_on_squares(
        residuals,
        jacobian,
        (start.x - origin) / units,
        ((model.lower - origin) / units, (model.upper - origin) / units),
        most_evaluations=_EVALUATIONS_PER_PARAMETER * len(units),
        is_out_of_time=lambda: monitor.seconds_left == 0,
    )
    if found.active.any():
        landed = model.at(np.select([found.active < 0, found.active > 0], [model.lower, model.upper], best.x))
        best = landed if norm(landed.residuals) <= norm(best.residuals) + TOLERANCE * size else best
    return best, found.has_converged


def sample(model: Model, start: Point) -> Model | None:
    """The model on a few of the rows, if there are many and f computes each from its own part of xdata."""
    count, m = _SAMPLE_ROWS * len(start.x), len(start.fitted)
    if (
        m < _LEAST_SAVING * count
        or not isinstance(model.xdata, np.ndarray)
        or len(model.ydata) not in model.xdata.shape
    ):
        return None
    # At random, since a stride could fall in step with a periodic curve.
    chosen = np.sort(np.random.default_rng(0).choice(m, count, replace=False))
    rows = np.arange(len(model.ydata))[model.rows][chosen]
    xdata = model.xdata.take(rows, axis=model.xdata.shape.index(len(model.ydata)))
    scale = None if model.scale is None else model.scale[chosen]
    small = replace(model, xdata=xdata, ydata=model.ydata[rows], rows=slice(None), scale=scale, jac=None)
    try:
        difference = small.fitted(start.x) - start.fitted[chosen]
    except Exception:  # f may rely on the number of rows in any way
        return None
    return small if norm(difference) <= _SAME_VALUES * norm(start.fitted[chosen]) else None
