"""The coordinates z of the solvers: x = origin + scale·W z.

W makes the columns of A W orthogonal with unit mean square, as far as the ridge term leaves them a say. In a dense
frame it also spans the null space of the equalities, which the solvers then never see, and leaves out the
directions that affect nothing.
"""

from typing import Any

import numpy as np

from ..design.factor import decompose, rank_threshold
from ..design.prepared import Prepared
from ..design.systems import SparseSystem, graded_qr

# Stretching a weak direction of A fully would make all inequalities look parallel, so the stretch stops here
# unless `stretch` is set.
_WEAKEST_STRETCHED = 1e-4
# Where the ridge outweighs a column by this much, the best coefficient is zero to within rounding.
_PINNED = 1e20
_SLIGHT_RIDGE = 1e-6


class DenseFrame:
    """`data_map` is W without its part in the null space of A. `start` is a least-squares fit."""

    def __init__(
        self, prepared: Prepared, ridge_root: np.ndarray | None, limit_norms: np.ndarray | None, stretch: bool
    ) -> None:
        factor, m, n = prepared.factor, prepared.rows.m, prepared.rows.n
        self.prepared = prepared
        if prepared.plain:
            self.W = self.data_map = factor.T * m**0.5
            self.start = factor.least_squares(factor.product)
            return
        C, lower, upper = prepared.limits
        self.inverse_units = _inverse_units(prepared, ridge_root, limit_norms)
        self._equal = lower == upper
        data = factor.R * self.inverse_units
        ridge = np.zeros(n) if ridge_root is None else _in_units(ridge_root, self.inverse_units)
        if prepared.problem.constrained:
            free = self._factor_equalities(C[self._equal] * self.inverse_units)
        else:
            free = _where_ridge_fits_lie(data, ridge)
        stack = np.vstack([data @ free, ridge[ridge > 0, None] * free[ridge > 0]])
        inequalities = _unit_rows(C[(np.isfinite(lower) | np.isfinite(upper)) & ~self._equal] * self.inverse_units)

        _, sigma, Vt = decompose(stack, full=len(inequalities) > 0)
        rank = int((sigma > rank_threshold(sigma, n)).sum())
        sigma, seen, unseen = sigma[:rank], free @ Vt[:rank].T, free @ Vt[rank:].T
        _, reach, Ut = decompose(inequalities @ unseen)
        # A computed null space is off by eps/σ towards the weakest direction that was kept.
        leak = min(rank_threshold(reach, n) / sigma.min(initial=1.0), 1e-8)
        limited = unseen @ Ut[reach > leak].T
        seen = seen / (np.maximum(sigma, _WEAKEST_STRETCHED) if len(inequalities) and not stretch else sigma)

        to_x = self.inverse_units[:, None] * m**0.5
        self.W, self.data_map = to_x * np.hstack([seen, limited]), to_x * np.hstack([seen, 0 * limited])
        if factor.rank < n:
            self.data_map = factor.T @ (factor.R @ self.data_map)
        anchor = self.settle(np.zeros(n))
        misfit = factor.product @ (factor.column_norms[:, None] * factor.T) - factor.R @ anchor
        pull = misfit @ data
        if ridge_root is not None:
            pull -= ridge * np.where(anchor == 0, 0, ridge_root * anchor)
        self.start = anchor + self.inverse_units * (seen @ (pull @ seen))

    def _factor_equalities(self, E: np.ndarray) -> np.ndarray:
        """Keep the pseudo-inverse of the scaled equalities, and return an orthonormal basis of their null space."""
        n = E.shape[1]
        lengths = _divisors(E)
        U, sigma, Vt = decompose(E / lengths[:, None], full=True)
        rank = int((sigma > rank_threshold(sigma, n)).sum())
        self._inverse = self.inverse_units[:, None] * (Vt[:rank].T / sigma[:rank]) @ (U[:, :rank].T / lengths)
        return Vt[rank:].T

    def admit(self, x: np.ndarray) -> np.ndarray:
        """A point near x from which W reaches the solution."""
        if self.prepared.plain:
            return self.prepared.essential_part(x)
        if not self.prepared.problem.constrained:  # a ridge fit lies in the range of W
            live = self.inverse_units > 0
            basis = self.W[live] / self.inverse_units[live, None]
            return self.W @ ((x[live] / self.inverse_units[live]) @ basis / (basis * basis).sum(axis=0))
        return self.settle(np.where(self.inverse_units > 0, x, 0.0))

    def settle(self, x: np.ndarray) -> np.ndarray:
        """x, put back on the equalities that rounding has moved it off."""
        if self.prepared.plain or not self._equal.any():
            return x
        C, lower, _ = self.prepared.limits
        for _ in range(3):
            x = x + self._inverse @ (lower[self._equal] - C[self._equal] @ x)
        return x


