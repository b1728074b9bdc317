"""Write files whole or not at all, and never over the input."""

import os
import secrets
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Self

from ..dependencies import require
from ..errors import InputError

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")
_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def check_targets(source: str, output: Path | None, plot: Path | None) -> None:
    """Refuse before the work, not after it."""
    for flag, path, suffixes in (("--output", output, _TABLES), ("--plot", plot, _PICTURES)):
        if path is None:
            continue
        if _is_input(path, source):
            raise InputError(f"{flag} {path} is the input file, which is never overwritten; choose another name")
        if path.suffix.lower() not in suffixes:
            raise InputError(f"{flag} {path} must end in one of {', '.join(suffixes)}")
        if not Path(os.path.realpath(path)).parent.is_dir():
            raise InputError(f"{flag} {path} is in a folder that does not exist")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise InputError(f"{flag} {path} exists and is not a file that may be replaced")
    if plot is not None:
        require("matplotlib", "--plot")


def _is_input(path: Path, source: str) -> bool:
    """By identity, so that links and `< file` count too."""
    try:
        return os.path.samestat(path.stat(), os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source))
    except OSError:
        return False


class Transaction:
    """Files are written beside their targets, and take their places only when all of them are complete."""

    def __init__(self) -> None:
        self._drafts: list[tuple[BinaryIO, Path, Path]] = []

    def __enter__(self) -> Self:
        return self

    def open(self, path: Path) -> BinaryIO:
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".lpmodel-{secrets.token_hex(8)}.tmp")
        try:
            file = draft.open("xb")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        self._drafts.append((file, draft, target))
        if target.exists():
            shutil.copymode(target, draft)
        return file

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if failure is None:
                for file, _draft, _target in self._drafts:
                    file.close()
                for _file, draft, target in self._drafts:
                    draft.replace(target)
        finally:
            for file, draft, _target in self._drafts:
                with suppress(OSError):
                    file.close()
                draft.unlink(missing_ok=True)
