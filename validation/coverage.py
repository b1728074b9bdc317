"""Measure by simulation how often 95% intervals cover the truth, and how well p="auto" finds p.

Run ``python -m validation coverage``. It exits with 1 if a coverage leaves 92% to 98%, or a chosen p is 15% off.
"""

import argparse
from collections.abc import Callable, Sequence

import numpy as np
from scipy import stats

import lpmodel

TRUE_COEFFICIENTS = np.array([1.0, 2.0, -0.5])
ERRORS: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "normal": lambda generator, rows: generator.normal(size=rows),
    "laplace": lambda generator, rows: generator.laplace(size=rows),
    "uniform": lambda generator, rows: generator.uniform(-1, 1, size=rows),
}
COVERAGE_RANGE = (0.92, 0.98)
POWER_ROWS, POWER_TOLERANCE = 5000, 0.15


def _sample(generator: np.random.Generator, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One normal predictor and one dummy."""
    X = np.column_stack([generator.normal(size=len(errors)), generator.random(len(errors)) < 0.4])
    return X, TRUE_COEFFICIENTS[0] + X @ TRUE_COEFFICIENTS[1:] + errors


def coverage(p: float, errors: str, rows: int, trials: int, seed: int = 0, **summary: int) -> float:
    """The share of intervals that hold the true coefficient. One that is withheld counts as a miss."""
    generator = np.random.default_rng(seed)
    hits = []
    for _ in range(trials):
        model = lpmodel.LpRegressor(p).fit(*_sample(generator, ERRORS[errors](generator, rows)))
        table = model.summary(random_state=generator, **summary)
        hits.append((table.lower <= TRUE_COEFFICIENTS) & (table.upper >= TRUE_COEFFICIENTS))
    return float(np.mean(hits))


def chosen_power(p: float, seed: int) -> float:
    """What p="auto" makes of exponential-power errors with this p."""
    generator = np.random.default_rng(seed)
    errors = stats.gennorm.rvs(p, size=POWER_ROWS, random_state=generator)
    return lpmodel.LpRegressor("auto").fit(*_sample(generator, errors)).p_


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m validation coverage", description=__doc__)
    parser.add_argument("--trials", type=int, default=400, help="data sets for each coverage (default 400)")
    parser.add_argument("--rows", type=int, default=200, help="rows in each of them (default 200)")
    parser.add_argument("--powers", type=float, nargs="+", default=[1, 1.5, 2, 3], help="the p to fit at")
    parser.add_argument("--errors", choices=ERRORS, nargs="+", default=list(ERRORS), help="the error distributions")
    parser.add_argument("--seeds", type=int, default=20, help='data sets for each true p under p="auto" (default 20)')
    arguments = parser.parse_args(argv)
    if min(arguments.trials, arguments.rows, arguments.seeds) < 1:
        parser.error("--trials, --rows and --seeds must be at least 1")
    passed = []
    for p in arguments.powers:
        for errors in arguments.errors:
            share = coverage(p, errors, arguments.rows, arguments.trials)
            passed.append(COVERAGE_RANGE[0] <= share <= COVERAGE_RANGE[1])
            print(f"p = {p:g}, {errors} errors: {share:.1%} covered{'' if passed[-1] else '  MISS'}", flush=True)
    for p in (1.2, 2, 4):
        found = np.array([chosen_power(p, seed) for seed in range(arguments.seeds)])
        passed.append(bool(np.abs(found / p - 1).max() <= POWER_TOLERANCE))
        print(f"true p = {p:g}: chose {found.min():.2f} to {found.max():.2f}{'' if passed[-1] else '  MISS'}")
    return 0 if all(passed) else 1
