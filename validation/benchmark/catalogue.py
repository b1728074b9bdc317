"""The problems beyond one plain fit, each with the peers that have a chance on it. `quick` asks for tiny sizes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy import optimize
from scipy.optimize import LinearConstraint

import lpmodel

from . import solvers
from .contenders import Contender
from .problems import Problem
from .workloads import block, synthetic

# The scale and the coefficients of a Huber fit hardly depend on each other, so a few rounds settle both.
_HUBER_ROUNDS = 3


class Contest(NamedTuple):
    """`data` names the design, and contests that share that name share the time of a yardstick."""

    data: str
    variant: str
    problem: Problem
    others: tuple[Contender, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.data}, {self.variant}" if self.variant else self.data


def _responses(count: int, rows: int, columns: int, own_designs: bool = False) -> tuple[str, Problem]:
    random = np.random.default_rng(1)
    A = random.standard_normal((count, rows, columns)) if own_designs else block(0, rows, columns)[0]
    b = random.standard_t(3, (count, rows))
    b += A @ np.cos(np.pi / 2 * np.arange(columns))  # the zeros among these make bounds bind in some of the fits
    return f"each of {count:,} fits of {rows} × {columns}", Problem(A, b, 1)


def small(quick: bool) -> Iterator[Contest]:
    count, lstsq = 20 if quick else 20_000, solvers.LSTSQ
    one = Problem(*block(0, 90, 2), 1, calls=2 if quick else 500)
    for name, problem, peer in [
        ("one fit of 90 × 2", one, solvers.R_SIMPLEX),
        (*_responses(count, 90, 2), solvers.R_RESPONSES),
    ]:
        yield Contest(name, "", problem, (lstsq, peer))
        for p in (1.5, np.inf):
            yield Contest(name, "", replace(problem, p=p), (lstsq,))
    yield Contest(name, "x ≥ 0", replace(problem, non_negative=True), (lstsq,))
    name, problem = _responses(count, 72, 25)
    yield Contest(name, "", problem, (lstsq, solvers.R_RESPONSES))
    name, problem = _responses(count, 50, 4, own_designs=True)
    yield Contest(name, "a design each", problem, (lstsq,))


def millions(quick: bool) -> Iterator[Contest]:
    for count in (100, 1000) if quick else (100_000, 1_000_000):
        name, problem = _responses(count, 90, 2)
        yield Contest(name, "", problem)


def quantiles(quick: bool) -> Iterator[Contest]:
    rows, levels, resamples = (1000, 3, 3) if quick else (50_000, 99, 200)
    workload = synthetic(rows)
    grid = Problem(*workload.data, 1, quantile=np.arange(1, levels + 1) / (levels + 1))
    yield Contest(workload.name, f"{levels} quantiles", grid, (solvers.LSTSQ, solvers.R_QUANTILES))
    counts = np.random.default_rng(2).multinomial(rows, np.full(rows, 1 / rows), resamples).astype(float)
    bootstrap = Problem(*workload.data, 1, weights=counts)
    yield Contest(workload.name, f"{resamples} resamples", bootstrap, (solvers.LSTSQ, solvers.R_BOOTSTRAP))


def huber_threshold(A: np.ndarray, b: np.ndarray) -> float:
    """The threshold ε·s at which Huber's loss has the minimiser that HuberRegressor seeks.

    That minimises Σ s·(1 + h(r/s)) over x and the scale s, so at its optimum the mean of min(|r|/s, ε)² is 1.
    """
    epsilon = solvers.HUBER_EPSILON

    def threshold(x: np.ndarray) -> float:
        size = np.abs(b - A @ x)
        largest = size.max()
        scale = optimize.brentq(lambda s: np.mean(np.minimum(size / s, epsilon) ** 2) - 1, 1e-9 * largest, largest)
        return float(epsilon * scale)

    delta = threshold(np.linalg.lstsq(A, b)[0])
    for _ in range(_HUBER_ROUNDS):
        delta = threshold(lpmodel.minimize(lpmodel.huber(A, b, delta)).x)
    return delta


def tall(quick: bool) -> Iterator[Contest]:
    workload, random = synthetic(2000 if quick else 1_000_000), np.random.default_rng(3)
    (A, b), rows = workload.data, workload.rows
    lstsq, for_quantiles = solvers.LSTSQ, (solvers.PINBALL, solvers.R_TALL)

    def contest(variant: str, problem: Problem, *peers: Contender) -> Contest:
        return Contest(workload.name, variant, problem, (lstsq, *peers))

    for p in (1, 1.5, 2, np.inf):
        yield contest("x ≥ 0", Problem(A, b, p, non_negative=True), *([solvers.NNLS] if p == 2 else []))
    yield contest("Σx = 3", Problem(A, b, 1, constraints=(LinearConstraint(np.ones((1, A.shape[1])), 3, 3),)))
    for p in (1, 1.5):
        yield contest("ridge", Problem(A, b, p, ridge=rows / 100))
    for quantile in (0.9, 0.01):
        yield contest(f"quantile {quantile}", Problem(A, b, 1, quantile=quantile), *for_quantiles)
    yield contest("expectile 0.9", Problem(A, b, 2, quantile=0.9))
    for p in (1.01, 300):
        yield contest("extreme power", Problem(A, b, p))
    spoilt = np.where(random.random(rows) < 0.01, 1e8, b)
    yield contest("1% gross outliers", Problem(A, spoilt, 1), *for_quantiles)
    yield contest("weights over eight decades", Problem(A, b, 1.01, weights=10 ** random.uniform(-4, 4, rows)))
    yield contest("Huber", Problem(A, b, huber=huber_threshold(A, b)), solvers.HUBER)
    yield contest("lasso", Problem(np.asfortranarray(A), b, 2, lasso=rows / 2), solvers.LASSO, solvers.CELER)
    yield contest("LAD-lasso", Problem(A, b, 1, lasso=rows / 10))


def _few_causes(rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Gaussian columns, stored one after another, of which ten explain the response."""
    random = np.random.default_rng(4)
    A = random.standard_normal((columns, rows)).T
    return A, A[:, :10] @ np.linspace(-5, 5, 10) + random.standard_t(3, rows)


