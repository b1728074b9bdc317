"""Convergence plots, as SVG."""

import io

import numpy as np

from lpmodel import Result
from lpmodel.checking import CrossCheck
from lpmodel.checking.outcome import Answer

_FLOOR = 1e-16
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")


def convergence(checks: dict[str, CrossCheck]) -> bytes:
    """One panel for each title: how far each iteration is from the optimum, and the proven gap as a dot."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from matplotlib.ticker import MaxNLocator

    backends = next(iter(checks.values())).backends
    colours = {name: _COLOURS[index % len(_COLOURS)] for index, name in enumerate(backends)}
    figure = Figure(figsize=(12, 2.7))
    figure.subplots_adjust(left=0.075, right=0.99, bottom=0.18, top=0.78, wspace=0.08)
    panels = figure.subplots(1, len(checks), sharey=True, squeeze=False)[0]
    for panel, (title, check) in zip(panels, checks.items(), strict=True):
        for name, result in check.results.items():
            distances = _distances(result, check.distances[name])
            # Exponents on a linear axis draw several times faster than a logarithmic axis.
            heights = np.log10(np.clip([*distances, result.gap], _FLOOR, 10))
            panel.plot(
                [record.iteration for record in result.history], heights[:-1], color=colours[name], linewidth=1.3
            )
            panel.plot(result.iterations, heights[-1], "o", color=colours[name], markersize=4, clip_on=False)
        panel.axhline(-8, color="#999999", linewidth=0.7, linestyle=":")
        panel.set(title=title, xlabel="iteration", ylim=(-16.8, 1.5), xlim=(0, None))
        panel.xaxis.set_major_locator(MaxNLocator(3, integer=True))
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].set_yticks(range(-16, 1, 4), ["≤1e-16", "1e-12", "1e-8", "1e-4", "1"])
    panels[0].set_ylabel("relative distance")
    keys = [Line2D([], [], color=colour, label=name) for name, colour in colours.items()]
    keys.append(Line2D([], [], color="#555555", marker="o", markersize=4, linestyle="", label="proven gap"))
    figure.legend(handles=keys, loc="upper center", ncols=len(keys), frameon=False)

    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return svg.getvalue()


def _distances(answer: Answer, final: float) -> list[float]:
    """Of each iteration from the optimum, given that of the answer."""
    if isinstance(answer, Result):
        value = size = answer.objective ** (1 if answer.p == np.inf else 1 / answer.p)
    else:
        value, size = answer.objective, sum(abs(term.value) for term in answer.terms)
    return [abs((record.norm - value) / (size or 1.0) + final) for record in answer.history]
