"""The size of a term's residuals, for both modelling languages."""

import numpy as np


def p_mean(values: np.ndarray, p: float) -> float:
    """(mean |values|^p)^(1/p), without overflow."""
    top = float(np.abs(values).max())
    return top if p == np.inf or not 0 < top < np.inf else top * float(np.mean(np.abs(values / top) ** p)) ** (1 / p)
