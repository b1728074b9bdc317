"""The problem as every backend sees it: centred, scaled to unit size, and in a well-conditioned basis."""

from .build import normalise
from .normalised import Normalised
from .start import Attempt

__all__ = ["Attempt", "Normalised", "normalise"]
