"""The backend "ellipsoid": Shor's method."""

from ..solvers.ellipsoid import solve

__all__ = ["solve"]
