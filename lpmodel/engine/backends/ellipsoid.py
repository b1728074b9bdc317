"""The backend "ellipsoid": Shor's method."""

from ..solvers.papers.ellipsoid import solve

__all__ = ["solve"]
