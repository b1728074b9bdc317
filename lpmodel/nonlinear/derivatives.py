"""The Jacobian of the weighted model: the user's, or second-order differences whose steps adapt to f.

A step in proportion to the parameter fails for a peak's position in Unix time, and for a parameter near zero. So each
difference estimates its own error, and the step moves until that is small.
"""

from typing import NamedTuple

import numpy as np

from ..engine.linalg.precise import EPS
from ..errors import InputError
from ..problem import inputs
from ..problem.losses import norm
from .model import UNDEFINED, Model, Point

# The step that balances rounding against truncation, as a share of the distance over which f changes.
RELATIVE_STEP = EPS ** (1 / 3)
# A relative error that ends the search, about 10 times the least possible; and one that leaves no digit to trust.
_ACCURATE, _USELESS = 1e-9, 1e-2
# The factor on a step whose difference says nothing. The tries span all sensible units in either direction.
_LEAP, _MOST_TRIES = 1e3, 16
# Steps within this factor are about equally good.
_SAME_STEP = 4.0
# The ladder's ratio is no power of 2, so that rounding errors do not repeat. It ends once truncation plainly rules.
_RUNG, _MOST_RUNGS, _PAST_THE_BEST = 3.1, 20, 30.0
# A difference within this many roundings of f is no difference.
_ROUNDINGS = 8


class Jacobian(NamedTuple):
    """One row per parameter, and the relative error of each. A row is zero where no slope can be measured."""

    slopes: np.ndarray
    errors: np.ndarray


class _Difference(NamedTuple):
    slope: np.ndarray  # empty where f is undefined on both sides
    error: float
    step: float
    advice: float  # the factor on the step that should lower the error


