"""Solve one problem with several backends, and say whether their claims can all hold."""

from .comparison import CrossCheck, cross_check

__all__ = ["CrossCheck", "cross_check"]
