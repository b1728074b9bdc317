"""Solve one problem with several backends, and say whether their claims can all hold.

Each x is measured with arithmetic that the certificate does not share, since that is part of what is being checked.
"""

from .comparison import cross_check, installed_backends
from .outcome import CrossCheck
from .writing import write_report

__all__ = ["CrossCheck", "cross_check", "installed_backends", "write_report"]
