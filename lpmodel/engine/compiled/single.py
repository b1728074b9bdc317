"""One small fit by the compiled route."""

import numpy as np

from ...kernels import norms
from ...problem.checking import Fit
from ...problem.problem import Measure, exponent
from ...result import KKT, Result, Status
from ..linalg.sums import join
from ..report import proven_message
from ..solvers.contract import Monitor
from .limits import Sides
from .repeats import Repeats
from .stages import Designs, Solved, is_small, solve

# Beyond this size, a plain fit at a moderate p is quicker on the general route, whose steps then need no Gram matrix.
_MOST_SMOOTH_VALUES = 500_000
# So is a quantile this close to 0 or 1, for which that route looks at the tail alone.
_EXTREME = 0.005
# Beyond this one the copies of a single design cost more than they save, except at p = 1 and ∞.
_MOST_COPIED_VALUES = 1_200_000
# Rows taken at a time, so that the temporaries stay in cache.
_KKT_ROWS = 8192
_FIRST = np.zeros(1, dtype=np.int64)


def fit_quickly(fit: Fit, monitor: Monitor) -> Result | None:
    """The proven result, or None. The whole solve counts as one iteration."""
    if not (isinstance(fit.A, np.ndarray) and 0 < fit.quantile < 1):
        return None
    repeats = Repeats.of(fit)
    if repeats and repeats.doubt < monitor.tol / 4 and (result := _fit_small(repeats.merged, monitor, repeats.doubt)):
        return repeats.spread(result)
    return _fit_small(fit, monitor, 0.0)


def _fit_small(fit: Fit, monitor: Monitor, doubt: float) -> Result | None:
    """`doubt` is added to the gap."""
    if not (is_small(*fit.A.shape) and Sides.fit_in(fit)):
        return None
    sides, (m, n) = Sides.of(fit), fit.A.shape
    if m * n > _MOST_SMOOTH_VALUES and 1.2 < fit.p <= 4 and fit.quantile == 0.5 and sides is None:
        return None
    if m * n > _MOST_SMOOTH_VALUES and fit.p == 1 and min(fit.quantile, 1 - fit.quantile) < _EXTREME:
        return None
    if m * n > _MOST_COPIED_VALUES and 1 < fit.p < np.inf:
        return None
    with np.errstate(all="ignore"):
        designs = Designs(fit.A[None], fit.row_scale)
        solved = solve(designs, _FIRST, fit.b, fit.p, fit.quantile, sides, monitor.tol)
        if not solved.proven[0]:
            return None
        size, gap, multiple, _ = solved.verdicts[0].tolist()
        x, degree, gap = solved.x[0, :n].copy(), exponent(fit.p), gap + doubt
        objective, reported, slope = float(np.float64(size) ** degree), size, multiple
        if fit.ridge is not None and size:
            objective += float(fit.ridge @ x**2)
            reported = objective ** (1 / degree)
            slope *= reported / (degree * objective)
        kkt = _kkt(fit, designs, solved)
    of_bounds, of_constraints = (
        (np.zeros(n), ()) if sides is None or solved.mu is None else sides.unstack(slope * solved.mu[0])
    )
    dual = solved.y[0, :m]
    monitor.record(reported, gap, 1.0)
    return Result(
        x=x,
        residuals=solved.residuals[0, :m],
        norm=size,
        objective=objective,
        gap=gap,
        dual=np.multiply(slope, dual, out=dual),
        bound_multipliers=of_bounds,
        constraint_multipliers=of_constraints,
        kkt=kkt,
        status=Status.OPTIMAL,
        message=proven_message(gap),
        p=fit.p,
        backend="gncs" if 1 < fit.p < np.inf else "specialized",
        iterations=1,
        history=tuple(monitor.history),
        rank=n,
        solve_time=monitor.seconds,
    )


def _kkt(fit: Fit, designs: Designs, solved: Solved) -> KKT:
    size, _, multiple, defect = solved.verdicts[0].tolist()
    if not size:
        return KKT(0.0, 0.0, 0.0)
    r, y, p = solved.residuals[0], solved.y[0], fit.p
    if fit.row_scale is not None:
        r, y = r * designs.scale[0], y / np.maximum(designs.scale[0], 1e-300)
    slope = 1.0 if fit.ridge is None else exponent(p) * size ** (exponent(p) - 1)
    facts = multiple, size, slope, p, Measure(p, quantile=fit.quantile).tilt
    sums = norms.unsplit_residuals(r[:_KKT_ROWS], y[:_KKT_ROWS], *facts)
    for i in range(_KKT_ROWS, len(r), _KKT_ROWS):
        sums = join(sums, norms.unsplit_residuals(r[i : i + _KKT_ROWS], y[i : i + _KKT_ROWS], *facts))
    stationarity, complementarity, mass, pressure = sums
    complementarity += size * max(pressure, slope) - mass if p == np.inf else 0.0
    return KKT(0.0, max(stationarity / mass, defect), abs(complementarity) / mass)
