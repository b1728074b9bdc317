"""Time and peak memory against the number of rows."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..report.findings import power_label
from .bench import Measurement
from .contenders import AUTO, GRAM, LSTSQ, PEERS, SPECIALIZED
from .sections import POWERS

_PEER_COLOURS = ("#d55e00", "#e69f00", "#009e73", "#cc79a7", "#8c564b", "#7f3fbf", "#bcbd22", "#b2182b")
_STYLES: dict[str, dict[str, Any]] = {
    AUTO.name: {"color": "#0072b2", "linewidth": 2.8, "marker": "o", "zorder": 3},
    SPECIALIZED.name: {"color": "#56b4e9", "linewidth": 1.8, "marker": "o"},
    **{peer.name: {"color": colour, "marker": "s"} for peer, colour in zip(PEERS, _PEER_COLOURS, strict=True)},
    LSTSQ.name: {"color": "black", "linestyle": "--"},
    GRAM.name: {"color": "#888888", "linestyle": ":"},
}


def draw(entries: Iterable[Measurement], path: Path) -> None:
    """One column of panels for each p. A line ends where its solver failed, timed out or was not run."""
    from matplotlib.figure import Figure

    answered = sorted((entry for entry in entries if entry.seconds), key=lambda entry: entry.rows)
    figure = Figure(figsize=(11, 6.6), layout="constrained")
    times, memories = figure.subplots(2, len(POWERS), sharex=True, sharey="row")
    keys = {}
    for p, time, memory in zip(POWERS, times, memories, strict=True):
        for name, chosen in _STYLES.items():
            line = [entry for entry in answered if entry.contender == name and entry.p in (p, None)]
            rows, style = [entry.rows for entry in line], {"linewidth": 1.2, "markersize": 4} | chosen
            if line:
                (keys[name],) = time.loglog(rows, [entry.seconds for entry in line], **style)
                memory.loglog(rows, [max((entry.memory or 0) / 1e6, 0.1) for entry in line], **style)
        time.set_title(f"p = {power_label(p)}")
        memory.set_xlabel("rows (20 columns)")
        for panel in (time, memory):
            panel.grid(color="#e5e5e5")
            panel.spines[["top", "right"]].set_visible(False)
    times[0].set_ylabel("seconds")
    memories[0].set_ylabel("peak MB beyond the data (0.1 if less)")
    names = [name for name in _STYLES if name in keys]
    figure.legend([keys[name] for name in names], names, loc="outside upper center", ncols=6, frameon=False)
    figure.savefig(path, dpi=100)
