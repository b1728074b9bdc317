"""The ridge, bounds and constraints of small fits, and the rule for an answer that breaks a constraint by rounding."""

import numpy as np

from ...kernels import small
from ...problem.batch import CoefficientTerms
from .. import tuning
from ..certificate.violation import allowed_breach
from ..linalg.precise import Precise, product
from ..workspace.limits import LinearLimits

NOTHING = np.zeros(0)
NO_TERMS = small.CoefficientTerms()


class SmallLimits:
    """`for_kernels` holds the limits and the ridge. Multipliers are numbered as in `linear`."""

    def __init__(self, given: CoefficientTerms) -> None:
        self._given = given
        self.linear = linear = LinearLimits(given.lower, given.upper, given.constraints)
        self._matrix = np.asarray(linear.matrix)
        ridge = NOTHING if given.ridge is None else given.ridge
        self.for_kernels = small.CoefficientTerms((linear.bounded, self._matrix, linear.lower, linear.upper), ridge)

    @classmethod
    def of(cls, given: CoefficientTerms) -> "SmallLimits | None":
        """None if there is nothing beside the loss."""
        is_bounded = max(given.lower.tolist()) > -np.inf or min(given.upper.tolist()) < np.inf
        return cls(given) if is_bounded or given.constraints or given.ridge is not None else None

    def are_met_up_to_rounding(self, x: np.ndarray, natural_steps: np.ndarray) -> np.ndarray:
        """For each row of x, which is within its bounds: whether it is next to a point that meets the constraints.

        A coefficient's natural step changes the fit by as much as its residuals.
        """
        first = len(self.linear.bounded)
        C = self._matrix[first:]
        lower = self.linear.lower[first:]
        upper = self.linear.upper[first:]
        values = product(C, Precise(x.T))
        is_nearer_lower = values.high.T - lower < upper - values.high.T
        limit = np.where(is_nearer_lower, lower, upper)
        above_limit = (values - limit.T).high.T
        breach = np.where(is_nearer_lower, -above_limit, above_limit)  # negative where the limit is met
        breach = np.where(np.isfinite(limit), breach, -np.inf)
        breach = np.where(lower == upper, np.abs(breach), breach)
        magnitude = np.abs(x) @ np.abs(C.T) + np.abs(limit)
        allowed = allowed_breach(magnitude, limit, natural_steps @ np.abs(C.T), 0.0)
        is_tight = breach >= -tuning.COMPILED_TIGHT_BREACHES * allowed
        is_slight = (breach <= tuning.COMPILED_BREACH_SHARE * allowed).all(axis=1)
        is_finite = np.isfinite(values.high).all(axis=0)
        return is_finite & is_slight & self._are_independent(C, is_tight, x, natural_steps)

    def _are_independent(self, C: np.ndarray, is_tight: np.ndarray, x: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Whether the tight constraints are independent in the coefficients that are off their bounds.

        If they nearly depend on each other, the smallest breach may be worth any amount.
        """
        count = min(int(is_tight.sum(axis=1).max()), C.shape[1] + 1)
        tight_first = np.argsort(~is_tight, axis=1, kind="stable")[:, :count]
        is_present = np.take_along_axis(is_tight, tight_first, axis=1)[..., None]
        is_free = (self._given.lower < x) & (x < self._given.upper)
        rows = C[tight_first] * steps[:, None]
        rows /= np.linalg.norm(rows, axis=2, keepdims=True)
        rows = np.nan_to_num(rows) * is_present * is_free[:, None]
        grams = np.einsum("fik,fjk->fij", rows, rows) + np.eye(count) * ~is_present
        return np.linalg.eigvalsh(grams).min(axis=1, initial=1.0) >= tuning.COMPILED_LEAST_INDEPENDENCE**2
