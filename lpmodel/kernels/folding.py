"""At p = 1, only the rows near zero are in doubt. The others are folded into one row by their signs.

The fit of those rows is the fit of all, once no folded row changes its sign (Portnoy and Koenker, "The Gaussian hare
and the Laplacian tortoise"). Here y holds the multipliers of the folded rows, and is zero for the `chosen` ones.
"""

import numpy as np

from .compiler import kernel, leaf
from .padded import EPS, combine, dot, project, zeros

MOST_ROUNDS = 12
# The band is judged from about this many rows, in runs.
_COUNTED_ROWS, _RUN = 16_384, 64
# If the rows that changed sign outnumber the chosen ones by more than this, those were too few, and the band widens.
MOST_GROWTH, WIDENING = 3, 4.0


@leaf
def band(r: np.ndarray, sizes: np.ndarray, guess: float, wanted: int) -> float:
    """At least the guess, and a multiple of their sizes that `wanted` residuals are within."""
    stride = 1 + len(r) // _COUNTED_ROWS
    for _ in range(8):
        count = 0
        for start in range(0, len(r), _RUN * stride):
            own, own_sizes = r[start : start + _RUN], sizes[start : start + _RUN]
            for i in range(len(own)):
                count += stride * (abs(own[i]) < guess * own_sizes[i])
        if count >= wanted:
            break
        guess *= min(1.2 * wanted / max(count, 1), 30.0)
    return guess


@leaf
def choose(
    r: np.ndarray, sizes: np.ndarray, width: float, quantile_skew: float, y: np.ndarray, chosen: np.ndarray
) -> int:
    """Fold all rows, list those within the band, and count them."""
    for i in range(len(r)):
        y[i] = (1.0 if r[i] > 0 else -1.0) + quantile_skew if sizes[i] > 0 else 0.0
    count = 0
    for i in range(len(r)):
        chosen[count] = i
        count += abs(r[i]) < width * sizes[i]
    return count


@kernel
def gather(
    Q: np.ndarray,
    r: np.ndarray,
    quantile_skew: float,
    chosen: np.ndarray,
    y: np.ndarray,
    out: np.ndarray,
    b: np.ndarray,
    at: int,
) -> None:
    """Copy the chosen rows and their residuals to `out` and b, from place `at`. The folded row comes last."""
    fold, last = zeros(1, len(Q))[0], at + len(chosen)
    for place in range(len(chosen)):
        b[at + place], y[chosen[place]] = r[chosen[place]], 0.0
    project(Q, y, fold)
    for j in range(len(Q)):
        column, copy = Q[j], out[j, at:]
        for place in range(len(chosen)):
            copy[place] = column[chosen[place]]
        out[j, last] = fold[j] / (1 + quantile_skew)
    b[last] = dot(y, r) / (1 + quantile_skew)


@leaf
def add_changed(
    Q: np.ndarray,
    r: np.ndarray,
    step: np.ndarray,
    noise: float,
    y: np.ndarray,
    chosen: np.ndarray,
    count: int,
    scratch: np.ndarray,
) -> int:
    """List the folded rows whose sign the step changes, and return the new count."""
    combine(Q, step, scratch, 0)
    tie, changes = 32 * (noise + EPS * np.sqrt(len(Q) * dot(step, step))), 0
    for i in range(len(r)):
        scratch[i] = y[i] * (r[i] - scratch[i]) + tie * abs(y[i])
        changes += scratch[i] < 0
    for i in range(len(r) if changes else 0):
        if scratch[i] < 0:
            chosen[count], count = i, count + 1
    return count
