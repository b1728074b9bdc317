"""Starts for Newton's method on tall data, from rough fits of a few rows. Without one, it starts at the origin."""

import numpy as np

from ....kernels import solvers
from ... import tuning
from ...linalg.sampling import Sample
from ..contract import Candidate, Monitor
from ..normalised import Normalised
from ..subproblem import PenaltiesAndConstraints, has_small_subproblem
from ..working_set import RowSet
from ..worst_rows import WorstRows, worst_rows
from .iterate import NewtonIterate, WarmStart


def after_quasi_newton(reached: Candidate | WarmStart) -> WarmStart:
    return reached if isinstance(reached, WarmStart) else WarmStart(reached.z, tuning.ROUGH_TOL)


def from_sample(point: NewtonIterate) -> WarmStart | None:
    """For p ≤ 2: the fit of a sample, if the origin is further from it than its sampling error explains."""
    problem = point.problem
    loss = problem.main.loss
    count = tuning.sample_size(problem.k)
    is_quadratic = loss.p == 2 and loss.is_symmetric
    if loss.p > 2 or is_quadratic or not loss.is_homogeneous or problem.basis.is_sparse:
        return None
    if (
        problem.m < tuning.LEAST_SAMPLE_STRIDE * count
        or point.effective_rows < tuning.LEAST_EFFECTIVE_SHARE * problem.m
    ):
        return None
    sample = Sample.of(problem.m, count)
    factor = sample.row_factor(loss.p)
    rough = NewtonIterate(RowSet.sampled(problem, sample).subproblem(problem), point.penalties, tuning.ROUGH_TOL)
    rough.begin()
    share = solvers.share_within_error(problem.k, count, loss.quantile)
    for _ in range(tuning.MOST_ROUGH_STEPS):
        rough.visit()
        rough.decide()
        smoothing = rough.method.h / factor
        error = _sampling_error(np.abs(np.asarray(rough.r)) / factor, share, smoothing)
        if rough.has_failed or max(rough.step_size, smoothing) <= error / 2:
            break
    return WarmStart(rough.z, error) if not rough.has_failed and np.linalg.norm(rough.z) > 2 * error > 0 else None


def _sampling_error(sizes: np.ndarray, share: float, smoothing: float) -> float:
    """The size that this share of a sample's residuals are within. Ties make that zero, but the fit no more certain."""
    untied = sizes[sizes > tuning.TIED_MULTIPLE * smoothing]
    return float(max(np.quantile(sizes, share), share * np.median(untied) / 10 if len(untied) else 0.0))


def from_worst_rows(problem: Normalised, monitor: Monitor) -> WarmStart | None:
    """For a plain fit at p > 2: the fit of the worst rows, with a sample that stands for all the others.

    None unless the worst rows hold most of the loss. If they do not, the origin is about as good.
    """
    count = 4 * tuning.sample_size(problem.k)
    is_plain = problem.workspace.problem.is_plain and has_small_subproblem(problem)
    if not is_plain or problem.k > tuning.MOST_PIVOTED_COLUMNS or 3 * problem.m < tuning.LEAST_SAMPLE_STRIDE * count:
        return None
    sample = RowSet.sampled(problem, Sample.of(problem.m, count))
    largest, worst = worst_rows(problem, np.zeros(problem.k))
    others = sample.b[~np.isin(sample.numbers, worst.numbers)]
    loss = problem.main.loss
    if not largest > problem.floor or loss.size(worst.b).value <= loss.size(others).value:
        return None

    def solve_on(rows: RowSet) -> Candidate | None:
        if monitor.limit_reached():
            return None
        subproblem = rows.union(sample).subproblem(problem)
        rough = NewtonIterate(subproblem, PenaltiesAndConstraints(subproblem), tuning.ROUGH_TOL)
        rough.begin()
        return rough.converge(monitor.inner())

    method = WorstRows(problem, worst, solve_on, 1 / problem.p)
    return WarmStart(method.answer.z, 0.0) if method.run(tuning.MOST_ROUGH_ROUNDS) else None
