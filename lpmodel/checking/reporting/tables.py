"""The tables that every report has, and how figures are shown in them."""

import statistics
from collections.abc import Iterable, Sequence

from .blocks import Cell, Row, Table
from .records import CheckRecord

NO_FIGURE = "–"
_FIGURES = ("Distance", "Gap", "Primal", "Stationarity", "Complementarity", "Iterations", "Seconds")


def small(value: float | None) -> str:
    return NO_FIGURE if value is None else "0" if value == 0 else f"{value:.1e}"


def largest(values: Iterable[float | None]) -> str:
    """One value that is not finite leaves no figure."""
    given = list(values)
    sizes = [abs(value) for value in given if value is not None]
    return small(max(sizes)) if given and len(sizes) == len(given) else NO_FIGURE


def largest_distance(check: CheckRecord) -> str:
    distances = [answer["distance"] for answer in check["results"].values()]
    return largest(distances) if len(distances) > 1 else NO_FIGURE


def best_and_gap(check: CheckRecord) -> list[str]:
    """The lowest proven norm or objective, and the largest gap."""
    answers = check["results"].values()
    proven = [answer[check["quantity"]] for answer in answers if answer["status"] == "optimal"]
    best = min((value for value in proven if value is not None), default=None)
    return [NO_FIGURE if best is None else f"{best:.10g}", largest(answer["gap"] for answer in answers)]


def by_backend(checks: Sequence[CheckRecord]) -> Table:
    rows = [["Backend", "Proven", "Largest gap", "Largest distance", "Largest KKT", "Median iterations", "Seconds"]]
    for name in dict.fromkeys(name for check in checks for name in check["backends"]):
        asked = [check for check in checks if name in check["backends"]]
        answers = [check["results"][name] for check in asked if name in check["results"]]
        figures = [NO_FIGURE] * 5
        if answers:
            figures = [
                largest(answer["gap"] for answer in answers),
                largest(answer["distance"] for answer in answers),
                largest(size for answer in answers for size in answer["kkt"].values()),
                f"{statistics.median(answer['iterations'] for answer in answers):g}",
                f"{sum(answer['seconds'] for answer in answers):.2f}",
            ]
        rows.append([name, f"{sum(answer['status'] == 'optimal' for answer in answers)} of {len(asked)}", *figures])
    return Table(rows)


def answer_header(check: CheckRecord) -> Row:
    return ["Backend", "Status", check["quantity"].capitalize(), *_FIGURES]


def answer_row(check: CheckRecord, backend: str) -> Row:
    if backend not in check["results"]:
        return [backend, Cell("no result", "doubtful"), *[NO_FIGURE] * (1 + len(_FIGURES))]
    answer = check["results"][backend]
    value = answer[check["quantity"]]
    return [
        backend,
        Cell(answer["status"], "" if answer["status"] == "optimal" else "doubtful"),
        NO_FIGURE if value is None else f"{value:.12g}",
        *map(small, (answer["distance"], answer["gap"], *answer["kkt"].values())),
        str(answer["iterations"]),
        f"{answer['seconds']:.3f}",
    ]
