"""The backend "specialized": our interior-point method alone."""

from ..solvers.interior import solve

__all__ = ["solve"]
