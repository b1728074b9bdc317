"""The primal-dual fixed point for ridge regression.

After Silva, Ribeiro and Periçaro, "Um novo algoritmo aplicado em Ridge Regression". With A and b divided by √ridge,
their λn is 1, and the coefficients x and the dual variables a follow two separate iterations:

    x ← x + θ·(Aᵀ(b − A x) − x)        a ← a + θ·(b − A Aᵀa − a)

Both contract at the rate max(|1 − θ(1 + σ²)|, |1 − θ|), where σ is the largest singular value of the divided A. The
rate depends on the user's own columns, so this method alone does not work in the normalised basis.
"""

import numpy as np

from ....errors import InputError
from ....problem import inputs
from ....result import Status
from ...linalg.blocks import Block
from ...workspace import Workspace
from ..contract import Candidate, Monitor
from ..normalised import Normalised

_MOST_ITERATIONS = 100_000


def solve(problem: Normalised, monitor: Monitor, *, theta: float | None = None) -> Candidate:
    workspace = problem.workspace
    scale = problem.scales.scale
    ridge = _scalar_ridge(workspace)
    rows = workspace.terms[0].rows
    theta = _step(theta, _largest_singular_value(workspace) ** 2 / ridge)
    x = np.zeros(rows.n) if problem.x0 is None else problem.x0
    a = np.zeros(rows.m)
    dual_x = np.zeros(rows.n)
    stopped = Status.ITERATION_LIMIT
    rate = problem.terms[0].loss.rate
    for _ in range(_MOST_ITERATIONS):
        if limit := monitor.limit_reached():
            stopped = limit
            break
        # Everything is in units of the residuals' scale; a is the paper's times √ridge, and dual_x is Aᵀa/ridge.
        product, dual_product, square, dual_value = rows.sweep(
            _update, x, dual_x, theta, scale, read=[workspace.terms[0].b], write=[a]
        )
        value = np.sqrt(square + ridge * np.square(x / scale).sum())
        x = x + theta * (scale * product / ridge - x)
        dual_x = dual_product / ridge
        gap = 1 - np.sqrt(max(dual_value - ridge * dual_x @ dual_x, 0.0)) / value if value else 0.0
        monitor.record((rate * value) ** 2, max(gap, 0.0), theta)
        if not gap > problem.target / 10:
            stopped = Status.INACCURATE
            break
    of_ridge = -(ridge**0.5) * dual_x / problem.basis.weights.terms[1]
    return Candidate(np.zeros(problem.k), [2 * rate**2 * a, 2 * rate**2 * of_ridge], stopped=stopped, x=x)


def _scalar_ridge(workspace: Workspace) -> float:
    roots = workspace.terms[1].scale if workspace.terms[1:] else None
    if roots is None or len(roots) < workspace.n or roots.min() != roots.max():
        raise InputError('backend "srp" needs one ridge > 0 for all coefficients; backend="specialized" takes any')
    return float(roots[0]) ** 2


def _largest_singular_value(workspace: Workspace) -> float:
    data = workspace.terms[0]
    if not workspace.is_sparse or not data.columns.norms.any():
        return float(np.linalg.eigvalsh(data.columns.gram_at(np.ones(workspace.n)))[-1]) ** 0.5
    from scipy.sparse.linalg import LinearOperator, eigsh

    gram = LinearOperator((workspace.n,) * 2, lambda x: data.rows.sweep(_normal_product, x), dtype=float)
    start = np.sin(np.arange(1.0, workspace.n + 1))
    return float(eigsh(gram, k=1, v0=start, tol=1e-6, return_eigenvectors=False)[0] * (1 + 1e-5)) ** 0.5


def _normal_product(block: Block, x: np.ndarray) -> np.ndarray:
    return block.tdot(block.dot(x))


def _step(theta: float | None, square: float) -> float:
    """θ, by default the one with the best rate, σ²/(σ² + 2)."""
    if theta is None:
        return 2 / (2 + square)
    most = 2 / (1 + square)
    if not (inputs.is_number(theta) and 0 < theta < most):
        raise InputError(f"theta must be in the convergent range (0, {most:.6g}) for this problem, not {theta!r}")
    return float(theta)


def _update(
    block: Block, b: np.ndarray, a: np.ndarray, x: np.ndarray, dual_x: np.ndarray, theta: float, scale: float
) -> tuple:
    b = block.scaled(b) / scale
    r = b - block.dot(x / scale)
    a += theta * (b - block.dot(dual_x) - a)
    return block.tdot(r), block.tdot(a), r @ r, a @ (2 * b - a)
