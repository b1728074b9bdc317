"""ℓp regression for every p from 1 to ∞, and any sum of such terms, with a proof of optimality.

PYTEST_DONT_REWRITE: pytest would otherwise warn whenever a package with a plugin is imported before it starts.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import (
    BackendUnavailableError,
    ConvergenceWarning,
    InfeasibleError,
    InputError,
    LpModelError,
    PrecisionWarning,
    UnboundedError,
)

if TYPE_CHECKING:
    from .comparison import cross_check, write_report
    from .engine.backends import available_backends
    from .estimator import LpRegressor as LpRegressor
    from .fitting import certify, fit
    from .many import fit_many
    from .minimizing import minimize
    from .nonlinear import CurveResult, curve_fit
    from .polynomial import polyfit
    from .problem.terms import Objective, huber, linear, loss, norm
    from .result import Certificate, Fits, Result, Solution, Status

__version__ = "0.2.0"

# LpRegressor is public too, but needs an extra: listing it would break `from lpmodel import *` without that.
__all__ = [
    "BackendUnavailableError",
    "Certificate",
    "ConvergenceWarning",
    "CurveResult",
    "Fits",
    "InfeasibleError",
    "InputError",
    "LpModelError",
    "Objective",
    "PrecisionWarning",
    "Result",
    "Solution",
    "Status",
    "UnboundedError",
    "available_backends",
    "certify",
    "cross_check",
    "curve_fit",
    "fit",
    "fit_many",
    "huber",
    "linear",
    "loss",
    "minimize",
    "norm",
    "polyfit",
    "write_report",
]

# Loaded on first use, since pytest imports lpmodel at every start, for its plugin.
_MODULE_OF = {
    "LpRegressor": "estimator",
    "available_backends": "engine.backends",
    "certify": "fitting",
    "cross_check": "comparison",
    "fit": "fitting",
    "fit_many": "many",
    "minimize": "minimizing",
    "polyfit": "polynomial",
    "write_report": "comparison",
    **dict.fromkeys(("CurveResult", "curve_fit"), "nonlinear"),
    **dict.fromkeys(("Certificate", "Fits", "Result", "Solution", "Status"), "result"),
    **dict.fromkeys(("Objective", "huber", "linear", "loss", "norm"), "problem.terms"),
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'lpmodel' has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f".{_MODULE_OF[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
