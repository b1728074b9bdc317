"""From a checked problem to a verdict: normalise, run a backend, map back and certify; and diagnose what fails."""

from .outcome import Outcome
from .solving import solve

__all__ = ["Outcome", "solve"]
