"""ℓp fits of models that are nonlinear in their parameters."""

from .fitting import curve_fit
from .result import CurveResult

__all__ = ["CurveResult", "curve_fit"]
