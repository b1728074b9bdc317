"""Bring into their range the multipliers of the norms that must balance a cost.

At an optimum these are on the edge of their range, and a solver leaves them a little to either side. Scaling them back
makes a defect, and the repair of that restores a part of them. So the scalings that end a little inside the range are
found by Anderson's acceleration, from the effects of those that were tried.
"""

import numpy as np

from .. import tuning
from .multipliers import Multipliers
from .repair import Repair


def remove_overshoots(multipliers: Multipliers, repair: Repair) -> None:
    losses = multipliers.workspace.losses
    norms = [number for number, loss in enumerate(losses) if loss.grows_linearly and multipliers.balances_cost(number)]
    excess = _excesses(multipliers, norms)
    if not (excess > 0).any():
        return
    margins = _margins(multipliers, norms, excess)
    moves, effects = np.zeros((2, len(norms), 0))
    for _ in range(tuning.MOST_OVERSHOOT_ROUNDS):
        is_near_edge = excess > -margins
        wanted = np.where(is_near_edge, excess + margins, 0.0)
        # Combine the earlier moves so that their effects come close to what is wanted, each in units of its margin.
        weights = is_near_edge / np.maximum(margins, tuning.OVERSHOOT_MARGINS[0])
        shares = np.linalg.lstsq(weights[:, None] * effects, weights * wanted, rcond=1e-6)[0]
        move = np.maximum(moves @ shares + is_near_edge * (wanted - effects @ shares), -0.5)
        multipliers.scale_back(dict(zip(norms, move, strict=True)))
        may_go_on = repair.run()
        before = excess
        excess = _excesses(multipliers, norms)
        if not ((excess > 0).any() and may_go_on):
            return
        moves = np.column_stack([moves, move])
        effects = np.column_stack([effects, before - excess])


def _excesses(multipliers: Multipliers, norms: list[int]) -> np.ndarray:
    """The share by which each term's multipliers are too large. It is negative inside the range."""
    terms = multipliers.point.terms
    ratios = [
        terms[number].loss.overshoot(multipliers.dual_size(number), multipliers.factor_on(number)) for number in norms
    ]
    return np.nan_to_num(np.minimum(np.subtract(ratios, 1), 1e30), nan=1e30)


def _margins(multipliers: Multipliers, norms: list[int], excess: np.ndarray) -> np.ndarray:
    """How far inside the range to aim: twice as far as the multipliers typically were outside it.

    A term with small multipliers gets a wider margin, since that costs the bound little.
    """
    weights = multipliers.basis.weights.terms
    sizes = np.array([multipliers.sums[number].length.value / weights[number] for number in norms]) + 1e-300
    typical = sizes @ np.clip(excess, 0.0, 1.0) / sizes.sum()
    least, most = tuning.OVERSHOOT_MARGINS
    margins = np.minimum(max(2 * typical, least) * np.maximum(sizes.mean() / sizes, 1.0), most)
    # At p = 1 each multiplier of the objective has a range of its own, to which the repair holds it.
    losses = [multipliers.workspace.losses[number] for number in norms]
    return np.where([loss.p == 1 and loss.in_objective for loss in losses], 0.0, margins)
