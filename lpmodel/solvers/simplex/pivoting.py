"""Solve a small piecewise-linear problem exactly. `kernels.simplex` states the problem and does the pivots."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ...design.precise import EPS
from ...kernels.simplex import pivots
from ..contract import Monitor

# Between refactorisations: few enough pivots to keep rounding small, and few enough operations to notice Ctrl-C.
_MOST_PIVOTS, _MOST_OPERATIONS = 300, 2e8
_GOLDEN = 0.6180339887498949


class Vertex(NamedTuple):
    z: np.ndarray
    y: np.ndarray


def minimise(
    A: np.ndarray, b: np.ndarray, low: np.ndarray, high: np.ndarray, noise: float, monitor: Monitor
) -> Vertex | None:
    """The optimal vertex, searched from z = 0, or None if it is not reached. `noise` is the rounding error of b.

    Ties make vertices degenerate, so the pivots first run on a b that is perturbed well above its rounding error.
    The basis that is optimal there almost always is for b itself, with tied rows keeping the side they were given.
    """
    m, k = A.shape
    columns, z = np.ascontiguousarray(A.T), np.zeros(k)
    basis, y = np.full(k, -1), high.copy()
    batch = int(min(_MOST_PIVOTS, max(k // 8, _MOST_OPERATIONS // (m * k), 1)))
    budget = 50 * k + 1000
    jitter = (np.arange(1, m + 1) ** 2 * _GOLDEN) % 1 - 0.5
    for size in (1e5, 0.0):
        target = b + size * noise * jitter
        while True:
            refreshed = _refresh(A, target, basis, z)
            if refreshed is None or budget <= 0 or monitor.seconds_left == 0:
                return None
            edges, z = refreshed
            r = target - z @ columns
            tie = 4 * (noise + EPS * np.abs(z).sum())
            y = np.where(r > tie, high, np.where(r < -tie, low, y))
            held = basis[basis >= 0]
            y[held] = 0
            pull = columns @ y
            done = pivots(columns, low, high, r, y, basis, edges, pull, z, 8 * EPS * np.abs(y).sum() ** 0.75, batch)
            if done < 0:
                return None
            budget -= done
            if done == 0 or (size and done < batch):
                break
    y[held] = -(edges @ pull)[basis >= 0]
    return Vertex(z, y)


def _refresh(A: np.ndarray, b: np.ndarray, basis: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The edges and the vertex of a basis, computed anew. An unfilled slot j holds z_j where it is."""
    held = basis >= 0
    square = np.eye(len(basis))
    if not held.any():
        return square, z
    square[held] = A[basis[held]]
    lu, order, z, failed = lapack.dgesv(square, np.where(held, b[basis], z))
    return None if failed else (lapack.dgetri(lu, order)[0].T, z)
