"""Round a solver's point to the float64 coefficients that the user gets."""

from typing import TYPE_CHECKING

import numpy as np

from ....problem.losses import norm
from ... import tuning
from ...certificate.tolerances import ROUNDINGS
from ...linalg.equations.dense import cholesky
from ...linalg.precise import EPS, Precise

if TYPE_CHECKING:
    from .problem import Normalised


def coefficients(normalised: "Normalised", z: np.ndarray) -> np.ndarray:
    """origin + scale·W z, within the bounds, and rounded so that the residuals change least."""
    problem = normalised.workspace.problem
    basis = normalised.basis
    directions = basis.directions
    scale = normalised.scales.scale
    exact = normalised.point(z)
    x = exact.high
    rounding = EPS * (directions.norms @ np.abs(x))
    if directions.gram is not None and rounding > tuning.NOISY_RESIDUALS * scale * basis.column_length:
        x = rounded_in_turn(exact, directions.norms, directions.gram, (problem.lower < x) & (x < problem.upper))
    if directions.remove_null_part is not None and problem.is_plain:
        x = directions.remove_null_part(x)
    if not (problem.is_plain or basis.is_precise):
        # An active-set method leaves a coefficient within rounding of its bound, or of the zero of a penalty.
        close = ROUNDINGS * EPS * (np.abs(normalised.origin.high) + scale * basis.step_sizes * norm(z))
        for place in (problem.lower, problem.upper, 0.0):
            x = np.where(np.abs(x - place) <= close, place, x)
    return problem.within_bounds(x) if problem.has_limits else x


def rounded_in_turn(point: Precise, norms: np.ndarray, gram: np.ndarray, movable: np.ndarray) -> np.ndarray:
    """Round the coarsest coefficient first, and refit the finer ones after each.

    This is Babai's nearest-plane method on the lattice of float64 vectors. `gram` is that of the columns over `norms`.
    """
    x = point.high.copy()
    order = np.flatnonzero(movable & (x != 0) & np.isfinite(x))
    order = order[np.argsort((np.spacing(np.abs(x)) * norms)[order])]
    if len(order) < 2:
        return x
    # The shift keeps a coefficient from moving by more than a million of its last places to make up for another.
    R = cholesky(gram[np.ix_(order, order)] + 1e-12 * np.eye(len(order)))
    errors = np.zeros(len(order))  # of the rounded coefficients, in unit columns
    for place, j in reversed(list(enumerate(order))):
        x[j] += point.low[j] - R[place] @ errors / R[place, place] / norms[j]
        errors[place] = ((x[j] - point.high[j]) - point.low[j]) * norms[j]
    return x if np.isfinite(x).all() else point.high
