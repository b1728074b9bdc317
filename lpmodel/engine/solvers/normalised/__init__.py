"""The problem as every backend sees it: centred, scaled to unit size, and in a well-conditioned basis."""

from ...workspace.start import Attempt
from .build import normalise
from .problem import Normalised, NormalisedTerm

__all__ = ["Attempt", "Normalised", "NormalisedTerm", "normalise"]
