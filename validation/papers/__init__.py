"""The tables of the source papers, beside lpmodel's figures for the same problems."""

from .command import main

__all__ = ["main"]
