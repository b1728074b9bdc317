"""Decide what to time and how, measure each answer's error, and keep the figures."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

import lpmodel

from ..report.findings import power_label
from .contenders import AUTO, Contender
from .timing import Timing, time_in_child
from .workloads import Workload

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 1
# The time limit is there to drop slow peers. Everything else gets this multiple of it.
_PATIENCE = 20
# Seconds spent on repeating a quick run.
_EFFORT = 0.3


@dataclass(frozen=True)
class Measurement:
    """`outcome` is one of `Timing`'s, "not run" or "not installed". Memory is in bytes, beyond the data.

    `error` is the relative distance of the answer's norm from a proven lower bound on the optimum.
    """

    workload: str
    rows: int
    p: float | None
    contender: str
    role: str
    outcome: str
    seconds: float | None = None
    threads: int | None = None
    memory: int | None = None
    error: float | None = None
    note: str = ""


@dataclass(frozen=True)
class Task:
    """A named problem: the arguments of each contender's `prepare`, and how to measure an answer's error."""

    name: str
    rows: int
    p: float | None
    arguments: tuple
    error: Callable[[np.ndarray], float] | None = None


def _key(name: str, p: float | None, contender: Contender, threads: int | None) -> tuple:
    return name, p, contender.name, threads or (CORES if contender.role in ("ours", "wrapper") else None)


@dataclass
class Bench:
    """A run's settings and figures. Nothing is measured twice, so a figure is the same in every table."""

    limit: float
    quick: bool = False
    measured: dict[tuple, Measurement] = field(default_factory=dict)
    _bounds: dict[tuple, float] = field(default_factory=dict)
    _timed_out: dict[tuple, Workload] = field(default_factory=dict)

    def measure(
        self, workload: Workload, p: float, contender: Contender, threads: int | None = None, patient: bool = False
    ) -> Measurement:
        """A plain fit, unless the contender has timed out on a smaller one of its kind."""
        power = None if contender.role == "yardstick" else p
        key, kind = _key(workload.name, power, contender, threads), (workload.kind, power, contender.name)
        if key in self.measured:
            return self.measured[key]
        smaller = self._timed_out.get(kind)
        if smaller and smaller.rows <= workload.rows and not patient:
            names = (workload.name, workload.rows, power, contender.name, contender.role)
            return self.record(Measurement(*names, "not run", note=f"timed out on {smaller.name}"), key)
        A, b = workload.data
        # This fit comes first, since it also imports the modules that the children inherit.
        bound = 0.0 if power is None else self._lower_bound(workload, p)

        def error(x: np.ndarray) -> float:
            return max(0.0, 1 - bound / float(np.linalg.norm(b - A @ x, p)))

        entry = self.time(Task(workload.name, workload.rows, power, (A, b, p), error), contender, threads, patient)
        if entry.outcome == "timed out":
            self._timed_out[kind] = replace(workload)  # a copy without the data
        return entry

    def time(self, task: Task, contender: Contender, threads: int | None = None, patient: bool = False) -> Measurement:
        """lpmodel runs on all cores, as it does by default, and everything else on the better of one and all."""
        key = _key(task.name, task.p, contender, threads)
        if key not in self.measured:
            entry = Measurement(task.name, task.rows, task.p, contender.name, contender.role, "not installed")
            if contender.load():
                limit = self.limit * (1 if contender.role == "peer" and not patient else _PATIENCE)
                entry = self._run(entry, task, contender, key[-1], limit)
            self.record(entry, key)
        return self.measured[key]

    def record(self, entry: Measurement, key: tuple | None = None) -> Measurement:
        self.measured[key or (entry.workload, entry.p, entry.contender)] = entry
        power = "" if entry.p is None else f", p = {power_label(entry.p)}"
        taken = "" if entry.seconds is None else f" in {entry.seconds:.3g} s"
        print(f"{entry.workload}{power}: {entry.contender} {entry.outcome}{taken} {entry.note}".strip(), flush=True)
        return entry

    def _run(
        self, entry: Measurement, task: Task, contender: Contender, threads: int | None, limit: float
    ) -> Measurement:
        timings: dict[int, Timing] = {}
        # One thread comes first: it is at worst a few times slower, where competing thread pools can be 50 times.
        for count in [threads] if threads else sorted({1, CORES}):
            timings[count] = time_in_child(contender, task.arguments, count, limit, 0.0 if self.quick else _EFFORT)
            if timings[count].outcome == "timed out" or self.quick:
                break
        count, best = min(timings.items(), key=lambda item: item[1].seconds)
        entry = replace(entry, outcome=best.outcome, note=best.note)
        if best.seconds == np.inf:
            return entry
        error = task.error(best.x) if task.error and best.x is not None else None
        return replace(entry, seconds=best.seconds, threads=count, memory=best.memory, error=error)

    def _lower_bound(self, workload: Workload, p: float) -> float:
        if (workload.name, p) not in self._bounds:
            with warnings.catch_warnings(action="ignore", category=lpmodel.ConvergenceWarning):
                result = lpmodel.fit(*workload.data, p, tol=1e-10)
            self._bounds[workload.name, p] = result.norm * (1 - result.gap)
        return self._bounds[workload.name, p]

    @property
    def failures(self) -> list[Measurement]:
        """The runs of lpmodel's own routes that gave no proven answer."""
        return [entry for entry in self.measured.values() if entry.role == "ours" and entry.outcome != "finished"]

    @property
    def contests(self) -> list[tuple[Measurement, Measurement]]:
        """Each answer of a peer, after that of "auto" to the same problem."""
        return [
            (ours, peer)
            for peer in self.measured.values()
            if peer.role == "peer" and peer.seconds is not None
            if (ours := self.measured.get((peer.workload, peer.p, AUTO.name, CORES)))
        ]

    @property
    def losses(self) -> list[tuple[Measurement, Measurement]]:
        """The contests in which the peer was faster, however inaccurate, or in which "auto" proved nothing."""
        return [
            (ours, peer)
            for ours, peer in self.contests
            if ours.outcome != "finished" or (peer.seconds or 0) < (ours.seconds or 0)
        ]
