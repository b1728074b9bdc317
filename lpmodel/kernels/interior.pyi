"""The per-row algebra of the interior-point method: `native/rows/interior.h`."""

from typing import TypeAlias

from numpy import ndarray

_Quartet: TypeAlias = tuple[ndarray, ndarray, ndarray, ndarray]  # u, v, z_u and z_v, or their changes
_Shape: TypeAlias = tuple[float, float, float]  # 1/p and the tilt

def start(r: ndarray, point: _Quartet, width: float, slope: float, shape: _Shape, /) -> None: ...
def advance(
    point: _Quartet, changes: _Quartet, step: tuple[float, float, float], shape: _Shape, y: ndarray, r: ndarray, /
) -> None: ...
def linearise(
    point: _Quartet, kappa: float, shape: _Shape, defect: ndarray, D: ndarray, w: ndarray, /
) -> tuple[float, float, float]: ...
def right_side(
    point: _Quartet,
    defect: ndarray,
    changes: _Quartet,
    second_order: float,
    shape: _Shape,
    base: ndarray,
    per_mu: ndarray,
    /,
) -> tuple[float, float]: ...
def expand(
    point: _Quartet,
    defect: ndarray,
    changes: _Quartet,
    fitted: ndarray,
    dkappa: float,
    target: tuple[float, float],
    shape: _Shape,
    /,
) -> tuple[float, float, float, float, float]: ...
