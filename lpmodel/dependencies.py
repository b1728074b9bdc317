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


def require(module: str, purpose: str) -> ModuleType:
    """Import `module`, or say how to install it. A package that is there but broken raises its own error."""
    package = module.partition(".")[0]
    if not installed(package):
        extra = _EXTRA_OF.get(package)
        command = f'pip install "lpmodel[{extra}]"' if extra else f"pip install {package}"
        clone = f' (in a clone of the repository: pip install ".[{extra}]")' if extra else ""
        raise BackendUnavailableError(f"{purpose} needs the package {package}. Install it with: {command}{clone}")
    return importlib.import_module(module)
