"""`write_report`."""

import os
from collections.abc import Mapping
from pathlib import Path

from ..errors import InputError
from .outcome import CrossCheck
from .reporting.formats import save
from .reporting.report import Entry, compose


def write_report(checks: Mapping[str, CrossCheck], path: str | os.PathLike[str]) -> None:
    """Write a report of cross-checks, whatever their verdicts.

    It gives the date and the solvers' versions, and holds neither the data nor the coefficients.

    Parameters
    ----------
    checks
        What `cross_check` returned, by the name that the report should show.
    path
        Ends in ``.html`` for one self-contained page with plots, in ``.md`` for Markdown,
        or in ``.json``. Missing folders are made. An earlier file is replaced only once the new one is complete.

    Raises
    ------
    InputError
        For another suffix, or a file that may not be created or replaced.
    OSError
        If the writing itself fails.
    """
    if not isinstance(checks, Mapping):
        raise InputError(f'write_report takes {{"a name": cross_check(...)}}, not a {type(checks).__name__}')
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"write_report takes the path of a file, not a {type(path).__name__}")
    for name, check in checks.items():
        if not isinstance(check, CrossCheck):
            raise InputError(f"{name!r} is a {type(check).__name__}; write_report takes what cross_check returns")
    entries = [
        Entry(str(name) if str(name).strip() else "(no name)", check.to_dict()) for name, check in checks.items()
    ]
    save(compose(entries), [Path(path)])
