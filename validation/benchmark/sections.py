"""The parts of the default run. Each takes the `Bench` and yields tables."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..report.findings import power_label
from . import cells, workloads
from .bench import CORES, Bench
from .cells import Table
from .contenders import AUTO, CVXPY, GRAM, IPOPT, LBFGS, LSTSQ, PEERS, SPECIALIZED, WRAPPERS, Contender
from .workloads import Workload, synthetic

POWERS = (1.0, 1.5, np.inf)
_CELLS = "Each cell has the time and, in brackets, the error."


def sizes(bench: Bench, most: int) -> list[int]:
    """Powers of ten from 1,000 rows, or two small sizes for a quick run."""
    return [100, 1000] if bench.quick else [10**k for k in range(3, 8) if 10**k <= most]


def general(bench: Bench) -> Iterator[Table]:
    """The interior-point method against general solvers, at 20,000 × 20 and p = 1.5."""
    workload = synthetic(300 if bench.quick else 20_000)
    entries = [
        bench.measure(workload, 1.5, each, patient=True) for each in (SPECIALIZED, AUTO, CVXPY, IPOPT, *WRAPPERS)
    ]
    rows = [["Solver", "Time", "Against specialized", "Error", "Peak memory", "Threads"]]
    for entry in entries:
        figures = [cells.duration(entry), cells.ratio(entry.seconds, entries[0].seconds), cells.error(entry)]
        rows.append([entry.contender, *figures, cells.megabytes(entry.memory), str(entry.threads or "–")])
    note = "The last two rows are the general solvers again, behind lpmodel's normalisation and certificate."
    yield Table(f"General solvers, {workload.name} at p = 1.5", note, rows)


def _comparison(
    bench: Bench, title: str, problems: Iterable[Workload], powers: Sequence[float], contenders: Sequence[Contender]
) -> Table:
    """A column for each workload, and a row for each p and contender."""
    runs = [(p, contender) for p in powers for contender in contenders if contender.takes(p)]
    columns, reasons = [], []
    for workload in problems:
        yardsticks = [bench.measure(workload, 2, each) for each in (LSTSQ, GRAM)]
        column = {("p", "Solver"): workload.name} | {("–", each.contender): cells.duration(each) for each in yardsticks}
        for p, contender in runs:
            entry = bench.measure(workload, p, contender)
            column[power_label(p), contender.name] = cells.duration_and_error(entry)
            if entry.outcome == "failed":
                reasons.append(f"{contender.name} failed on {workload.name} at p = {power_label(p)} ({entry.note}).")
            if contender is AUTO:
                column[power_label(p), "auto / lstsq"] = cells.ratio(entry.seconds, yardsticks[0].seconds)
        columns.append(column)
    rows = [[*label, *(column[label] for column in columns)] for label in columns[0]]
    return Table(title, " ".join([_CELLS, *reasons]), rows)


def peers(bench: Bench) -> Iterator[Table]:
    """Every peer, from 1,000 to 1,000,000 rows."""
    yield _comparison(bench, "Peers", map(synthetic, sizes(bench, 10**6)), POWERS, (AUTO, SPECIALIZED, *PEERS))


def real(bench: Bench) -> Iterator[Table]:
    """Every peer, on diamond prices and flight delays."""
    yield _comparison(bench, "Real data", workloads.real(500 if bench.quick else None), POWERS, (AUTO, *PEERS))


def powers(bench: Bench) -> Iterator[Table]:
    """More values of p, and 100 columns."""
    shapes = [(1000, 20), (1000, 100)] if bench.quick else [(1_000_000, 20), (100_000, 100)]
    problems = (synthetic(*shape) for shape in shapes)
    yield _comparison(bench, "Powers", problems, (1, 1.1, 1.5, 3, 8, np.inf), (AUTO, LBFGS))


def scaling(bench: Bench) -> Iterator[Table]:
    """Time and peak memory, from 1,000 to 10,000,000 rows."""
    runs = {f"auto, p = {power_label(p)}": (p, AUTO) for p in POWERS}
    runs |= {"specialized, p = 1.5": (1.5, SPECIALIZED), "lstsq": (2, LSTSQ)}
    counts = sizes(bench, 10**7)
    by_size = [[bench.measure(workload, *run) for run in runs.values()] for workload in map(synthetic, counts)]
    header = ["Solver", *(f"{rows:,} rows" for rows in counts), "Last step"]
    times, memory = [header], [header]
    for label, entries in zip(runs, zip(*by_size, strict=True), strict=True):
        before, last = entries[-2:]
        times.append([label, *map(cells.duration, entries), cells.ratio(last.seconds, before.seconds)])
        memory.append([label, *(cells.megabytes(e.memory) for e in entries), cells.ratio(last.memory, before.memory)])
    note = f"With {workloads.COLUMNS} columns. The last step is the cost of ten times the rows."
    yield Table("Time by rows", note, times)
    yield Table(
        "Peak memory by rows", f"Beyond the data, of which A takes {8 * workloads.COLUMNS} bytes a row.", memory
    )


def threads(bench: Bench) -> Iterator[Table]:
    """One thread against two."""
    workload = synthetic(sizes(bench, 10**6)[-1])
    rows = [["Solver", "p", "One thread", "Two threads", "Speed-up"]]
    for p, contender in [*((p, AUTO) for p in POWERS), (1.5, SPECIALIZED), (2, LSTSQ), (2, GRAM)]:
        one, two = (bench.measure(workload, p, contender, count) for count in (1, 2))
        figures = [cells.duration(one), cells.duration(two), cells.ratio(one.seconds, two.seconds)]
        rows.append([contender.name, cells.power(one), *figures])
    yield Table(f"Threads, {workload.name}", "This machine has only one core." if CORES == 1 else "", rows)


def losses(bench: Bench) -> Table:
    title, count = "Where auto loses", len(bench.contests)
    if not bench.losses:
        return Table(title, f"It was faster than each of the {count} answers of a peer.", [])
    rows = [["Workload", "p", "Peer", "The peer's time (error)", "auto's time (error)", "auto / peer"]]
    for ours, peer in bench.losses:
        figures = [*map(cells.duration_and_error, (peer, ours)), cells.ratio(ours.seconds, peer.seconds)]
        rows.append([peer.workload, cells.power(peer), peer.contender, *figures])
    return Table(title, f"To {len(rows) - 1} of the {count} answers of a peer, however accurate.", rows)
