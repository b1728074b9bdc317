"""Optional packages, declared once and imported on first use."""

import importlib
import importlib.util
from types import ModuleType

from .errors import BackendUnavailableError

_EXTRA_OF = {
    "cyipopt": "ipopt",
    "pounce": "ipopt",
    "sklearn": "sklearn",
    "matplotlib": "plot",
    "dask": "dask",
    "distributed": "dask",
}


def installed(package: str) -> bool:
    """Whether a top-level package is there, without importing it."""
    return importlib.util.find_spec(package) is not None


def how_to_add(extra: str) -> str:
    return f'It comes with lpmodel[{extra}]; in a clone of the repository: pip install ".[{extra}]"'


def require(module: str, purpose: str) -> ModuleType:
    """Import `module`, or say how to install it. A package that is there but broken raises its own error."""
    package = module.partition(".")[0]
    if not installed(package):
        extra = _EXTRA_OF.get(package)
        advice = how_to_add(extra) if extra else f"Install it with: pip install {package}"
        raise BackendUnavailableError(f"{purpose} needs the package {package}. {advice}")
    return importlib.import_module(module)
