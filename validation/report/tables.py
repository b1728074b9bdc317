"""The report's tables, as rows of plain text under a header row."""

import numpy as np

from lpmodel.checking import CrossCheck
from lpmodel.checking.outcome import reported

from .findings import Report, Section, power_label

Table = list[list[str]]

_FIGURES = ["Distance", "Gap", "Primal", "Stationarity", "Complementarity", "Iterations", "Seconds", "Outcome"]


def _small(value: float) -> str:
    return "0" if value == 0 else f"{value:.1e}"


def by_backend(report: Report) -> Table:
    table = [["Backend", "Proven", "Largest gap", "Largest distance", "Largest KKT", "Median iterations", "Seconds"]]
    checks = report.checks
    for name in checks[0].backends:
        ran = [check for check in checks if name in check.results]
        results = [check.results[name] for check in ran]
        row = [name, f"{sum(result.success for result in results)} of {len(checks)}"]
        if not ran:
            table.append(row + ["–"] * 5)
            continue
        errors = [r.gap for r in results], [check.distances[name] for check in ran], [r.kkt for r in results]
        row += [_small(np.max(np.abs(values))) for values in errors]
        row += [f"{np.median([r.iterations for r in results]):g}", f"{sum(r.solve_time for r in results):.1f}"]
        table.append(row)
    return table


def outcome(report: Report, problem: str, p: float | None, backend: str | None = None) -> str:
    """``"FAILED"``, ``"known miss"`` or ``""``, for one cross-check or for one backend in it."""
    excuses = [
        finding.excuse
        for finding in report.findings
        if (finding.problem, finding.p) == (problem, p) and (backend is None or finding.backend in (None, backend))
    ]
    return "FAILED" if None in excuses else "known miss" if excuses else ""


def by_problem(report: Report) -> Table:
    """The largest distance between backends, wherever there is nothing worse to say."""
    table = [["Problem", "Size", *(f"p = {power_label(p)}" for p in report.sections[0].checks)]]
    for name, _, (rows, columns), checks in report.sections:
        cells = [outcome(report, name, p) or _small(max(check.distances.values())) for p, check in checks.items()]
        table.append([name, f"{rows:,} × {columns}", *cells])
    return table


def by_sum(report: Report) -> Table:
    table = [["Sum of terms", "Lowest proven objective", "Largest gap", "Largest distance"]]
    for name, _, _, check in report.sums:
        proven = [result for result in check.results.values() if result.success]
        figures = [f"{min(map(reported, proven)):.10g}", _small(max(r.gap for r in proven))] if proven else ["–"] * 2
        table.append([name, *figures, outcome(report, name, None) or _small(max(check.distances.values()))])
    return table


def by_fit(report: Report, section: Section) -> Table:
    table = [["p", "Backend", "Status", "Norm", *_FIGURES]]
    for p, check in section.checks.items():
        table += _by_answer(report, power_label(p), section.name, p, check)
    return table


def by_solution(report: Report) -> Table:
    table = [["Sum of terms", "Backend", "Status", "Objective", *_FIGURES]]
    for name, _, _, check in report.sums:
        table += _by_answer(report, name, name, None, check)
    return table


def _by_answer(report: Report, label: str, problem: str, p: float | None, check: CrossCheck) -> Table:
    rows: Table = []
    for name in check.backends:
        figures = ["no result", *"–" * 8]
        if result := check.results.get(name):
            errors = map(_small, (check.distances[name], result.gap, *result.kkt))
            work = [str(result.iterations), f"{result.solve_time:.3f}"]
            figures = [result.status, f"{reported(result):.12g}", *errors, *work]
        rows.append(["" if rows else label, name, *figures, outcome(report, problem, p, name) or "passed"])
    return rows
