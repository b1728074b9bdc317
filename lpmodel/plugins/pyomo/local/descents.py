"""Descend from any number of starts, and keep the best optimum and the best feasible point."""

from typing import NamedTuple

import numpy as np
from pyomo.core.base.block import BlockData

from ....formulation.pyomo.ipopt import Defaults, Ipopt, Stop
from ....formulation.pyomo.nlp import Nlp
from ....formulation.pyomo.scaling import Scaling, declared_units
from .landscape import Landscape, Point

# Two objectives count as equal within this share of them, which is IPOPT's acceptable tolerance for terms.
_SAME = 1e-8
# IPOPT's barrier leaves up to its tolerance for each variable, in the objective's unit. This allows for some more.
_BARRIER_ROOM = 10.0


class Pace(NamedTuple):
    """How far IPOPT may first stray from a start: its options, and the share of the usual margin on u and v."""

    options: Defaults
    margin: float


def _near(barrier: float) -> dict[str, float]:
    pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")
    return {"mu_init": barrier, **dict.fromkeys(pushes, barrier**2)}


FREE = Pace({}, 1.0)
WARM = Pace(_near(1e-2), 1.0)
# To stay in the start's own valley, the barrier is too small to lift the objective, and all the constraints together
# may be off by only one unit, where IPOPT would allow 10,000.
CAUTIOUS = Pace(_near(1e-6) | {"theta_max_fact": 1.0}, 1e-4)


class Descent(NamedTuple):
    """How IPOPT stopped, and the point there."""

    stop: Stop
    point: Point


class Descents:
    """`optimum` is the best descent that converged, `failure` the first that did not, and `best` the best point."""

    def __init__(self, model: BlockData, nlp: Nlp, ipopt: Ipopt, tolerance: float) -> None:
        self.landscape, self.ipopt = Landscape(model, nlp), ipopt
        self.optimum: Descent | None = None
        self.failure: Descent | None = None
        self.best: Point | None = None
        self._declared, self._tolerance = declared_units(model, nlp), tolerance

    def see(self, x: np.ndarray) -> Point | None:
        """Take note of x, and return it as a point if it is feasible."""
        point = self.landscape.feasible_point(x)
        if point is not None and (self.best is None or point.value < self.best.value):
            self.best = point
        return point

    def descend(self, x: np.ndarray, pace: Pace, most: int) -> None:
        descent = self._descent(self.landscape.nlp, x, pace, most)
        if not descent.stop.optimal:
            self.failure = self.failure or descent
        elif self.optimum is None or self.beats(descent.point, self.optimum) or self._is_surer(descent, self.optimum):
            self.optimum = descent

    def descend_pinned(self, x: np.ndarray, columns: np.ndarray, most: int) -> Descent:
        """Descend with some variables held, which can give a feasible point but no optimum of the model."""
        bounds = self.landscape.nlp.bounds.copy()
        bounds[:, columns] = x[columns]
        return self._descent(self.landscape.nlp.within(bounds), x, WARM, most)

    def _descent(self, nlp: Nlp, x: np.ndarray, pace: Pace, most: int) -> Descent:
        landscape = self.landscape
        # A model's states often start at the measurements, where the residuals are zero but no guide to their size.
        telling = self.see(x) is not None or pace is not FREE
        guide = x if telling or self.best is None else self.best.x
        measured = [term for term in landscape.minimised if landscape.is_nonlinear and not term.scale_is_stated]
        scaling = Scaling(self._declared, nlp, guide, measured if telling or self.best else ())
        if landscape.is_nonlinear or pace is not FREE:
            scales = zip(nlp.places, scaling.scales, strict=True)
            x = landscape.completed(x, {place.term: pace.margin * place.term.margins(scale) for place, scale in scales})
        stop = self.ipopt.descend(nlp, scaling, x, pace.options, most)
        return Descent(stop, self.see(stop.x) or landscape.point(stop.x))

    def _is_surer(self, descent: Descent, other: Descent) -> bool:
        return descent.stop.curves_up and not other.stop.curves_up and not self.beats(other.point, descent)

    def slack(self, point: Point, descent: Descent) -> float:
        """The difference between the two objectives that tolerances can explain."""
        stop = descent.stop
        barrier = _BARRIER_ROOM * self._tolerance * stop.objective_unit * (len(stop.x) + len(stop.duals))
        bought = np.abs(stop.duals) @ (point.violations + descent.point.violations)
        return float(_SAME * abs(descent.point.value) + barrier + bought)

    def beats(self, point: Point, descent: Descent) -> bool:
        return point.value < descent.point.value - self.slack(point, descent)
