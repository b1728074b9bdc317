"""Design a low-pass filter with the least worst error, and with an exact null at the frequency of a hum."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import LinearConstraint

import lpmodel

PASS, STOP, HUM = 0.10, 0.15, 0.2  # in cycles a sample


def cosines(frequencies):
    """The gain of a symmetric filter of 41 taps is this matrix times its 21 coefficients."""
    return np.cos(2 * np.pi * np.outer(frequencies, np.arange(21)))


grid = np.r_[np.linspace(0, PASS, 200), np.linspace(STOP, 0.5, 700)]
wanted = (grid <= PASS).astype(float)
null = LinearConstraint(cosines([HUM]), 0, 0)
minimax = lpmodel.fit(cosines(grid), wanted, np.inf, constraints=null)
squares = lpmodel.fit(cosines(grid), wanted, 2, constraints=null)
taps = np.r_[minimax.x[:0:-1] / 2, minimax.x[0], minimax.x[1:] / 2]
print(f"worst error: {minimax.norm:.4f}, against {abs(squares.residuals).max():.4f} by least squares")

frequencies = np.linspace(0, 0.5, 1500)
_, (left, right) = plt.subplots(1, 2, figsize=(7.5, 3.2), layout="constrained")
for fit, colour, name in [(squares, "C1", "least squares"), (minimax, "C0", "minimax")]:
    left.plot(frequencies, 20 * np.log10(abs(cosines(frequencies) @ fit.x)), color=colour, label=name)
    right.plot(grid[:200], fit.residuals[:200], colour, grid[200:], fit.residuals[200:], colour)
left.axvline(HUM, color="0.4", linestyle=":", label="hum")
left.set(xlabel="frequency (cycles a sample)", ylabel="gain (dB)", ylim=(-70, 5))
right.set(xlabel="frequency (cycles a sample)", ylabel="error in the gain")
left.legend()
plt.show()
