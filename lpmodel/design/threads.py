"""Our threads, and BLAS's.

NumPy and SciPy each bring a BLAS thread pool, and small solves that use both are many times slower than with one
thread. So a fit holds BLAS to one thread and spreads row blocks over as many threads as BLAS was allowed.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import repeat
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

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
_holders: list[int] = []  # one thread identifier per open hold
_users_limits: list[int] = []  # of the shared libraries
_allowed = ContextVar("allowed", default=1)
_pool: Executor | None = None


def _limits(libraries: list[Any]) -> list[int]:
    return [library.get_num_threads() or 1 for library in libraries]


def _set_limits(libraries: list[Any], limits: Iterable[int]) -> None:
    for library, limit in zip(libraries, limits, strict=False):
        # threadpoolctl gives OpenBLAS to the first thread that sets its limit, and ignores the others. Going through
        # that would take the limit away from the user's thread, and a last holder could not restore it.
        getattr(library, "_real_set_num_threads", library.set_num_threads)(limit)


def _release_shared() -> None:
    """Give back the user's limits. One that is no longer 1 was set by another thread during the hold, and stands."""
    for library, now, before in zip(_shared, _limits(_shared), _users_limits, strict=True):
        if now == 1:
            _set_limits([library], [before])


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread. Holds may overlap across threads; the last to leave restores the user's setting."""
    me, own_limits = threading.get_ident(), _limits(_per_thread)
    with _lock:
        if not _holders:
            _users_limits[:] = _limits(_shared)
            _set_limits(_shared, repeat(1))
        _holders.append(me)
        token = _allowed.set(min([_CORES, *_users_limits, *own_limits]))
    try:
        _set_limits(_per_thread, repeat(1))
        yield
    finally:
        with _lock:
            _holders.remove(me)
            if not _holders:
                _release_shared()
        _set_limits(_per_thread, own_limits)
        _allowed.reset(token)


def _after_fork() -> None:
    """Only the forking thread exists in the child: forget the others' holds and the pool's threads."""
    global _lock, _pool
    _lock, _pool = threading.Lock(), None
    held = bool(_holders)
    _holders[:] = [holder for holder in _holders if holder == threading.get_ident()]
    if held and not _holders:
        _release_shared()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def _ask_for_help(work: Callable[[], None]) -> Future[None]:
    """Offer work to the pool. The future stays pending if no thread takes it."""
    global _pool
    # Not the pool's own future: a `submit` that fails to start a thread returns none, and may yet run the work.
    future: Future[None] = Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                work()
            except BaseException as error:
                future.set_exception(error)
            else:
                future.set_result(None)

    # Once the main thread has ended, Python refuses both the import and the work.
    with suppress(RuntimeError):
        from concurrent.futures import ThreadPoolExecutor

        with _lock:
            pool = _pool = _pool or ThreadPoolExecutor(_CORES, "lpmodel", _set_limits, (_per_thread, repeat(1)))
        pool.submit(run)
    return future


def run_all(task: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """[task(item) for item in items]. The calling thread works too, so Ctrl-C is seen after at most one item."""
    helpers = min(_allowed.get(), len(items)) - 1
    results: list[Any] = [None] * len(items)
    pending = list(reversed(range(len(items))))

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

    futures = [_ask_for_help(work) for _ in range(helpers)]
    try:
        work()
    finally:
        started = [future for future in futures if not future.cancel()]
        wait(started)
    for future in started:
        future.result()
    return results
