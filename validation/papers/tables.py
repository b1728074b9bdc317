"""One function for each kind of published table."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal

import numpy as np

import lpmodel

from ..datasets import heavy_tails
from . import published
from .published import POWERS
from .runs import AGREEMENT, EFFORT, METHODS, Series, Table, effort

# Five digits are printed, some of them truncated.
_PRINTED = 1e-4


def interest_line(rates: Series) -> Iterator[Table]:
    counts = Table(
        "Interest rates, straight line: iterations",
        "Oliveira and Cantane's Table 1 (first), and Tables 1 and 2 of its sequel, beside ours to a proven 1e-8.",
        [["Method", "Source", *(f"p = {p}" for p in POWERS), "Total", "p = 2"]],
    )
    fits = Table(
        "Interest rates, straight line: every method",
        "F is Σ|r|^p. The recomputed optimum is SciPy's, and the published one is from the sequel's Tables 1 and 2.",
        [["p", "Published F", "Recomputed F", "Method", "Our F", *EFFORT]],
    )
    iterations: dict[str, list[int]] = {name: [] for name in METHODS}
    for p, printed in zip((*POWERS, 2.0), (*published.LINE_OBJECTIVES, None), strict=True):
        optimum = rates.norm(1, p)
        complaint = f"the optimum at p = {p} is {optimum**p:.7g} and not the published {printed}; is this DPRIME?"
        fits.require(printed is None or abs(optimum**p / printed - 1) <= _PRINTED, complaint)
        problem = [f"{p:g}", str(printed or "–"), f"{optimum**p:.2f}"]
        for name, keywords in METHODS.items():
            result = rates.fit(1, p, **keywords).result
            fits.require_optimal(f"{name} at p = {p:g}", result, optimum)
            fits.rows.append([*problem, name, f"{result.objective:.2f}", *effort(result)])
            iterations[name].append(result.iterations)
            problem = [""] * 3
    sources: dict[str, Mapping[str, Sequence[int]]]
    sources = {"first": published.FIRST_ITERATIONS, "sequel": published.LINE_ITERATIONS, "lpmodel": iterations}
    for name in METHODS:
        for source, by_method in sources.items():
            if name in by_method:
                below, at_two = by_method[name][: len(POWERS)], by_method[name][len(POWERS) :]
                counts.rows.append([name, source, *map(str, (*below, sum(below), at_two[0] if at_two else "–"))])
    yield from (counts, fits)


def early_stops(series: Series, degree: int, source: str, columns: published.Columns) -> Table:
    """The sequel's tables whose runs ended after one or two iterations."""
    header = ["p", "Least-squares F", "Recomputed F", "Method", "Published F", "Published iterations", "Our F", *EFFORT]
    table = Table(
        f"{series.name}, degree {degree}",
        f"The sequel's {source}, on {len(series.t):,} points. F is Σ|r|^p, at the least-squares fit and at SciPy's "
        "optimum. Nearly every published F is that of the least-squares start.",
        [header],
    )
    for index, p in enumerate(POWERS):
        optimum = series.norm(degree, p)
        problem = [f"{p:g}", f"{series.norm(degree, p, of_fit=2) ** p:.2f}", f"{optimum**p:.2f}"]
        for name, (iterations, objectives) in columns.items():
            result = series.fit(degree, p, **METHODS[name]).result
            table.require_optimal(f"{name} at p = {p:g}", result, optimum)
            printed = [f"{objectives[index]:g}", str(iterations[index])]
            table.rows.append([*problem, name, *printed, f"{result.objective:.2f}", *effort(result)])
            problem = [""] * 3
    return table


