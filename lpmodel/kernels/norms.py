"""Norms without overflow, and the per-row terms of the optimality conditions."""

import numpy as np

from .compiler import kernel, leaf
from .elementary import TINY, bits, from_bits, raise_to


@leaf
def largest(values: np.ndarray) -> float:
    """max|values|, or NaN if there is one."""
    word = 0
    for i in range(len(values)):
        word = max(word, bits(abs(values[i])))
    return from_bits(word)


@kernel
def power_sum(values: np.ndarray, p: float) -> tuple[float, float]:
    """top = max|values|, and Σ(|values|/top)^p."""
    return _power_sum(values, p, np.empty(0 if p in (1.0, 2.0, np.inf) else len(values)))


@leaf
def _power_sum(values: np.ndarray, p: float, powers: np.ndarray) -> tuple[float, float]:
    top = largest(values)
    if p == np.inf or not 0.0 < top < np.inf:
        return top, 1.0
    total = 0.0
    inverse = 1.0 / max(top, TINY)
    if p == 1.0 or p == 2.0:
        for i in range(len(values)):
            ratio = abs(values[i]) * inverse
            total += ratio if p == 1.0 else ratio * ratio
    else:
        for i in range(len(values)):
            size = abs(values[i])
            # Exactly 1 at the top, where a rounding error would be raised to the power p.
            powers[i] = 1.0 if size == top else size * inverse
        raise_to(powers[: len(values)], p)
        for i in range(len(values)):
            total += powers[i]
    return max(top, TINY), total


@leaf
def tilt_of(p: float, quantile: float) -> tuple[float, float]:
    """As `Measure.tilt`."""
    if p in (1.0, np.inf) or quantile == 0.5:
        return 2 * quantile, 2 - 2 * quantile
    power = 1 / p
    return (2 * quantile) ** power, (2 - 2 * quantile) ** power


@leaf
def _tilted_norm(values: np.ndarray, p: float, above: float, below: float, scratch: np.ndarray) -> float:
    """The p-norm of above·values⁺ + below·values⁻. `scratch` has two rows, whose length is that of a tile."""
    top = total = 0.0
    for start in range(0, len(values), scratch.shape[1]):
        tile = values[start : start + scratch.shape[1]]
        tilted = scratch[0, : len(tile)]
        for i in range(len(tile)):
            tilted[i] = tile[i] * (above if tile[i] > 0 else below)
        own_top, own_total = _power_sum(tilted, p, scratch[1])
        if not own_top <= top:
            top, total, own_top, own_total = own_top, own_total, top, total
        total += own_total * (own_top / top) ** p if own_top > 0 and p < np.inf else 0.0
        if top != top:
            break
    return top * total ** (1 / p)


@leaf
def tilted_sizes(r: np.ndarray, y: np.ndarray, p: float, quantile: float, scratch: np.ndarray) -> tuple[float, float]:
    """The size of the residuals r, and that of the multipliers y in the dual norm, for 0 < quantile < 1."""
    above, below = tilt_of(p, quantile)
    q = 1.0 if p == np.inf else p / (p - 1)
    return _tilted_norm(r, p, above, below, scratch), _tilted_norm(y, q, 1 / above, 1 / below, scratch)


@kernel
def gradient(r: np.ndarray, unit: float, p: float) -> np.ndarray:
    """|r/unit|^(p − 1)."""
    g = np.empty(len(r))
    inverse = 1.0 / unit
    for i in range(len(r)):
        g[i] = abs(r[i]) * inverse
    raise_to(g, p - 1.0)
    return g


@kernel
def _slopes(s: np.ndarray, size: float, slope: float, p: float) -> np.ndarray:
    """g = slope·(s/size)^(p − 1), for finite p."""
    if p == 1.0:
        return np.full(len(s), slope)
    g = gradient(s, size, p)
    for i in range(len(s)):
        g[i] *= slope
    return g


@kernel
def split_residuals(
    split: tuple[np.ndarray, ...],
    y: np.ndarray,
    multiples: tuple[float, float, float],
    size: float,
    slope: float,
    p: float,
    tilt: tuple[float, float],
) -> tuple[float, float, float, float]:
    """Stationarity and complementarity, weighted by the variables; their denominator Σ s·g; and Σ g.

    `split` is (u, v, z_u, z_v), and `multiples` are those of u and v, of y, and of z_u and z_v.
    """
    (u, v, z_u, z_v), (unit, of_y, of_z), (above, below) = split, multiples, tilt
    s = np.empty(len(u))
    for i in range(len(u)):
        s[i] = unit * (above * u[i] + below * v[i])
    g = _slopes(s, size, slope, 1.0 if p == np.inf else p)
    stationarity = complementarity = mass = pressure = 0.0
    for i in range(len(u)):
        lower, upper, multiplier = of_z * z_u[i], of_z * z_v[i], of_y * y[i]
        own = (lower + upper) / (above + below) if p == np.inf else g[i]
        stationarity += abs(u[i] * (above * own - multiplier - lower)) + abs(v[i] * (below * own + multiplier - upper))
        complementarity += abs(u[i] * lower) + abs(v[i] * upper)
        mass += s[i] * own
        pressure += own
    return unit * stationarity, unit * complementarity, mass, pressure


@kernel
def unsplit_residuals(
    r: np.ndarray, y: np.ndarray, multiple: float, size: float, slope: float, p: float, tilt: tuple[float, float]
) -> tuple[float, float, float, float]:
    """`split_residuals` for multiple·y, with u and v the parts of r, and z_u and z_v as stationary as they can be."""
    above, below = tilt
    s = np.empty(len(r))
    for i in range(len(r)):
        s[i] = r[i] * (above if r[i] > 0 else -below)
    g = _slopes(s, size, slope, 1.0 if p == np.inf else p)
    over_above, over_below = 1.0 / max(above, TINY), 1.0 / max(below, TINY)
    for i in range(len(r) if p == np.inf else 0):
        g[i] = abs(multiple * y[i]) * (over_above if multiple * y[i] > 0 else over_below)
    stationarity = complementarity = mass = pressure = 0.0
    for i in range(len(r)):
        excess = s[i] * g[i] - r[i] * (multiple * y[i])
        stationarity += abs(excess) - excess
        complementarity += abs(excess) + excess
        mass += s[i] * g[i]
        pressure += g[i]
    return stationarity / 2, complementarity / 2, mass, pressure
