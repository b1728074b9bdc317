"""The `lpmodel` command: arguments → table → model → fit → report and files."""

import os
import sys
from collections.abc import Sequence

from ..errors import BackendUnavailableError, InputError, LpModelError
from .arguments import parse
from .console import say

__all__ = ["main"]

_NOT_PROVEN, _BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 1, 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    argv
        The arguments, by default those of the process.

    Returns
    -------
    int
        The exit status: 0 when the answer is proven, 1 when it is not, and 2 for bad input.
    """
    try:
        arguments = parse(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        from .commands import run  # only now, so that --help and --version need not wait for it

        return 0 if run(arguments) else _NOT_PROVEN
    except (InputError, BackendUnavailableError) as error:
        return _fail(str(error), _BAD_INPUT)
    except LpModelError as error:
        return _fail(str(error), _NOT_PROVEN)
    except MemoryError:
        return _fail("there is not enough memory; use fewer rows or fewer predictors", _BAD_INPUT)
    except KeyboardInterrupt:
        return _fail("interrupted", _INTERRUPTED)
    except BrokenPipeError:
        # The reader left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except OSError as error:
        return _fail(str(error), _BAD_INPUT)


def _fail(message: str, status: int) -> int:
    say(f"lpmodel: error: {message}", sys.stderr)
    return status
