"""Send a solver's progress where the user asked for it, and nowhere else. The process's output is never redirected."""

import logging
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ... import host

_CHANGING_FILTERS = threading.Lock()


class FollowedFile:
    """IPOPT can only write to the process's output or to a file. This passes on what it adds to a file."""

    def __init__(self, path: Path, appends: bool) -> None:
        self.path = path
        self._read = path.stat().st_size if appends and path.exists() else 0

    def pass_on(self) -> None:
        if not self.path.is_file():
            return
        with self.path.open("rb") as file:
            file.seek(self._read)
            added = file.read()
        self._read += len(added)
        host.say(added.decode(errors="replace").replace(os.linesep, "\n"), end="")


@contextmanager
def followed(path: str | None, appends: bool) -> Iterator[FollowedFile]:
    """The user's output file, or else a temporary one."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        yield FollowedFile(Path(folder, "ipopt.log") if path is None else Path(path), appends)


@contextmanager
def without_callback_log() -> Iterator[None]:
    """Drop the line that cyipopt logs for each of this thread's callbacks. Its warnings and errors still pass."""
    logger, thread = logging.getLogger("cyipopt"), threading.get_ident()

    def passes(record: logging.LogRecord) -> bool:
        return record.levelno > logging.INFO or threading.get_ident() != thread

    # Another thread may be going through the list, so it is replaced and not changed.
    try:
        with _CHANGING_FILTERS:
            logger.filters = [*logger.filters, passes]
        yield
    finally:
        with _CHANGING_FILTERS:
            logger.filters = [other for other in logger.filters if other is not passes]


@contextmanager
def logged(path: str | os.PathLike[str] | None, tee: bool) -> Iterator[None]:
    """Write the progress to a file, and with `tee` still print it."""
    if path is None:
        yield
        return
    with open(path, "w", encoding="utf-8") as file, host.saying_to(*((file, sys.stdout) if tee else (file,))):
        yield
