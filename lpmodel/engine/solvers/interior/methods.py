"""How each method chooses its step from a point whose Newton system has been collected."""

from typing import Protocol

from .point import Direction, Iterate, Progress, Step

# The products of a predictor that gets less far than this describe a point that will not be reached.
_SHORT_PREDICTOR = 0.1
# Far from the path, second-order terms may raise the complementarity. Beyond this factor, a plain step centres instead.
_MOST_GROWTH, _CENTRING = 1.5, 0.3


class Method(Protocol):
    most_iterations: int

    def __call__(self, point: Iterate, progress: Progress) -> tuple[Step, Direction]: ...


def _lengths(point: Iterate, direction: Direction, fraction: float) -> Step:
    primal, dual = min(1.0, fraction * direction.longest_primal), min(1.0, fraction * direction.longest_dual)
    return Step(primal, dual) if point.is_linear else Step(min(primal, dual), min(primal, dual))


def _fraction(progress: Progress) -> float:
    """How far towards the boundary to go: nearly all the way only near the end."""
    return min(max(0.99, 1 - progress.gap**0.5), 0.99995)


class PredictorCorrector:
    """Mehrotra's method: a step towards μ = 0 sets the target and the second-order terms for the real step."""

    most_iterations = 200

    def __call__(self, point: Iterate, progress: Progress) -> tuple[Step, Direction]:
        predictor = point.direction(0.0, correct=True)
        reach = _lengths(point, predictor, 1.0)
        sigma = min(1.0, predictor.complementarity(reach.primal, reach.dual) / (point.complementarity or 1.0)) ** 3
        second = 1.0
        if min(reach.primal, reach.dual) < _SHORT_PREDICTOR:
            second = min(reach.primal, reach.dual)
            point.collect_right_side(second)
        corrector = point.direction(max(sigma, 1e-6) * point.mu, second)
        reach = _lengths(point, corrector, 1.0)
        if corrector.complementarity(reach.primal, reach.dual) > _MOST_GROWTH * point.complementarity:
            point.collect_right_side(0.0)
            corrector = point.direction(max(sigma, _CENTRING) * point.mu)
        # A short step has met the boundary early; stopping further from it keeps the point central.
        short = min(corrector.longest_primal, corrector.longest_dual, 1.0)
        return _lengths(point, corrector, _fraction(progress) - 0.1 * (1 - short)), corrector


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
        self._mu, self._centred = 0.0, False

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