class SparseFrame:
    """W only scales the factor's basis, since anything else would fill the design in. Equalities stay with the solver.

    A unit step in z moves the rows that a column touches by about 1.
    """

    def __init__(self, prepared: Prepared, ridge_root: np.ndarray | None, limit_norms: np.ndarray | None) -> None:
        import scipy.sparse as sp

        factor, self.prepared = prepared.factor, prepared
        self.inverse_units = _inverse_units(prepared, ridge_root, limit_norms)
        shrink = sp.diags_array(self.inverse_units * factor.column_norms, format="csr")
        self.lengths = np.sqrt(np.maximum(np.bincount(factor.unit.indices, minlength=prepared.rows.n), 1))
        stretch = shrink @ sp.diags_array(self.lengths)
        self.W, self.matrix = (factor.basis @ stretch).tocsr(), (factor.unit @ stretch).tocsr()
        self.matrix.sort_indices()
        if ridge_root is None:
            self.start = factor.least_squares(factor.product)
        else:
            H = shrink @ factor.gram @ shrink + sp.diags_array(_in_units(ridge_root, self.inverse_units) ** 2)
            self.start = self.inverse_units * SparseSystem().update(H)(shrink @ factor.product)

    def admit(self, x: np.ndarray) -> np.ndarray:
        return self.prepared.essential_part(x) if self.prepared.plain else np.where(self.inverse_units > 0, x, 0.0)

    def settle(self, x: np.ndarray) -> np.ndarray:
        return self.prepared.factor.without_null_part(x) if self.prepared.plain else x


def _where_ridge_fits_lie(data: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """An orthonormal basis for the solution, which for a wide design is far smaller than the identity.

    The gradient of the ridge term is a combination of the rows, which leaves only the unpenalised coefficients free.
    """
    n, slight = len(ridge), ridge <= _SLIGHT_RIDGE * ridge.max()
    count = len(data) + int(slight.sum())
    if 2 * count >= n or count == 0:
        return np.eye(n, n if count else 0)
    spanning = np.hstack(
        [np.where(slight, 0, data / (ridge / ridge.max()) ** 2).T, np.arange(n)[:, None] == np.flatnonzero(slight)]
    )
    return graded_qr(spanning)[0]


def _inverse_units(prepared: Prepared, ridge_root: np.ndarray | None, limit_norms: np.ndarray | None) -> np.ndarray:
    """One over the length of each column of everything that acts on the coefficients; zero for a pinned one."""
    column_norms, (C, lower, upper) = prepared.factor.column_norms, prepared.limits
    lengths = column_norms if limit_norms is None else np.hypot(column_norms, limit_norms)
    if ridge_root is None:
        return 1 / lengths
    pinned = ridge_root / _PINNED > column_norms
    if (lower > 0).any() or (upper < 0).any():  # then the limits may need any coefficient that they involve
        pinned &= np.ones(len(lower)) @ abs(C) == 0
    return np.where(pinned, 0.0, 1 / np.hypot(lengths, ridge_root))


def _in_units(ridge_root: np.ndarray, inverse_units: np.ndarray) -> np.ndarray:
    return np.where(inverse_units > 0, ridge_root * inverse_units, 0.0)


def row_lengths(matrix: Any) -> np.ndarray:
    """The Euclidean length of each row, without overflow."""
    if not isinstance(matrix, np.ndarray):
        return np.sqrt(matrix.multiply(matrix).sum(axis=1))
    top = np.abs(matrix).max(axis=1, initial=1e-300)
    return top * np.linalg.norm(matrix / top[:, None], axis=1)


def _divisors(matrix: np.ndarray) -> np.ndarray:
    lengths = row_lengths(matrix)
    return np.where(lengths > 0, lengths, 1.0)


def _unit_rows(matrix: np.ndarray) -> np.ndarray:
    return matrix / _divisors(matrix)[:, None]
