"""Bring into their range the multipliers of the norms that must balance a cost.

At an optimum these are on the edge of their range, and a solver leaves them a little to either side. Scaling them back
makes a defect, and the repair of that restores a part of them. So the scalings that end a little inside the range are
found by Anderson's acceleration, from the effects of those that were tried.
"""

from collections.abc import Callable

import numpy as np

from .bound import overshoot
from .repair import Multipliers

_MOST_ROUNDS = 12
# The aim is this many times as far inside the range as the multipliers were outside it, within the two shares.
_MARGIN, _LEAST_MARGIN, _MOST_MARGIN = 2.0, 1e-13, 0.1


def remove_overshoots(multipliers: Multipliers, repair: Callable[[], bool]) -> None:
    """`repair` cancels the defect, and says whether there is time for another round."""
    measures = multipliers.point.measures
    norms = [n for n, measure in enumerate(measures) if measure.degree == 1 and multipliers.balances_cost(n)]
    excess = _excesses(multipliers, norms)
    if not (excess > 0).any():
        return
    margins = _margins(multipliers, norms, excess)
    moves, effects = np.zeros((2, len(norms), 0))
    for _ in range(_MOST_ROUNDS):
        near = excess > -margins
        wanted = np.where(near, excess + margins, 0.0)
        # Each miss counts in its own margin.
        weights = near / np.maximum(margins, _LEAST_MARGIN)
        shares = np.linalg.lstsq(weights[:, None] * effects, weights * wanted, rcond=1e-6)[0]
        move = np.maximum(moves @ shares + near * (wanted - effects @ shares), -0.5)
        multipliers.scale_back(dict(zip(norms, move, strict=True)))
        has_time = repair()
        before, excess = excess, _excesses(multipliers, norms)
        if not ((excess > 0).any() and has_time):
            return
        moves, effects = np.column_stack([moves, move]), np.column_stack([effects, before - excess])


def _excesses(multipliers: Multipliers, norms: list[int]) -> np.ndarray:
    """The share by which each term's multipliers are too large. It is negative inside the range."""
    found = []
    for number in norms:
        measure = multipliers.point.measures[number]
        term_multiplier = 1.0 if measure.in_objective else multipliers.term_multipliers[measure.term_constraint]
        found.append(overshoot(measure, multipliers.dual_size(number), term_multiplier) - 1)
    return np.nan_to_num(np.minimum(found, 1e30), nan=1e30)


def _margins(multipliers: Multipliers, norms: list[int], excess: np.ndarray) -> np.ndarray:
    """A term with small multipliers gets a wide margin, since that costs the bound little."""
    weights = multipliers.coordinates.weights.terms
    sizes = np.array([multipliers.audits[number].length.value / weights[number] for number in norms]) + 1e-300
    typical = sizes @ np.clip(excess, 0.0, 1.0) / sizes.sum()
    least = max(_MARGIN * typical, _LEAST_MARGIN)
    margins = np.minimum(least * np.maximum(sizes.mean() / sizes, 1.0), _MOST_MARGIN)
    # At p = 1 each multiplier of the objective has a range of its own, to which the repair holds it.
    measures = [multipliers.point.measures[number] for number in norms]
    return np.where([measure.p == 1 and measure.in_objective for measure in measures], 0.0, margins)
