"""Points where the linearised problem offers no descent and the model may: saddles, plateaus and flat valleys."""

from collections.abc import Iterator

import numpy as np

from ..problem.losses import norm
from .curvature import Surface, tangents
from .derivatives import RELATIVE_STEP
from .identifiability import ENORMOUS, has_grown_enormously
from .linearised import Linearised
from .model import Point

# How far to probe, in units of the distance over which f changes. For a parameter at zero that unit is a guess.
_DISTANCES = 10.0 ** np.arange(-4, 2.5, 0.5)
# A product of k parameters at zero falls in half of all directions, but along no axis.
_MIXTURES = 6
# A parameter on a plateau is usually too large by one of these factors.
_RETREATS = 2.0 ** -np.array([1, 2, 3, 4, 6, 8, 11, 14, 18, 22, 26, 30, 40])
# A parameter is still running off if the linearised fit asks it to change by this share again.
_FURTHER = 0.5
# A parameter takes part in a direction if it has this share of the largest part.
_INVOLVED = 1e-2


def blind_directions(local: Linearised) -> np.ndarray:
    """The directions, as columns in the units u, that neither the data nor a binding limit determines."""
    unresolved = local.axes[:, ~local.resolved]
    if not unresolved.size:
        return unresolved
    limits = local.limits.matrix[local.best_step.binding]
    limits = limits[limits.any(axis=1)]
    return unresolved @ tangents(limits / np.linalg.norm(limits, axis=1, keepdims=True) @ unresolved)


def runaways(local: Linearised) -> np.ndarray:
    """Which parameters have grown or shrunk enormously, and are still asked to go further or left undetermined."""
    model, x, move = local.model, local.point.x, local.best_step.move
    start = np.abs(model.p0[model.free])
    grown = has_grown_enormously(x, start)
    shrunk = np.abs(x) < start / ENORMOUS
    # A parameter that is merely near zero has no effect of its own; a vanishing factor carries the curve.
    shrunk &= np.abs(x) * local.sensitivities > _FURTHER * norm(local.point.fitted) / ENORMOUS
    onward = (grown | shrunk) & (np.where(grown, 1, -1) * move / x > _FURTHER)
    if onward.any() and abs(model.decrease(local.point, local.after(move))) <= local.monitor.tol * local.size:
        onward[:] = False  # a flat minimum, across which the move leads
    return onward | (grown & undetermined(local))


def undetermined(local: Linearised) -> np.ndarray:
    """Which parameters take part in a blind direction."""
    shares = np.linalg.norm(blind_directions(local), axis=1)
    return shares > _INVOLVED * shares.max()


def escape(local: Linearised, steps: np.ndarray, least_gain: float) -> Point | None:
    """The lowest point found along negative curvature and blind directions, if it gains more than `least_gain`."""
    best, best_gain = None, least_gain
    for point in _probes(local, steps):
        if point is not None and (gain := local.model.decrease(local.point, point)) > best_gain:
            best, best_gain = point, gain
        if local.monitor.seconds_left == 0:
            break
    return best


def _probes(local: Linearised, steps: np.ndarray) -> Iterator[Point | None]:
    surface, blind = Surface(local, local.best_step, steps), blind_directions(local)
    curvatures, directions = surface.curvatures
    units = steps / RELATIVE_STEP * local.lengths
    candidates = [*directions.T[curvatures < 0], *blind.T]
    if blind.shape[1] > 1:
        mixtures = np.random.default_rng(0).standard_normal((_MIXTURES, len(units))) * units
        candidates += list(mixtures @ blind @ blind.T)
    for direction in candidates:
        unit = direction / np.abs(direction / units).max()
        for distance in (*_DISTANCES, *-_DISTANCES):
            yield surface.point_at(distance * unit)
    x = local.point.x
    for j in np.flatnonzero((local.sensitivities == 0) & (x != 0)):
        for factor in _RETREATS:
            yield surface.point_at((factor - 1) * x * local.lengths * (np.arange(len(x)) == j))
