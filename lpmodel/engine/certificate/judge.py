"""Evaluate a claim, and prove what can be proven about it."""

import numpy as np

from ...problem.problem import times_power_of_two
from ..workspace.coordinates import Coordinates
from .claim import Claim
from .evaluation import Evaluation
from .kkt import kkt_residuals
from .proof import prove
from .repair import Multipliers
from .verdict import Verdict


def judge(coordinates: Coordinates, claim: Claim, tol: float, x_size: np.ndarray | None = None) -> Verdict:
    """The frame only serves to measure the defect and to find repairs; every sum is over the user's own rows."""
    point = Evaluation(coordinates.prepared, claim, tol)
    if point.exponent != claim.exponent:  # the objective is out of range in the claim's unit
        factor = float(times_power_of_two(1.0, min(claim.exponent - point.exponent, 500)))
        hints = [hint._replace(multiple=factor * hint.multiple) for hint in claim.hints]
        claim = Claim(claim.x, hints, factor * claim.multipliers, factor * claim.term_multipliers, point.exponent)
        point = Evaluation(coordinates.prepared, claim, tol)
    term_multipliers = np.where(np.isfinite(claim.term_multipliers), np.maximum(claim.term_multipliers, 0.0), 0.0)
    multipliers = Multipliers(coordinates, point, claim.multipliers, term_multipliers)
    kkt = kkt_residuals(multipliers, claim.hints)
    return Verdict(point, prove(multipliers, tol), kkt, tol, x_size)