def fractional(rates: Series) -> Table:
    header = ["p", "Degree", "Recomputed optimum", "Order α", "Published norm", "Published iterations", "Our norm"]
    table = Table(
        "Interest rates, fractional-order barrier",
        "Grigoletto's Tables 1 to 5, at each column's best order and at α = 1. Held fixed, α < 1 converges to the "
        "ℓ(p+1−α) fit, which must not be called optimal. Annealed, it ends at the ℓp optimum.",
        [[*header, *EFFORT, "Status"]],
    )
    for (p, degree), (order, at_best, at_one) in published.FRACTIONAL.items():
        optimum = rates.norm(degree, p)
        problem = [f"{p:g}", str(degree), f"{optimum:.3f}"]
        runs = [(order, False, at_best), (order, True, None)] if order < 1 else []
        for alpha, anneal, printed in [*runs, (1.0, False, at_one)]:
            result = rates.fit(degree, p, backend="fractional", order=alpha, anneal=anneal).result
            setting = f"{alpha:g} annealed" if anneal else f"{alpha:g}"
            label = f"order {setting} at p = {p:g}, degree {degree}"
            if anneal or alpha == 1:
                table.require_optimal(label, result, optimum)
            else:
                # Away from its own minimum, the norm is only as accurate as the coefficients.
                fixed_point = rates.norm(degree, p, of_fit=p + 1 - alpha)
                complaint = f"{label} has the norm {result.norm:.8g}, but its fixed point has {fixed_point:.8g}"
                table.require(abs(result.norm / fixed_point - 1) <= AGREEMENT**0.5, complaint)
                table.require(not result.success, f"{label} is called optimal")
            theirs = [str(printed[1]), str(printed[0])] if printed else ["–", "–"]
            table.rows.append([*problem, setting, *theirs, f"{result.norm:.3f}", *effort(result), result.status])
            problem = [""] * 3
    return table


def ellipsoid(points: Series) -> Table:
    header = ["p", "Published a", "Our a", "Published b", "Our b", "Published f", "Our f", "Published iterations"]
    table = Table(
        "Six points, ellipsoid method",
        "Stetsyuk and Stovba's table for y = a·t + b and f = ‖r‖_p, with their radius of 3. They give no centre; ours "
        "is the origin, and tol is 1e-13.",
        [[*header, *EFFORT]],
    )
    A = np.vander(points.t, 2)
    for p, (iterations, *printed) in published.ELLIPSOID.items():
        with warnings.catch_warnings(action="ignore", category=lpmodel.ConvergenceWarning):
            result = lpmodel.fit(A, points.y, p, "ellipsoid", center=[0, 0], radius=3, tol=1e-13)
        table.require_optimal(f"the fit at p = {p:g}", result)
        row = [f"{p:g}"]
        for name, text, value in zip("abf", printed, (*result.x, result.norm), strict=True):
            rounded = Decimal(value).quantize(Decimal(text))
            table.require(rounded == Decimal(text), f"{name} at p = {p:g} is {value:.8f}, not the published {text}")
            row += [text, f"{value:z.7f}"]
        table.rows.append([*row, str(iterations), *effort(result)])
    return table


def srp() -> Table:
    table = Table(
        "Ridge regression, SRP",
        "Silva, Ribeiro and Periçaro print a theorem and no table: with the best θ the error contracts by "
        "ρ* = σ₁²/(σ₁² + 2·ridge) an iteration. Measured on a seeded 200 × 5 problem, from iteration 10 to 14.",
        [["Ridge", "ρ*", "Measured contraction", "Closed-form F", "Our F", "Relative error in x", *EFFORT]],
    )
    data = heavy_tails(200, 5)
    A, b = data.A, data.b
    square = np.linalg.norm(A, 2) ** 2
    for ridge in (1.0, 10.0, 50.0, 100.0):
        exact = np.linalg.solve(A.T @ A + ridge * np.eye(A.shape[1]), A.T @ b)
        optimum, rate = np.sum((b - A @ exact) ** 2) + ridge * exact @ exact, square / (square + 2 * ridge)
        # From a start off along the first singular vector, the slowest rate shows at once.
        start = exact + np.linalg.svd(A, full_matrices=False).Vh[0]
        with warnings.catch_warnings(action="ignore", category=lpmodel.ConvergenceWarning):
            early, late = (lpmodel.fit(A, b, 2, "srp", ridge=ridge, x0=start, max_iter=k).x for k in (10, 14))
            result = lpmodel.fit(A, b, 2, "srp", ridge=ridge)
        measured = (np.linalg.norm(late - exact) / np.linalg.norm(early - exact)) ** (1 / 4)
        error, label = np.linalg.norm(result.x - exact) / np.linalg.norm(exact), f"ridge {ridge:g}"
        table.require_optimal(label, result)
        complaint = f"{label} has F = {result.objective:.12g}, but the closed form has {optimum:.12g}"
        table.require(abs(result.objective / optimum - 1) <= AGREEMENT, complaint)
        table.require(abs(measured - rate) <= 1e-6, f"{label} contracts by {measured:.6f}, not by {rate:.6f}")
        figures = [f"{value:.6f}" for value in (rate, measured, optimum, result.objective)]
        table.rows.append([f"{ridge:g}", *figures, f"{error:.1e}", *effort(result)])
    return table
