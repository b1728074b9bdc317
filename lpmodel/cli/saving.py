"""Which files the commands may write: never the input."""

import os
import sys
from pathlib import Path

from ..dependencies import require
from ..errors import InputError
from ..files import check_replaceable
from ..reporting.formats import SUFFIXES

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")
_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def check_targets(
    source: str, output: Path | None = None, plot: Path | None = None, report: Path | None = None
) -> None:
    """Refuse before the work, not after it."""
    targets = ("--output", output, _TABLES), ("--plot", plot, _PICTURES), ("--report", report, SUFFIXES)
    for flag, path, suffixes in targets:
        if path is None:
            continue
        if _is_input(path, source):
            raise InputError(f"{flag} {path} is the input file, which is never overwritten; choose another name")
        if path.suffix.lower() not in suffixes:
            raise InputError(f"{flag} {path} must end in one of {', '.join(suffixes)}")
        if not Path(os.path.realpath(path)).parent.is_dir():
            raise InputError(f"{flag} {path} is in a folder that does not exist")
        check_replaceable(path, flag)
    if plot is not None:
        require("matplotlib", "--plot")


def _is_input(path: Path, source: str) -> bool:
    """By identity, so that links and `< file` count too."""
    try:
        return os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source))
    except OSError:
        return False
