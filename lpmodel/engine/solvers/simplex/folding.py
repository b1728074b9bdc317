"""The exact ℓ1 fit from a nearby point, with only the rows whose sign is in doubt.

The other rows are *folded* into one: their sum, each times the multiplier that its sign gives (Portnoy and Koenker,
"The Gaussian hare and the Laplacian tortoise"). The answer is checked on all rows, and those that changed sign join the
working set. Throughout, y holds the multipliers of the folded rows, and NaN for the others.
"""

from typing import NamedTuple

import numpy as np

from ....problem.kinds import Vector
from ... import tuning
from ...certificate.tolerances import ROUNDINGS
from ...linalg.blocks import Block
from ...linalg.rows import rowless
from ...linalg.sampling import Sample
from ..contract import Candidate, Monitor
from ..normalised import Normalised
from ..subproblem import PenaltiesAndConstraints
from ..working_set import RowSet, Taken, WorkingSetMethod
from .pivoting import solve_rows


class Near(NamedTuple):
    """A point, and perhaps the main term's multipliers there, and a size up to which its residuals are tied."""

    z: np.ndarray
    y: Vector | None = None
    tied: float = 0.0


class _Band(NamedTuple):
    """A row is in doubt if its residual is within width·scale + noise, or if a given multiplier has not settled."""

    width: float
    noise: float
    quantile_skew: float


class _FoldedRows(WorkingSetMethod):
    """`fold` is Σ y·(row, b) over the folded rows. The working set may grow to `most` rows.

    Before `run`, the caller sets `y`, `fold` and `rows` with a sweep that folds the rows.
    """

    row_multipliers: np.ndarray  # of the working set, from the last solve
    _fold_multiplier: float

    def __init__(
        self, problem: Normalised, penalties: PenaltiesAndConstraints, z: np.ndarray, most: int, monitor: Monitor
    ) -> None:
        self._problem = problem
        self._penalties = penalties
        self._monitor = monitor
        self._most = most
        self._start = self.z = z
        self.y = problem.rows.vector()
        self.rows = RowSet(np.zeros(0, dtype=int), np.zeros((0, problem.k)), np.zeros(0))
        self.fold = np.zeros(0)
        self.is_too_narrow = False

    def solve(self) -> bool:
        """Equal rows, which are common in coded data, are merged first."""
        problem = self._problem
        rows = self.rows
        keys = rows.Q @ np.sin(np.arange(1.0, problem.k + 1)) + rows.b
        _, first, group, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
        length = float(problem.m) ** 0.5  # brings the folded row to about the length of the others
        Q = np.vstack([rows.Q[first], problem.to_basis(self.fold[:-1]) / length])
        b = np.r_[rows.b[first], self.fold[-1] / length]
        skews = np.r_[np.full(len(counts), problem.main.loss.quantile_skew), 0.0]
        found = solve_rows(problem, self._penalties, Q, b, np.r_[counts, length], skews, self._start, self._monitor)
        if found is not None:
            self.z = found.z
            self.row_multipliers = (found.y[:-1] / counts)[group]
            self._fold_multiplier = found.y[-1] / length
        return found is not None

    def add_violated(self) -> int | None:
        """Gives up if the answer was so far off that the set is too narrow, or if the set has outgrown its room."""
        known = self.rows.size
        wrong = self.unfold_wrong_signs(self._most - known, give_up_above=2 * known)
        self.is_too_narrow = wrong > 2 * known
        return None if self.is_too_narrow or self.rows.size > self._most else wrong

    def unfold_wrong_signs(self, room: float, give_up_above: float = np.inf) -> int:
        """Count the folded rows whose sign at z is wrong, and move up to about `room` of them to the working set."""
        problem = self._problem
        noise = ROUNDINGS * problem.noise(self.z)
        small = problem.from_basis(self.z), noise, room / problem.m, problem.main.loss.quantile_skew
        wrong, taken, unfolded = problem.rows.sweep(_check_signs, *small, read=[problem.b], write=[self.y])
        if 0 < wrong <= give_up_above:
            self.rows = self.rows.union(RowSet.collect(problem, taken))
            self.fold = self.fold - unfolded
        return wrong

    def candidate(self) -> Candidate:
        """The fold's own multiplier is 1, unless all its rows are fitted exactly."""
        self._problem.rows.multiply(self.y, self._fold_multiplier)
        return self._penalties.candidate(self.z, self.rows.scatter(self._problem, self.row_multipliers, into=self.y))


