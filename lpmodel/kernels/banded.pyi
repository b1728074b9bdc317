"""LU with partial pivoting for a narrow band: `native/rows/banded.h`."""

from numpy import ndarray

from .sparse import Csr

class BandedLu:
    def __init__(self, places: ndarray, width: int, /) -> None: ...
    def factor(self, M: Csr, diagonal: ndarray, units: ndarray, /) -> bool: ...
    def solve(self, rhs: ndarray, /) -> None: ...