def _shape(A: np.ndarray) -> str:
    return f"{A.shape[0]:,} × {A.shape[1]:,}"


def wide(quick: bool) -> Iterator[Contest]:
    shrink, random = 10 if quick else 1, np.random.default_rng(5)
    A, b = _few_causes(500 // shrink, 20_000 // shrink**2)
    all_zero = 2 * np.abs(b @ A).max()  # the least penalty at which x = 0
    yield Contest(_shape(A), "lasso", Problem(A, b, 2, lasso=all_zero / 20), (solvers.LASSO, solvers.CELER))
    A, b = _few_causes(200 // shrink, 2000 // shrink)
    all_zero = np.abs(np.sign(b) @ A).max()
    yield Contest(_shape(A), "LAD-lasso", Problem(A, b, 1, lasso=all_zero / 3), (solvers.LAD_LASSO,))
    # No mixture of positive columns reaches the negative part of b, so the fit is not exact.
    A = random.exponential(size=(40, 30_000 // shrink**2)) ** 2
    yield Contest(_shape(A), "x ≥ 0", Problem(A, random.normal(1, 2, len(A)), non_negative=True), (solvers.NNLS,))
    channels, centres = np.linspace(0, 1, 400 // shrink), np.linspace(0, 1, 500 // shrink)
    A = 1 / (1 + ((channels[:, None] - centres) / 0.05) ** 2)
    b = A[:, :: len(centres) // 12].sum(axis=1) + random.normal(0, 0.01, len(A))
    yield Contest(_shape(A), "overlapping peaks, x ≥ 0", Problem(A, b, non_negative=True), (solvers.NNLS,))


def _differences(count: int, order: int) -> sp.csr_array:
    stencil = np.diff(np.eye(order + 1), order, axis=0)[0]
    return sp.diags_array(list(stencil), offsets=range(order + 1), shape=(count - order, count), format="csr")


def structured(quick: bool) -> Iterator[Contest]:
    random = np.random.default_rng(6)
    long, short, side = (300, 50, 5) if quick else (100_000, 2000, 50)

    def nearest(name: str, b: np.ndarray, p: float, **options: Any) -> Contest:
        problem = Problem(sp.eye_array(len(b), format="csr"), b, p, **options)
        return Contest(name, f"{len(b):,} unknowns", problem, (solvers.CLARABEL,))

    zigzag = 10 * np.abs(np.linspace(0, 7, long) % 2 - 1) + random.standard_t(3, long)
    yield nearest("ℓ1 trend filter", zigzag, 2, lasso=long / 5, D=_differences(long, 2))
    growth = np.exp(np.linspace(0, 2, short)) + random.normal(0, 0.5, short)
    for name, order, p in [("isotonic", 1, 1), ("isotonic", 1, 2), ("convex", 2, 1)]:
        yield nearest(name, growth, p, constraints=(LinearConstraint(_differences(short, order), 0, np.inf),))
    cells, (row, column) = random.gamma(2, size=side**2), np.divmod(np.arange(side**2), side)
    margins = sp.vstack([sp.eye_array(side, format="csr")[index].T for index in (row, column)], format="csr")
    totals = margins @ cells
    survey, known = cells * random.uniform(0.5, 1.5, side**2), LinearConstraint(margins, totals, totals)
    yield nearest("a table raked to totals", survey, 1, non_negative=True, constraints=(known,))
