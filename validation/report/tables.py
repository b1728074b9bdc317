"""The tables that only this report has: they show which findings fail it, and which are excused."""

from lpmodel.checking.reporting.blocks import Cell, Row, Table
from lpmodel.checking.reporting.tables import answer_header, answer_row, best_and_gap, largest_distance
from lpmodel.comparison import CrossCheck

from .findings import Report, Section, power_label


def _outcome(report: Report, problem: str, p: float | None, backend: str | None = None) -> Cell | None:
    """What there is against one cross-check, or against one backend in it."""
    excuses = [
        finding.excuse
        for finding in report.findings
        if (finding.problem, finding.p) == (problem, p) and (backend is None or finding.backend in (None, backend))
    ]
    return Cell("FAILED", "bad") if None in excuses else Cell("known miss", "doubtful") if excuses else None


def by_problem(report: Report) -> Table:
    """The largest distance between backends, wherever there is nothing worse to say."""
    table: list[Row] = [["Problem", "Size", *(f"p = {power_label(p)}" for p in report.sections[0].checks)]]
    for name, _, (rows, columns), checks in report.sections:
        cells = [_outcome(report, name, p) or largest_distance(check.to_dict()) for p, check in checks.items()]
        table.append([Cell(name, link=name), f"{rows:,} × {columns}", *cells])
    return Table(table)


def by_sum(report: Report) -> Table:
    table: list[Row] = [["Sum of terms", "Lowest proven objective", "Largest gap", "Largest distance"]]
    for name, _, _, check in report.sums:
        record = check.to_dict()
        distance = _outcome(report, name, None) or largest_distance(record)
        table.append([Cell(name, link=name), *best_and_gap(record), distance])
    return Table(table)


def by_fit(report: Report, section: Section) -> Table:
    cases = [(power_label(p), section.name, p, check) for p, check in section.checks.items()]
    return _by_answer(report, "p", [*cases])


def by_solution(report: Report) -> Table:
    return _by_answer(report, "Sum of terms", [(name, name, None, check) for name, _, _, check in report.sums])


def _by_answer(report: Report, title: str, cases: list[tuple[str, str, float | None, CrossCheck]]) -> Table:
    """Each case is a label, a problem, its p and its check."""
    table: list[Row] = []
    for label, problem, p, check in cases:
        record = check.to_dict()
        table = table or [[title, *answer_header(record), "Outcome"]]
        for index, name in enumerate(check.backends):
            outcome = _outcome(report, problem, p, name) or "passed"
            table.append(["" if index else label, *answer_row(record, name), outcome])
    return Table(table, labels=3)
