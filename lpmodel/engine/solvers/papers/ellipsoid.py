"""Shor's ellipsoid method in its space-dilation form.

After Stetsyuk and Stovba, "Метод еліпсоїдів для лінійної регресії". The optimum stays inside {z + B ξ : ‖ξ‖ ≤ 1}.
Each step cuts that ellipsoid along a subgradient g, moves 1/(k + 1) of the way along ξ = Bᵀg/‖Bᵀg‖, and dilates
space along ξ.

The method has no multipliers of its own. Its cuts do imply some (Nemirovski, Onn and Rothblum, "Accuracy certificates
for computational problems with convex structure"): a convex combination of the subgradients that nearly vanishes.
"""

import numpy as np
from numpy.typing import ArrayLike

from ....errors import InputError
from ....kernels import descent
from ....problem import inputs
from ....problem.losses import Norm, norm
from ....result import Status
from ...linalg.blocks import Block
from ..contract import Candidate, Monitor
from ..normalised import Normalised

# The iterations grow as the square of the columns: about 4.6·k² for each digit.
MOST_COLUMNS = 60
_MOST_DIGITS = 25


def solve(
    problem: Normalised, monitor: Monitor, *, center: ArrayLike | None = None, radius: float | None = None
) -> Candidate:
    k = problem.k
    if k > MOST_COLUMNS:
        raise InputError(f'backend "ellipsoid" takes up to {MOST_COLUMNS} columns, not {k}; use backend="specialized"')
    z, B = _first_ellipsoid(problem, center, radius)
    r, y = np.empty((2, problem.m))
    best_z = z
    best = np.inf
    lower = 0.0
    cuts = []
    stopped = Status.ITERATION_LIMIT
    for _ in range(int(4.6 * _MOST_DIGITS * (k + 1) ** 2)):
        value, g = _subgradient(problem, z, r, y)
        best_z, best = (z, value) if value <= best else (best_z, best)
        decrease = norm(g @ B)  # no point of the ellipsoid is lower than z by more
        lower = max(lower, value - decrease)
        cuts.append((z, g, B @ (g @ B) / decrease**2))
        if best <= problem.floor or not decrease > max(problem.target / 1e3, 1e-15) * best:
            stopped = Status.INACCURATE
            break
        if limit := monitor.limit_reached():
            stopped = limit
            break
        z, B = _cut(z, B, g @ B / decrease)
        monitor.record(best, max(0.0, 1 - lower / best), 1 / (k + 1))
    note = "The optimum may lie outside the given ball; raise radius, or leave it out." if radius is not None else ""
    multipliers = _multipliers(problem, cuts, B, r, y)
    return Candidate(best_z, [multipliers], stopped=stopped, note=note if stopped is Status.INACCURATE else "")


def _cut(z: np.ndarray, B: np.ndarray, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The smallest ellipsoid around the kept half. The radius is folded into B. One dimension is bisection."""
    k = len(z)
    axis = B @ xi
    if k == 1:
        return z - axis / 2, B / 2
    return z - axis / (k + 1), (B + (((k - 1) / (k + 1)) ** 0.5 - 1) * np.outer(axis, xi)) * k / (k * k - 1) ** 0.5


def _first_ellipsoid(
    problem: Normalised, center: ArrayLike | None, radius: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The user's ball in our coordinates, or one that is sure to hold the optimum."""
    k = problem.k
    to_z = np.linalg.pinv(problem.basis.W.dense.high, rcond=0) / problem.scales.scale
    z = np.zeros(k)
    if center is not None:
        z = to_z @ (inputs.vector(center, "center", to_z.shape[1], "coefficient") - problem.origin.high)
    if radius is not None:
        if inputs.positive(radius, "radius") == np.inf:
            raise InputError("radius must be finite; leave it out to have a safe one found")
        return z, radius * np.linalg.qr(to_z.T).R.T
    # √m·‖z* − z‖ = ‖r* − r‖₂ ≤ 2‖r‖_p·m^max(0, 1/2 − 1/p), since r* is no larger than r.
    size = problem.rows.sweep(
        _residuals, problem.from_basis(z), problem.p, read=[problem.b], write=[problem.rows.vector()]
    )
    return z, 2 * size.value * problem.m ** max(-0.5, -1 / problem.p) * np.eye(k)


def _subgradient(problem: Normalised, z: np.ndarray, r: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    """‖r‖_p and a subgradient −Qᵀy at z. It overwrites r, and y with multipliers of dual norm 1."""
    rows = problem.rows
    p = problem.p
    value = rows.sweep(_residuals, problem.from_basis(z), p, read=[problem.b], write=[r]).value
    product, y_dot_r = rows.sweep(_dual_vector, value, p, read=[r], write=[y])
    share = value / y_dot_r if y_dot_r > 0 else 0.0  # 1, except for ties at p = ∞
    y *= share
    return value, -share * problem.to_basis(product)


def _multipliers(problem: Normalised, cuts: list, B: np.ndarray, r: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Σ weight·y over the cuts, with weights that make the subgradients cancel.

    The last ellipsoid is thin along some direction h. Going back through the cuts, each removes from h and from −h as
    much of its subgradient as shrinks them most in its own ellipsoid. What is left of both is tiny, so the removed
    multiples sum to nearly zero.
    """
    if not problem.k or not np.isfinite(B).all():
        return y
    thinnest = np.linalg.svd(B)[0][:, -1]
    remainders = np.array([thinnest, -thinnest])
    weights = np.zeros(len(cuts))
    for index, (_, g, metric) in reversed(list(enumerate(cuts))):
        if not np.isfinite(metric).all():  # a zero subgradient is a proof by itself
            weights[index] = 1.0
            break
        multiples = np.maximum(remainders @ metric, 0)
        remainders -= np.outer(multiples, g)
        weights[index] = multiples.sum()
    if not weights.any():  # the start was the optimum, and its one cut has no part along h
        weights[-1] = 1.0
    total = np.zeros(problem.m)
    for index in np.flatnonzero(weights > 1e-17 * weights.sum()):
        _subgradient(problem, cuts[index][0], r, y)
        total += weights[index] * y
    return total


def _residuals(block: Block, b: np.ndarray, r: np.ndarray, x: np.ndarray, p: float) -> Norm:
    np.subtract(b, block.dot(x), out=r)
    return Norm.of(r, p)


def _dual_vector(block: Block, r: np.ndarray, y: np.ndarray, value: float, p: float) -> tuple[np.ndarray, float]:
    if p == np.inf:
        y[:] = np.sign(r) * (np.abs(r) == value)
    elif p == 1:
        np.sign(r, out=y)
    else:
        descent.try_length(r, r, 0.0, value, p, y)
    return block.tdot(y), r @ y
