"""Threads, processes, interrupts and global state."""

import itertools
import linecache
import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from problems import INF, noisy
from threadpoolctl import threadpool_info, threadpool_limits

import lpmodel
from lpmodel.engine.linalg import threads

A, b = noisy(100_000, 4)  # several blocks
POWERS = [1, 1.5, 8, INF]


def coefficients(p):
    return lpmodel.fit(A, b, p).x


def global_state():
    limits = {library["filepath"]: library["num_threads"] for library in threadpool_info()}
    return limits, np.geterr(), list(warnings.filters), pickle.dumps(np.random.get_state())


@pytest.fixture(scope="module")
def expected():
    return [coefficients(p) for p in POWERS]


def test_the_number_of_threads_changes_no_bit(expected):
    with threadpool_limits(1):
        np.testing.assert_array_equal([coefficients(p) for p in POWERS], expected)


def test_fits_from_many_threads_agree_and_leave_no_trace(expected):
    with threadpool_limits(3), np.errstate(all="raise"):
        before = global_state()
        with ThreadPoolExecutor(4) as pool:
            np.testing.assert_array_equal(list(pool.map(coefficients, POWERS * 2)), expected * 2)
        coefficients(1.5)
        assert global_state() == before


@pytest.mark.skipif(not threads._libraries, reason="threadpoolctl cannot limit this BLAS, as with Apple's Accelerate")
def test_a_blas_without_threads_does_not_limit_ours():
    code = """
import cvxpy, threadpoolctl
from lpmodel.engine.linalg import threads
with threadpoolctl.threadpool_limits(2):
    assert threads.single_threaded_blas(threads._allowed.get)() == min(2, threads._CORES)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def hold_in_another_thread():
    """Returns the function that ends the hold."""
    entered, may_leave = threading.Event(), threading.Event()
    thread = threading.Thread(target=threads.single_threaded_blas(lambda: (entered.set(), may_leave.wait())))
    thread.start()
    entered.wait()
    return lambda: (may_leave.set(), thread.join())


def test_overlapping_holds_restore_the_limits_whichever_ends_last():
    before = global_state()
    end_first, end_second = hold_in_another_thread(), hold_in_another_thread()
    end_first()
    during = threads._limits(threads._shared)
    end_second()
    assert (during, global_state()) == ([1] * len(threads._shared), before)
    with threadpool_limits(3):  # the user's own thread still has its say
        assert threads._limits(threads._shared) == [3] * len(threads._shared)


def test_a_first_fit_leaves_no_trace_either():
    code = """
import os, warnings, numpy as np, scipy.linalg, scipy.sparse, lpmodel
os.environ.pop("KMP_INIT_AT_FORK", None)  # joblib has set it in the parent
before = list(warnings.filters), np.geterr(), dict(os.environ)
lpmodel.fit(np.vander(np.arange(9.0), 2), np.arange(9.0) ** 2, 1.5)
assert before == (list(warnings.filters), np.geterr(), dict(os.environ))
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr == ""


@pytest.mark.skipif(sys.platform in ("win32", "darwin"), reason="Windows cannot fork, and macOS's libraries may crash")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_after_fork(expected):
    with multiprocessing.get_context("fork").Pool(2) as pool:
        np.testing.assert_array_equal(pool.map_async(coefficients, POWERS).get(120), expected)


def test_inside_joblib(expected):
    results = joblib.Parallel(n_jobs=2)(joblib.delayed(lpmodel.fit)(A, b, p) for p in POWERS)
    np.testing.assert_array_equal([result.x for result in results], expected)


def test_an_interrupt_passes_through_and_restores_the_limits(expected):
    def interrupt(record):
        raise KeyboardInterrupt

    before = global_state()
    with pytest.raises(KeyboardInterrupt):
        lpmodel.fit(A, b, 1.5, "specialized", callback=interrupt)
    assert global_state() == before


def test_an_interrupt_at_any_line_of_the_hold_restores_the_limits():
    def interrupted_at(place):
        lines = itertools.count()

        def trace(frame, event, _):
            # Python does not look for signals while it leaves a `with` block, which counts as the block's first line.
            leaving = "with " in linecache.getline(frame.f_code.co_filename, frame.f_lineno or 0)
            if event == "line" and not leaving and next(lines) == place:
                raise KeyboardInterrupt
            return trace if frame.f_code.co_filename == threads.__file__ else None

        earlier = sys.gettrace()
        sys.settrace(trace)
        try:
            threads.single_threaded_blas(threads.run_all)(abs, range(4))
        except KeyboardInterrupt:
            return True
        finally:
            sys.settrace(earlier)
        return False

    with threadpool_limits(2):
        before, place = global_state(), 0
        while interrupted_at(place):
            assert (place, global_state()) == (place, before)
            place += 1
    assert place > 20


def test_an_interrupt_drops_the_blocks_that_have_not_started():
    started = []

    def task(item):
        started.append(item)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        threads.single_threaded_blas(threads.run_all)(task, range(10_000))
    assert len(started) <= os.cpu_count()


def test_a_limit_that_ends_during_another_threads_fit_stays_ended():
    with threadpool_limits(3):
        before = global_state()
        with threadpool_limits(1, "blas"):
            end_hold = hold_in_another_thread()
        end_hold()
        assert global_state() == before


@pytest.mark.parametrize("earlier", ["", "lpmodel.fit(A, b, 2)"], ids=["first", "second"])
def test_a_fit_after_the_main_thread_has_ended(earlier):
    code = f"""
import threading, numpy as np, lpmodel
A = np.random.default_rng(0).normal(size=(100_000, 2))
b = A @ [1, 2]
{earlier}
def work():
    threading.main_thread().join()
    print(lpmodel.fit(A, b, 2).x.round(9))
threading.Thread(target=work).start()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("[1. 2.]\n", "")
