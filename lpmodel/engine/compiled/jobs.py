"""Give each normalised fit to the compiled solver for its p. A tall one starts from a sample or a neighbour."""

from typing import NamedTuple

import numpy as np

from ...kernels import folding
from ...kernels.absolute import MOST_TIED, fit_absolute, fit_near
from ...kernels.minimax import fit_minimax
from ...kernels.newton import MOST_STEPS
from ...kernels.padded import combine, zeros
from ...kernels.pieces import Side
from ...kernels.small import NOISE, POWER, QUANTILE
from ...kernels.smooth import LOGGED_FIGURES, fit_smooth
from ..linalg.sampling import Sample, share_within_error
from ..tuning import SUBPROBLEM_RIDGE as REGULARISATION
from .memory import room

# Up to this many rows for each one in doubt, pivoting on all of them is quicker than choosing among them.
_FEW_ROWS = 3
# From this many rows, and so many for each column, a rough fit of a sample is worth having first.
_LEAST_ROWS = 10_000
_TALL = 1000
_SAMPLE_TOL = 1e-4
# The rows in doubt are those within this many errors of the start, for each unit of leverage.
_BAND = 2.5
# An answer that adds less than this share to them is a good start for the next.
_NEARLY = 1.3
_NO_LOG = np.empty((0, LOGGED_FIGURES))


def is_tall(m: int, k: int) -> bool:
    return m >= _TALL * k + _LEAST_ROWS


class Jobs(NamedTuple):
    """Fit i minimises its loss of b[i] − z[i] @ Q[which[i]] from that z[i], and gets the multipliers y[i].

    `sizes` are the designs' row scales, and `kernels.small` names the `facts`.
    """

    Q: np.ndarray
    sizes: np.ndarray
    which: np.ndarray
    b: np.ndarray
    facts: np.ndarray
    z: np.ndarray
    y: np.ndarray
    scratch: np.ndarray  # three rows


class Smoothed(NamedTuple):
    """What `fit_smooth` tells of its work."""

    widths: np.ndarray
    log: np.ndarray


