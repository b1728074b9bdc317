"""The linear fit that stands for the model near one point: minimise ‖r − J d‖_p over the moves d within the limits."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint

from ..engine.linalg.precise import EPS
from ..engine.solvers.contract import Monitor
from ..fitting import fit, no_convergence_warning
from ..problem.losses import norm
from ..result import Result
from .derivatives import Jacobian
from .identifiability import singular_directions
from .model import DenseConstraint, Model, Point

# A singular value must stand this far above the error of the derivatives, and above what `fit` takes for rounding.
_ABOVE_ERROR, _LEAST_SINGULAR = 4.0, 1e-12
# At p = 1, residuals beyond this multiple of the curve's own size count by their sign alone.
_FAR = 10.0
# The inner fits use up this share of the tolerance, and are asked for no more than float64 gives.
_INNER_SHARE, _LEAST_TOL = 1e-3, 1e-13
# The rounding of one evaluation of f, in units of the last place of its terms.
_ROUNDINGS = 4
# Terms this many times the size of f make it noisier than the estimated errors of its differences allow for.
_CANCELLING = 1e3


class Step(NamedTuple):
    """A move, the decrease of the linearised norm that it gives, and a proven bound on what any move could give.

    `binding` marks the rows of `Linearised.limits` that hold the move back.
    """

    move: np.ndarray
    gain: float
    most_gain: float
    residuals: np.ndarray
    dual: np.ndarray
    binding: np.ndarray


class Linearised:
    """The inner fits are for u = lengths·d, in which every column of J has length 1 or 0."""

    def __init__(self, model: Model, point: Point, jacobian: Jacobian, monitor: Monitor) -> None:
        self.model, self.point, self.monitor = model, point, monitor
        self.sensitivities = np.array([norm(slope) for slope in jacobian.slopes])
        self.lengths = np.where(self.sensitivities > 0, self.sensitivities, 1.0)
        self.design = (jacobian.slopes / self.lengths[:, None]).T
        self.singular, self.axes = singular_directions(self.design)
        errors = np.linalg.norm(self.axes * jacobian.errors[:, None], axis=0)
        self.resolved = self.singular > np.maximum(_ABOVE_ERROR * errors, _LEAST_SINGULAR)
        self.far = np.inf
        if model.loss.p == 1:
            self.far = _FAR * max(np.abs(point.fitted).max(), np.median(np.abs(point.residuals))) or np.inf
        self.residuals = np.clip(point.residuals, -self.far, self.far)
        # What the tolerance is relative to: outliers, however large, must not hide the rest of the fit.
        self.size = model.norm(self.residuals) if self.far < np.inf else point.norm

    @cached_property
    def rounding(self) -> float:
        """How much rounding the parameters, and f itself, can change the norm."""
        terms = np.abs(self.point.fitted) + np.abs(self.design) @ np.abs(self.lengths * self.point.x)
        return _ROUNDINGS * EPS * self.model.norm(terms)

    @property
    def is_reliable(self) -> bool:
        """Whether the derivatives resolve every direction, and no large terms cancel in f."""
        largest_term = np.abs(self.sensitivities * self.point.x).max()
        return bool(self.resolved.all() and largest_term <= _CANCELLING * norm(self.point.fitted))

    @cached_property
    def limits(self) -> DenseConstraint:
        """The bounds and then the constraints, on u. Standing still meets them, whatever the rounding of x."""
        model, x = self.model, self.point.x
        matrix, lower, upper = model.constraint
        values, is_range = matrix @ x, lower < upper
        return DenseConstraint(
            np.vstack([np.eye(len(x)), matrix / self.lengths]),
            np.r_[(model.lower - x) * self.lengths, np.where(is_range, np.minimum(lower - values, 0), 0)],
            np.r_[(model.upper - x) * self.lengths, np.where(is_range, np.maximum(upper - values, 0), 0)],
        )

    @cached_property
    def best_step(self) -> Step:
        """With no trust region. Its `most_gain` is the proof of a local optimum."""
        return self.step(np.inf)

    def step(self, box: np.ndarray | float, residuals: np.ndarray | None = None, binds: bool = False) -> Step:
        """The best move with |d| ≤ box, for these residuals or the point's own.

        A fit without limits is several times faster, so it comes first unless some limit is known to bind.
        """
        n, r = len(self.lengths), self.point.residuals if residuals is None else residuals
        matrix, lower, upper = self.limits
        reach = np.r_[box * self.lengths, np.full(len(matrix) - n, np.inf)]
        tight = DenseConstraint(matrix, np.maximum(lower, -reach), np.minimum(upper, reach))
        binds = binds or not (lower.all() and upper.all())
        b = np.clip(r, -self.far, self.far)
        u, result, multipliers = self._solve(b, tight, binds)
        if np.any((b != r) & (result.residuals / b < 0.5)):  # the move comes near the outliers, so their sizes matter
            b, (u, result, multipliers) = r, self._solve(r, tight, binds)
        before = self.model.norm(b)
        most_gain = before - result.norm * (1 - min(result.gap, 1.0))
        # A multiplier counts if a move as large as the residuals would be worth more than the tolerance.
        pull = np.abs(multipliers) * np.linalg.norm(matrix, axis=1) * norm(b) > self.monitor.tol * before
        binding = (lower == upper) | (pull & np.where(multipliers > 0, lower == tight.lower, upper == tight.upper))
        return Step(u / self.lengths, before - result.norm, most_gain, result.residuals, result.dual, binding)

    def after(self, move: np.ndarray, geometric: int | None = None) -> Point:
        """The point that a move leads to. One that reaches a bound, but for rounding, lands on it.

        The parameter numbered `geometric` moves in its logarithm, which is the same to first order.
        """
        x = self.point.x + move
        if geometric is not None:
            x[geometric] = self.point.x[geometric] * np.exp(move[geometric] / self.point.x[geometric])
        for bound in (self.model.lower, self.model.upper):
            x = np.where(np.abs(x - bound) <= _ROUNDINGS * EPS * np.abs(move), bound, x)
        return self.model.at(x)

    def change(self, move: np.ndarray) -> np.ndarray:
        """J d."""
        return self.design @ (self.lengths * move)

    def _solve(self, b: np.ndarray, limits: DenseConstraint, binds: bool) -> tuple[np.ndarray, Result, np.ndarray]:
        """u, its fit, and one multiplier per limit."""
        n, (matrix, lower, upper) = len(self.lengths), limits
        # Directions that the derivatives cannot resolve become columns of zeros, which only the limits can move.
        whole = bool(self.resolved.all())
        axes, A = (np.eye(n), self.design) if whole else (self.axes, self.design @ (self.axes * self.resolved))
        multipliers = np.zeros(len(matrix))
        if not binds:
            result = self._fit(A, b)
            values = matrix @ (axes @ result.x)
            if np.all((lower <= values) & (values <= upper)):
                return axes @ result.x, result, multipliers
        rows = np.isfinite(lower) | np.isfinite(upper)
        rows[:n] &= not whole
        constraints = [LinearConstraint(matrix[rows] @ axes, lower[rows], upper[rows])] if rows.any() else []
        result = self._fit(A, b, (lower[:n], upper[:n]) if whole else None, constraints)
        if whole:
            multipliers[:n] = result.bound_multipliers
        if constraints:
            multipliers[rows] = result.constraint_multipliers[0]
        return axes @ result.x, result, multipliers

    def _fit(self, A: np.ndarray, b: np.ndarray, bounds: object = None, constraints: object = ()) -> Result:
        loss, tol = self.model.loss, max(_INNER_SHARE * self.monitor.tol, _LEAST_TOL)
        with no_convergence_warning():
            return fit(
                A,
                b,
                loss.p,
                quantile=loss.quantile,
                bounds=bounds,
                constraints=constraints,
                tol=tol,
                time_limit=self.monitor.seconds_left,
            )
