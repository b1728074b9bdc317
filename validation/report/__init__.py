"""The cross-solver report: run the fits, judge them, and write the three files."""

from .command import main

__all__ = ["main"]
