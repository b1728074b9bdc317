"""The exact ℓ1 fit from a nearby point, with only the rows whose sign is in doubt.

The other rows are folded into one by their signs (Portnoy and Koenker, "The Gaussian hare and the Laplacian
tortoise"). The answer is checked on all rows; those that changed sign join the working set.
"""

from typing import NamedTuple

import numpy as np

from ...linalg.blocks import Block
from ...linalg.rows import Vector, rowless
from ..contract import Candidate, Monitor
from ..normalised import Normalised
from ..sampling import aperiodic
from ..side import Side
from ..working_set import MOST_VALUES, WorkingSet, every_nth, scatter, take
from .pieces import quantile_skew_of, solve_pieces

_MOST_ROUNDS = 12
_SAMPLED_RESIDUALS = 20_000
# A multiplier this close to ±1 has settled on a sign.
_SETTLED = 0.99
# With this share of the working set beyond the fit, the tail is not small, as when there is no intercept.
_CROWDED = 0.7


class Near(NamedTuple):
    """A point, and perhaps the main term's multipliers there, and a size up to which its residuals are tied."""

    z: np.ndarray
    y: Vector | None = None
    tied: float = 0.0


def sample_stride(m: int) -> int:
    return aperiodic(m // _SAMPLED_RESIDUALS)


def quantile(samples: list[np.ndarray], fraction: float) -> float:
    values = np.concatenate(samples)
    rank = min(int(fraction * len(values)), len(values) - 1)
    return float(np.partition(values, rank)[rank]) if len(values) else np.inf


def sampled(block: Block, r: np.ndarray, stride: int) -> list[np.ndarray]:
    """|r| before weights and sigma, which is what doubt is about, for every `stride`-th row with any weight."""
    part = slice(-block.start % stride, None, stride)
    if block.scale is None:
        return [np.abs(r[part])]
    return [(np.abs(r[part]) / block.scale[part])[block.scale[part] > 0]]


def fit_absolute(problem: Normalised, side: Side, near: Near, wanted: int, monitor: Monitor) -> Candidate | None:
    """Start with about `wanted` rows. None if the working set outgrows its limit.

    Far more rows may be tied at a zero residual. If `near` has multipliers, only some of those join the working set,
    and the others are folded with their multipliers, which are as good as any for a residual that stays zero.
    """
    rows, m, quantile_skew = problem.rows, problem.m, quantile_skew_of(problem)
    most = max(MOST_VALUES // problem.k, 2 * problem.k)
    if m <= min(2 * wanted, most):
        return _fit_all(problem, side, near, monitor)
    most = min(most, max(m // 2 if near.tied else m // 3, 8 * wanted))
    r, y = rows.vector(), rows.vector()
    sample = rows.sweep(_residuals, problem.lift(near.z), sample_stride(m), read=[problem.b], write=[r])
    # Half again as wide as the quantile, so that a cluster of tied rows is taken whole.
    width, hint = max(1.5 * quantile(sample, wanted / m / 1.5), near.tied), () if near.y is None else (near.y,)
    noise, may_thin = 1e3 * problem.rounding(near.z), bool(hint)
    for _ in range(_MOST_ROUNDS):
        count = rows.sweep(_count_doubtful, width, noise, quantile_skew, read=[r, hint])
        thinning = aperiodic(count // (2 * wanted)) if may_thin and count > 8 * wanted else 1
        if count > most * thinning:
            return None
        parts, fold = rows.sweep(_split, width, noise, thinning, quantile_skew, read=[problem.b, r, hint], write=[y])
        working = WorkingSet.collect(problem, parts)
        for _ in range(_MOST_ROUNDS):
            found = _fit_folded(problem, side, working, fold, near, monitor)
            if found is None:
                return None
            z, of_working, of_fold = found
            arguments = problem.lift(z), 16 * problem.rounding(z), (most - len(working.b)) / m, quantile_skew
            wrong, parts, unfolded = rows.sweep(_check_signs, *arguments, read=[problem.b], write=[y])
            if wrong == 0:
                return side.candidate(z, _multipliers(problem, working, of_working, of_fold, y))
            if wrong > 2 * len(working.b):
                break
            working = working.union(WorkingSet.collect(problem, parts))
            fold = fold - unfolded
            if len(working.b) > most:
                return None
        if thinning > 1:  # too few were left to take up the errors of the others' multipliers
            may_thin = False
        else:
            width = max(4 * width, 1.5 * quantile(sample, 1.5 * count / m))
    return None


def fit_tail(problem: Normalised, side: Side, near: Near, wanted: int, monitor: Monitor) -> Candidate | None:
    """For a quantile with far fewer than `wanted` rows beyond it. None if they prove to be many.

    All rows are folded as if they lay on the crowded side, and those that are furthest on the other join the set.
    """
    rows, quantile_skew, working, found = problem.rows, quantile_skew_of(problem), None, None
    y, z = rows.vector(), near.z
    fold = rows.sweep(_fold_all, quantile_skew - np.sign(quantile_skew), read=[problem.b], write=[y])
    for number in range(_MOST_ROUNDS):
        arguments = problem.lift(z), 16 * problem.rounding(z), wanted * 1.3**number / problem.m, quantile_skew
        wrong, parts, unfolded = rows.sweep(_check_signs, *arguments, read=[problem.b], write=[y])
        if wrong == 0:
            return working and found and side.candidate(z, _multipliers(problem, working, *found[1:], y))
        more = WorkingSet.collect(problem, parts)
        working, fold = working.union(more) if working else more, fold - unfolded
        if len(working.b) * problem.k > MOST_VALUES:
            break
        if not (found := _fit_folded(problem, side, working, fold, Near(z), monitor)):
            break
        z = found[0]
        if np.mean(np.abs(found[1]) > 1) > _CROWDED:
            break
    return None


def _fit_all(problem: Normalised, side: Side, near: Near, monitor: Monitor) -> Candidate | None:
    working = every_nth(problem, 1)
    found = solve_pieces(
        problem, side, working.Q, working.b, np.ones(problem.m), quantile_skew_of(problem), near.z, monitor
    )
    return found and side.candidate(found[0], scatter(problem, working.numbers, found[1]))


def _fit_folded(
    problem: Normalised, side: Side, working: WorkingSet, fold: np.ndarray, near: Near, monitor: Monitor
) -> tuple[np.ndarray, np.ndarray, float] | None:
    """z and the multipliers of the set and the fold, which is Σ y·(row, b) over the other rows.

    Equal rows, common in coded data, are merged.
    """
    keys = working.Q @ np.sin(np.arange(1.0, problem.k + 1)) + working.b
    _, first, group, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    size = float(problem.m) ** 0.5  # brings the folded row to about the length of the others
    Q, b = np.vstack([working.Q[first], problem.lower(fold[:-1]) / size]), np.r_[working.b[first], fold[-1] / size]
    quantile_skews = np.r_[np.full(len(counts), quantile_skew_of(problem)), 0.0]
    found = solve_pieces(problem, side, Q, b, np.r_[counts, size], quantile_skews, near.z, monitor)
    return found and (found[0], (found[1][:-1] / counts)[group], found[1][-1] / size)


def _multipliers(problem: Normalised, working: WorkingSet, own: np.ndarray, of_fold: float, y: Vector) -> Vector:
    """The fold's multiplier is 1, unless all its rows are fitted exactly."""
    if of_fold != 1:
        problem.rows.sweep(_multiply, of_fold, write=[y])
    return scatter(problem, working.numbers, own, into=y)


@rowless
def _multiply(block: Block, y: np.ndarray, factor: float) -> None:
    y *= factor


def _residuals(block: Block, b: np.ndarray, r: np.ndarray, x: np.ndarray, stride: int) -> list[np.ndarray]:
    np.subtract(b, block.dot(x), out=r)
    return sampled(block, r, stride)


def _doubtful(block: Block, r: np.ndarray, hint: tuple, width: float, noise: float, quantile_skew: float) -> np.ndarray:
    small = np.abs(r) <= width * (1.0 if block.scale is None else block.scale) + noise
    for y in hint:
        small |= np.abs(y - quantile_skew) < _SETTLED
    return small if block.scale is None else small & (block.scale > 0)


@rowless
def _count_doubtful(block: Block, r: np.ndarray, hint: tuple, width: float, noise: float, quantile_skew: float) -> int:
    return int(np.count_nonzero(_doubtful(block, r, hint, width, noise, quantile_skew)))


def _split(
    block: Block,
    b: np.ndarray,
    r: np.ndarray,
    hint: tuple,
    y: np.ndarray,
    width: float,
    noise: float,
    thinning: int,
    quantile_skew: float,
) -> tuple:
    """y becomes the multiplier of each folded row, and NaN in the working set."""
    doubtful = np.flatnonzero(_doubtful(block, r, hint, width, noise, quantile_skew))
    chosen = doubtful[::thinning]
    np.copysign(1.0, r, out=y)
    if thinning > 1:
        y[doubtful] = np.clip(hint[0][doubtful] - quantile_skew, -1, 1)
    y += quantile_skew
    y[chosen] = 0
    fold = np.append(block.tdot(y), b @ y)
    y[chosen] = np.nan
    return take(block, b, chosen), fold


def _fold_all(block: Block, b: np.ndarray, y: np.ndarray, multiplier: float) -> np.ndarray:
    y[:] = multiplier
    return np.append(block.tdot(y), b @ y)


def _check_signs(
    block: Block, b: np.ndarray, y: np.ndarray, x: np.ndarray, noise: float, share: float, quantile_skew: float
) -> tuple:
    """Move the rows whose multiplier is not the sign of their residual out of the fold; the worst, if room is short."""
    r = b - block.dot(x)
    wrong, room = np.flatnonzero(np.abs(r) - r * (y - quantile_skew) > 2 * noise), int(share * block.size) + 16
    chosen = wrong if len(wrong) <= room else np.sort(wrong[np.argpartition(-np.abs(r[wrong]), room)[:room]])
    parts = take(block, b, chosen)
    unfolded = np.append(y[chosen] @ parts[1][0], y[chosen] @ b[chosen])
    y[chosen] = np.nan
    return len(wrong), parts, unfolded
