"""Convergence plots, as SVG."""

import io
import itertools
import math
from collections.abc import Iterable, Mapping

from .records import CheckRecord

_LOWEST, _HIGHEST = 1e-16, 10.0
# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOUR_OF = {"specialized": "#0072b2", "ipopt": "#d55e00", "clarabel": "#009e73"}
_OTHER_COLOURS = ("#cc79a7", "#e69f00", "#56b4e9", "#000000")
# Text as text keeps the picture small.
_STYLE = {"svg.fonttype": "none", "font.size": 8}


def colours(backends: Iterable[str]) -> dict[str, str]:
    others = itertools.cycle(_OTHER_COLOURS)
    return {name: _COLOUR_OF.get(name) or next(others) for name in dict.fromkeys(backends)}


def convergence(check: CheckRecord, colour_of: Mapping[str, str]) -> bytes:
    """How far each iteration is from the best answer, and the proven gap as a dot."""
    from matplotlib import style
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    svg = io.BytesIO()
    # The user's own style could ask for LaTeX, or for white on black.
    with style.context(["default", _STYLE]):
        figure = Figure(figsize=(3.1, 2.0))
        axes = figure.add_axes((0.245, 0.2, 0.72, 0.77))
        for name, answer in check["results"].items():
            path, colour = answer["convergence"], colour_of[name]
            axes.plot(path["iteration"], [*map(_height, path["distance"])], color=colour, linewidth=1.3)
            axes.plot(answer["iterations"], _height(answer["gap"]), "o", color=colour, markersize=4, clip_on=False)
        if check["tol"]:
            axes.axhline(_height(check["tol"]), color="#999999", linewidth=0.8, linestyle=":")
        axes.set(xlabel="iteration", ylabel="relative distance", ylim=(-16.8, 1.5))
        axes.set_xlim(0, max(axes.get_xlim()[1], 1))
        axes.set_yticks(range(-16, 1, 4), ["≤1e-16", "1e-12", "1e-8", "1e-4", "1"])
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
        axes.spines[["top", "right"]].set_visible(False)
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return svg.getvalue()


def _height(distance: float | None) -> float:
    """Exponents on a linear axis draw several times faster than a logarithmic axis."""
    return math.log10(_HIGHEST if distance is None else min(max(distance, _LOWEST), _HIGHEST))
