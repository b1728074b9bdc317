"""Measure by simulation how often 95% intervals cover the truth, and how well p="auto" finds p.

Run ``python -m validation coverage``. It exits with 1 if a coverage leaves 92% to 98%, or a chosen p is 15% off,
or the note on unequal variance is wrong in over 5% of data sets.
"""

import argparse
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import integrate, optimize, stats

import lpmodel
from lpmodel.inference import Summary

TRUE_COEFFICIENTS = np.array([1.0, 2.0, -0.5])
ERRORS: dict[str, Callable[[np.random.Generator, int], np.ndarray]] = {
    "normal": lambda generator, rows: generator.normal(size=rows),
    "laplace": lambda generator, rows: generator.laplace(size=rows),
    "uniform": lambda generator, rows: generator.uniform(-1, 1, size=rows),
}
COVERAGE_RANGE = (0.92, 0.98)
ROBUST_POWERS, ROBUST_QUANTILES = (1, 1.5, 2, 3), (0.25, 0.5)
DISTURBANCES = ("unequal variance", "clusters", "both")
CLUSTER_ROWS = 4
PARTS = ("default", "sandwich", "note", "auto")
MOST_WRONG_NOTES = 0.05
POWER_ROWS, POWER_TOLERANCE = 5000, 0.15


