"""The sections that run the contests of the catalogue."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import fields, replace
from functools import partial

import lpmodel

from . import catalogue, cells
from .bench import Bench, Measurement, Task
from .catalogue import Contest
from .cells import Table
from .problems import Answer
from .solvers import CLARABEL, LSTSQ, OURS, our_call

_WORST = "The error of a batch is that of its worst fit."
_LIMITS = (
    "With a lasso or Huber's loss the error is that of the objective. An answer that breaks a limit has at least that "
    "breach, relative to its largest coefficient, as its error."
)


def _pose(contest: Contest) -> tuple[Task, Answer]:
    """One fit in this process gives the lower bound, and imports the modules that the children inherit."""
    problem = contest.problem
    with warnings.catch_warnings(action="ignore", category=lpmodel.ConvergenceWarning):
        answer = our_call(problem)()
    error = partial(problem.error, bound=problem.lower_bound(answer))
    return Task(contest.name, problem.b.shape[-1], None if problem.huber else problem.p, (problem,), error), answer


def _measure(bench: Bench, contest: Contest) -> Iterator[Measurement]:
    """Ours, and then the others."""
    task = _pose(contest)[0]
    unjudged = Task(contest.data, task.rows, None, task.arguments)
    for contender in (OURS, *contest.others):
        # Clarabel is the only yardstick of its problems, and the limit would count CVXPY's time against it.
        yield bench.time(unjudged if contender.role == "yardstick" else task, contender, patient=contender is CLARABEL)


def _table(bench: Bench, title: str, note: str, contests: Iterable[Contest]) -> Table:
    """A row for each peer, or a single one for a problem that has none."""
    rows = [["Workload", "p", "auto's time (error)", "auto / lstsq", "Peer", "The peer's time (error)", "auto / peer"]]
    reasons = []
    for contest in contests:
        ours, *others = _measure(bench, contest)
        lstsq = next((entry.seconds for entry in others if entry.contender == LSTSQ.name), None)
        start = [contest.name, cells.power(ours), cells.duration_and_error(ours), cells.ratio(ours.seconds, lstsq)]
        rows += [
            [*start, peer.contender, cells.duration_and_error(peer), cells.ratio(ours.seconds, peer.seconds)]
            for peer in others
            if peer.contender != LSTSQ.name
        ] or [[*start, "–", "–", "–"]]
        reasons += [f"{e.contender} failed on {contest.name} ({e.note})." for e in others if e.outcome == "failed"]
    return Table(title, " ".join([note, *reasons]), rows)


def small(bench: Bench) -> Iterator[Table]:
    """One fit of 90 × 2, and batches of 20,000 small fits."""
    note = f"Times are for one fit, against one call of lstsq. R loops by itself. {_WORST}"
    yield _table(bench, "Small fits", note, catalogue.small(bench.quick))


def millions(bench: Bench) -> Iterator[Table]:
    """Time and peak memory for 100,000 and 1,000,000 fits of 90 × 2."""
    rows = [["Workload", "Time (error)", "Time for all", "Results", "Peak memory beyond input and results"]]
    for contest in catalogue.millions(bench.quick):
        task, fits = _pose(contest)
        entry = bench.time(task, OURS)
        results = sum(getattr(fits, field.name).nbytes for field in fields(fits))
        beyond = None if entry.memory is None else max(0, entry.memory - results)
        total = cells.duration(replace(entry, seconds=entry.seconds and entry.seconds * contest.problem.fits))
        rows.append([contest.name, cells.duration_and_error(entry), total, *map(cells.megabytes, (results, beyond))])
    yield Table("Many fits", f"At p = 1, with one design. {_WORST}", rows)


def quantiles(bench: Bench) -> Iterator[Table]:
    """99 quantiles, and 200 bootstrap resamples, of 50,000 × 20."""
    note = (
        f"Times are for the whole batch, against one call of lstsq. {_WORST} R's bootstrap draws weights of its own "
        "and does not return them, so it has no error and does not count as a contest."
    )
    yield _table(bench, "Quantiles and resamples", note, catalogue.quantiles(bench.quick))


def tall(bench: Bench) -> Iterator[Table]:
    """1,000,000 × 20 with limits, penalties, quantiles, Huber's loss and awkward data."""
    note = (
        f"{_LIMITS} HuberRegressor also fits a scale, which is more work: lpmodel is handed the threshold that belongs "
        "to the optimal scale, so both seek the same coefficients. The lasso's design is stored by columns, as its "
        "peers prefer."
    )
    yield _table(bench, "Tall fits with options", note, catalogue.tall(bench.quick))


def wide(bench: Bench) -> Iterator[Table]:
    """Wide lassos, and wide or ill-conditioned non-negative least squares."""
    yield _table(bench, "Wide fits", _LIMITS, catalogue.wide(bench.quick))


def structured(bench: Bench) -> Iterator[Table]:
    """A trend filter of 100,000 points and sparse constrained fits, against Clarabel."""
    note = f"Clarabel's time is the one that it reports, without CVXPY's. {_LIMITS}"
    yield _table(bench, "Structured fits", note, catalogue.structured(bench.quick))
