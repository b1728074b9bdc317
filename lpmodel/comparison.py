"""The public home of `cross_check`, and the one that stored pickles of `CrossCheck` name."""

from .checking import CrossCheck, cross_check, write_report

__all__ = ["CrossCheck", "cross_check", "write_report"]
