"""Move multipliers as little as possible so that Aᵀy + Cᵀμ = s holds to rounding error."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ..design.prepared import Prepared
from ..design.sums import norm
from ..design.systems import SparseSystem, graded_qr

# How freely each kind of multiplier moves, relative to its size. Moving y costs the bound to first order, moving s
# only to second order, and moving the multiplier of an equality costs nothing.
_INEQUALITY, _RIDGE, _EQUALITY = 1e5, 1e3, 1e8
# A defect that is within its rounding error may be left. Removing it along a weak direction of A would take a large
# change, so the change allowed for that is raised only as far as needed.
_ALLOWED_CHANGES = (1e-11, 1e-8, 1e-5, 1e-2)


class Change(NamedTuple):
    """y += A·along, μ += multipliers, s += ridge."""

    along: np.ndarray
    multipliers: np.ndarray
    ridge: np.ndarray


def least_change(
    prepared: Prepared, defect: np.ndarray, noise: np.ndarray, y_size: float, mu: np.ndarray, ridge_size: np.ndarray
) -> Change:
    """The change that cancels `defect` = Aᵀy + Cᵀμ − s, up to `noise` in each entry."""
    factor, (C, lower, upper) = prepared.factor, prepared.limits
    if prepared.plain and (prepared.sparse or factor.well_conditioned):
        return Change(-factor.solve(defect), 0 * mu, 0 * defect)
    freedom = _INEQUALITY * np.abs(mu)
    if len(mu):
        # A multiplier's natural size is the one at which its row balances the whole of the other terms.
        lengths = abs(C) @ (1 / factor.column_norms)
        total = y_size + norm(defect / factor.column_norms) + norm(mu * lengths)
        freedom = np.where((lower == upper) & (lengths > 0), _EQUALITY * total / lengths, freedom)
    solve = _sparse_change if prepared.sparse else _dense_change
    return solve(prepared, defect, noise, y_size, freedom, _RIDGE * ridge_size)


def equality_multipliers(prepared: Prepared, equal: np.ndarray, defect: np.ndarray) -> np.ndarray:
    """The μ of the equalities that best cancels `defect`. Dense equalities are eliminated, so no solver has one."""
    units = prepared.factor.column_norms
    E = prepared.limits.matrix[equal] / units
    sizes = np.abs(E).max(axis=1) + 1e-300
    if not np.isfinite(defect / units).all():
        return np.zeros(len(E))
    return np.linalg.lstsq((E / sizes[:, None]).T, -defect / units)[0] / sizes


def _dense_change(
    prepared: Prepared, defect: np.ndarray, noise: np.ndarray, y_size: float, freedom: np.ndarray, ridge: np.ndarray
) -> Change:
    """The shortest (ξ, η) with Sᵀξ + diagonal·η = −defect.

    The rows of S are those of R and C, times their freedom. The diagonal is the freedom of s and the leeway together.
    """
    factor, moving = prepared.factor, np.flatnonzero(freedom)
    S = np.vstack([y_size * factor.R, freedom[moving, None] * prepared.limits.matrix[moving]])
    shortest = _shortest_by_rows if 2 * len(S) < S.shape[1] else _shortest_by_columns

    def attempt(leeway: np.ndarray) -> tuple[Change, np.ndarray]:
        diagonal = np.hypot(ridge, leeway)
        xi, eta = shortest(S, diagonal, -defect)
        multipliers = np.zeros(len(freedom))
        multipliers[moving] = freedom[moving] * xi[factor.rank :]
        change = Change(factor.T @ (y_size * xi[: factor.rank]), multipliers, -ridge * (ridge / diagonal) * eta)
        return change, leeway * (leeway / diagonal) * eta

    for allowed in _ALLOWED_CHANGES:
        change, left = attempt(noise / allowed)
        if (np.abs(left) <= noise / 2).all():
            break
    return change


def _shortest_by_columns(S: np.ndarray, diagonal: np.ndarray, target: np.ndarray) -> list[np.ndarray]:
    stack = np.vstack([S, np.diag(diagonal)])
    units = np.abs(stack).max(axis=0)
    Q, R, columns = graded_qr(stack / units)
    return np.split(Q @ solve_triangular(R, (target / units)[columns], trans="T", check_finite=False), [len(S)])


def _shortest_by_rows(S: np.ndarray, diagonal: np.ndarray, target: np.ndarray) -> list[np.ndarray]:
    """The same as a least-squares problem in ξ, so that a very wide design needs no n×n matrix."""
    xi = np.zeros(len(S))
    if len(S):
        Q, R, columns = graded_qr(np.vstack([(S / diagonal).T, np.eye(len(S))]))
        xi[columns] = solve_triangular(R, (target / diagonal) @ Q[: len(target)], check_finite=False)
    return [xi, (target - xi @ S) / diagonal]


def _sparse_change(
    prepared: Prepared, defect: np.ndarray, noise: np.ndarray, y_size: float, freedom: np.ndarray, ridge: np.ndarray
) -> Change:
    """The same through the normal equations, which bear a smaller range of freedoms."""
    import scipy.sparse as sp

    factor = prepared.factor
    units = factor.column_norms
    size = max(y_size, norm(noise / units))
    C = prepared.limits.matrix.multiply(1 / units).tocsr()
    weights = np.minimum(freedom / size, 1e4 / np.maximum(abs(C) @ np.ones(len(units)), 1e-300)) ** 2
    diagonal = np.minimum(ridge / units / size, 1e50) ** 2
    w = SparseSystem().update(factor.gram + sp.diags_array(diagonal + 1e-20), C, weights)(-defect / units)
    return Change(w / units, weights * (C @ w), -diagonal * w * units)
