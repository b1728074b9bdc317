"""What the engine knows about a loss: its value, its conjugate and its block of the Newton system.

`Loss` states that interface, and implements it for the p-th power. Another kind of loss is one subclass of it and one
of `NewtonBlock`, as in `huber`.
"""

from .huber import HuberLoss
from .loss import OBJECTIVE, DualSize, KktSums, Loss, Smoothing
from .norms import Norm, norm

__all__ = ["OBJECTIVE", "DualSize", "HuberLoss", "KktSums", "Loss", "Norm", "Smoothing", "norm"]
