"""Save a report in the format that the file's suffix names."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from ...files import Transaction, check_replaceable
from .blocks import Block
from .html import as_html
from .markdown import as_markdown
from .provenance import Provenance

SUFFIXES = (".html", ".htm", ".md", ".json")
# It rises when a key goes or changes its meaning, and not when one is added.
FORMAT_VERSION = 1


class Document(NamedTuple):
    """`page` gives the blocks, for a format that can show plots or one that cannot. `data` is for JSON."""

    title: str
    provenance: Provenance
    page: Callable[[bool], Sequence[Block]]
    data: Mapping[str, object]


def check_target(path: Path, label: str = "the report") -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{label} {path} must end in one of {', '.join(SUFFIXES)}")
    check_replaceable(path, label)


def save(document: Document, paths: Iterable[Path]) -> None:
    """Write all the files, and any folders that they need. A failure leaves earlier files as they were."""
    with Transaction() as files:
        for path in paths:
            check_target(path)
            text = _render(document, path.suffix.lower())
            path.parent.mkdir(parents=True, exist_ok=True)
            files.open(path).write(text.encode())


def _render(document: Document, suffix: str) -> str:
    title, (created, environment), page, data = document
    if suffix == ".json":
        head = {"format_version": FORMAT_VERSION, "created": created.isoformat(timespec="seconds")}
        return json.dumps({**head, "environment": environment, **data}, indent=1, allow_nan=False) + "\n"
    return as_markdown(title, page(False)) if suffix == ".md" else as_html(title, page(True))
