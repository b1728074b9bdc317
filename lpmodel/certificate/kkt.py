"""The per-row optimality conditions of the u−v problem, weighted by the variables."""

from typing import Any

import numpy as np

from ..design.blocks import Block
from ..design.rows import Rows, Vector, rowless
from ..design.sums import Norm
from ..kernels import norms
from .bound import with_ridge


def row_residuals(
    rows: Rows,
    residuals: Vector,
    y: Vector,
    split: Any,
    unit: float,
    multiple: float,
    sizes: tuple[float, float],
    p: float,
) -> tuple[float, ...]:
    """‖u − v − r‖_p, stationarity, complementarity, and (u + v)ᵀg, for multipliers times `multiple`.

    `split` is the solver's (u, v, z_u, z_v) with u and v in multiples of `unit`, or None to take them from r and y.
    `sizes` is the norm of r and the square root of the ridge term.
    """
    top, ridge_root = sizes
    if split is None:
        return 0.0, *rows.sweep(_unsplit, multiple, top, with_ridge(top, ridge_root, p), p, read=[residuals, y])
    size, mismatch = rows.sweep(_split_sizes, unit, p, read=[residuals, *split[:2]])
    value = with_ridge(size.value, ridge_root, p)
    return mismatch.value, *rows.sweep(_split, unit, multiple, size.value, value, p, read=[y, *split])


@rowless
def _unsplit(
    block: Block, residuals: np.ndarray, y: np.ndarray, multiple: float, top: float, value: float, p: float
) -> tuple[float, float, float]:
    r = block.scaled(residuals)
    g = np.abs(multiple * y) if p == np.inf else norms.gradient(r, value, p)
    stationarity, complementarity, total = norms.unsplit_residuals(r, y, multiple, g)
    # At p = ∞, g is the multiplier of u + v ≤ top.
    return stationarity, complementarity + (top * g.sum() - total if p == np.inf else 0.0), total


@rowless
def _split_sizes(
    block: Block, residuals: np.ndarray, u: np.ndarray, v: np.ndarray, unit: float, p: float
) -> tuple[Norm, Norm]:
    return Norm.of(unit * (u + v), p), Norm.of(unit * (u - v) - block.scaled(residuals), p)


@rowless
def _split(
    block: Block,
    y: np.ndarray,
    u: np.ndarray,
    v: np.ndarray,
    z_u: np.ndarray,
    z_v: np.ndarray,
    unit: float,
    multiple: float,
    top: float,
    value: float,
    p: float,
) -> tuple[float, float, float]:
    u, v, z_u, z_v = unit * u, unit * v, multiple * z_u, multiple * z_v
    g = (z_u + z_v) / 2 if p == np.inf else norms.gradient(u + v, value, p)
    stationarity, complementarity, total = norms.split_residuals(u, v, z_u, z_v, multiple * y, g)
    return stationarity, complementarity + (top * g.sum() - total if p == np.inf else 0.0), total
