"""Trust-region descent from one start. Each step is a linear ℓp fit within a box around the current parameters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..engine.linalg.precise import EPS
from ..engine.solvers.contract import Monitor
from ..problem.losses import norm
from ..result import Status
from .curvature import Surface
from .degeneracy import escape
from .derivatives import Derivatives
from .linearised import Linearised, Step
from .model import Model, Point

# A step is taken if it gives the first share of the gain that it promised, and trusted if it gives the second.
_ACCEPTED, _TRUSTED = 0.01, 0.7
# The factors on the radius after a trusted step, a doubtful one and a refused one.
_GROW, _KEEP, _SHRINK = 2.0, 0.9, 0.25
# A slope that was once large is forgotten at this rate, or it would freeze its parameter for good.
_MEMORY = 0.5
# The correction is repeated while each round makes up this share of what the step lacks to be trusted.
_MOST_CORRECTIONS, _LEAST_PROGRESS = 5, 0.5
# Enough refusals in a row to shrink any step to rounding.
_MOST_REFUSALS = 40
# Second derivatives pay once the linearised problem promises less than this share of the norm.
_NEAR = 0.02
# Newton steps that gain less than rounding still shrink the gradient, and a few of them do all that can be done.
_MOST_POLISHES = 4
# Beyond the tolerance, rounding excuses at most this share of the norm, unless the curve meets the data to 9 digits.
_MOST_EXCUSED, _NEARLY_EXACT = 1e-4, 1e-9
# For one start, where the user sets no limit.
MOST_STEPS = 300


class Ending(NamedTuple):
    """Where a descent stopped. `gap` is the share of the norm that the linearised problem is not proven to keep."""

    local: Linearised
    status: Status
    gap: float
    exact: bool = False

    @property
    def point(self) -> Point:
        return self.local.point


class Descent:
    """The trust region is |d| ≤ radius / scales, where a parameter's scale is the largest slope it has had of late."""

    def __init__(self, model: Model, derivatives: Derivatives, monitor: Monitor) -> None:
        self.model, self.derivatives, self.monitor = model, derivatives, monitor
        self.scales, self.radius, self.polishes = np.zeros(len(model.lower)), np.inf, 0

    def run(self, point: Point, cautious: bool, is_known: Callable[[Point], bool] = lambda point: False) -> Ending:
        """A cautious descent starts with a small region. It gives up at a point whose outcome `is_known`."""
        monitor, local = self.monitor, self._linearise(point)
        if cautious:
            self.radius = norm(local.residuals)
        for _ in range(MOST_STEPS if monitor.max_iter is None else monitor.max_iter + 2):
            if self._is_exact(local):
                return Ending(local, Status.LOCALLY_OPTIMAL, self._gap(local), exact=True)
            proven = local.best_step.most_gain <= monitor.tol * local.size
            lower = None if proven or monitor.limit_reached() else self._advance(local)
            proven = proven or (lower is None and local.best_step.most_gain <= self._excused(local))
            if lower is None and not (proven and local.is_reliable) and self._refines():
                local = self._linearise(local.point)
                continue
            if lower is None and (proven or not monitor.limit_reached()):
                lower = self._escape(local)
            if lower is None and proven and monitor.seconds_left != 0:
                return Ending(local, Status.LOCALLY_OPTIMAL, self._gap(local))
            if lower is None or monitor.iterations_left == 0 or is_known(lower):
                return Ending(local, monitor.limit_reached() or Status.INACCURATE, self._gap(local))
            monitor.record(lower.norm, self._gap(local), self._share_taken(local, lower))
            local = self._linearise(lower)
        return Ending(local, Status.ITERATION_LIMIT, self._gap(local))

    def _refines(self) -> bool:
        """Before giving up, once, switch to the slower differences that see through noise in f."""
        if self.derivatives.thorough or self.model.jac is not None or self.monitor.limit_reached():
            return False
        self.derivatives.thorough, self.radius, self.polishes = True, np.inf, 0
        return True

    def _linearise(self, point: Point) -> Linearised:
        local = Linearised(self.model, point, self.derivatives.at(point), self.monitor)
        self.scales = np.maximum(_MEMORY * self.scales, local.sensitivities)
        return local

    def _advance(self, local: Linearised) -> Point | None:
        """A lower point, after shrinking the region as often as that takes; or None if rounding hides all progress."""
        for _ in range(_MOST_REFUSALS):
            box = np.where(local.sensitivities > 0, self.radius / self.scales, 0.0 if self.radius < np.inf else np.inf)
            binds = bool(np.any(np.abs(local.best_step.move) > box))
            step = local.step(box, binds=True) if binds else local.best_step
            trial = self._corrected(local, step, box, binds)
            trusted, extent = self._gives(local, trial, _TRUSTED * step.gain), np.abs(self.scales * step.move).max()
            if trusted:
                self.radius = max(self.radius, _GROW * extent)
            if (binds or not trusted) and (newton := self._newton(local, step, trial)):
                return newton
            if self._gives(local, trial, _ACCEPTED * step.gain):
                self.radius = self.radius if trusted else _KEEP * extent
                return trial
            if step.gain <= max(EPS * local.size, local.rounding) or self.monitor.limit_reached():
                break
            self.radius = _SHRINK * extent
        return None

    def _corrected(self, local: Linearised, step: Step, box: np.ndarray, binds: bool) -> Point:
        """The second-order correction: fit again, with the error that the linearisation made at the trial point."""
        move, wanted = step.move, _TRUSTED * step.gain
        trial, geometric = self._first_trial(local, move, wanted)
        for _ in range(_MOST_CORRECTIONS):
            if self._gives(local, trial, wanted) or not trial.norm < local.point.norm / EPS:
                break
            move = local.step(box, trial.residuals + local.change(move), binds).move
            corrected = local.after(move, geometric)
            progress, missing = self.model.decrease(trial, corrected), wanted - self.model.decrease(local.point, trial)
            trial = corrected if progress > 0 else trial
            if not progress > _LEAST_PROGRESS * missing:
                break
        return trial

    def _first_trial(self, local: Linearised, move: np.ndarray, wanted: float) -> tuple[Point, int | None]:
        """The straight move; or if that disappoints, one in the logarithm of the parameter that changes most.

        A factor before an exponential or a power makes a valley that is straight only in the factor's logarithm.
        """
        straight, x = local.after(move), local.point.x
        changes = np.where((x != 0) & ~self.model.constraint.matrix.any(axis=0), np.abs(move / x), 0.0)
        if self._gives(local, straight, wanted) or not changes.any():
            return straight, None
        most = int(changes.argmax())
        bent = local.after(move, most)
        return (bent, most) if self.model.decrease(straight, bent) > 0 else (straight, None)

    def _newton(self, local: Linearised, step: Step, rival: Point) -> Point | None:
        """Newton's point on the surface where the step ends, if it beats the rival or rounding cannot tell."""
        if local.best_step.most_gain > _NEAR * local.size:
            return None
        point = Surface(local, step, self.derivatives.steps).newton_point()
        if point is None:
            return None
        gain, to_beat = self.model.decrease(local.point, point), max(self.model.decrease(local.point, rival), 0.0)
        if gain > max(to_beat, local.rounding):
            return point
        if gain >= to_beat - local.rounding and self.polishes < _MOST_POLISHES:
            self.polishes += 1
            return point
        return None

    def _escape(self, local: Linearised) -> Point | None:
        if self.model.jac is not None:
            self.derivatives.measured(local.point)  # for its steps
        point = escape(local, self.derivatives.steps, max(self.monitor.tol * local.size, local.rounding))
        if point is not None:
            self.scales, self.radius = np.zeros(len(point.x)), norm(local.residuals)
        return point

    def _gives(self, local: Linearised, trial: Point, gain: float) -> bool:
        return self.model.decrease(local.point, trial) > max(gain, 0.0)

    def _is_exact(self, local: Linearised) -> bool:
        return local.point.norm == 0 or (local.point.norm <= local.rounding and self._is_nearly_exact(local))

    def _is_nearly_exact(self, local: Linearised) -> bool:
        """Judged without the weights, so that one heavy row does not make the others exact."""
        scale = 1.0 if self.model.scale is None else self.model.scale
        errors, fitted = np.abs(local.point.residuals / scale), np.abs(local.point.fitted / scale)
        return bool(errors.max() <= _NEARLY_EXACT * fitted.max())

    def _excused(self, local: Linearised) -> float:
        most = np.inf if self._is_nearly_exact(local) else _MOST_EXCUSED * local.size
        return self.monitor.tol * local.size + min(local.rounding, most)

    def _gap(self, local: Linearised) -> float:
        return max(local.best_step.most_gain, 0.0) / local.point.norm if local.point.norm else 0.0

    def _share_taken(self, local: Linearised, reached: Point) -> float:
        """The length of the move, against the one that the linearised problem asks for."""
        taken, asked = (norm(local.lengths * move) for move in (reached.x - local.point.x, local.best_step.move))
        return min(taken / asked, 1.0) if asked else 1.0
