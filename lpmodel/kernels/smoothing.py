"""Per-row work of Newton's method on Σ√(r² + h²), the smoothed ℓ1 norm."""

import numpy as np

from .compiler import kernel


@kernel
def update(
    r: np.ndarray, y: np.ndarray, fitted: np.ndarray, sizes: np.ndarray, old_h: float, h: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Take the step r −= fitted that was computed for old_h. Returns the gradient and weights for h, and Σ|r|.

    Each row's h is multiplied by its size. y is a separate estimate of the gradient r/s, s = √(r² + h²), from
    linearising s·y = r. It makes the weights cautious where a residual is about to change sign, so no line search is
    needed (Chan, Golub and Mulet, "A nonlinear primal-dual method for total variation-based image restoration").
    """
    gradient, weights = np.empty(len(r)), np.empty(len(r))
    total = 0.0
    for i in range(len(r)):
        size = max(sizes[i], 1e-100)
        inverse = 1.0 / np.sqrt(r[i] * r[i] + (old_h * size) ** 2)
        estimate = (r[i] - (1.0 - y[i] * r[i] * inverse) * fitted[i]) * inverse
        y[i] = estimate = -1.0 if estimate < -1.0 else (1.0 if estimate > 1.0 else estimate)
        r[i] = moved = r[i] - fitted[i]
        inverse = 1.0 / np.sqrt(moved * moved + (h * size) ** 2)
        gradient[i] = moved * inverse
        weights[i] = (1.0 + 1e-9 - estimate * moved * inverse) * inverse
        total += abs(moved)
    return gradient, weights, total
