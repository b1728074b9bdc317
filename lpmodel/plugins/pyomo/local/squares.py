"""Starts for a fit, from smooth problems in the user's variables alone.

In the u−v form an iterate may break u − v = r by any amount, so nothing keeps it near the data. A descent on the sum
of squares gets better with every step.
"""

import time

import numpy as np
import scipy.sparse as sp

from ....formulation.norms import p_mean
from ....formulation.pyomo.ipopt import Ipopt
from ....formulation.pyomo.scaling import Units
from ....nonlinear.trust_region import descend_on_squares
from .landscape import Landscape

_MOST_ITERATIONS = 1000
# Where Gauss-Newton converges at all it takes about 40.
_GAUSS_NEWTON_ITERATIONS = 100
# SciPy takes an SVD of the dense Jacobian at each step, which beyond these sizes is slower than IPOPT.
_MOST_DENSE_COLUMNS, _MOST_DENSE_ENTRIES = 200, 10_000_000
# JᵀJ can have far more entries than the model itself.
_MOST_HESSIAN_ENTRIES = 10_000_000
# Until the constraints hold, the residuals may be anything, even zero. This share of their operands is a guess.
_GUESSED_MISFIT = 0.01
# IPOPT runs again if the residuals turn out this many times smaller than their unit, but only so often.
_SLACK, _MOST_RUNS = 20.0, 3
# IPOPT moves a start to a hundredth of a unit from its bounds, so each variable is its own unit, down to this.
_SMALLEST_UNIT = 1e-4


def has_only_bounds(landscape: Landscape) -> bool:
    """Whether the fit is one for `by_trust_region`."""
    columns = len(landscape.free)
    small = 0 < columns <= _MOST_DENSE_COLUMNS and columns * len(landscape.splits) <= _MOST_DENSE_ENTRIES
    return small and not landscape.rows.size


def by_trust_region(
    landscape: Landscape, ipopt: Ipopt, x: np.ndarray, *, scaled: bool = True, threshold: float | None = None
) -> np.ndarray:
    """Least squares from x within the bounds, charged to IPOPT's limits.

    Steps are measured by their effect on the residuals if `scaled`, and otherwise as they are. With a `threshold`,
    larger residuals count only in proportion to their size.
    """
    x = landscape.moved(x, x[landscape.free])
    unit, most = threshold or p_mean(landscape.residuals(x), 2), _allowance(ipopt)
    if not 0 < unit < np.inf or not most:
        return x
    reached = descend_on_squares(
        lambda free: landscape.residuals(landscape.moved(x, free)) / unit,
        lambda free: landscape.jacobians(landscape.moved(x, free))[0].toarray() / unit,
        x[landscape.free],
        (landscape.nlp.bounds[0, landscape.free], landscape.nlp.bounds[1, landscape.free]),
        most_evaluations=most,
        is_out_of_time=lambda: time.perf_counter() >= ipopt.deadline,
        scaled=scaled,
        robust=threshold is not None,
    )
    ipopt.spent += reached.steps
    return landscape.moved(x, reached.x)


def by_ipopt(landscape: Landscape, ipopt: Ipopt, x: np.ndarray) -> np.ndarray:
    """Least squares from x, under the constraints that involve no term."""
    x = landscape.completed(x)
    J, free = landscape.jacobians(x)[0], x[landscape.free]
    unit = max(p_mean(landscape.residuals(x), 2), _GUESSED_MISFIT * p_mean(abs(J) @ np.abs(free), 2)) or 1.0
    pattern = landscape.pattern(landscape.splits)
    entries = min(len(free) ** 2, np.sum(np.diff(pattern.indptr).astype(float) ** 2))
    if not unit < np.inf or not 0 < entries <= _MOST_HESSIAN_ENTRIES:
        return x
    variables = np.where(free == 0, 1.0, np.maximum(np.abs(free), _SMALLEST_UNIT))
    for run in range(_MOST_RUNS):
        # Far from the constraints their multipliers are wild, so the first run is Gauss-Newton in them.
        squares = _Squares(landscape, x, pattern, curved=run > 0)
        most = _allowance(ipopt) if run else min(_allowance(ipopt), _GAUSS_NEWTON_ITERATIONS)
        units = Units(variables, np.ones(len(landscape.rows)), unit * unit)
        stop = ipopt.run(squares, units, x[landscape.free], {"bound_relax_factor": 0.0}, most)
        if stop.optimal or landscape.feasible_point(landscape.moved(x, stop.x)):
            x = landscape.moved(x, stop.x)
        size = p_mean(landscape.residuals(x), 2)
        if stop.optimal and 0 < size < unit / _SLACK:
            unit = max(size, unit / _SLACK**2)
        elif stop.optimal or run:
            break
    return x


def _allowance(ipopt: Ipopt) -> int:
    """A start may take a third of the iterations, which leaves enough for the fit itself."""
    return min(_MOST_ITERATIONS, ipopt.iterations_left // 3)


class _Squares:
    """½‖r‖² under the user's own constraints, as functions of the free variables.

    The Hessian holds the constraints' curvature only if `curved`.
    """

    def __init__(self, landscape: Landscape, x: np.ndarray, pattern: sp.csr_array, curved: bool) -> None:
        self._landscape, self._nlp, self._curved = landscape, landscape.nlp, curved
        nlp, free, rows = landscape.nlp, landscape.free, landscape.rows
        # The model's objective is singular where u and v are zero, and its weight of zero would not cancel that.
        self._x = landscape.completed(x, {place.term: place.term.margins(place.term.scale) for place in nlp.places})
        self.bounds, self.limits = nlp.bounds[:, free], nlp.limits[:, rows]
        self._of_jacobian, self.jacobian_structure = _within(nlp.jacobian_structure, rows, free)
        self._of_hessian, second = _within(nlp.hessian_structure, free, free)
        self._products = sp.tril(pattern.T @ pattern, format="coo").coords
        # IPOPT adds up entries that share a position.
        self.hessian_structure = tuple(np.r_[pair] for pair in zip(second, self._products, strict=True))

    def _whole(self, x: np.ndarray) -> np.ndarray:
        return self._landscape.moved(self._x, x)

    def objective(self, x: np.ndarray) -> float:
        return float(np.sum(self._landscape.residuals(self._whole(x)) ** 2) / 2)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        whole = self._whole(x)
        return self._landscape.jacobians(whole)[0].T @ self._landscape.residuals(whole)

    def bodies(self, x: np.ndarray) -> np.ndarray:
        return self._nlp.bodies(self._whole(x))[self._landscape.rows]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._nlp.jacobian(self._whole(x))[self._of_jacobian]

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        landscape, whole = self._landscape, self._whole(x)
        every = np.zeros(len(self._nlp.constraints))
        every[landscape.rows] = multipliers if self._curved else 0.0
        every[landscape.splits] = -objective_factor * landscape.factors * landscape.residuals(whole)
        J = landscape.jacobians(whole)[0]
        products = sp.csr_array(J.T @ J)[self._products]
        return np.r_[self._nlp.hessian(whole, every, 0.0)[self._of_hessian], objective_factor * products]


def _within(
    structure: tuple[np.ndarray, ...], rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """Which entries lie in these sorted rows and columns, and their positions there."""
    kept = np.isin(structure[0], rows) & np.isin(structure[1], columns)
    return kept, (np.searchsorted(rows, structure[0][kept]), np.searchsorted(columns, structure[1][kept]))
