"""The per-row work of Newton's method: `native/rows/smoothing.h`."""

from typing import TypeAlias

from numpy import ndarray

_Rows: TypeAlias = tuple[ndarray, ...]  # r, g, w and y
Smoothing: TypeAlias = tuple[float, float, float, float, bool]  # power, unit, h, trust and whether there is a y
ModelSums: TypeAlias = tuple[
    float, float, float, float
]  # value, smoothing error, the count within h and the largest |r|

def start_sums(r: ndarray, scales: ndarray, /) -> tuple[float, float, float, float]: ...
def take_step(rows: _Rows, fitted: ndarray, length: float, even_weight: float, /) -> None: ...
def linearise(rows: _Rows, scales: ndarray, smoothing: Smoothing, quantile_skew: float, /) -> ModelSums: ...
def linearise_huber(rows: _Rows, scales: ndarray, smoothing: Smoothing, thresholds: ndarray, /) -> ModelSums: ...
def lump(w: ndarray, scales: ndarray, share: float, /) -> tuple[float, float]: ...
