"""How many cores this process may use."""

import os
import warnings

_SET_BY_JOBLIB = "KMP_INIT_AT_FORK"
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def usable_cores() -> int:
    """The least of the machine's cores, the process's affinity and the container's CPU quota."""
    was_set = _SET_BY_JOBLIB in os.environ
    try:
        # Importing joblib sets a variable, and warns on a system without semaphores. Both concern only its own workers.
        with warnings.catch_warnings(action="ignore"):
            import joblib
    except RuntimeError:  # the main thread has ended, so no thread can be started either
        return 1
    finally:
        if not was_set:
            os.environ.pop(_SET_BY_JOBLIB, None)
    return int(joblib.cpu_count())


def threads_asked_for(most: int) -> int:
    """`most`, or fewer if the environment says so, as it does in joblib's and Dask's workers."""
    values = (os.environ.get(name, "").partition(",")[0].strip() for name in _THREAD_VARIABLES)
    return min([most, *(int(value) for value in values if value.isdecimal() and int(value))])