class Derivatives:
    """Remembers each parameter's step from one point to the next.

    The error of a difference is estimated as if f were accurate to its last place. Once `thorough` is set it is
    measured instead, which also holds where the terms of f cancel, or f comes from an integrator.
    """

    def __init__(self, model: Model, x: np.ndarray) -> None:
        self.model, self.thorough = model, False
        self.steps = RELATIVE_STEP * np.where(x == 0, 1.0, np.abs(x))
        self._enough = np.full(len(x), _ACCURATE)

    def at(self, point: Point) -> Jacobian:
        """The user's derivatives where they are finite, and differences elsewhere."""
        given = self.given(point)
        return self.measured(point) if given is None else Jacobian(given, np.full(len(given), EPS))

    def given(self, point: Point) -> np.ndarray | None:
        model = self.model
        if model.jac is None:
            return None
        try:
            returned = model.jac(model.xdata, *model.parameters(point.x))
        except UNDEFINED:
            if np.array_equal(point.x, model.p0[model.free]):
                raise
            return None
        matrix, shape = inputs.real_array(returned, "what jac returns"), (len(model.ydata), len(model.p0))
        if matrix.shape != shape and (shape[1] != 1 or matrix.shape != shape[:1]):
            raise InputError(f"jac must return shape {shape}, with one column per parameter, not {matrix.shape}")
        slopes = model.weighted(matrix.reshape(shape).T[model.free])
        return slopes if np.isfinite(slopes).all() else None

    def measured(self, point: Point) -> Jacobian:
        n, size = len(point.x), norm(point.fitted) or norm(point.residuals) or 1.0
        slopes, errors = np.zeros((n, len(point.fitted))), np.zeros(n)
        for j in range(n):
            best = self._search(point, j, size)
            if best.error < _USELESS:
                slopes[j], errors[j], self.steps[j] = best.slope, best.error, best.step
                if best.error > self._enough[j] or best.error < _ACCURATE:
                    self._enough[j] = max(_ACCURATE, 2 * best.error)  # a noisy f is not searched anew at every point
                if self.thorough:
                    slopes[j], errors[j] = self._ladder(point, j, best, size)
            else:
                self.steps[j] = RELATIVE_STEP * (abs(point.x[j]) or 1.0)
        return Jacobian(slopes, errors)

    def _search(self, point: Point, j: int, size: float) -> _Difference:
        """Follow each difference's advice, and bisect once steps are known that are too short and too long."""
        short, long = float(np.spacing(abs(point.x[j]))), np.inf
        best = last = self._difference(point, j, max(self.steps[j], _SAME_STEP * short), size)
        for _ in range(_MOST_TRIES):
            if best.error <= self._enough[j]:
                break
            # Noise in f looks like curvature, but a shorter step makes it worse.
            noisy = best.error < _USELESS and last.step < best.step
            grow = noisy or (last.advice > 1 and (last is best or best.error >= _USELESS))
            short, long = (max(short, last.step), long) if grow else (short, min(long, last.step))
            if noisy and long <= best.step:
                short, long = best.step, _LEAP * best.step
            if long <= _SAME_STEP * short or (last is best and 0.5 < last.advice < 2):
                break
            step = last.step * last.advice
            step = step if short < step < long else np.sqrt(short) * np.sqrt(min(long, _LEAP**2 * short))
            previous, last = last, self._difference(point, j, step, size)
            if last.step == previous.step:  # the bounds allow no other
                break
            best = min(best, last, key=lambda difference: difference.error)
        return best

    def _ladder(self, point: Point, j: int, found: _Difference, size: float) -> tuple[np.ndarray, float]:
        """Of ever longer steps, the slope that agrees best with both its neighbours, and how well."""
        slope, least = found.slope, np.inf
        last, last_change = (
            self._difference(point, j, max(found.step / _RUNG**2, np.spacing(abs(point.x[j]))), size),
            np.inf,
        )
        for _ in range(_MOST_RUNGS):
            rung = self._difference(point, j, _RUNG * last.step, size)
            if rung.step < 2 * last.step or not (
                rung.slope.size and last.slope.size
            ):  # at a bound, or outside the domain of f
                break
            change = norm(rung.slope - last.slope) / (norm(rung.slope) or np.nan)
            if change < least and last_change < least:
                slope, least = last.slope, max(change, last_change)
            if change > _PAST_THE_BEST * least or least <= _ROUNDINGS * EPS:
                break
            last, last_change = rung, change
        return (slope, least) if least < _USELESS else (found.slope, found.error)

    def _difference(self, point: Point, j: int, step: float, size: float) -> _Difference:
        """Central, or one-sided beside a bound or the edge of the domain of f."""
        model, x = self.model, point.x[j]
        room = model.upper[j] - x, x - model.lower[j]
        step = min(step, max(room) / 2)

        def change(move: float) -> tuple[float, np.ndarray]:
            moved = point.x.copy()
            moved[j] = np.clip(x + move, model.lower[j], model.upper[j])
            values = model.fitted(moved)
            values -= point.fitted
            return moved[j] - x, values

        sides = [change(sign * step) for sign, space in zip((1, -1), room, strict=True) if space >= step]
        sides = [side for side in sides if np.isfinite(side[1].sum())]
        if len(sides) == 1:
            sides.append(change(2 * sides[0][0]))
        if not sides:
            return _Difference(np.zeros(0), np.inf, step, 1 / _LEAP)
        # The parabola through the three points has the slope first − a·bend, and the second derivative 2·bend.
        (a, first), (b, bend) = sides
        first /= a
        bend /= b
        bend -= first
        bent = 2 * step * norm(bend) * (step / abs(b - a))
        bend *= a / (b - a)
        first -= bend
        return _Difference(first, *_judge(step, step * norm(first), bent, size))


def _judge(step: float, first: float, second: float, size: float) -> tuple[float, float, float]:
    """The error, step and advice of a difference, from the lengths of its first and second differences and of f."""
    noise = EPS * size
    if not first + second < np.inf:
        return np.inf, step, 1 / _LEAP
    second = max(second - _ROUNDINGS * noise, 0.0)
    if first <= _ROUNDINGS * noise:
        return np.inf, step, 1 / _LEAP if second else _LEAP
    # An odd function has no second difference, so a large change of f also counts as truncation.
    truncation, rounding = np.square(max(second / first, first / size)), noise / first
    return float(truncation + rounding), step, float(np.clip(np.cbrt(rounding / truncation), _LEAP**-2, _LEAP))
