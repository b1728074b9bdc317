"""What the report holds, and the rules by which it passes or fails."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from lpmodel.checking.reporting.records import CheckRecord
from lpmodel.comparison import CrossCheck

from .known_misses import KNOWN_MISSES

KKT_LIMIT = 1e-6
_OURS = ("auto", "specialized")


def power_label(p: float) -> str:
    return "∞" if p == float("inf") else f"{p:.10g}"


class Section(NamedTuple):
    """One problem, cross-checked at each p."""

    name: str
    description: str
    shape: tuple[int, int]
    checks: dict[float, CrossCheck]


class Sum(NamedTuple):
    """One sum of terms, cross-checked."""

    name: str
    description: str
    formula: str
    check: CrossCheck


class Finding(NamedTuple):
    """Something short of a clean agreement. `excuse` is the reason of a known miss, and None for a failure.

    `p` is None for a sum of terms.
    """

    problem: str
    p: float | None
    backend: str | None
    complaint: str
    excuse: str | None = None

    def __str__(self) -> str:
        subject = self.problem if self.p is None else f"{self.problem}, p = {power_label(self.p)}"
        return " ".join(f"{subject}: {self.complaint} {self.excuse or ''}".split())


@dataclass(frozen=True)
class Report:
    sections: list[Section]
    sums: list[Sum]

    @cached_property
    def records(self) -> list[CheckRecord]:
        return [check.to_dict() for _, _, check in self._cases()]

    @cached_property
    def findings(self) -> list[Finding]:
        return [finding for case in self._cases() for finding in _judge(*case)]

    @property
    def failures(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.excuse is None]

    @property
    def known_misses(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.excuse is not None]

    def _cases(self) -> Iterator[tuple[str, float | None, CrossCheck]]:
        yield from ((section.name, p, check) for section in self.sections for p, check in section.checks.items())
        yield from ((entry.name, None, entry.check) for entry in self.sums)


def _judge(problem: str, p: float | None, check: CrossCheck) -> Iterator[Finding]:
    if check.verdict == "disagree":
        yield Finding(problem, p, None, f"the backends disagree. {' '.join(check.reasons)}")
    elif check.verdict == "no verdict" and not check.errors and all(r.success for r in check.results.values()):
        yield Finding(problem, p, None, f"the backends cannot be compared. {' '.join(check.reasons)}")
    for backend, error in check.errors.items():
        yield Finding(problem, p, backend, f"{backend} did not run. {error}")
    for backend, result in check.results.items():
        excuse = None if backend in _OURS else KNOWN_MISSES.get((problem, p, backend))
        if not result.success:
            complaint = f"{backend} is not proven: status {result.status}, gap {result.gap:.1e}."
            yield Finding(problem, p, backend, complaint, excuse)
        # Written so that NaN counts as too large.
        elif large := [f"{name} {size:.1e}" for name, size in result.kkt._asdict().items() if not size <= KKT_LIMIT]:
            complaint = f"{backend} has a KKT residual above {KKT_LIMIT:g}: {', '.join(large)}."
            yield Finding(problem, p, backend, complaint, excuse)
