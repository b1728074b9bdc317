"""Convergence plots, as SVG.

They are written directly. Matplotlib takes its style from settings that the whole process shares, so it cannot draw
a plain picture without changing those under the user's other threads.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping

from .records import CheckRecord

_LOWEST, _HIGHEST = 1e-16, 10.0
# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOUR_OF = {"specialized": "#0072b2", "ipopt": "#d55e00", "clarabel": "#009e73"}
_OTHER_COLOURS = ("#cc79a7", "#e69f00", "#56b4e9", "#000000")
# In points: the picture, and the edges of its axes.
_WIDTH, _HEIGHT = 224, 144
_LEFT, _RIGHT, _TOP, _BOTTOM = 55, 214, 5, 115
# The exponents at the bottom and the top of the vertical axis, and those that are marked.
_LOWEST_EXPONENT, _HIGHEST_EXPONENT = -16.8, 1.5
_MARKS = {1e-16: "≤1e-16", 1e-12: "1e-12", 1e-8: "1e-8", 1e-4: "1e-4", 1.0: "1"}
_MOST_INTERVALS = 5


def colours(backends: Iterable[str]) -> dict[str, str]:
    others = itertools.cycle(_OTHER_COLOURS)
    return {name: _COLOUR_OF.get(name) or next(others) for name in dict.fromkeys(backends)}


def convergence(check: CheckRecord, colour_of: Mapping[str, str]) -> bytes:
    """How far each iteration is from the best answer, and the proven gap as a dot."""
    last = max([1, *(answer["iterations"] for answer in check["results"].values())])
    shapes = list(_axes(last))
    if check["tol"]:
        line = f"M{_LEFT} {_y(check['tol'])}H{_RIGHT}"
        shapes.append(f'<path d="{line}" stroke="#999" stroke-width=".8" stroke-dasharray="1 1.5"/>')
    for name, answer in check["results"].items():
        steps = zip(answer["convergence"]["iteration"], answer["convergence"]["distance"], strict=True)
        points = " ".join(f"{_x(iteration, last)},{_y(distance)}" for iteration, distance in steps)
        shapes.append(f'<polyline points="{points}" fill="none" stroke="{colour_of[name]}" stroke-width="1.3"/>')
        centre = f'cx="{_x(answer["iterations"], last)}" cy="{_y(answer["gap"])}"'
        shapes.append(f'<circle {centre} r="2.5" fill="{colour_of[name]}"/>')
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}pt" height="{_HEIGHT}pt" '
        f'viewBox="0 0 {_WIDTH} {_HEIGHT}" font-family="sans-serif" font-size="8" text-anchor="middle">'
        f'<rect width="100%" height="100%" fill="#fff"/>{"".join(shapes)}</svg>'
    ).encode()


def _axes(last: int) -> Iterator[str]:
    steps = (digit * 10**power for power in itertools.count() for digit in (1, 2, 5))
    step = next(step for step in steps if last <= _MOST_INTERVALS * step)
    lines = [f"M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}"]
    for iteration in range(0, last + 1, step):
        lines.append(f"M{_x(iteration, last)} {_BOTTOM}v3.5")
        yield f'<text x="{_x(iteration, last)}" y="{_BOTTOM + 13}">{iteration}</text>'
    for distance, label in _MARKS.items():
        lines.append(f"M{_LEFT} {_y(distance)}h-3.5")
        yield f'<text x="{_LEFT - 6}" y="{_y(distance)}" dy="3" text-anchor="end">{label}</text>'
    yield f'<path d="{"".join(lines)}" fill="none" stroke="#000" stroke-width=".8"/>'
    yield f'<text x="{(_LEFT + _RIGHT) / 2}" y="{_BOTTOM + 25}">iteration</text>'
    yield f'<text transform="translate(11 {(_TOP + _BOTTOM) / 2}) rotate(-90)">relative distance</text>'


def _x(iteration: int, last: int) -> float:
    return round(_LEFT + (_RIGHT - _LEFT) * iteration / (1.05 * last), 1)


def _y(distance: float | None) -> float:
    exponent = math.log10(_HIGHEST if distance is None else min(max(distance, _LOWEST), _HIGHEST))
    share = (exponent - _LOWEST_EXPONENT) / (_HIGHEST_EXPONENT - _LOWEST_EXPONENT)
    return round(_BOTTOM + (_TOP - _BOTTOM) * share, 1)
