"""Our threads, and BLAS's.

NumPy and SciPy each bring a BLAS thread pool, and small solves that use both are many times slower than with one
thread. So a fit holds BLAS to one thread and spreads row blocks over as many threads as BLAS was allowed.

Ctrl-C can strike between any two statements. So each release can be repeated, and the helper threads wait only on
plain locks and queues: those of `concurrent.futures` are taken in Python code, and can be left held.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from contextvars import ContextVar, copy_context
from functools import wraps
from itertools import repeat
from queue import SimpleQueue
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from ...host import Arguments, Returned
from .cores import threads_asked_for, usable_cores

# A BLAS built without threads, as the one that CVXPY loads with SCS, always reports 1. That is no limit of the user's.
_libraries = [
    library
    for library in ThreadpoolController().select(user_api="blas").lib_controllers
    if getattr(library, "threading_layer", None) not in ("disabled", "sequential")
]
# Apple's Accelerate does not tell its limit, so without a BLAS that does, the user's is read from the environment.
_CORES = usable_cores() if _libraries else threads_asked_for(usable_cores())
# MKL and an OpenBLAS built on OpenMP keep a limit for each thread. The others have one for the whole process.
_per_thread = [
    library
    for library in _libraries
    if library.internal_api == "mkl" or (library.internal_api == "openblas" and library.threading_layer == "openmp")
]
_shared = [library for library in _libraries if library not in _per_thread]
_lock = threading.Lock()
_holders: dict[object, int] = {}  # for each open hold, its thread's identifier
_users_limits: list[int] = []  # of the shared libraries, while they are held
_allowed = ContextVar("allowed", default=1)
_helpers: list[threading.Thread] = []
_jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()


def _limits(libraries: list[Any]) -> list[int]:
    return [library.get_num_threads() or 1 for library in libraries]


def _set_limits(libraries: list[Any], limits: Iterable[int]) -> None:
    for library, limit in zip(libraries, limits, strict=False):
        # threadpoolctl gives OpenBLAS to the first thread that sets its limit, and ignores the others. Going through
        # that would take the limit away from the user's thread, and a last holder could not restore it.
        getattr(library, "_real_set_num_threads", library.set_num_threads)(limit)


def _release_shared() -> None:
    """Give back the user's limits. One that is no longer 1 was set by another thread during the hold, and stands."""
    for library, now, before in zip(_shared, _limits(_shared), _users_limits, strict=False):
        if now == 1:
            _set_limits([library], [before])
    _users_limits.clear()


def _acquire(hold: object, own_limits: list[int]) -> None:
    with _lock:
        _holders[hold] = threading.get_ident()
        if not _users_limits:
            _users_limits.extend(_limits(_shared))
            _set_limits(_shared, repeat(1))
        _allowed.set(min([_CORES, *_users_limits, *own_limits]))
    _set_limits(_per_thread, repeat(1))


def _release(hold: object, own_limits: list[int]) -> None:
    with _lock:
        _holders.pop(hold, None)
        if not _holders and _users_limits:
            _release_shared()
    _set_limits(_per_thread, own_limits)


def single_threaded_blas(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Hold BLAS to one thread during each call. Holds may overlap; the last to end restores the user's setting."""

    @wraps(function)
    def holding(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        hold = object()
        own_limits = _limits(_per_thread)
        context = copy_context()
        try:
            try:
                context.run(_acquire, hold, own_limits)
                return context.run(function, *arguments, **keywords)
            finally:
                _release(hold, own_limits)
        except KeyboardInterrupt:  # which may have cut that release short
            _release(hold, own_limits)
            raise

    return holding


def _after_fork() -> None:
    """Only the forking thread exists in the child: forget the others' holds and the helpers."""
    global _lock, _jobs
    _lock = threading.Lock()
    _jobs = SimpleQueue()
    _helpers.clear()
    for hold, thread in list(_holders.items()):
        if thread != threading.get_ident():
            del _holders[hold]
    if not _holders:
        _release_shared()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def _serve() -> None:
    _set_limits(_per_thread, repeat(1))
    while True:
        _jobs.get()()


def _start_helpers(count: int) -> int:
    """As many as there are of those. Once the main thread has ended, Python may refuse to start one."""
    with _lock, suppress(RuntimeError):
        while len(_helpers) < count:
            helper = threading.Thread(target=_serve, name="lpmodel", daemon=True)
            helper.start()
            _helpers.append(helper)
    return min(count, len(_helpers))


def run_all(task: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """[task(item) for item in items]. The calling thread works too, so Ctrl-C is seen after at most one item."""
    results: list[Any] = [None] * len(items)
    pending = list(reversed(range(len(items))))
    errors: list[BaseException] = []

    def work() -> None:
        try:
            while True:
                with _lock:
                    if not pending:
                        return
                    index = pending.pop()
                results[index] = task(items[index])
        finally:
            with _lock:
                pending.clear()

    def offer_work() -> threading.Lock:
        """The lock is held while a helper works. One that comes late finds nothing left to do."""
        busy = threading.Lock()

        def help_out() -> None:
            with busy:
                try:
                    work()
                except BaseException as error:
                    errors.append(error)

        _jobs.put(help_out)
        return busy

    locks = [offer_work() for _ in range(_start_helpers(min(_allowed.get(), len(items)) - 1))]
    try:
        work()
    finally:
        for busy in locks:
            with busy:
                pass
    if errors:
        raise errors[0]
    return results
