"""The parts that run only when named: a memory-mapped file, a Dask cluster and a sparse graph."""

import shutil
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import lpmodel

from ..report.findings import power_label
from . import cells, workloads
from .bench import Bench, Measurement
from .cells import Table
from .contenders import AUTO, SPLU
from .memory import Anonymous
from .workloads import COLUMNS

_DASK_POWERS = (1, 1.5, 8, np.inf)


def _fit_here(place: str, A: Any, b: Any, p: float) -> tuple[Measurement, Anonymous]:
    """One fit in this process, with its growth in anonymous memory, and its proven gap as the error."""
    with Anonymous() as memory, warnings.catch_warnings(action="ignore", category=lpmodel.ConvergenceWarning):
        start = time.perf_counter()
        result = lpmodel.fit(A, b, p)
        seconds = time.perf_counter() - start
    name, outcome = f"{len(b):,} × {COLUMNS} {place}", "finished" if result.success else "not proven"
    growth = memory.peak - memory.start
    return Measurement(name, len(b), p, AUTO.name, "ours", outcome, seconds, None, growth, result.gap), memory


def memmap(bench: Bench, rows: int | None, folder: Path) -> Iterator[Table]:
    """A read-only file of 40,000,000 × 20 doubles, in the output folder."""
    rows = rows or (20_000 if bench.quick else 40_000_000)
    size, free = 8 * rows * COLUMNS, shutil.disk_usage(folder).free
    if 1.1 * size > free:
        raise lpmodel.InputError(
            f"the memory-mapped file needs {size / 1e9:,.1f} GB and a tenth to spare, but {folder} has "
            f"{free / 1e9:,.1f} GB free; choose another --output or fewer --rows"
        )
    table = [["p", "Time", "Proven gap", "Peak anonymous memory", "Of which the fit"]]
    # The file has no name, so it goes however this process ends.
    with tempfile.TemporaryFile(dir=folder) as file:
        written, b = workloads.fill(np.memmap(file, float, "w+", shape=(rows, COLUMNS)))
        del written
        A = np.memmap(file, float, "r", shape=(rows, COLUMNS))
        for p in (1.5, 1.0):
            _fit_here("memory-mapped", A[:200_000], b[:200_000], p)  # imports the solvers
            entry, memory = _fit_here("memory-mapped", A, b, p)
            bench.record(entry)
            used = map(cells.megabytes, (memory.peak, entry.memory))
            table.append([power_label(p), cells.duration(entry), cells.error(entry), *used])
    note = (
        f"A is a file of {cells.megabytes(size)}, just written and so in the page cache as far as it fits. The peak is "
        "that of the whole process, with b and the result, sampled every 5 ms."
    )
    yield Table(f"Memory map, {rows:,} × {COLUMNS}", note, table)


def _on_workers(rows: int) -> tuple[Any, Any]:
    """The data of `workloads.synthetic`, made and kept by the workers."""
    import dask
    import dask.array as da
    from distributed import wait

    made = [(dask.delayed(workloads.block)(start, length), length) for start, length in workloads.blocks(rows)]
    A = da.concatenate([da.from_delayed(pair[0], (length, COLUMNS), float) for pair, length in made])
    b = da.concatenate([da.from_delayed(pair[1], (length,), float) for pair, length in made])
    arrays = dask.persist(A, b)
    wait(arrays)
    return arrays


def cluster(bench: Bench, rows: int | None, folder: Path) -> Iterator[Table]:
    """10,000,000 × 20 on a Dask cluster of two processes."""
    from distributed import Client, LocalCluster

    rows = rows or (20_000 if bench.quick else 10_000_000)
    counts = (max(rows // 4, 1), rows)
    # These fork, so they come before the cluster's threads exist.
    in_memory = [bench.measure(workloads.synthetic(count), 1.5, AUTO) for count in counts]
    table = [["Rows", "In memory", "On the workers", "Ratio", "Proven gap", "Growth of the client's memory"]]
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as workers, Client(workers) as client:
        for count, base in zip(counts, in_memory, strict=True):
            A, b = _on_workers(count)
            runs = [_fit_here("on Dask", A, b, 1.5)[0] for _ in range(2 if bench.quick else 4)][1:]
            entry = bench.record(min(runs, key=lambda run: run.seconds or 0))
            times = [cells.duration(base), cells.duration(entry), cells.ratio(entry.seconds, base.seconds)]
            table.append([f"{count:,}", *times, cells.error(entry), cells.megabytes(max(r.memory or 0 for r in runs))])
            if count == rows:
                traffic = [_traffic(client, A, b, p) for p in _DASK_POWERS]
            del A, b
    note = f"p = 1.5, {COLUMNS} columns, two workers of one thread each. The client's process holds the scheduler too."
    yield Table("Dask", note, table)
    header = ["p", "Time", "Sweeps", "Moved between workers", "Passes over A"]
    data = workloads.fill(np.empty((rows, COLUMNS)))
    traffic = [[*row, _passes(*data, p)] for row, p in zip(traffic, _DASK_POWERS, strict=True)]
    note = "Passes are counted as reads of a lazy A, without the cluster. A sweep is one round of tasks."
    yield Table(f"Dask, {rows:,} × {COLUMNS}", note, [header, *traffic])


def _traffic(client: Any, A: Any, b: Any, p: float) -> list[str]:
    """The time, the rounds of tasks and the bytes moved in one fit on a cluster."""
    from distributed import get_task_stream

    def moved() -> int:
        return sum(client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values())

    before = moved()
    with get_task_stream() as stream:
        entry = _fit_here("on Dask", A, b, p)[0]
    sweeps = {str(task["key"]).split("-", 3)[-1] for task in stream.data if str(task["key"]).startswith("join-")}
    return [power_label(p), cells.duration(entry), str(len(sweeps)), f"{(moved() - before) / 1e6:.2f} MB"]


def _passes(A: np.ndarray, b: np.ndarray, p: float) -> str:
    """How often a fit reads a lazy A."""
    import dask.array as da

    reads = []

    def count(chunk: np.ndarray) -> np.ndarray:
        reads.append(len(chunk))
        return chunk

    chunked = da.from_array(A, chunks=(-(-len(A) // 20), -1), name=False)
    lpmodel.fit(chunked.map_blocks(count, meta=np.zeros((0, 0))), b, p)
    return f"{sum(reads) / len(A):g}"


def sparse(bench: Bench, rows: int | None, folder: Path) -> Iterator[Table]:
    """The edges of a 300 × 300 grid graph."""
    workload = workloads.grid(max(2, round((rows / 2) ** 0.5)) if rows else 30 if bench.quick else 300)
    entries = [bench.measure(workload, 2, SPLU), *(bench.measure(workload, p, AUTO) for p in (1.5, 8))]
    table = [["Solver", "p", "Time", "Against splu", "Error", "Peak memory"]]
    for entry in entries:
        times = [cells.duration(entry), cells.ratio(entry.seconds, entries[0].seconds)]
        table.append([entry.contender, cells.power(entry), *times, cells.error(entry), cells.megabytes(entry.memory)])
    note = "One row for each edge. splu is one SciPy factorisation of the graph's Laplacian without its first node."
    yield Table(f"Sparse {workload.name}", note, table)
