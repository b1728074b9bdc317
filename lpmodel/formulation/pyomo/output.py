"""Send a solver's progress where the user asked for it."""

import io
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

from pyomo.common.tee import TeeStream, capture_output

# Redirecting the process's output is global, so threads take turns.
_REDIRECTING = threading.RLock()


def say(text: str) -> None:
    """Print text that may hold the model's names, with escapes for what the output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


@contextmanager
def shown(tee: bool) -> Iterator[None]:
    """IPOPT writes to the process's output; send that to `sys.stdout`, which is another thing in a notebook."""
    if tee:
        with _REDIRECTING, capture_output(sys.stdout, capture_fd=True):
            yield
    else:
        yield


@contextmanager
def silenced() -> Iterator[None]:
    with _REDIRECTING, capture_output(io.StringIO(), capture_fd=True):
        yield


@contextmanager
def logged(path: str | os.PathLike[str] | None, tee: bool) -> Iterator[None]:
    """Write what is printed to a file, and with `tee` still print it."""
    if path is None:
        yield
        return
    with _REDIRECTING, open(path, "w", encoding="utf-8") as file:
        if tee:
            with capture_output(TeeStream(file, sys.stdout), capture_fd=True):
                yield
        else:
            with redirect_stdout(file):
                yield
