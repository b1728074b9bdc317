"""What lpmodel says to the program that calls it, and how it leaves that program's state alone.

Nothing here changes `sys.stdout` or the warning filters, which all threads share. Each setting is a context variable.
"""

import inspect
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import wraps
from typing import ParamSpec, TextIO, TypeVar

from .errors import InputError

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_streams: ContextVar[tuple[TextIO, ...] | None] = ContextVar("streams", default=None)
_silenced: ContextVar[tuple[type[Warning], ...]] = ContextVar("silenced", default=())


class OutOfMemoryError(InputError, MemoryError):
    """An allocation failed. A handler for either of its bases catches it."""


def entry_point(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """For a public function that solves. Memory that runs out, where no estimate foresaw it, gives our own error.

    It runs in a copy of the context, so not even Ctrl-C can leave NumPy's error state or a setting of ours changed.
    """

    @wraps(function)
    def guarded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        try:
            return copy_context().run(function, *arguments, **keywords)
        except OutOfMemoryError:
            raise
        except MemoryError as error:
            cause = f" ({error})" if str(error) else ""
        # Raised outside the handler, so that its traceback does not keep the failed call's arrays alive.
        raise OutOfMemoryError(f"The problem does not fit in memory{cause}. Use fewer rows or fewer columns.")

    return guarded


def warn(message: str, category: type[Warning]) -> None:
    """From the nearest caller outside lpmodel."""
    if issubclass(category, _silenced.get()):
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def silenced(*categories: type[Warning]) -> Iterator[None]:
    """For callers that report these themselves."""
    token = _silenced.set((*_silenced.get(), *categories))
    try:
        yield
    finally:
        _silenced.reset(token)


def say(text: str, end: str = "\n") -> None:
    """Print progress that the user asked for, with escapes for what the output cannot encode."""
    streams = _streams.get()
    for stream in (sys.stdout,) if streams is None else streams:
        encoding = getattr(stream, "encoding", None) or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding), end=end, file=stream, flush=True)


@contextmanager
def saying_to(*streams: TextIO) -> Iterator[None]:
    token = _streams.set(streams)
    try:
        yield
    finally:
        _streams.reset(token)
