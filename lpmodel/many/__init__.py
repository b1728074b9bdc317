"""`fit_many`: a batch of fits, each proven by itself."""

from .fitting import fit_many

__all__ = ["fit_many"]
