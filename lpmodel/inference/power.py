"""Choose p by maximum likelihood.

Exponential-power errors have the density exp(−|e/s|^p) / (2 s Γ(1 + 1/p)): Laplace at p = 1, normal at p = 2 and
uniform at p = ∞. For each p the likeliest coefficients are the ℓp fit, and the likeliest scale has
s^p = p ‖r‖_p^p / N for N rows. That leaves a function of h = 1/p on [0, 1]:

    log L(h) / N = −log(2 ‖r‖_p) + h log(h N) − h − log Γ(1 + h)
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from .observations import Observations
from .regression import Regression

_GRID = np.linspace(0, 1, 11)
_PRECISION = 1e-3  # in 1/p; sampling error is larger than this up to about a million rows
HALF_CHI_SQUARED_95 = 1.92
# In 1/p: a confidence set that reaches from 1.5 to 3 does not tell heavy tails from light ones.
_WIDE = 1 / 3
# With fewer, the fit at large p flattens the extreme residuals so much that the likelihood peaks there in error.
_FEWEST_ROWS_PER_COEFFICIENT = 25


@dataclass(frozen=True, eq=False)
class Profile:
    """The profile likelihood of p.

    Attributes
    ----------
    best
        The likeliest p, from 1 to inf. It is 2 when the model fits exactly, since every p is then as good.
    p, log_likelihood
        Each p that was tried, in increasing order, and its log-likelihood at the best coefficients and scale.
    """

    best: float
    p: np.ndarray
    log_likelihood: np.ndarray

    @property
    def interval(self) -> tuple[float, float]:
        """The least and the greatest p of the 95% confidence set, by the likelihood ratio."""
        if np.isinf(self.log_likelihood).any():
            return 1.0, np.inf
        # The root of the loss of likelihood is close to linear in 1/p on each side of a peak.
        h, root = 1 / self.p, np.sqrt((self.log_likelihood.max() - self.log_likelihood) / HALF_CHI_SQUARED_95)
        first, last = np.flatnonzero(root <= 1)[[0, -1]]
        sides = [first, max(first - 1, 0)], [last, min(last + 1, len(h) - 1)]
        lower, upper = (_power(np.interp(1, root[side], h[side])) for side in sides)
        return lower, upper

    def caution(self, regression: Regression) -> str | None:
        """A note if p is poorly determined by the data of `regression`, for which it was chosen."""
        (lower, upper), weights = self.interval, regression.counts()
        rows = Observations.of(weights, None).count
        if rows < _FEWEST_ROWS_PER_COEFFICIENT * len(regression.names):
            reason = (
                f"with {rows:,.0f} rows for {len(regression.names):,} coefficients, the likelihood favours extremes"
            )
        elif 1 / lower - 1 / upper > _WIDE:
            reason = f"its 95% confidence set reaches from {lower:.3g} to {upper:.3g}"
        else:
            return None
        return f"p is poorly determined: {reason}. Set p yourself, to 2 or for robustness to 1."


def choose_power(regression: Regression, quantiles: Any = 0.5) -> Profile:
    """Find the likeliest p: scan 1/p, since the profile may have several peaks, and refine around the highest.

    Parameters
    ----------
    regression : Regression
        The model. Its penalties are left out.
    quantiles : float or array-like
        Those at which p is to be used. Like the model's own, any but 0.5 is refused.

    Returns
    -------
    Profile
    """
    from scipy import optimize, special  # slow to load, and most commands never get here

    if (np.append(quantiles, regression.quantile) != 0.5).any():
        raise InputError(
            'p="auto" cannot go with a quantile, since each p then estimates something else: '
            "use p = 1 for quantiles, or p = 2 for expectiles"
        )
    # The same penalty weighs differently against each p's loss, so it would pull the choice towards its own weakest p.
    regression = replace(regression, ridge=0.0, lasso=0.0)
    rows = regression.counts().sum()
    norms = {0.5: (least_squares := regression.fit(2.0)).norm}
    if least_squares.norm == 0 or regression.fits_exactly(least_squares):
        return Profile(2.0, np.array([2.0]), np.array([np.inf]))

    def scan(places: list[float]) -> None:
        if new := [h for h in places if h not in norms]:
            norms.update(zip(new, regression.fit_many([_power(h) for h in new]).norm, strict=True))

    def log_likelihood(h: float) -> float:
        scan([h])
        return rows * (-np.log(2 * norms[h]) + special.xlogy(h, h * rows) - h - special.gammaln(1 + h))

    scan(_GRID.tolist())
    peak = int(np.argmax([log_likelihood(h) for h in _GRID]))
    around = _GRID[max(peak - 1, 0)], _GRID[min(peak + 1, len(_GRID) - 1)]
    # Next to an end, a step inwards that already loses shows that the end is the peak.
    inwards = np.clip(_GRID[peak], 5 * _PRECISION, 1 - 5 * _PRECISION)
    if log_likelihood(inwards) >= log_likelihood(_GRID[peak]):
        optimize.minimize_scalar(lambda h: -log_likelihood(h), bounds=around, options={"xatol": _PRECISION})
    tried = sorted(norms, reverse=True)
    powers, values = np.array([_power(h) for h in tried]), np.array([log_likelihood(h) for h in tried])
    return Profile(float(powers[values.argmax()]), powers, values)


def _power(h: float) -> float:
    return 1 / float(h) if h else np.inf
