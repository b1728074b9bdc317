"""LU with partial pivoting for a narrow band. LAPACK's calls BLAS for every column, which then takes most of the time.

`band` is flat. Its row i holds the matrix's entries (i, i − width) to (i, i + 2·width), of which the last `width`
are for fill. `width` rows of zeros follow the last. Unknown number j is at place[j] in the band. Indices are unsigned,
which spares the test for negative ones.
"""

import numpy as np

from .compensated import Csr
from .compiler import exact_kernel


@exact_kernel
def fill(band: np.ndarray, width: int, place: np.ndarray, M: Csr, diagonal: np.ndarray, units: np.ndarray) -> None:
    """Write the diagonal, and units·[[0, Mᵀ], [M, 0]]·units."""
    starts, columns, values = M
    n, stride = len(place) - (len(starts) - 1), 3 * width
    for cell in range(len(band)):
        band[cell] = 0.0
    for j in range(len(place)):
        band[place[j] * (stride + 1) + width] = diagonal[j]
    for i in range(n, len(place)):
        for entry in range(starts[i - n], starts[i - n + 1]):
            j = columns[entry]
            value = values[entry] * units[i] * units[j]
            band[place[i] * stride + width + place[j]] = band[place[j] * stride + width + place[i]] = value


@exact_kernel
def factor(band: np.ndarray, width: int, pivots: np.ndarray) -> bool:
    """Overwrite the band with the factors, and the diagonal with its inverse. False if a pivot is zero."""
    stride, w = np.uint64(3 * width), np.uint64(width)
    one = np.uint64(1)
    for column in range(np.uint64(len(pivots))):
        corner, best = column * (stride + one) + w, np.uint64(0)
        for below in range(one, w + one):
            best = np.uint64(below) if abs(band[corner + below * stride]) > abs(band[corner + best * stride]) else best
        pivots[column], other = best, corner + best * stride
        if band[other] == 0:
            return False
        for right in range(w + w + one):
            band[corner + right], band[other + right] = band[other + right], band[corner + right]
        band[corner] = inverse = 1 / band[corner]
        for below in range(one, w + one):
            row = corner + below * stride
            band[row] = multiple = band[row] * inverse
            for right in range(one, w + w + one if multiple != 0 else one):
                band[row + right] -= multiple * band[corner + right]
    return True


@exact_kernel
def solve(
    band: np.ndarray, width: int, pivots: np.ndarray, place: np.ndarray, units: np.ndarray, rhs: np.ndarray
) -> np.ndarray:
    """For the system before it was scaled by the units. The solution overwrites the right side."""
    x = np.zeros(len(rhs) + 2 * width)
    for j in range(len(rhs)):
        x[place[j]] = units[j] * rhs[j]
    stride, w, size = np.uint64(3 * width), np.uint64(width), np.uint64(len(pivots))
    one = np.uint64(1)
    for column in range(size):
        corner, value = column * (stride + one) + w, x[column + pivots[column]]
        x[column + pivots[column]], x[column] = x[column], value
        for below in range(one, w + one):
            x[column + below] -= band[corner + below * stride] * value
    for done in range(size):
        row = size - one - done
        corner, value = row * (stride + one) + w, x[row]
        for right in range(w + w):  # the newest unknown comes last, since the sum has to wait for it
            value -= band[corner + w + w - right] * x[row + w + w - right]
        x[row] = value * band[corner]
    for j in range(len(rhs)):
        rhs[j] = units[j] * x[place[j]]
    return rhs
