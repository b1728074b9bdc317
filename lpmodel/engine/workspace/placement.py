"""The way back from z to the user's coefficients: x = origin + scale·W z, rounded with care."""

from typing import NamedTuple

import numpy as np

from ..linalg.equations.dense import cholesky
from ..linalg.precise import EPS, Precise
from ..linalg.sums import norm
from .coordinates import Coordinates
from .scales import Scales

# Rounding that moves the rows by less than this many residuals is done all at once.
_HARMLESS = 1e-10
# Keeps a coefficient from moving by more than a million of its last places to make up for another.
_RESTRAINT = 1e-12
# A coefficient that moves the first term by less than this many residuals is one that a penalty holds at zero.
_PINNED = 1e-40
# An active-set method leaves a coefficient within this many roundings of its bound, or of the zero of a penalty.
_ROUNDINGS = 16


class Placement(NamedTuple):
    coordinates: Coordinates
    origin: Precise
    scales: Scales
    tol: float
    x0: np.ndarray | None

    def point(self, z: np.ndarray) -> Precise:
        if not self.coordinates.precise:
            return self.origin + self.scales.scale * (self.coordinates.W.high @ z)
        return self.origin + self.coordinates.displacement(z) * self.scales.scale

    def coefficients(self, z: np.ndarray) -> np.ndarray:
        coordinates, prepared = self.coordinates, self.coordinates.prepared
        problem, basis, point = prepared.problem, coordinates.basis, self.point(z)
        residuals, x = self.scales.scale * coordinates.frame.column_length, point.high
        if basis.gram is not None and EPS * (basis.norms @ np.abs(x)) > _HARMLESS * residuals:
            x = rounded_in_turn(point, basis.norms, basis.gram, (problem.lower < x) & (x < problem.upper))
        if basis.shorten is not None and problem.plain:
            x = basis.shorten(x)
        if len(prepared.terms) > 1:
            first = prepared.terms[0].columns.norms
            x = np.where(
                (first < _PINNED**0.5 * basis.norms) & (first > 0) & (first * np.abs(x) < _PINNED * residuals), 0.0, x
            )
        if not (problem.plain or coordinates.precise):
            close = _ROUNDINGS * EPS * (np.abs(self.origin.high) + self.scales.scale * coordinates.reach * norm(z))
            for place in (problem.lower, problem.upper, 0.0):
                x = np.where(np.abs(x - place) <= close, place, x)
        return np.clip(x, problem.lower, problem.upper) if problem.has_limits else x


def rounded_in_turn(point: Precise, norms: np.ndarray, gram: np.ndarray, movable: np.ndarray) -> np.ndarray:
    """Round the coarsest coefficient first, and refit the finer ones after each.

    This is Babai's nearest-plane method on the lattice of float64 vectors. `gram` is that of the columns over `norms`.
    """
    x, spacing = point.high.copy(), np.spacing(np.abs(point.high))
    order = np.flatnonzero(movable & (x != 0) & np.isfinite(x))
    order = order[np.argsort((spacing * norms)[order])]
    if len(order) < 2:
        return x
    R = cholesky(gram[np.ix_(order, order)] + _RESTRAINT * np.eye(len(order)))
    errors = np.zeros(len(order))  # of the rounded coefficients, in unit columns
    for place, j in reversed(list(enumerate(order))):
        wanted = point.low[j] - R[place] @ errors / R[place, place] / norms[j]
        x[j] += wanted
        errors[place] = ((x[j] - point.high[j]) - point.low[j]) * norms[j]
    return x if np.isfinite(x).all() else point.high
