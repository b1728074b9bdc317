"""The ℓ1 and ℓ∞ problems on a working set, with the inequalities, written for the simplex method."""

import numpy as np

from ...design.precise import EPS
from ...normalise import Normalised
from ..contract import Candidate, Monitor
from .pivoting import minimise


def solve_pieces(
    problem: Normalised,
    Q: np.ndarray,
    b: np.ndarray,
    counts: np.ndarray,
    leans: np.ndarray | float,
    near: Candidate,
    monitor: Monitor,
) -> Candidate | None:
    """Minimise Σ counts·(|r| + leans·r), or max|r|, for r = b − Q z, from `near`. Its y is for the given rows.

    The limits enter as exact penalties, far steeper than the multipliers that `near` has for them.
    """
    r, rows, count = b - Q @ near.z, len(b), len(problem.h)
    G = np.vstack([problem.frame.inequalities.matrix, problem.frame.equalities.matrix])
    room = np.r_[problem.h, problem.f] - G @ near.z
    if problem.p == 1:
        A, target, low, high = Q, r, (leans - 1) * counts, (leans + 1) * counts
    else:
        # With t = top + dt, minimise |t| + 2·Σ max(0, ±r − t): the multipliers sum to 1, so the slope 2 is exact.
        top, ones = np.abs(r).max(), np.ones((rows, 1))
        A = np.block([[Q, ones], [-Q, ones], [np.zeros((1, problem.k)), ones[:1]]])
        target = np.concatenate([r - top, -r - top, [-top]])
        low, high = np.r_[np.zeros(2 * rows), -1.0], np.r_[np.full(2 * rows, 2.0), 1.0]
        G = np.hstack([G, np.zeros((len(G), 1))])
    pieces = len(target)
    if len(G):
        slope = 100 * (np.abs(np.r_[near.inequality, near.equality]).max(initial=0.0) + high.sum())
        A, target = np.vstack([A, G]), np.r_[target, room]
        low, high = np.r_[low, np.full(len(G), -slope)], np.r_[high, np.zeros(count), np.full(len(G) - count, slope)]
    vertex = minimise(A, target, low, high, rounding(problem, near.z), monitor)
    if vertex is None:
        return None
    y = vertex.y[:rows] if problem.p == 1 else vertex.y[:rows] - vertex.y[rows : 2 * rows]
    of_limits = -vertex.y[pieces:]
    return Candidate(near.z + vertex.z[: problem.k], [y], of_limits[:count], of_limits[count:])


def lean_of(problem: Normalised) -> float:
    """At p = 1 a quantile's loss is |r| + lean·r."""
    return 2 * problem.terms[0].measure.quantile - 1


def rounding(problem: Normalised, z: np.ndarray) -> float:
    """The rounding error of a typical residual at z, inherited from the origin or made since."""
    return problem.origin_noise + EPS * float(np.abs(z).sum()) + 1e-100
