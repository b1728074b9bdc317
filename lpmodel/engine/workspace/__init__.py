"""What a solve works in, and what outlives it: the rows, the limits as one matrix, and a well-conditioned basis."""

from .workspace import Workspace

__all__ = ["Workspace"]