class _TailRows(_FoldedRows):
    """Each round starts from the last answer, and may take a few more rows than the one before."""

    room: float

    def add_violated(self) -> int | None:
        if self.rows.size and np.mean(np.abs(self.row_multipliers) > 1) > tuning.MOST_BEYOND_TAIL_FIT:
            return None
        self._start = self.z
        wrong = self.unfold_wrong_signs(self.room)
        self.room *= 1.3
        return None if self.rows.size > self._most else wrong


def fit_absolute(
    problem: Normalised, penalties: PenaltiesAndConstraints, near: Near, wanted: int, monitor: Monitor
) -> Candidate | None:
    """Start with about `wanted` rows, and widen the band of those in doubt until it suffices. None if it is too wide.

    Far more rows may be tied at a zero residual. If `near` has multipliers, only some of those join the working set,
    and the others are folded with their multipliers, which are as good as any for a residual that stays zero.
    """
    rows = problem.rows
    m = problem.m
    most = max(tuning.MOST_WORKING_SET_VALUES // problem.k, 2 * problem.k)
    if m <= min(2 * wanted, most):
        return _fit_all(problem, penalties, near.z, monitor)
    most = min(most, max(m // 2 if near.tied else m // 3, 8 * wanted))
    r = rows.vector()
    sample = Sample.of(m, tuning.SAMPLED_RESIDUALS)
    sizes = np.concatenate(rows.sweep(_residuals, problem.from_basis(near.z), sample, read=[problem.b], write=[r]))
    # Half again as wide as a quantile, so that a cluster of tied rows is taken whole.
    width = max(1.5 * quantile(sizes, wanted / m / 1.5), near.tied)
    may_thin = near.y is not None
    method = _FoldedRows(problem, penalties, near.z, most, monitor)
    for _ in range(tuning.MOST_FOLDING_ROUNDS):
        band = _Band(width, tuning.TIE_ROUNDINGS * problem.noise(near.z), problem.main.loss.quantile_skew)
        count = rows.sweep(_count_in_doubt, band, read=[r, near.y])
        thinning = Sample.of(count, 2 * wanted) if may_thin and count > 8 * wanted else Sample(1)
        if count > most * thinning.stride:
            return None
        taken, method.fold = rows.sweep(_fold, band, thinning, read=[problem.b, r, near.y], write=[method.y])
        method.rows = RowSet.collect(problem, taken)
        method.is_too_narrow = False
        if method.run(tuning.MOST_FOLDING_ROUNDS):
            return method.candidate()
        if not method.is_too_narrow:
            return None
        if thinning.stride > 1:  # too few were left to take up the errors of the others' multipliers
            may_thin = False
        else:
            width = max(4 * width, 1.5 * quantile(sizes, 1.5 * count / m))
    return None


def fit_tail(
    problem: Normalised, penalties: PenaltiesAndConstraints, wanted: int, monitor: Monitor
) -> Candidate | None:
    """For a quantile with far fewer than `wanted` rows beyond it. None if they prove to be many.

    All rows are folded as if they lay on the crowded side, and those that are furthest on the other join the set.
    """
    skew = problem.main.loss.quantile_skew
    method = _TailRows(problem, penalties, np.zeros(problem.k), tuning.MOST_WORKING_SET_VALUES // problem.k, monitor)
    method.room = wanted
    method.fold = problem.rows.sweep(_fold_all, skew - np.sign(skew), read=[problem.b], write=[method.y])
    return method.candidate() if method.add_violated() and method.run(tuning.MOST_FOLDING_ROUNDS) else None


def _fit_all(
    problem: Normalised, penalties: PenaltiesAndConstraints, z: np.ndarray, monitor: Monitor
) -> Candidate | None:
    rows = RowSet.sampled(problem, Sample(1))
    found = solve_rows(
        problem, penalties, rows.Q, rows.b, np.ones(problem.m), problem.main.loss.quantile_skew, z, monitor
    )
    return None if found is None else penalties.candidate(found.z, rows.scatter(problem, found.y))


def quantile(values: np.ndarray, share: float) -> float:
    """The value that this share of them are below; infinite if there are none."""
    rank = min(int(share * len(values)), len(values) - 1)
    return float(np.partition(values, rank)[rank]) if len(values) else np.inf


@rowless
def sampled_sizes(block: Block, r: np.ndarray, sample: Sample) -> list[np.ndarray]:
    """|r| without the row scale, for the sampled rows that have any weight."""
    part = sample.positions(block.start)
    if block.scale is None:
        return [np.abs(r[part])]
    return [(np.abs(r[part]) / block.scale[part])[block.scale[part] > 0]]


def _residuals(block: Block, b: np.ndarray, r: np.ndarray, x: np.ndarray, sample: Sample) -> list[np.ndarray]:
    np.subtract(b, block.dot(x), out=r)
    return sampled_sizes(block, r, sample)


def _is_in_doubt(block: Block, r: np.ndarray, given_y: np.ndarray | None, band: _Band) -> np.ndarray:
    in_doubt = np.abs(r) <= band.width * (1.0 if block.scale is None else block.scale) + band.noise
    if given_y is not None:
        in_doubt |= np.abs(given_y - band.quantile_skew) < tuning.SETTLED_MULTIPLIER
    return in_doubt if block.scale is None else in_doubt & (block.scale > 0)


@rowless
def _count_in_doubt(block: Block, r: np.ndarray, given_y: np.ndarray | None, band: _Band) -> int:
    return int(np.count_nonzero(_is_in_doubt(block, r, given_y, band)))


def _fold(
    block: Block, b: np.ndarray, r: np.ndarray, given_y: np.ndarray | None, y: np.ndarray, band: _Band, thinning: Sample
) -> tuple[Taken, np.ndarray]:
    """Take the rows in doubt, or a sample of them, and fold the others."""
    in_doubt = np.flatnonzero(_is_in_doubt(block, r, given_y, band))
    chosen = in_doubt[thinning.positions()]
    np.copysign(1.0, r, out=y)
    if given_y is not None and thinning.stride > 1:  # the rows in doubt that are not sampled keep their multipliers
        y[in_doubt] = np.clip(given_y[in_doubt] - band.quantile_skew, -1, 1)
    y += band.quantile_skew
    y[chosen] = 0  # to leave them out of the sum
    fold = np.append(block.tdot(y), b @ y)
    y[chosen] = np.nan
    return Taken.of(block, b, chosen), fold


def _fold_all(block: Block, b: np.ndarray, y: np.ndarray, multiplier: float) -> np.ndarray:
    y[:] = multiplier
    return np.append(block.tdot(y), b @ y)


def _check_signs(
    block: Block, b: np.ndarray, y: np.ndarray, x: np.ndarray, noise: float, share: float, quantile_skew: float
) -> tuple[int, Taken, np.ndarray]:
    """Unfold the rows whose multiplier is not the sign of their residual; only the worst, if they exceed this share."""
    r = b - block.dot(x)
    wrong = np.flatnonzero(np.abs(r) - r * (y - quantile_skew) > 2 * noise)
    room = int(share * block.size) + 16
    chosen = wrong if len(wrong) <= room else np.sort(wrong[np.argpartition(-np.abs(r[wrong]), room)[:room]])
    taken = Taken.of(block, b, chosen)
    unfolded = np.append(y[chosen] @ taken.rows[0], y[chosen] @ b[chosen])
    y[chosen] = np.nan
    return len(wrong), taken, unfolded
