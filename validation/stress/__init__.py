"""A referee for lpmodel's claims, which shares no arithmetic and no allowance with the certificate."""

from .command import main
from .examination import FAMILIES, examine, problem_of

__all__ = ["FAMILIES", "examine", "main", "problem_of"]
