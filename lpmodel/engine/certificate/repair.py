"""Move the multipliers until the charge for their defect is negligible, or will not fall."""

import numpy as np

from ... import deadline
from ...problem.losses import norm
from .. import tuning
from ..linalg.precise import EPS
from .charge import Charge, Charges
from .defect import Defect, defect_of
from .multipliers import Multipliers
from .tolerances import ROUNDINGS


class Repair:
    """After `run`, `defect` and `charge` are those of the multipliers as they then stand."""

    defect: Defect
    charge: Charge

    def __init__(self, multipliers: Multipliers, tol: float) -> None:
        self._multipliers = multipliers
        self._basis = multipliers.basis
        self._tol = tol
        self.charges = Charges(multipliers)
        if self._basis.is_precise:
            multipliers.make_precise()

    @property
    def negligible(self) -> float:
        """A charge that leaves nearly all of the tolerance to the solver."""
        return max(tuning.negligible_share(self._tol), 8 * EPS) * self._multipliers.objective_size()

    @property
    def is_late(self) -> bool:
        """Whether the time is up, and another factorisation would take long."""
        return deadline.forbids(self._basis.system.time)

    def run(self) -> bool:
        """Returns whether that gave a bound, and there is time to improve on it.

        Each round cancels the defect by least squares. Where that is slow, the multipliers first get more digits, and
        then lose those that are tiny.
        """
        multipliers = self._multipliers
        least = np.inf
        stalls = 0
        is_slow = has_dropped = False
        for rounds in range(tuning.MOST_REPAIRS + 1):
            in_basis, is_rounding = self._measure()
            if in_basis is None or self._is_settled(is_rounding) or rounds == tuning.MOST_REPAIRS:
                break
            if (is_rounding or is_slow) and not multipliers.is_precise:
                multipliers.make_precise()
                continue
            size = float(norm(in_basis))
            was_slow = is_slow
            is_slow = size > tuning.SLOW_REPAIR * least
            stalls = 0 if size < least / 2 else stalls + 1
            least = min(least, size)
            needs_factor = rounds > 0 and (is_slow or multipliers.has_stale_factor)
            is_dear = needs_factor or rounds > tuning.MOST_LATE_REPAIRS
            if stalls == tuning.MOST_STALLS or size == 0 or (is_dear and self.is_late):
                break
            if is_rounding and self._drop_noise():
                least = np.inf
            elif is_slow and was_slow and not has_dropped:
                multipliers.drop_inactive()
                has_dropped = True
                least = np.inf
            else:
                multipliers.cancel(in_basis, evenly=self._is_slight(size), refactor=is_slow)
        return self.charge.amount < np.inf and not self.is_late

    def _measure(self) -> tuple[np.ndarray | None, bool]:
        """The defect in the working basis, or None if it cannot be repaired; and whether it is down to rounding."""
        defect = self.defect = defect_of(self._multipliers)
        # Entries that are only rounding would drown the defects of columns with far smaller terms.
        is_significant = np.abs(defect.value.high) > (defect.error if self._multipliers.is_precise else 0.0)
        in_basis = self._basis.gradient(defect.value.where(is_significant))
        rounding = EPS * self.charges.most_in_basis(defect.terms)
        is_finite = all(np.isfinite(part).all() for part in (defect.value.high, in_basis, rounding))
        if not (is_finite and self._basis.directions.is_orthonormal):
            self.charge = Charge(np.inf)
            return None, False
        self.charge = self.charges.least(defect, self.negligible)
        return in_basis, bool(norm(in_basis) <= ROUNDINGS * norm(rounding))

    def _is_settled(self, is_rounding: bool) -> bool:
        """An objective of zero is proven only by exact zeros among the multipliers, which a repair would disturb."""
        return self.charge.amount <= self.negligible and (is_rounding or not self.negligible)

    def _drop_noise(self) -> bool:
        """Drop the multipliers of the unbalanced columns whose terms hardly cancel. Were there any?"""
        if self.charge.unbalanced is None:
            return False
        is_uncancelled = np.abs(self.defect.value.high) > tuning.UNCANCELLED_DEFECT * self.defect.terms
        return self._multipliers.drop_in_columns(self.charge.unbalanced & is_uncancelled)

    def _is_slight(self, size: float) -> bool:
        """Whether the defect of a plain fit is so small that all rows can take an even share of it."""
        if not self._basis.is_orthogonal or self._multipliers.workspace.losses[0].is_hinge:
            return False
        return bool(size <= tuning.SLIGHT_DEFECT * self._basis.column_length * self._multipliers.sums[0].length.value)
