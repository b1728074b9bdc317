"""The fixture `lpmodel_check` and the option ``--lpmodel-report``.

pytest loads this in every project that has lpmodel installed, so all else is imported only when it is used.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Generator, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from .errors import InputError

if TYPE_CHECKING:
    from pluggy import Result

    from .checking.outcome import CrossCheck
    from .checking.reporting.records import CheckRecord
    from .checking.reporting.report import Entry

__all__ = ["lpmodel_check"]

_OPTION = "--lpmodel-report"
_RECORDER = "lpmodel-recorder"
# An attribute of pytest's reports. xdist carries those from its workers to the process that writes the files.
_CARRIED = "lpmodel_checks"
_STOPPED = "The test run stopped early, so checks may be missing."


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("lpmodel").addoption(
        _OPTION,
        action="append",
        default=[],
        metavar="FILE",
        help="write a report of every lpmodel_check to FILE (.html, .md or .json); may be repeated",
    )


def pytest_configure(config: pytest.Config) -> None:
    if not (names := config.getoption(_OPTION)):
        return
    from .checking.reporting.formats import check_target

    # Absolute, since a test may change the working directory.
    paths = [config.invocation_params.dir / Path(name).expanduser() for name in names]
    try:
        for path in paths:
            check_target(path, _OPTION)
    except (InputError, OSError) as error:
        raise pytest.UsageError(str(error)) from None
    config.pluginmanager.register(_Recorder(paths), _RECORDER)


@pytest.fixture
def lpmodel_check(request: pytest.FixtureRequest) -> Callable[..., CrossCheck]:
    """Call `lpmodel.cross_check`, and fail the test with its table unless the solvers agree.

    It takes the same arguments, and `name=` for the report of --lpmodel-report. It returns the `CrossCheck`. Without
    IPOPT, lpmodel is checked against Clarabel alone.
    """
    from .checking.comparison import cross_check, installed_backends
    from .checking.reporting.records import of_error

    test, recorder = request.node.nodeid, request.config.pluginmanager.get_plugin(_RECORDER)

    def check(
        A: Any,
        b: Any = None,
        p: float | str | None = None,
        backends: Iterable[str] | None = None,
        *,
        name: str | None = None,
        **problem: Any,
    ) -> CrossCheck:
        __tracebackhide__ = True
        title = test if name is None else str(name).strip() or test
        backends, notes = installed_backends() if backends is None else (backends, [])
        try:
            outcome = cross_check(A, b, p, backends, **problem)
        except Exception as error:
            if recorder:
                recorder.add(title, of_error(error), test, notes)
            raise
        if recorder:
            recorder.add(title, outcome.to_dict(), test, notes)
        if not outcome:
            pytest.fail("\n".join([f"{title}: {outcome.verdict}", str(outcome), *notes]))
        return outcome

    return check


class _Recorder:
    """Attaches checks to their tests' reports where the tests run, and gathers them where the reports arrive."""

    def __init__(self, paths: list[Path]) -> None:
        self._paths = paths
        self._place_of: dict[str, int] = {}
        self._unsent: list[str] = []
        self._received: list[str] = []
        self._summary: list[str] = []

    def add(self, name: str, check: CheckRecord, test: str, notes: list[str]) -> None:
        self._unsent.append(json.dumps([self._place_of.get(test, 0), (name, check, test), notes]))

    def pytest_collection_finish(self, session: pytest.Session) -> None:
        self._place_of = {item.nodeid: place for place, item in enumerate(session.items)}

    # The newer wrapper=True would stop pytest 7 from starting.
    @pytest.hookimpl(hookwrapper=True)
    def pytest_runtest_makereport(self) -> Generator[None, Result[pytest.TestReport], None]:
        outcome = yield
        if self._unsent and outcome.excinfo is None:
            setattr(outcome.get_result(), _CARRIED, self._unsent)
            self._unsent = []

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self._received += getattr(report, _CARRIED, [])

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if hasattr(session.config, "workerinput") or session.config.getoption("collectonly"):
            return
        from .checking.reporting.formats import save
        from .checking.reporting.report import Entry, compose

        # In the order of collection, whichever worker finished first. An interrupted test has sent nothing.
        gathered = sorted(map(json.loads, self._received + self._unsent), key=lambda sent: sent[0])
        notes = list(dict.fromkeys(note for _, _, notes in gathered for note in notes))
        if session.shouldfail or session.shouldstop or session.exitstatus == pytest.ExitCode.INTERRUPTED:
            notes.append(_STOPPED)
        document = compose(_numbered(Entry(*entry) for _, entry, _ in gathered), notes)
        for path in self._paths:
            try:
                save(document, [path])
            except (InputError, OSError) as error:
                self._summary.append(f"ERROR: the lpmodel report {path} was not written: {error}")
                session.exitstatus = session.exitstatus or pytest.ExitCode.USAGE_ERROR
            else:
                self._summary.append(f"lpmodel report: {path}")

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        for line in self._summary:
            terminalreporter.write_line(line)


def _numbered(entries: Iterable[Entry]) -> list[Entry]:
    """A name that is taken gets (2), (3) and so on."""
    named: dict[str, Entry] = {}
    copies: dict[str, int] = {}
    for entry in entries:
        name = entry.name
        while name in named:
            copies[entry.name] = copies.get(entry.name, 1) + 1
            name = f"{entry.name} ({copies[entry.name]})"
        named[name] = entry._replace(name=name)
    return list(named.values())
