"""Choose p by maximum likelihood.

Exponential-power errors have the density exp(−|e/s|^p) / (2 s Γ(1 + 1/p)): Laplace at p = 1, normal at p = 2 and
uniform at p = ∞. For each p the likeliest coefficients are the ℓp fit, and the likeliest scale has
s^p = p ‖r‖_p^p / N for N rows. That leaves a function of h = 1/p on [0, 1]:

    log L(h) / N = −log(2 ‖r‖_p) + h log(h N) − h − log Γ(1 + h)
"""

from dataclasses import dataclass, replace

import numpy as np

from .regression import Regression

_GRID = np.linspace(0, 1, 11)
_PRECISION = 1e-3  # in 1/p; sampling error is larger than this up to about a million rows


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


def choose_power(regression: Regression) -> Profile:
    """Scan 1/p, since the profile may have several peaks, and refine around the highest."""
    from scipy import optimize, special  # slow to load, and most commands never get here

    # The same ridge weighs differently against each p's loss, so it would pull the choice towards its own weakest p.
    regression = replace(regression, ridge=0.0)
    rows = regression.counts().sum()
    norms = {0.5: (least_squares := regression.fit(2.0)).norm}
    if least_squares.norm == 0 or regression.fits_exactly(least_squares):
        return Profile(2.0, np.array([2.0]), np.array([np.inf]))

    def log_likelihood(h: float) -> float:
        if h not in norms:
            norms[h] = regression.fit(_power(h)).norm
        return rows * (-np.log(2 * norms[h]) + special.xlogy(h, h * rows) - h - special.gammaln(1 + h))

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