def _sample(generator: np.random.Generator, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One normal predictor and one dummy."""
    X = np.column_stack([generator.normal(size=len(errors)), generator.random(len(errors)) < 0.4])
    return X, TRUE_COEFFICIENTS[0] + X @ TRUE_COEFFICIENTS[1:] + errors


def _covers(summary: Summary) -> np.ndarray:
    return (summary.lower <= TRUE_COEFFICIENTS) & (summary.upper >= TRUE_COEFFICIENTS)


def coverage(p: float, errors: str, rows: int, trials: int, seed: int = 0, **summary: Any) -> float:
    """The share of intervals that hold the true coefficient. One that is withheld counts as a miss."""
    generator = np.random.default_rng(seed)
    hits = []
    for _ in range(trials):
        model = lpmodel.LpRegressor(p).fit(*_sample(generator, ERRORS[errors](generator, rows)))
        hits.append(_covers(model.summary(random_state=generator, **summary)))
    return float(np.mean(hits))


def normal_location(p: float, quantile: float) -> float:
    """What a fit at this p and quantile estimates for standard normal errors: where the expected score is zero."""

    def tail(start: float) -> float:
        return integrate.quad(lambda r: r ** (p - 1) * np.exp(-((start + r) ** 2) / 2), 0, np.inf)[0]

    return optimize.brentq(lambda t: quantile * tail(t) - (1 - quantile) * tail(-t), -5, 5)


def _disturbed_summaries(
    p: float, quantile: float, disturbance: str | None, rows: int, trials: int, seed: int, **summary: Any
) -> Iterator[Summary]:
    """Of data sets with normal errors.

    Under unequal variance their deviation is exp(x/2), doubled where the dummy is 1. In clusters, the rows share
    the dummy, and half the variance of x and of the errors.
    """
    generator, location = np.random.default_rng(seed), normal_location(p, quantile)
    clustered, unequal = disturbance in ("clusters", "both"), disturbance in ("unequal variance", "both")
    cluster = np.arange(rows) // (CLUSTER_ROWS if clustered else 1)
    for _ in range(trials):
        x, errors = (generator.normal(size=(2, rows)) + generator.normal(size=(2, rows))[:, cluster]) / np.sqrt(2)
        X = np.column_stack([x, generator.random(rows)[cluster] < 0.4])
        scale = np.exp(x / 2) * (1 + X[:, 1]) if unequal else 1.0
        y = TRUE_COEFFICIENTS[0] + X @ TRUE_COEFFICIENTS[1:] + scale * (errors - location)
        model = lpmodel.LpRegressor(p, quantile=quantile).fit(X, y)
        yield model.summary(cluster=cluster if clustered else None, random_state=generator, **summary)


def robust_coverage(
    p: float, quantile: float, disturbance: str, rows: int, trials: int, seed: int = 0, **summary: Any
) -> float:
    """As `coverage`, for sandwich intervals unless another method is named."""
    summaries = _disturbed_summaries(p, quantile, disturbance, rows, trials, seed, **{"method": "sandwich"} | summary)
    return float(np.mean([_covers(each) for each in summaries]))


def noted(disturbance: str | None, rows: int, trials: int, seed: int = 0) -> tuple[float, float]:
    """The coverage of the default intervals at p = 2, and the share of summaries that note unequal variance."""
    summaries = list(_disturbed_summaries(2, 0.5, disturbance, rows, trials, seed))
    notes = [any("unequal variance" in note for note in each.notes) for each in summaries]
    return float(np.mean([_covers(each) for each in summaries])), float(np.mean(notes))


def chosen_power(p: float, seed: int) -> float:
    """What p="auto" makes of exponential-power errors with this p."""
    generator = np.random.default_rng(seed)
    errors = stats.gennorm.rvs(p, size=POWER_ROWS, random_state=generator)
    return lpmodel.LpRegressor("auto").fit(*_sample(generator, errors)).p_


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m validation coverage", description=__doc__)
    parser.add_argument("--trials", type=int, default=400, help="data sets for each coverage (default 400)")
    parser.add_argument("--rows", type=int, default=200, help="rows in each of them (default 200)")
    parser.add_argument("--powers", type=float, nargs="+", default=[1, 1.5, 2, 3], help="the p for the default method")
    parser.add_argument("--errors", choices=ERRORS, nargs="+", default=list(ERRORS), help="its error distributions")
    parser.add_argument("--seeds", type=int, default=20, help='data sets for each true p under p="auto" (default 20)')
    parser.add_argument("--parts", choices=PARTS, nargs="+", default=PARTS, help="what to measure (default all)")
    arguments = parser.parse_args(argv)
    if min(arguments.trials, arguments.rows, arguments.seeds) < 1:
        parser.error("--trials, --rows and --seeds must be at least 1")
    passed = True
    for line, met in _findings(arguments):
        print(line if met else f"{line}  MISS", flush=True)
        passed &= met
    return 0 if passed else 1


def _findings(arguments: argparse.Namespace) -> Iterator[tuple[str, bool]]:
    """Each line of the report, and whether it meets its target."""
    size, (least, most) = (arguments.rows, arguments.trials), COVERAGE_RANGE
    if "default" in arguments.parts:
        for p, errors in itertools.product(arguments.powers, arguments.errors):
            share = coverage(p, errors, *size)
            yield f"p = {p:g}, {errors} errors: {share:.1%} covered", least <= share <= most
    if "sandwich" in arguments.parts:
        for disturbance, quantile, p in itertools.product(DISTURBANCES, ROBUST_QUANTILES, ROBUST_POWERS):
            share = robust_coverage(p, quantile, disturbance, *size)
            yield f"sandwich, {disturbance}, quantile {quantile}, p = {p}: {share:.1%} covered", least <= share <= most
    if "note" in arguments.parts:
        for case in (None, "unequal variance"):
            share, notes = noted(case, *size)
            line = f"default at p = 2, {case or 'equal variance'}: {share:.1%} covered, {notes:.1%} with the note"
            yield line, (1 - notes if case else notes) <= MOST_WRONG_NOTES
    if "auto" in arguments.parts:
        for p in (1.2, 2, 4):
            found = np.array([chosen_power(p, seed) for seed in range(arguments.seeds)])
            line = f"true p = {p:g}: chose {found.min():.2f} to {found.max():.2f}"
            yield line, bool(np.abs(found / p - 1).max() <= POWER_TOLERANCE)