class Solver(NamedTuple):
    """`has_penalties` says whether the sides have a ridge. `powers` are the least and the largest p."""

    sides: Side | None
    has_penalties: bool
    tol: float
    powers: tuple[float, float]
    orthogonal: bool = True  # false for some of the rows

    def solve(self, jobs: Jobs, m: int, warm: bool, leverages: np.ndarray | None, keeps_log: bool) -> np.ndarray:
        """For designs of m rows. A `warm` origin is the answer to a neighbouring fit.

        `leverages` are those of the first design, if it `is_tall`. Returns the log of the Newton steps on all rows.
        """
        k = jobs.Q.shape[1]
        log = np.empty((MOST_STEPS, LOGGED_FIGURES + k)) if keeps_log else _NO_LOG
        if len(jobs.b) > 1 or leverages is None or not self.powers[0] < 2:
            return self._solve_whole(jobs, m, 0.0, log).log
        # The sample and the band that it leaves in doubt are then of about one size.
        stride = Sample.of(int((m / k) ** (1 / 3) / 2), 1).stride
        r = jobs.b[0]
        count = m / 2 if warm else m / stride
        tied = 0.0
        if not warm:
            tied = self._fit_sample(jobs, m, stride, leverages)
            combine(jobs.Q[0], jobs.z[0], r := jobs.scratch[0], 0)
            np.subtract(jobs.b[0], r, out=r)
        share = share_within_error(k, count, jobs.facts[0, QUANTILE])
        if self.powers[0] > 1:
            return self._solve_whole(jobs, m, folding.band(r, jobs.sizes[0], 1e-6, int(share * m)), log).log
        if tied and np.count_nonzero(np.abs(r) < tied * jobs.sizes[0]) > 2 * MOST_TIED:
            jobs.z.fill(np.nan)
        else:
            self._solve_band(jobs, m, r, share, leverages)
        return _NO_LOG

    def _solve_whole(
        self, jobs: Jobs, m: int, distance: float, log: np.ndarray = _NO_LOG, exactly: bool = True
    ) -> Smoothed:
        k = jobs.Q.shape[1]
        (least, most) = self.powers
        wanted = 20 * k + m // 200 + 100
        widths = np.empty(len(jobs.b))
        plain = tuple(jobs)
        wanted = wanted if m > _FEW_ROWS * wanted + 2 * k * k else 0
        widths.fill(distance)
        logged = 0
        if (least == 1 and wanted) or (most > 1 and least < np.inf):
            logged = fit_smooth(
                plain, self.sides, self.has_penalties, m, self.tol, widths, wanted, self.orthogonal, log
            )
        if least == 1 and not wanted:
            fit_absolute(plain, self.sides)
        elif least == 1 and exactly:
            fit_near(plain, self.sides, widths, wanted)
        if most == np.inf:
            fit_minimax(plain, self.sides)
        return Smoothed(widths, log[:logged])

    def _fit_sample(self, jobs: Jobs, m: int, stride: int, leverages: np.ndarray) -> float:
        """Move z to a rough fit of some rows, scaled to weigh as all do. One of high leverage stands for itself.

        Returns a size within which residuals are tied, or zero.
        """
        k = jobs.Q.shape[1]
        levers = leverages[:m] > (stride * k) ** 0.5
        usual = stride * np.flatnonzero(~levers[::stride])
        rows = np.concatenate([usual, np.flatnonzero(levers)])
        count = len(rows)
        part = _part(jobs, len(rows) + k)
        for copy, source in zip(
            (*part.Q[0], part.b[0], part.sizes[0]), (*jobs.Q[0], jobs.b[0], jobs.sizes[0]), strict=True
        ):
            source.take(rows, out=copy[:count], mode="clip")
            copy[: len(usual)] *= stride ** (1 / jobs.facts[0, POWER])
        part.Q[0, :, count : count + k] = REGULARISATION * np.eye(k)
        part.sizes[0, count : count + k] = part.sizes.max()
        rough = self._replace(tol=_SAMPLE_TOL, orthogonal=False)
        (width,) = rough._solve_whole(part, count + k, 0.0, exactly=False).widths
        jobs.z[:] = part.z if np.isfinite(part.z).all() else 0.0
        return max(-width, 0.0)

    def _solve_band(self, jobs: Jobs, m: int, r: np.ndarray, share: float, reach: np.ndarray) -> None:
        """Solve on the rows that the start leaves in doubt, as `folding` says. `r` are the residuals there."""
        Q = jobs.Q[0]
        y = jobs.y[0]
        z = jobs.z[0]
        quantile_skew = 2 * jobs.facts[0, QUANTILE] - 1
        scratch = jobs.scratch[1]
        chosen = np.empty(len(r) + 1, np.int64)
        count = 0
        start = z
        distance = folding.band(r, jobs.sizes[0], 1e-6, int(share * m))
        width = folding.band(r, reach, 1e-6, int(_BAND * share * m))
        for _ in range(folding.MOST_ROUNDS):
            count = count or folding.choose(r, reach, width, quantile_skew, y, chosen)
            if count > m / 2:
                break
            part = _part(jobs, count + 1)
            folding.gather(Q, r, quantile_skew, chosen[:count], y, part.Q[0], part.b[0], 0)
            part.sizes[0, :count] = jobs.sizes[0, chosen[:count]]
            part.sizes[0, count] = 1.0
            combine(part.Q[0], z, part.y[0], 0)
            part.b[0] = part.b[0] + part.y[0]
            part.z[0] = start
            self._solve_whole(part, count + 1, distance / 2)
            known = count
            step = part.z[0] - z
            count = folding.add_changed(Q, r, step, jobs.facts[0, NOISE], y, chosen, count, scratch)
            if count == known:
                y[chosen[:count]] = part.y[0, :count]
                z[:] = part.z[0]
                return
            start = part.z[0] if count < _NEARLY * known else z
            if count > folding.MOST_GROWTH * known:
                width = folding.WIDENING * width
                count = 0
        self._solve_whole(jobs, m, distance)


def _part(jobs: Jobs, m: int) -> Jobs:
    """Room for one fit of m rows, like the first of the jobs."""
    k = jobs.Q.shape[1]
    Q, sizes, b, y, scratch = np.split(room(k + 6, m), [k, k + 1, k + 2, k + 3])
    return Jobs(Q[None], sizes, jobs.which, b, jobs.facts, zeros(1, k), y, scratch)
