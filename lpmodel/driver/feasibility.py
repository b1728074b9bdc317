"""Prove that limits contradict each other, by finding how far they must all be relaxed to admit a point."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..certificate import FEASIBILITY, Verdict
from ..design.prepared import Prepared
from ..errors import InfeasibleError
from ..problem.checking import Constraint, Problem


def feasible_point(prepared: Prepared, solve: Callable[[Prepared], Verdict]) -> np.ndarray:
    """The x of min |t|, lower − t ≤ C x ≤ upper + t. Raises `InfeasibleError` if that t is proven not to be zero."""
    C, lower, upper = prepared.limits
    # A coefficient that no constraint involves is limited by its own bounds alone, which agree.
    C = sp.csr_array(C)
    used = np.unique(C[prepared.bound_count :].indices)
    rows = np.flatnonzero((np.arange(len(lower)) >= prepared.bound_count) | (np.diff(C[:, used].indptr) > 0))
    # The column of zeros keeps the matrix from being empty.
    C, lower, upper, n = (
        sp.hstack([C[rows][:, used], np.zeros((len(rows), 1))], format="csr"),
        lower[rows],
        upper[rows],
        len(used) + 1,
    )
    row_units = _divisor(abs(C).max(axis=1))
    C = C.multiply(1 / row_units[:, None]).tocsr()
    column_units = _divisor(abs(C).max(axis=0))
    C = C.multiply(1 / column_units).tocsr()
    ones, free = np.ones((len(lower), 1)), np.full(len(lower), np.inf)
    constraints = (
        Constraint(sp.hstack([C, ones], format="csr"), lower / row_units, free),
        Constraint(sp.hstack([C, -ones], format="csr"), -free, upper / row_units),
    )
    A, unbounded = sp.csr_array(([1.0], ([0], [n])), shape=(1, n + 1)), np.full(n + 1, np.inf)
    verdict = solve(Prepared(Problem(A, np.zeros(1), 1.0, None, None, -unbounded, unbounded, constraints, True)))

    weights = np.abs(verdict.multipliers)
    involved = weights > 1e-6 * weights.max()
    limits = np.abs(np.concatenate([lower, upper]) / np.tile(row_units, 2))
    if verdict.lower_bound > FEASIBILITY * (weights[involved] @ limits[involved]):
        named = np.isin(np.arange(len(prepared.limits.lower)), rows[involved.reshape(2, -1).any(axis=0)])
        raise InfeasibleError(f"no coefficients satisfy {_names(prepared, named)}")
    x = np.zeros(prepared.rows.n)
    x[used] = (verdict.x[:n] / column_units)[:-1]
    return np.clip(x, prepared.problem.lower, prepared.problem.upper)


def _divisor(maxima: Any) -> np.ndarray:
    maxima = maxima.toarray().ravel()
    return np.where(maxima > 0, maxima, 1.0)


def _names(prepared: Prepared, involved: np.ndarray) -> str:
    of_bounds, of_constraints = prepared.unstack(involved)
    names = [f"the bounds on coefficient {j}" for j in np.flatnonzero(of_bounds)]
    names += [f"row {i} of constraints[{c}]" for c, rows in enumerate(of_constraints) for i in np.flatnonzero(rows)]
    if len(names) == 1:
        return names[0]
    return "all of these together: " + ", ".join(names[:6]) + (f", and {len(names) - 6} more" if names[6:] else "")
