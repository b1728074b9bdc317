"""A nonlinear fit, beside SciPy's least squares on the same curve."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import optimize

import lpmodel

from . import cells
from .bench import Bench, Task
from .cells import Table
from .contenders import Contender, Job

_TRUTH, _START = (3.0, 0.5, 2.0, 6.0, 0.8), (2.0, 0.3, 1.5, 5.5, 1.0)
_POWERS = (1.0, 1.5)


def _peak_on_decay(t: np.ndarray, level: float, rate: float, height: float, centre: float, width: float) -> np.ndarray:
    return level * np.exp(-rate * t) + height * np.exp(-(((t - centre) / width) ** 2))


def _ours(t: np.ndarray, y: np.ndarray, p: float) -> lpmodel.CurveResult:
    return lpmodel.curve_fit(_peak_on_decay, t, y, _START, p=p)


def _scipys(t: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.asarray(optimize.curve_fit(_peak_on_decay, t, y, _START)[0])


_OURS = Contender("lpmodel.curve_fit", "ours", lambda t, y, p: Job(partial(_ours, t, y, p)))
_SCIPY = Contender("scipy.optimize.curve_fit", "yardstick", lambda t, y, p: Job(partial(_scipys, t, y)))


def curve(bench: Bench) -> Iterator[Table]:
    """A five-parameter curve_fit of 100,000 points, against SciPy's least squares."""
    count = 1000 if bench.quick else 100_000
    t, name = np.linspace(0, 10, count), f"a peak on a decay, {count:,} points"
    y = _peak_on_decay(t, *_TRUTH) + 0.1 * np.random.default_rng(0).standard_t(3, count)

    for p in _POWERS:
        _ours(t, y, p)  # imports the modules that the children inherit
    runs = [(None, _SCIPY), *((p, _OURS) for p in _POWERS)]
    entries = [bench.time(Task(name, count, p, (t, y, p)), contender) for p, contender in runs]
    rows = [["Function", "p", "Time", "Against SciPy", "Peak memory"]]
    for entry in entries:
        figures = [cells.duration(entry), cells.ratio(entry.seconds, entries[0].seconds), cells.megabytes(entry.memory)]
        rows.append([entry.contender, f"{entry.p or 2:g}", *figures])
    yield Table(f"A nonlinear fit: {name}", "Five parameters, from one start, with numerical derivatives.", rows)
