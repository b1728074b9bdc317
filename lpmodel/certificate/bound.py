"""The scalar part of the proof. At p = ∞ the ridge term adds to the norm, exactly as at p = 1."""

import numpy as np

from ..design.factor import EPS
from ..design.sums import norm
from ..problem.checking import exponent


def root_of_ridge(ridge: np.ndarray | None, x: np.ndarray) -> float:
    """The square root of the ridge term, without overflow."""
    return 0.0 if ridge is None else norm(np.sqrt(ridge) * x)


def with_ridge(data_norm: float, ridge_root: float, p: float) -> np.float64:
    """N, from the norm of the residuals and the square root of the ridge term."""
    if ridge_root == 0:
        return np.float64(data_norm)
    return norm(np.array([data_norm, np.float64(ridge_root) ** (2 / exponent(p))]), exponent(p))


def lower_bound(value: float, level: float, dual_norm: float, curvature: float, p: float) -> float:
    """The best bound on the optimal N from one set of multipliers, over all their multiples θ.

    `value` is N at the point, `level` is yᵀr + sᵀx − Σ|μ|·slack, and `curvature` is the conjugate of ridge/F at
    p·s/N. Then  F*/F ≥ θ·p·level/N − (p − 1)·(θ‖y‖_q)^q − θ²·curvature.
    """
    if not (level > 0 and 0 < value < np.inf and dual_norm < np.inf and curvature < np.inf):
        return 0.0
    if curvature == 0:
        return float(level / dual_norm) if dual_norm > 0 else 0.0
    p = exponent(p)
    size, slope = np.float64(dual_norm), np.float64(p * level / value)
    theta = slope / (2 * curvature)
    if p == 1:
        theta = min(theta, 1 / size)
        return float(value * theta * (slope - theta * curvature))
    low, high = 0.0, min(theta, (slope / (p * size)) ** (p - 1) / size)
    for _ in range(60):
        theta = (low + high) / 2
        rising = slope > p * size * (theta * size) ** (1 / (p - 1)) + 2 * curvature * theta
        low, high = (theta, high) if rising else (low, theta)
    # The first two terms nearly cancel at large p, so the rounding of that difference is given up.
    ratio = low * slope * (1 - 8 * EPS) - (p - 1) * (low * size) ** (p / (p - 1)) - low * low * curvature
    return float(value * ratio ** (1 / p)) if ratio > 0 else 0.0
