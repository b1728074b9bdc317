"""Statistics on top of `lpmodel.fit`: the choice of p, and standard errors."""

from .power import Profile, choose_power
from .regression import Regression
from .summary import Summary
from .uncertainty import summarize

__all__ = ["Profile", "Regression", "Summary", "choose_power", "summarize"]
