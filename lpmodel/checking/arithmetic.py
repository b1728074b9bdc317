"""Residuals that keep their digits however much the columns cancel, and norms that do not overflow."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..problem.kinds import Matrix

EPS = float(np.finfo(float).eps)
# No residual has a larger relative error.
ACCURACY = 1e-11
# Veltkamp's factor, which cuts a float64 into halves whose products are exact.
_SPLITTER = 2.0**27 + 1


class Residuals(NamedTuple):
    """b − A x, and |A| |x|."""

    values: np.ndarray
    products: np.ndarray


def residuals(A: Matrix, b: np.ndarray, x: np.ndarray) -> Residuals:
    """For a dense or CSR float64 matrix. Rows in which rounding could matter are summed exactly."""
    values, products = b - A @ x, abs(A) @ np.abs(x)
    lengths = A.shape[1] if isinstance(A, np.ndarray) else np.diff(A.indptr)
    error = (lengths + 1) * EPS * (products + np.abs(b))
    doubtful = np.flatnonzero((error > ACCURACY * np.abs(values)) & np.isfinite(error))
    if len(doubtful):
        values[doubtful] = _exact_residuals(sp.csr_array(A[doubtful]), b[doubtful], x)
    return Residuals(values, products)


def _exact_residuals(A: sp.csr_array, b: np.ndarray, x: np.ndarray) -> list[float]:
    parts = np.column_stack(_exact_products(A.data, -x[A.indices])).ravel()
    ends = (2 * A.indptr.astype(np.int64)).tolist()
    return [math.fsum([value, *parts[ends[i] : ends[i + 1]].tolist()]) for i, value in enumerate(b.tolist())]


def _exact_products(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rounded products and their errors, by Dekker's method on the mantissas, where nothing overflows."""
    (a, a_power), (b, b_power) = np.frexp(a), np.frexp(b)
    (a_high, a_low), (b_high, b_low) = _halves(a), _halves(b)
    rounded = a * b
    error = a_low * b_low - (((rounded - a_high * b_high) - a_low * b_high) - a_high * b_low)
    return np.ldexp(rounded, a_power + b_power), np.ldexp(error, a_power + b_power)


def _halves(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    stretched = _SPLITTER * values
    high = stretched - (stretched - values)
    return high, values - high


def p_norm(values: ArrayLike, p: float) -> np.float64:
    sizes = np.abs(np.asarray(values, dtype=np.float64))
    largest = sizes.max(initial=0.0)
    return largest * np.linalg.norm(sizes / largest, p) if 0 < largest < np.inf else largest
