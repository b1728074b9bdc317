"""A referee for lpmodel's claims, which shares no arithmetic and no allowance with the certificate."""

from .command import main
from .examination import FAMILIES, examine, examine_status, problem_of

__all__ = ["FAMILIES", "examine", "examine_status", "main", "problem_of"]
