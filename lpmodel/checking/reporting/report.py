"""The report of a user's own checks: what it says, and in which order."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from . import tables, wording
from .blocks import Banner, Block, Cell, Formula, Heading, Items, Paragraph, Plots, Row, Table, Tone
from .formats import Document
from .provenance import Provenance
from .records import CheckRecord

_TITLE = "lpmodel cross-check report"
_METHOD = (
    "Each problem was solved by independent solvers, and each answer was checked against the problem's own data. "
    "A check passes only if they agree. The terms are explained at the end."
)
_TONE_OF: dict[str, Tone] = {"agree": "good", "disagree": "bad", "no verdict": "doubtful"}
# Each takes some tens of milliseconds and of kilobytes, and a test suite can make thousands of checks.
_MOST_PLOTS = 48


class Entry(NamedTuple):
    """`source` says where the problem came from: a test, or a file."""

    name: str
    check: CheckRecord
    source: str = ""


def compose(entries: Sequence[Entry], notes: Sequence[str] = ()) -> Document:
    checks = [entry.check for entry in entries]
    provenance = Provenance.now(checks)
    passed = bool(checks) and all(check["verdict"] == "agree" for check in checks)
    headline = f"{'Passed' if passed else 'FAILED'}: {wording.tally(checks)}" if checks else "No cross-check was made."
    opening: list[Block] = [Banner(headline, "good" if passed else "bad")]
    opening += [*(Banner(note, "doubtful") for note in notes), Paragraph(str(provenance))]

    def page(with_plots: bool) -> list[Block]:
        if not entries:
            return opening
        plots = _convergence(entries) if with_plots else []
        return [*opening, Paragraph(_METHOD), *_summary(entries), *_details(entries), *plots, *wording.glossary(checks)]

    listed = [{"name": name, "source": source, **check} for name, check, source in entries]
    data: Mapping[str, object] = {"passed": passed, "notes": list(notes), "checks": listed}
    return Document(_TITLE, provenance, page, data)


def _anchor(index: int) -> str:
    """By number, since a name can hold anything."""
    return f"check-{index + 1}"


def _summary(entries: Sequence[Entry]) -> Iterator[Block]:
    rows: list[Row] = [["Check", "Verdict", "Lowest proven norm or objective", "Largest gap", "Largest distance"]]
    for index in _failures_first(entries):
        name, check, _ = entries[index]
        verdict = Cell(check["verdict"], _TONE_OF[check["verdict"]])
        figures = [*tables.best_and_gap(check), tables.largest_distance(check)]
        rows.append([Cell(name, link=_anchor(index)), verdict, *figures])
    yield from (Heading("Summary"), Table(rows, labels=2))
    if len(entries) > 1:
        yield from (Heading("Backends"), tables.by_backend([entry.check for entry in entries]))


def _details(entries: Sequence[Entry]) -> Iterator[Block]:
    yield Heading("Each check")
    for index in _failures_first(entries):
        name, check, source = entries[index]
        yield Heading(name, 3, _anchor(index))
        facts = [f"Verdict: {check['verdict']}."]
        facts += [f"Tolerance: {check['tol']:g}."] if check["tol"] else []
        facts += [f"Source: {source}"] if source and source != name else []
        yield Paragraph(" ".join(facts))
        if check["problem"]:
            yield Formula(check["problem"])
        if remarks := [remark for remark in (*check["reasons"], check["caveat"]) if remark]:
            yield Items(remarks)
        if check["backends"]:
            answers = [tables.answer_row(check, backend) for backend in check["backends"]]
            yield Table([tables.answer_header(check), *answers], labels=2)


def _convergence(entries: Sequence[Entry]) -> Iterator[Block]:
    solved = [entries[index] for index in _failures_first(entries) if entries[index].check["results"]]
    if not solved:
        return
    yield Heading("Convergence")
    yield Paragraph(wording.PLOTS)
    if len(solved) > _MOST_PLOTS:
        yield Paragraph(f"These are the first {_MOST_PLOTS} of {len(solved):,}, beginning with any that failed.")
    yield Plots({entry.name: entry.check for entry in solved[:_MOST_PLOTS]})


def _failures_first(entries: Sequence[Entry]) -> list[int]:
    return sorted(range(len(entries)), key=lambda index: entries[index].check["verdict"] == "agree")
