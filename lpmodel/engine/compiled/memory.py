"""Room for the padded arrays of the compiled route."""

import numpy as np

from ...kernels.lanes import WIDTH
from ...kernels.padded import empty, padded, zeros

# From this many values NumPy asks the system for huge pages. Faulting in small ones would take longer than the fit.
_LARGE = 1 << 19


def room(rows: int, columns: int, cleared: bool = True) -> np.ndarray:
    if rows * columns < _LARGE:
        return zeros(rows, columns) if cleared else empty(rows, columns)
    flat = (np.zeros if cleared else np.empty)(rows * padded(columns) + WIDTH)
    start = -(flat.ctypes.data // flat.itemsize) % WIDTH
    return flat[start : start - WIDTH].reshape(rows, -1)
