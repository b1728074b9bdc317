"""Fit seeded random problems, and hunt for crashes, false claims of optimality and unproven fits.

Each claim is checked outside lpmodel, in extended precision: against the problem's planted point, against the point
found by a second method, and, where there are no ridge and no limits, by redoing the proof from `dual`.
"""

import argparse
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import lpmodel

from .random_problems import RandomProblem, random_problem

TOL = 1e-8
REQUIRED_SHARE = 0.999
_EPS = np.finfo(float).eps


def _norm(values: np.ndarray, p: float) -> np.longdouble:
    top = np.abs(values).max()
    return top if top == 0 or p == np.inf else top * ((np.abs(values) / top) ** p).sum() ** (1 / np.longdouble(p))


class Referee:
    """The problem in extended precision."""

    def __init__(self, problem: RandomProblem) -> None:
        self.p, self.keywords = problem.p, problem.keywords
        self.A = np.asarray(problem.A.toarray() if sp.issparse(problem.A) else problem.A, dtype=np.longdouble)
        self.b = problem.b.astype(np.longdouble)
        weights = np.broadcast_to(self.keywords.get("weights", 1.0), self.b.shape)
        self.scale = (weights > 0 if self.p == np.inf else weights ** (1 / self.p)) / self.keywords.get("sigma", 1.0)

    def value(self, x: np.ndarray) -> np.longdouble:
        """F(x)^(1/p)."""
        size = _norm(self.scale * (self.b - self.A @ x), self.p)
        power = 1 if self.p == np.inf else self.p
        penalty = (self.keywords.get("ridge", 0.0) * x.astype(np.longdouble) ** 2).sum()
        return _norm(np.array([size, penalty ** (1 / np.longdouble(power))]), power)

    def rounding(self, x: np.ndarray) -> np.longdouble:
        return 10 * _EPS * _norm(self.scale * (np.abs(self.A) @ np.abs(x) + np.abs(self.b)), self.p)

    def violation(self, x: np.ndarray) -> float:
        lower, upper = self.keywords.get("bounds", (-np.inf, np.inf))
        worst = np.inf if ((x < lower) | (x > upper)).any() else 0.0
        for limits in self.keywords.get("constraints", ()):
            excess = np.maximum(limits.lb - limits.A @ x, limits.A @ x - limits.ub)
            worst = max(worst, (excess / (2 * np.abs(limits.A) @ np.abs(x) + 1e-3)).max())
        return worst

    def objection(self, result: lpmodel.Result, rivals: list[np.ndarray]) -> str | None:
        """Why the claim that `result` is optimal is false, if it is."""
        value, rounding = self.value(result.x), self.rounding(result.x)
        if self.violation(result.x) > 1e-9:
            return f"a limit is broken by {self.violation(result.x):.1e}"
        for x in rivals:
            if self.violation(x) < 1e-15 and value > self.value(x) * (1 + 1.01 * TOL) + 1.1 * rounding + self.rounding(
                x
            ):
                return f"called optimal at {value:.12g}, but {self.value(x):.12g} is reachable"
        if set(self.keywords) <= {"weights", "sigma"} and value > 1.1 * rounding:
            y = result.dual.astype(np.longdouble)
            if (np.abs(y @ self.A) > 1e-13 * np.abs(y).sum() * np.abs(self.A).max(axis=0)).any():
                return "A.T @ dual is not zero"
            q = np.inf if self.p == 1 else 1 if self.p == np.inf else self.p / (self.p - 1)
            bound = (self.b - self.A @ result.x) @ y / _norm(y[self.scale > 0] / self.scale[self.scale > 0], q)
            if not value - bound <= 1.01 * TOL * value + 1.2 * rounding:
                return f"dual proves only {bound:.12g} of {value:.12g}"
        return None


def examine(seed: int, backend: str = "auto") -> tuple[str, str]:
    """One of "proven", "unproven", "false" and "crash", with a description."""
    problem = random_problem(seed)
    fit = partial(lpmodel.fit, problem.A, problem.b, problem.p, **problem.keywords)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", lpmodel.ConvergenceWarning)
            result, second = fit(backend=backend), fit(backend="specialized", method="primal-dual")
    except Exception as error:
        return "crash", f"{problem.description}: {error!r}"
    if not result.success:
        return (
            "unproven",
            f"{problem.description}: {result.status}, gap {result.gap:.1e}, primal {result.kkt.primal:.0e}",
        )
    referee = Referee(problem)
    objection = referee.objection(result, [problem.witness, second.x])
    if objection is None and second.success:
        objection = referee.objection(second, [problem.witness, result.x])
    return ("proven", "") if objection is None else ("false", f"{problem.description}: {objection}")


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m validation stress", description=__doc__)
    parser.add_argument("--count", type=int, default=20_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--jobs", type=int, help="processes (default: one per core)")
    arguments = parser.parse_args(argv)
    seeds, counts = range(arguments.first, arguments.first + arguments.count), Counter[str]()
    with ProcessPoolExecutor(arguments.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        outcomes = pool.map(partial(examine, backend=arguments.backend), seeds, chunksize=25)
        for seed, (kind, description) in zip(seeds, outcomes, strict=True):
            counts[kind] += 1
            if kind != "proven":
                print(f"seed {seed} {kind}: {description}", flush=True)
    print(", ".join(f"{counts[kind]} {kind}" for kind in ("proven", "unproven", "false", "crash")))
    return int(counts["false"] + counts["crash"] > 0 or counts["proven"] < REQUIRED_SHARE * len(seeds))
