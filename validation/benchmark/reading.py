"""The whole command on a large CSV file, beside a script that reads it with pandas."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from . import cells
from .bench import CORES, Bench, Measurement
from .cells import Table

_COLUMNS, _POWER, _RUNS = 10, 1.5, 3
_NOTATIONS = {"6 decimals": "%.6f", "17 digits": "%.17g"}
# Each program reports its own peak. What the kernel reports to a parent includes the parent's memory at the fork.
_PEAK = "\nprint(next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"
_SCRIPT = f"""
import sys, numpy, pandas, lpmodel
frame = pandas.read_csv(sys.argv[1])
b = frame.pop("y").to_numpy()
assert lpmodel.fit(numpy.column_stack([numpy.ones(len(b)), frame]), b, {_POWER}).success
"""
_COMMAND = f"""
import sys
from lpmodel.cli import main
assert main(["fit", sys.argv[1], "--y", "y", "-p", "{_POWER}"]) == 0
"""
_PROGRAMS = (("pandas.read_csv and lpmodel.fit", "yardstick", _SCRIPT), ("lpmodel fit", "ours", _COMMAND))


def _write(path: Path, rows: int, notation: str) -> None:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, _COLUMNS - 1))
    y = X @ rng.standard_normal(_COLUMNS - 1) + rng.standard_t(3, rows)
    header = ",".join([*(f"x{index}" for index in range(1, _COLUMNS)), "y"])
    np.savetxt(path, np.column_stack([X, y]), notation, ",", header=header, comments="")


def _run(code: str, path: Path) -> tuple[float, int]:
    """The seconds and the peak bytes of a new interpreter, with its imports."""
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", code + _PEAK, path], capture_output=True, text=True, check=True)
    return time.perf_counter() - start, 1024 * int(done.stdout.split()[-1])


def _measure(bench: Bench, path: Path, workload: str, rows: int, name: str, role: str, code: str) -> Measurement:
    names = (workload, rows, _POWER, name, role)
    try:
        seconds, memory = min(_run(code, path) for _ in range(1 if bench.quick else _RUNS))
    except subprocess.CalledProcessError as error:
        return bench.record(Measurement(*names, "failed", note=error.stderr.strip().rpartition("\n")[2]))
    return bench.record(Measurement(*names, "finished", seconds, CORES, memory))


def reading(bench: Bench) -> Iterator[Table]:
    """lpmodel fit on a CSV file of 1,000,000 × 10, against pandas and fit."""
    count = 1000 if bench.quick else 1_000_000
    rows = [["File", "Program", "Time", "Against pandas", "Peak memory", "Against pandas"]]
    for digits, notation in list(_NOTATIONS.items())[: 1 if bench.quick else None]:
        with tempfile.TemporaryDirectory() as folder:
            _write(path := Path(folder, "table.csv"), count, notation)
            workload = f"{digits}, {cells.megabytes(path.stat().st_size)}"
            entries = [_measure(bench, path, workload, count, *program) for program in _PROGRAMS]
        for entry in entries:
            speed = [cells.duration(entry), cells.ratio(entry.seconds, entries[0].seconds)]
            memory = [cells.megabytes(entry.memory), cells.ratio(entry.memory, entries[0].memory)]
            rows.append([workload, entry.contender, *speed, *memory])
    note = f"At p = {_POWER}. Time and memory are those of the whole process, with its imports."
    yield Table(f"A CSV file of {count:,} × {_COLUMNS}", note, rows)
