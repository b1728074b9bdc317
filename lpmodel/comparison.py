"""The public home of `cross_check`, and the one that stored pickles of `CrossCheck` name."""

from .checking.comparison import cross_check
from .checking.outcome import CrossCheck
from .checking.writing import write_report

__all__ = ["CrossCheck", "cross_check", "write_report"]
