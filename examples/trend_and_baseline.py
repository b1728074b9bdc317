"""Find a trend with a few bends in US unemployment, and the baseline under the peaks of a simulated spectrum.

Data: the US Bureau of Labor Statistics, from statsmodels.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from statsmodels.datasets import macrodata

import lpmodel


def bends(n):
    """The matrix of second differences of n values."""
    return sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))


# With no design matrix, the unknowns are the curve's own values. An ℓ1 penalty makes most bends zero.
economy = macrodata.load_pandas().data
year, jobless = economy["year"] + (economy["quarter"] - 1) / 4, economy["unemp"]
trend = lpmodel.minimize(lpmodel.huber(b=jobless, delta=1) + 60 * lpmodel.norm(bends(len(year)), p=1))

# A low quantile keeps the curve under the peaks, and a penalty on squares keeps it smooth.
t = np.linspace(0, 1, 1000)
drift = 2 + np.sin(4 * t) + t
peaks = sum(height * np.exp(-(((t - at) / 0.012) ** 2)) for at, height in [(0.2, 4), (0.45, 6), (0.5, 3), (0.8, 5)])
spectrum = drift + peaks + np.random.default_rng(0).normal(0, 0.05, len(t))
baseline = lpmodel.minimize(lpmodel.loss(b=spectrum, p=1, quantile=0.2) + 1e7 * lpmodel.loss(bends(len(t))))
print(trend.message, baseline.message, sep="\n")

_, (left, right) = plt.subplots(1, 2, figsize=(7.5, 3.2), layout="constrained")
left.plot(year, jobless, "0.6", year, trend.x, "C3")
left.set(title="Trend", xlabel="year", ylabel="unemployment (%)")
right.plot(t, spectrum, "0.6", t, baseline.x, "C3")
right.set(title="Baseline", xlabel="position", ylabel="intensity")
plt.show()
