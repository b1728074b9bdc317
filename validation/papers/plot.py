"""The papers' data with lpmodel's curves."""

from pathlib import Path
from typing import Any

import numpy as np

from . import series
from .runs import Series

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")


def draw(rates: Series | None, path: Path) -> None:
    from matplotlib.figure import Figure

    powers = (1.1, 1.5, 1.9)
    panels: list[tuple[Series, str, dict[str, tuple[int, float]]]] = [
        (series.sinh(), "straight lines", {f"p = {p}": (1, p) for p in powers}),
        (series.sine(), "parabolas", {f"p = {p}": (2, p) for p in powers}),
        (series.six_points(), "straight lines", {f"p = {p}": (1, p) for p in (1, 1.2, 1.4, 2)}),
    ]
    if rates is not None:
        panels.append((rates, "straight lines", {f"p = {p}": (1, p) for p in powers}))
        panels.append((rates, "p = 1.3", {f"degree {degree}": (degree, 1.3) for degree in (1, 4, 9, 14)}))
    figure = Figure(figsize=(12, 3.6 if rates is None else 7.6), layout="constrained")
    axes = figure.subplot_mosaic("aabbcc" if rates is None else "aabbcc;dddeee")
    for panel, (data, subject, fits) in zip(axes.values(), panels, strict=True):
        _draw_points(panel, data)
        t = np.linspace(data.t.min(), data.t.max(), 400)
        for colour, (label, (degree, p)) in zip(_COLOURS, fits.items(), strict=False):
            panel.plot(t, data.fit(degree, p)(t), color=colour, linewidth=1.4, label=label)
        panel.set(title=f"{data.name}: {subject}", xlabel="t")
        panel.spines[["top", "right"]].set_visible(False)
        panel.legend(frameon=False)
    figure.savefig(path, dpi=110)


def _draw_points(panel: Any, data: Series) -> None:
    few = len(data.t) < 100
    panel.plot(
        data.t, data.y, "o", color="#444444" if few else "#aaaaaa", markersize=5 if few else 1, markeredgewidth=0
    )
