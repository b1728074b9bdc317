"""How each method chooses its step from a point whose Newton system has been collected."""

from typing import Protocol

from ... import tuning
from .iterate import Direction, Iterate, Progress, Step


class Method(Protocol):
    most_iterations: int

    def __call__(self, point: Iterate, progress: Progress) -> tuple[Step, Direction]: ...


def _lengths(point: Iterate, direction: Direction, fraction: float) -> Step:
    """The step that goes this fraction of the way to the boundary, and at most the whole direction."""
    primal = min(1.0, fraction * direction.longest_primal)
    dual = min(1.0, fraction * direction.longest_dual)
    return Step(primal, dual) if point.is_linear else Step(min(primal, dual), min(primal, dual))


def _fraction(progress: Progress) -> float:
    """How far towards the boundary to go: nearly all the way only near the end."""
    return min(max(0.99, 1 - progress.gap**0.5), 0.99995)


class PredictorCorrector:
    """Mehrotra's method: a step towards μ = 0 sets the target and the second-order terms for the real step."""

    most_iterations = 200

    def __call__(self, point: Iterate, progress: Progress) -> tuple[Step, Direction]:
        predictor = point.direction(0.0, is_predictor=True)
        affine = _lengths(point, predictor, 1.0)
        sigma = min(1.0, predictor.complementarity(affine) / (point.complementarity or 1.0)) ** 3
        second_order = 1.0
        # The products of a short predictor describe a point that will not be reached, so they count for less.
        if min(affine.primal, affine.dual) < tuning.SHORT_PREDICTOR:
            second_order = min(affine.primal, affine.dual)
            point.collect_right_side(second_order)
        corrector = point.direction(max(sigma, 1e-6) * point.mu, second_order)
        # A short step has met the boundary early; stopping further from it keeps the point central.
        longest = min(corrector.longest_primal, corrector.longest_dual, 1.0)
        return _lengths(point, corrector, _fraction(progress) - 0.1 * (1 - longest)), corrector


class PrimalDual:
    """One Newton step an iteration, towards a fraction of μ that shrinks as the steps get longer."""

    most_iterations = 400

    def __init__(self) -> None:
        self._sigma = 0.2

    def __call__(self, point: Iterate, progress: Progress) -> tuple[Step, Direction]:
        direction = point.direction(self._sigma * point.mu)
        step = _lengths(point, direction, min(_fraction(progress), 1 - self._sigma / 10))
        self._sigma = min(0.8, max((1 - min(step.primal, step.dual)) ** 2, self._sigma / 4, 0.01))
        return step, direction


class Barrier:
    """The primal logarithmic barrier: z is always μ/u and μ/v, and μ falls once the point is near its centre."""

    most_iterations = 800
    _REDUCTION = 0.2

    def __init__(self) -> None:
        self._mu = 0.0
        self._centred = False

    def __call__(self, point: Iterate, progress: Progress) -> tuple[Step, Direction]:
        # z still belongs to the old μ, which makes the first step after a reduction follow the path's tangent.
        centred = self._centred and progress.gap <= point.relative_complementarity and point.imbalance() < 0.01
        self._mu = (self._mu or point.mu) * (self._REDUCTION if centred else 1.0)
        direction = point.direction(self._mu)
        self._centred = min(direction.longest_primal, direction.longest_dual) > 1.1
        length = min(1.0, 0.9 * direction.longest_primal)
        return Step(length, 1.0, self._mu), direction


METHODS: dict[str, type[Method]] = {
    "predictor-corrector": PredictorCorrector,
    "primal-dual": PrimalDual,
    "barrier": Barrier,
}
