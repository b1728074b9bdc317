"""Statistics on top of `lpmodel.fit`: quantiles, the choice of p, and standard errors. It needs no scikit-learn."""

from .power import Profile, choose_power
from .quantiles import fit_quantiles
from .regression import Regression
from .summary import Summaries, Summary
from .uncertainty import summarize, summarize_quantiles

__all__ = [
    "Profile",
    "Regression",
    "Summaries",
    "Summary",
    "choose_power",
    "fit_quantiles",
    "summarize",
    "summarize_quantiles",
]
