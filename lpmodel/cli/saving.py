"""Which files the commands may write: never an input."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from ..checking.reporting.formats import SUFFIXES
from ..dependencies import require
from ..errors import InputError
from ..files import check_replaceable

_SUFFIXES = {
    "output": (".csv", ".tsv", ".txt", ".xlsx", ".parquet"),
    "plot": (".png", ".svg", ".pdf", ".jpg", ".jpeg"),
    "save": (".json",),
    "report": SUFFIXES,
}


def check_targets(sources: Sequence[str], **targets: Path | None) -> None:
    """Refuse before the work, not after it. The targets are named as their flags."""
    for name, path in targets.items():
        if path is None:
            continue
        flag, suffixes = f"--{name}", _SUFFIXES[name]
        if any(_is_input(path, source) for source in sources):
            raise InputError(f"{flag} {path} is the input file, which is never overwritten; choose another name")
        if path.suffix.lower() not in suffixes:
            raise InputError(f"{flag} {path} must end in one of {', '.join(suffixes)}")
        if not Path(os.path.realpath(path)).parent.is_dir():
            raise InputError(f"{flag} {path} is in a folder that does not exist")
        check_replaceable(path, flag)
    if targets.get("plot") is not None:
        require("matplotlib", "--plot")


def _is_input(path: Path, source: str) -> bool:
    """By identity, so that links and `< file` count too."""
    try:
        return os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source))
    except OSError:
        return False
