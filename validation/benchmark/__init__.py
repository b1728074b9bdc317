"""lpmodel's routes timed beside other tools, with the accuracy that each reached."""

from .command import main

__all__ = ["main"]
