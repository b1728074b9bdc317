"""The report as JSON, as Markdown and as one self-contained HTML page."""

import base64
import json
import math
import re
from html import escape
from typing import Any

from lpmodel.checking import CrossCheck
from lpmodel.checking.outcome import reported

from . import plots, tables
from .findings import KKT_LIMIT, Finding, Report, Section, power_label

_TITLE = "lpmodel validation report"
_RULES = (
    "Each problem is solved by every backend, and each answer is certified from the data. The report fails on a "
    f"disagreement, on a backend that did not run, and on a fit that is unproven or has a KKT residual above "
    f"{KKT_LIMIT:g}, unless that fit is a listed known miss."
)
_DISTANCE = "Each figure is the relative distance in F^(1/p) between the worst backend and the best."
_SUMS = "Gaps and distances are those of the objective, relative to the sum of the sizes of its terms."
_SUMS_IN_A_PLOT = 5
_PLOTS = (
    "A line shows how far a solver's running F^(1/p) is from the optimum; it dips where an infeasible iterate "
    "crosses that value. A dot is the gap proven afterwards, and the dotted line is the tolerance."
)
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2329; background: #fff; max-width: 74rem; margin: 2rem auto;
       padding: 0 1rem }
h2 { margin-top: 2.2rem } h3 { margin: 2rem 0 0 } a { color: #0b5cad } img { width: 100% } summary { cursor: pointer }
.scroll { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: .2rem .6rem; text-align: right; white-space: nowrap; border-bottom: 1px solid #e1e5e9 }
th:first-child, td:first-child { text-align: left } th { background: #f2f4f6 }
.headline { padding: .7rem 1rem; border-radius: 6px; font-weight: 600 }
.good { background: #e0f3e6 } .bad { background: #fbdcdc } .known { background: #fdf0cd }
footer { margin-top: 3rem; color: #59636e; font-size: 13px }
"""


def headline(report: Report) -> str:
    verdicts = [check.verdict for check in report.checks]
    return (
        f"{'FAILED' if report.failures else 'Passed'}: {verdicts.count('agree')} of {len(verdicts)} cross-checks "
        f"agree, {verdicts.count('disagree')} disagree and {verdicts.count('no verdict')} have no verdict. "
        f"Failures: {len(report.failures)}. Known misses: {len(report.known_misses)}."
    )


def _lists(report: Report) -> dict[str, list[Finding]]:
    lists = {"Failures": report.failures, "Known misses": report.known_misses}
    return {title: findings for title, findings in lists.items() if findings}


def _versions(report: Report) -> str:
    return ", ".join(f"{name} {version}" for name, version in report.environment.items())


def as_json(report: Report) -> str:
    document = {
        "passed": not report.failures,
        "environment": report.environment,
        "failures": [finding._asdict() | {"p": _power(finding.p)} for finding in report.failures],
        "known_misses": [finding._asdict() | {"p": _power(finding.p)} for finding in report.known_misses],
        "problems": [
            {
                "name": name,
                "description": description,
                "shape": shape,
                "checks": [{"p": _power(p), **_check(check)} for p, check in checks.items()],
            }
            for name, description, shape, checks in report.sections
        ],
        "sums": [
            {"name": name, "description": description, "formula": formula, **_check(check)}
            for name, description, formula, check in report.sums
        ],
    }
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def _power(p: float | None) -> float | str | None:
    return "inf" if p == math.inf else p


def _numbers(**values: float) -> dict[str, float | None]:
    """JSON has no NaN and no infinity."""
    return {name: value if math.isfinite(value) else None for name, value in values.items()}


def _check(check: CrossCheck) -> dict[str, Any]:
    results = {
        name: {
            "status": result.status,
            **_numbers(**{check.quantity: reported(result)}),
            **_numbers(distance=check.distances[name], gap=result.gap, seconds=result.solve_time),
            "kkt": _numbers(**result.kkt._asdict()),
            "iterations": result.iterations,
        }
        for name, result in check.results.items()
    }
    return {"verdict": check.verdict, "results": results, "errors": check.errors}


def as_markdown(report: Report) -> str:
    blocks = [f"# {_TITLE}", f"**{headline(report)}**", _RULES]
    for title, findings in _lists(report).items():
        blocks += [f"## {title}", "\n".join(f"- {literal(str(finding))}" for finding in findings)]
    blocks += ["## Backends", markdown_table(tables.by_backend(report))]
    if report.sections:
        blocks += ["## Problems", _DISTANCE, markdown_table(tables.by_problem(report))]
    if report.sums:
        blocks += ["## Sums of terms", _SUMS, markdown_table(tables.by_sum(report))]
    return "\n\n".join([*blocks, literal(_versions(report))]) + "\n"


def literal(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", text)


def markdown_table(table: tables.Table) -> str:
    header, *rows = ([literal(cell) for cell in row] for row in table)
    rule = [":--"] + ["--:"] * (len(header) - 1)
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def as_html(report: Report) -> str:
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_TITLE}</title><style>{_STYLE}</style></head><body><h1>{_TITLE}</h1>",
        f'<p class="headline {"bad" if report.failures else "good"}">{headline(report)}</p><p>{_RULES}</p>',
    ]
    for title, findings in _lists(report).items():
        parts += [f"<h2>{title}</h2><ul>", *(f"<li>{escape(str(finding))}</li>" for finding in findings), "</ul>"]
    parts += ["<h2>Backends</h2>", _html_table(tables.by_backend(report))]
    if report.sections:
        parts += [f"<h2>Problems</h2><p>{_DISTANCE}</p>", _html_table(tables.by_problem(report), linked=True)]
    if report.sums:
        parts += [f"<h2>Sums of terms</h2><p>{_SUMS}</p>", _html_table(tables.by_sum(report), linked=True)]
    parts += [f"<h2>Convergence</h2><p>{_PLOTS}</p>"]
    parts += [_html_section(report, section) for section in report.sections]
    parts += _html_sums(report) if report.sums else []
    return "\n".join([*parts, f"<footer>{escape(_versions(report))}</footer></body></html>\n"])


def _html_section(report: Report, section: Section) -> str:
    name, panels = escape(section.name), {f"p = {power_label(p)}": check for p, check in section.checks.items()}
    state = " open" if any(finding.problem == section.name for finding in report.findings) else ""
    return (
        f'<h3 id="{name}">{name}</h3><p>{escape(section.description)}</p>\n{_html_plot(section.name, panels)}\n'
        f"<details{state}><summary>Every fit</summary>{_html_table(tables.by_fit(report, section))}</details>"
    )


def _html_sums(report: Report) -> list[str]:
    parts = ["<h3>Sums of terms</h3>"]
    for start in range(0, len(report.sums), _SUMS_IN_A_PLOT):
        group = report.sums[start : start + _SUMS_IN_A_PLOT]
        parts += [
            f'<p id="{escape(name)}"><b>{escape(name)}</b>. {escape(description)}<br><code>{escape(formula)}</code></p>'
            for name, description, formula, _ in group
        ]
        panels = {entry.name: entry.check for entry in group}
        parts.append(_html_plot(", ".join(panels), panels))
    state = " open" if any(finding.p is None for finding in report.findings) else ""
    table = _html_table(tables.by_solution(report))
    return [*parts, f"<details{state}><summary>Every solution</summary>{table}</details>"]


def _html_plot(subject: str, panels: dict[str, CrossCheck]) -> str:
    image = base64.b64encode(plots.convergence(panels)).decode()
    return f'<img alt="Convergence for {escape(subject)}" src="data:image/svg+xml;base64,{image}">'


def _html_table(table: tables.Table, linked: bool = False) -> str:
    marks = {"FAILED": ' class="bad"', "known miss": ' class="known"'}
    header, *rows = ([escape(cell) for cell in row] for row in table)
    lines = ["".join(f"<th>{cell}</th>" for cell in header)]
    for first, *rest in rows:
        cells = [f'<a href="#{first}">{first}</a>' if linked else first, *rest]
        lines.append("".join(f"<td{marks.get(cell, '')}>{cell}</td>" for cell in cells))
    return '<div class="scroll"><table>' + "\n".join(f"<tr>{line}</tr>" for line in lines) + "</table></div>"
