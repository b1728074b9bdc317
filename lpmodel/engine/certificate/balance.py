"""Repair the multipliers until the charge for their defect is negligible, or will not fall."""

import numpy as np

from ... import deadline
from ..linalg.precise import EPS
from ..linalg.sums import norm
from .defect import Defect, defect_of
from .leftover import Charge, Leftover
from .repair import Multipliers

# A defect within this many roundings of its terms is as small as float64 multipliers can be expected to make it.
CLEAN = 16.0
# A relative defect below this is removed from all rows alike, which needs no factorisation.
_SLIGHT = 1e-11
# The share of a column's terms that is left in its defect if they are all noise.
_UNCANCELLED = 1e-3
# The share of the tolerance that the charge may take.
_SHARE_OF_TOL = 0.02
# A repair is slow if it leaves the first share of the defect, and has stalled if it leaves the second.
_SLOW, _STALLED = 0.01, 0.5
_MOST_REPAIRS, _MOST_STALLS, _MOST_DROPS = 24, 3, 2
# Once the time is up, one factorisation and so many repairs with it are all that is still done.
_MOST_LATE_REPAIRS = 4


class Balance:
    """After `settle`, `defect` and `charge` are those of the multipliers as they then stand."""

    defect: Defect
    charge: Charge

    def __init__(self, multipliers: Multipliers, tol: float) -> None:
        self._multipliers, self._coordinates, self._tol = multipliers, multipliers.coordinates, tol
        self.leftover = Leftover(multipliers)
        if self._coordinates.precise:
            multipliers.compensate()

    @property
    def affordable(self) -> float:
        return max(_SHARE_OF_TOL * min(self._tol, 1e-8), 8 * EPS) * self._multipliers.worth()

    @property
    def is_late(self) -> bool:
        return deadline.forbids(self._coordinates.frame.time)

    def settle(self) -> bool:
        """Returns whether that gave a bound, and there is time to improve on it."""
        multipliers = self._multipliers
        least, stalls, drops, slow = np.inf, 0, 0, False
        for repairs in range(_MOST_REPAIRS + 1):
            in_frame, clean = self._measure()
            if in_frame is None or self._is_settled(clean) or repairs == _MOST_REPAIRS:
                break
            if (clean or slow) and not multipliers.compensated:
                multipliers.compensate()
                continue
            size, was_slow = float(norm(in_frame)), slow
            stalls = 0 if size < _STALLED * least else stalls + 1
            slow = size > _SLOW * least
            least = min(least, size)
            needs_factor = repairs > 0 and (slow or multipliers.has_stale_factor)
            if stalls == _MOST_STALLS or size == 0 or ((needs_factor or repairs > _MOST_LATE_REPAIRS) and self.is_late):
                break
            if clean and self._drop_noise():
                least = np.inf
            elif slow and was_slow and drops < _MOST_DROPS:
                multipliers.drop_idle(even_if_tight=drops > 0)
                drops += 1
                least = np.inf
            else:
                multipliers.correct(in_frame, self._is_slight(size), refactor=slow)
        return self.charge.amount < np.inf and not self.is_late

    def _measure(self) -> tuple[np.ndarray | None, bool]:
        """The defect in the frame, or None if it cannot be repaired; and whether it is down to rounding."""
        defect = self.defect = defect_of(self._multipliers)
        # Entries that are only rounding would drown the defects of columns with far smaller terms.
        significant = np.abs(defect.value.high) > (defect.error if self._multipliers.compensated else 0.0)
        in_frame = self._coordinates.gradient(defect.value.where(significant))
        noise = EPS * self.leftover.in_frame(defect.terms)
        finite = all(np.isfinite(part).all() for part in (defect.value.high, in_frame, noise))
        if not (finite and self._coordinates.basis.sound):
            self.charge = Charge(np.inf)
            return None, False
        self.charge = self.leftover.charge(defect, self.affordable)
        return in_frame, bool(norm(in_frame) <= CLEAN * norm(noise))

    def _is_settled(self, clean: bool) -> bool:
        """An objective of zero is proven only by exact zeros among the multipliers, which a repair would disturb."""
        return self.charge.amount <= self.affordable and (clean or not self.affordable)

    def _drop_noise(self) -> bool:
        """Drop the multipliers of the unbalanced columns whose terms do not cancel at all. Were there any?"""
        if self.charge.unbalanced is None:
            return False
        uncancelled = np.abs(self.defect.value.high) > _UNCANCELLED * self.defect.terms
        return self._multipliers.drop_in_columns(self.charge.unbalanced & uncancelled)

    def _is_slight(self, size: float) -> bool:
        frame, multipliers = self._coordinates.frame, self._multipliers
        if not frame.orthogonal or not min(multipliers.point.measures[0].tilt) > 0:
            return False
        return bool(size <= _SLIGHT * frame.column_length * multipliers.audits[0].length.value)
