"""When a report was written, and with which software."""

import importlib.metadata
import platform
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple, Self

from ... import __version__
from .records import CheckRecord

_PACKAGES = ("numpy", "scipy", "pyomo", "cyipopt", "cyipopt-wheels", "cvxpy", "clarabel")


class Provenance(NamedTuple):
    created: datetime
    environment: dict[str, str]

    @classmethod
    def now(cls, checks: Iterable[CheckRecord]) -> Self:
        return cls(datetime.now(UTC), environment(with_ipopt=any("ipopt" in check["results"] for check in checks)))

    def __str__(self) -> str:
        versions = ", ".join(f"{name} {version}" for name, version in self.environment.items())
        return f"Written on {self.created:%Y-%m-%d at %H:%M} UTC, with {versions}."


def environment(with_ipopt: bool = False) -> dict[str, str]:
    """The versions installed here. IPOPT's own is known only by loading it."""
    versions = {"lpmodel": __version__, "Python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    if with_ipopt:
        with suppress(ImportError):  # a stored check can come from another machine
            from cyipopt import IPOPT_VERSION

            versions["IPOPT"] = ".".join(map(str, IPOPT_VERSION))
    return versions | {platform.system(): platform.machine()}
