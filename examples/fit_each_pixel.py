"""Fit a line through time at each pixel of a simulated stack of images, with gaps and bright glitches."""

import matplotlib.pyplot as plt
import numpy as np

import lpmodel

SIDE, FRAMES = 200, 30

rng = np.random.default_rng(0)
across, down = np.meshgrid(*[np.linspace(-1, 1, SIDE)] * 2)
truth = np.cos(7 * np.hypot(across - 0.2, down)) * np.exp(-(across**2) - down**2)  # each pixel's rate of change
t = np.linspace(0, 1, FRAMES)
stack = 5 + truth[..., None] * t + rng.normal(0, 0.05, (SIDE, SIDE, FRAMES))  # time is the last axis
stack += 5 * (rng.random(stack.shape) < 0.05)
stack[rng.random(stack.shape) < 0.1] = np.nan

# One design serves all pixels, and p adds an axis of its own. A frame of weight 0 may hold NaN.
A = np.column_stack([np.ones(FRAMES), t])
fits = lpmodel.fit_many(A, stack, np.reshape([2, 1], (2, 1, 1)), weights=np.isfinite(stack))
squares, robust = fits.x[..., 1]
print(fits)

figure, axes = plt.subplots(1, 3, figsize=(7.5, 2.6), layout="constrained")
for ax, rate, title in zip(axes, [truth, squares, robust], ["Truth", "Least squares", "p = 1"], strict=True):
    image = ax.imshow(rate, vmin=-1, vmax=1, cmap="RdBu_r", interpolation="nearest")
    ax.set(title=title, xticks=[], yticks=[])
figure.colorbar(image, ax=axes, label="rate of change", shrink=0.85)
plt.show()
