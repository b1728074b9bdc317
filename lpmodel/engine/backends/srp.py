"""The backend "srp": the fixed point of Silva, Ribeiro and Periçaro."""

from ..solvers.papers.fixed_point import solve

__all__ = ["solve"]
