"""How far a point breaks the bounds and constraints."""

import numpy as np

from ..design.prepared import Prepared


def violation(prepared: Prepared, x: np.ndarray, data_norm: float) -> float:
    """The largest violation of a limit, relative to the size of its terms."""
    if not np.isfinite(x).all():
        return np.inf
    if not prepared.problem.constrained:
        return 0.0
    C, lower, upper = prepared.limits
    values = C @ x
    excess, limit = np.maximum(lower - values, values - upper), np.abs(np.where(values < lower, lower, upper))
    if not (excess > 0).any():
        return 0.0
    # A limit of zero on coefficients that are zero has no size of its own. It is given a thousandth of the size at
    # which those coefficients would change the fit by as much as its residuals.
    m, p = prepared.rows.m, prepared.problem.p
    natural = 1e-3 * data_norm * m ** (0.5 - 1 / p) / prepared.factor.column_norms
    size = abs(C) @ np.abs(x) + np.where(limit > 0, limit, abs(C) @ natural)
    return float((excess / size)[excess > 0].max())
