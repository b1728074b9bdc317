"""The fastest of our own routes."""

from .specialized import solve

__all__ = ["solve"]
