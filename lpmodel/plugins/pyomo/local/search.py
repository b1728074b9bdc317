"""Solve a model with IPOPT from several starts, and call a point optimal only once it has stood up to scrutiny.

IPOPT tests first derivatives alone, and its iterates need not improve. So it can stop at a saddle, on a plateau, far
out on a slope that only flattens, or above where it began.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.opt import TerminationCondition

from ....errors import InfeasibleError
from ....formulation.pyomo.ipopt import LIMITS, OPTIONS_WITH_TERMS, Ipopt, Stop
from ....formulation.pyomo.nlp import Nlp
from ....formulation.pyomo.outcome import Outcome
from ....nonlinear.identifiability import has_grown_enormously
from .descents import CAUTIOUS, FREE, WARM, Descent, Descents
from .interior import with_interior
from .landscape import Point
from .sensitivity import Suspect, suspects
from .squares import by_ipopt, by_trust_region, has_only_bounds

_IPOPT_TOLERANCE = 1e-8
TIME_OPTIONS = ("max_wall_time", "max_cpu_time")
# A descent from a good start takes about 20 iterations. These limit one that is needed, and a second opinion.
_PATIENT, _BRIEF = 500, 100
# How often an optimum may give way to a better one before the search gives up.
_MOST_ROUNDS = 4
_MOST_SUSPECTS = 3
# Two searches for one least-squares fit agree to about this.
_SAME_START = 1e-6
# Shares of a variable's size: enough to slide off a saddle, and enough to tell a plateau from a wide valley.
_NUDGE, _STRIDE = 1e-2, 0.5
# A suspect with less effect than this counts as lost even if IPOPT fails to move it.
_NO_EFFECT = 1e-6


def search(model: BlockData, options: Mapping[str, object], tee: bool, seconds: float | None) -> Outcome:
    """Solve a model and leave it unchanged. All runs share the limits."""
    ipopt = Ipopt(options, tee, seconds=seconds)
    for name in options.keys() & TIME_OPTIONS:
        ipopt.allow_only(float(str(options[name])))
    try:
        nlp = Nlp(model)
    except InfeasibleError as error:
        return Outcome(TerminationCondition.infeasible, str(error), "ipopt")
    tolerance = options.get("tol", OPTIONS_WITH_TERMS["tol"] if nlp.places else _IPOPT_TOLERANCE)
    with np.errstate(all="ignore"):
        stop = _Search(Descents(model, with_interior(nlp), ipopt, float(str(tolerance)))).run()
    return stop._replace(x=np.clip(stop.x, *nlp.bounds)).outcome(nlp, ipopt.spent)


class _Search:
    def __init__(self, descents: Descents) -> None:
        self._descents, self._landscape, self._ipopt = descents, descents.landscape, descents.ipopt
        self._nlp = descents.landscape.nlp
        self._examined: Descent | None = None
        self._resumed: Point | None = None
        self._flaw: str | None = None
        self._tried: list[np.ndarray] = []

    def run(self) -> Stop:
        self._descents.see(self._nlp.start)
        if self._landscape.is_nonlinear and self._landscape.minimised:
            self._fit()
        else:
            self._descents.descend(self._nlp.start, FREE, self._ipopt.iterations_left)
        self._settle()
        for start in self._other_starts():
            self._descend_if_new(start, _PATIENT)
            self._settle()
        return self._verdict()

    def _fit(self) -> None:
        """Descend from the least-squares fit. Outliers can drag that anywhere, so descend from the user's start too."""
        descents, landscape, start = self._descents, self._landscape, self._nlp.start
        self._descend_if_new(self._least_squares(start), self._ipopt.iterations_left // 2 + 1)
        terms = landscape.minimised
        if landscape.is_fit and descents.optimum and [(term.p, term.quantile) for term in terms] == [(2, 0.5)]:
            return
        if has_only_bounds(landscape) and any(term.p < 2 for term in terms) and not self._ipopt.limit_reached:
            threshold = float(np.median(np.abs(landscape.residuals(landscape.completed(start)))))
            self._descend_if_new(by_trust_region(landscape, self._ipopt, start, threshold=threshold), self._patience())
        if not self._ipopt.limit_reached:
            descents.descend(start, FREE, self._patience())

    def _other_starts(self) -> Iterator[np.ndarray]:
        """Further starts, for as long as there is no sound optimum."""
        landscape, start = self._landscape, self._nlp.start
        if not (landscape.is_nonlinear and landscape.fitted):
            return
        if self._goes_on() and has_only_bounds(landscape):
            yield by_trust_region(landscape, self._ipopt, start, scaled=False)
        if self._goes_on() and (has_only_bounds(landscape) or not landscape.minimised):
            yield by_ipopt(landscape, self._ipopt, start)
        for nudged in self._nudged(start):
            if self._goes_on():
                yield self._least_squares(nudged)

    def _descend_if_new(self, x: np.ndarray, most: int) -> None:
        free = x[self._landscape.free]
        if not any(np.allclose(free, other, rtol=_SAME_START, atol=0.0) for other in self._tried):
            self._tried.append(free)
            self._descents.descend(x, WARM, most)

    def _least_squares(self, x: np.ndarray) -> np.ndarray:
        method = by_trust_region if has_only_bounds(self._landscape) else by_ipopt
        return method(self._landscape, self._ipopt, x)

    def _nudged(self, x: np.ndarray) -> list[np.ndarray]:
        """A point on either side of x. Uneven steps break any symmetry between the variables."""
        landscape = self._landscape
        steps = _NUDGE * landscape.magnitudes(x) * np.random.default_rng(0).uniform(0.1, 1.0, len(landscape.free))
        return [landscape.moved(x, x[landscape.free] + side * steps) for side in (1, -1)]

    def _patience(self) -> int:
        return _BRIEF if self._descents.optimum else _PATIENT

    def _goes_on(self) -> bool:
        return not self._is_sound() and not self._ipopt.limit_reached

    def _is_beaten(self) -> bool:
        """Whether a feasible point is known that is better than any optimum."""
        best, optimum = self._descents.best, self._descents.optimum
        return best is not None and (optimum is None or self._descents.beats(best, optimum))

    def _is_sound(self) -> bool:
        optimum = self._descents.optimum
        return optimum is not None and optimum is self._examined and not self._flaw and not self._is_beaten()

    def _settle(self) -> None:
        """Examine the optimum, and go on from any better point, until neither brings anything new."""
        descents = self._descents
        for _ in range(_MOST_ROUNDS):
            if descents.best and self._is_beaten() and descents.best is not self._resumed and self._may_resume():
                self._resumed = descents.best
                descents.descend(descents.best.x, CAUTIOUS, _PATIENT)
            if descents.optimum is None or descents.optimum is self._examined or self._is_beaten():
                return
            self._examined = descents.optimum
            self._flaw = self._flaw_of(descents.optimum)

    def _may_resume(self) -> bool:
        failure = self._descents.failure
        diverged = failure is not None and failure.stop.termination == TerminationCondition.unbounded
        return not self._ipopt.limit_reached and (self._landscape.is_fit or not diverged)

    def _flaw_of(self, optimum: Descent) -> str | None:
        """Why the optimum is degenerate. The examination may instead come upon a better one."""
        descents, landscape = self._descents, self._landscape
        if not landscape.is_nonlinear or not self._nlp.objectives or self._is_exact(optimum):
            return None
        if not optimum.stop.curves_up:
            for nudged in self._nudged(optimum.point.x):
                descents.descend(nudged, WARM, _BRIEF)
                if descents.optimum is not optimum:
                    return None
            if self._ipopt.limit_reached:
                return "it may be a saddle"
        if not landscape.minimised:
            return None
        found, redundant = suspects(landscape, optimum.point.x)
        for suspect in found[:_MOST_SUSPECTS]:
            if flaw := self._probe(optimum, suspect, redundant):
                return flaw
        return None

    def _is_exact(self, optimum: Descent) -> bool:
        """Whether no point at all could be better, since the residuals vanish."""
        if not self._landscape.is_fit:
            return False
        floor = self._landscape.point(self._landscape.without_terms(optimum.point.x))
        return not self._descents.beats(optimum.point._replace(value=floor.value), optimum)

    def _probe(self, optimum: Descent, suspect: Suspect, redundant: np.ndarray) -> str | None:
        """Hold a suspect well to either side and fit the rest. At a true optimum the objective rises both ways."""
        descents, j = self._descents, suspect.column
        name, here = self._nlp.variables[j].name, optimum.point.x[j]
        for outwards in (1, -1):
            x = optimum.point.x.copy()
            x[j] += outwards * np.copysign(_STRIDE * suspect.size, here)
            if not self._nlp.bounds[0, j] <= x[j] <= self._nlp.bounds[1, j]:
                continue
            stop, point = descents.descend_pinned(x, np.r_[j, redundant], _BRIEF)
            if stop.optimal:
                lost = point.value <= optimum.point.value + descents.slack(point, optimum)
            else:
                lost = stop.termination != TerminationCondition.infeasible and suspect.effect < _NO_EFFECT
            if lost and outwards > 0 and self._is_far(x, j):
                return f"{name} has run off towards infinity: at {here:.3g}, the fit is no worse further out"
            if lost:
                return f"the fit no longer depends on {name}: it is no worse at {x[j]:.3g} than at {here:.3g}"
            if self._ipopt.limit_reached:
                return f"the fit barely depends on {name}"
        return None

    def _is_far(self, x: np.ndarray, j: int) -> bool:
        return bool(has_grown_enormously(x, self._nlp.start)[j])

    def _drift(self) -> str:
        """A remark for a fit that did not converge, if a variable is far out and has all but lost its effect."""
        best, landscape = self._descents.best, self._landscape
        if best is None or self._flaw or not (landscape.is_nonlinear and landscape.minimised):
            return ""
        far = [suspect.column for suspect in suspects(landscape, best.x)[0] if self._is_far(best.x, suspect.column)]
        return f"; {self._nlp.variables[far[0]].name} seems to run off towards infinity" if far else ""

    def _verdict(self) -> Stop:
        optimum, failure, best = self._descents.optimum, self._descents.failure, self._descents.best
        if optimum is None:
            assert failure is not None
            stop = self._without_optimum(failure.stop)
        elif self._is_sound():
            return optimum.stop
        else:
            if self._flaw and optimum is self._examined:
                message = f"IPOPT stopped at a degenerate point, where {self._flaw}"
            elif self._is_beaten():
                message = "IPOPT converged only to a point that is worse than a feasible one, which the results hold"
            else:
                message = "IPOPT kept stopping at points that proved not to be minima"
            stop = optimum.stop._replace(termination=TerminationCondition.other, message=message)
        if (limit := self._ipopt.limit_reached) and stop.termination != limit:
            spent = "time" if limit == TerminationCondition.maxTimeLimit else "iterations"
            stop = stop._replace(termination=limit, message=f"{stop.message}, and the search ran out of {spent}")
        if best is not None and self._is_beaten() and not np.array_equal(best.x, self._landscape.completed(stop.x)):
            # No multipliers go with this point.
            stop = stop._replace(x=best.x, duals=np.zeros_like(stop.duals), at_bounds=np.zeros_like(stop.at_bounds))
        return stop._replace(message=stop.message + self._drift())

    def _without_optimum(self, stop: Stop) -> Stop:
        """The first failure, unless it claims what we know to be false."""
        if stop.termination == TerminationCondition.infeasible and self._descents.best is not None:
            message = "IPOPT lost its way, although the model has a feasible point, which the results hold"
        elif stop.termination == TerminationCondition.unbounded and self._landscape.is_fit:
            message = "IPOPT's iterates diverged, although a fit cannot be unbounded"
        elif stop.termination in LIMITS and not self._ipopt.limit_reached:
            message = "IPOPT converged from none of the starts"
        else:
            return stop
        return stop._replace(termination=TerminationCondition.other, message=message)
