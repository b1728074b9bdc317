"""What the report says, in the blocks and records of lpmodel's own reports."""

import math
from collections.abc import Iterator

from lpmodel.checking.reporting import wording
from lpmodel.checking.reporting.blocks import Banner, Block, Folded, Formula, Heading, Items, Paragraph, Plots
from lpmodel.checking.reporting.formats import Document
from lpmodel.checking.reporting.provenance import Provenance
from lpmodel.checking.reporting.tables import by_backend

from . import tables
from .findings import KKT_LIMIT, Report, power_label

_TITLE = "lpmodel validation report"
_RULES = (
    "Each problem is solved by every backend, and each answer is certified from the data. The report fails on a "
    f"disagreement, on a backend that did not run, and on a fit that is unproven or has a KKT residual above "
    f"{KKT_LIMIT:g}, unless that fit is a known miss: a listed case where IPOPT or Clarabel falls short, for a stated "
    "reason. The other terms are explained at the end."
)
_DISTANCE = "Each figure is the distance between the worst backend and the best."


def headline(report: Report) -> str:
    return (
        f"{'FAILED' if report.failures else 'Passed'}: {wording.tally(report.records)} "
        f"Failures: {len(report.failures)}. Known misses: {len(report.known_misses)}."
    )


def compose(report: Report) -> Document:
    provenance = Provenance.now(report.records)

    def page(with_plots: bool) -> list[Block]:
        banner = Banner(headline(report), "bad" if report.failures else "good")
        opening = banner, Paragraph(str(provenance)), Paragraph(_RULES)
        return [
            *opening,
            *_summary(report),
            *(_details(report) if with_plots else ()),
            *wording.glossary(report.records),
        ]

    return Document(_TITLE, provenance, page, _data(report))


def _summary(report: Report) -> Iterator[Block]:
    for title, findings in (("Failures", report.failures), ("Known misses", report.known_misses)):
        if findings:
            yield from (Heading(title), Items([str(finding) for finding in findings]))
    yield from (Heading("Backends"), by_backend(report.records))
    if report.sections:
        yield from (Heading("Problems"), Paragraph(_DISTANCE), tables.by_problem(report))
    if report.sums:
        yield from (Heading("Sums of terms"), tables.by_sum(report))


def _details(report: Report) -> Iterator[Block]:
    yield from (Heading("Convergence"), Paragraph(wording.PLOTS))
    for section in report.sections:
        yield from (Heading(section.name, 3, section.name), Paragraph(section.description))
        yield Plots({f"p = {power_label(p)}": check.to_dict() for p, check in section.checks.items()})
        troubled = any(finding.problem == section.name for finding in report.findings)
        yield Folded("Every fit", tables.by_fit(report, section), troubled)
    if report.sums:
        yield from (Heading("Sums of terms", 3), Plots({entry.name: entry.check.to_dict() for entry in report.sums}))
        troubled = any(finding.p is None for finding in report.findings)
        yield from (Folded("Every solution", tables.by_solution(report), troubled), Heading("What the sums are"))
        for name, description, formula, _ in report.sums:
            yield from (Heading(name, 3, name), Paragraph(description), Formula(formula))


def _data(report: Report) -> dict[str, object]:
    return {
        "passed": not report.failures,
        "failures": [finding._asdict() | {"p": _power(finding.p)} for finding in report.failures],
        "known_misses": [finding._asdict() | {"p": _power(finding.p)} for finding in report.known_misses],
        "problems": [
            {
                "name": name,
                "description": description,
                "shape": shape,
                "checks": [{"p": _power(p), **check.to_dict()} for p, check in checks.items()],
            }
            for name, description, shape, checks in report.sections
        ],
        "sums": [
            {"name": name, "description": description, "formula": formula, **check.to_dict()}
            for name, description, formula, check in report.sums
        ],
    }


def _power(p: float | None) -> float | str | None:
    return "inf" if p == math.inf else p
