"""Time one contender in a child process, which is killed if it takes too long."""

import gc
import multiprocessing
import os
import signal
import tempfile
import time
import warnings
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from .contenders import Contender
from .memory import Growth

_SECONDS_TO_PREPARE = 120
_MOST_RUNS = 30


class Timing(NamedTuple):
    """The fastest run. `outcome` is "finished", "not proven", "timed out" or "failed"."""

    outcome: str
    seconds: float = np.inf
    memory: int | None = None
    x: np.ndarray | None = None
    note: str = ""


def time_in_child(contender: Contender, problem: tuple, threads: int, limit: float, effort: float) -> Timing:
    """Repeat for about `effort` seconds, and allow each run `limit`.

    Forking shares the data and the imports with the child at no cost.
    """
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)
    with tempfile.TemporaryDirectory(prefix="lpmodel-benchmark-") as folder, reader:
        child = context.Process(target=_serve, args=(writer, folder, contender, problem, threads, effort))
        child.start()
        writer.close()
        try:
            return _collect(reader, limit)
        except EOFError:
            child.join(5)
            return Timing("failed", note=f"its process died with code {child.exitcode}")
        finally:
            child.kill()
            assert child.pid is not None
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)  # whatever the child started
            child.join()


def _collect(reader: Connection, limit: float) -> Timing:
    """The child says "running" before each run, sends its `Timing` after it, and says "done" at the end."""
    best, wait = Timing("timed out", note=f"over {limit:g} s"), float(_SECONDS_TO_PREPARE)
    while reader.poll(wait) and (message := reader.recv()) != "done":
        wait = limit if message == "running" else _SECONDS_TO_PREPARE
        if isinstance(message, Timing):
            if message.outcome == "failed":
                return message
            memory = best.memory if message.memory is None else message.memory
            best = min(best, message, key=lambda timing: timing.seconds)._replace(memory=memory)
    return best


def _serve(pipe: Connection, folder: str, contender: Contender, problem: tuple, threads: int, effort: float) -> None:
    os.setpgid(0, 0)
    os.chdir(folder)
    gc.freeze()  # or the first collection copies every page of the parent's objects
    os.environ.update(OMP_NUM_THREADS=str(threads), OPENBLAS_NUM_THREADS=str(threads), RAYON_NUM_THREADS=str(threads))
    warnings.simplefilter("ignore")
    threadpool_limits(threads)
    try:
        job, spent = contender.prepare(*problem), 0.0
        for runs in range(1, _MOST_RUNS + 1):
            # The first run also loads code, so the second's memory is the one to keep. Later runs go undisturbed.
            growth = Growth(job.pid or os.getpid()) if runs <= (1 if job.pid else 2) else None
            pipe.send("running")
            start = time.perf_counter()
            answer = job.run()
            seconds = time.perf_counter() - start
            memory = growth.peak() if growth else None
            pipe.send(_timing(job.answer(answer), job.seconds(seconds), memory, contender))
            del answer
            spent += seconds
            # lpmodel's first run may import modules, so it never stands alone.
            if spent >= effort * (1 if runs >= 3 else 4) and (runs >= 2 or contender.role != "ours"):
                break
    except Exception as error:
        pipe.send(Timing("failed", note=" ".join(f"{type(error).__name__}: {error}".split())[:160]))
    pipe.send("done")


def _timing(answer: Any, seconds: float, memory: int | None, contender: Contender) -> Timing:
    if hasattr(answer, "success"):
        return Timing("finished" if np.all(answer.success) else "not proven", seconds, memory, answer.x)
    if contender.role == "yardstick":
        return Timing("finished", seconds, memory)
    if not np.isfinite(answer).all():
        return Timing("failed", note="its coefficients are not finite")
    return Timing("finished", seconds, memory, answer)
