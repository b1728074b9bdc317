"""Write files whole or not at all."""

import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Self

from .errors import InputError


def check_replaceable(path: Path, label: str) -> None:
    """Renaming a draft would also replace a device, or a file that is protected from writing."""
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        raise InputError(f"{label} {path} exists and is not a file that may be replaced")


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
