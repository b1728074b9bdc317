"""``python -m validation papers``."""

import argparse
import importlib.util
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import lpmodel
from lpmodel.checking.reporting.markdown import markdown_table
from lpmodel.checking.reporting.provenance import environment
from lpmodel.text import aligned

from . import plot, prime_rate, published, series, tables
from .runs import Table

_SKIPPED = (
    "Skipped, for want of --prime-rate FILE: the interest-rate tables (Oliveira and Cantane's Table 1, the sequel's "
    "Tables 1, 2, 5 and 6, and Grigoletto's Tables 1 to 5)."
)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m validation papers",
        description="Set the papers' tables beside lpmodel's figures. Exits with 1 if a fit that should be proven is "
        "not or misses the recomputed optimum, and with 2 if the tables cannot be made.",
    )
    parser.add_argument("--prime-rate", type=Path, metavar="FILE", help="FRED's series DPRIME, as CSV")
    parser.add_argument("--output", type=Path, default=Path("reports"), metavar="DIR", help="default: reports")
    return parser


def _tables(rates: np.ndarray | None) -> Iterator[Table]:
    if rates is not None:
        yield from tables.interest_line(series.interest_rates(rates))
        yield tables.early_stops(series.interpolated(rates), 1, "Table 5", published.LONG_LINE)
        yield tables.early_stops(series.interpolated(rates), 8, "Table 6", published.LONG_OCTIC)
        yield tables.fractional(series.interest_rates(rates))
    yield tables.early_stops(series.sinh(), 1, "Tables 3 and 4", published.SINH)
    yield tables.early_stops(series.sine(), 2, "Table 7", published.SINE)
    yield tables.ellipsoid(series.six_points())
    yield tables.srp()


def _page(made: list[Table], failures: list[str], outcome: str) -> str:
    blocks = ["# The source papers' tables, reproduced", outcome, "\n".join(f"- {failure}" for failure in failures)]
    blocks.append("![The data and lpmodel's fits](papers.png)")
    for table in made:
        blocks += [f"## {table.title}", table.note, markdown_table(table.rows)]
    blocks.append(", ".join(f"{name} {version}" for name, version in environment().items()))
    return "\n\n".join(filter(None, blocks)) + "\n"


def _run(file: Path | None, output: Path) -> int:
    rates = None if file is None else prime_rate.read(file)
    output.mkdir(parents=True, exist_ok=True)
    made = []
    for table in _tables(rates):
        print(table.title, aligned(table.rows), "", sep="\n", flush=True)
        made.append(table)
    failures = [failure for table in made for failure in table.failures]
    outcome = f"FAILED: {len(failures)} checks do not hold." if failures else f"Passed: all {len(made)} tables hold."
    outcome += f" {_SKIPPED}" if rates is None else ""
    (output / "papers.md").write_text(_page(made, failures, outcome), encoding="utf-8")
    plot.draw(None if rates is None else series.interest_rates(rates), output / "papers.png")
    for failure in failures:
        print(f"FAILED {failure}", file=sys.stderr)
    print(f"{outcome} See {output / 'papers.md'}")
    return 1 if failures else 0


def main(argv: list[str]) -> int:
    parser = _parser()
    arguments = parser.parse_args(argv)
    if importlib.util.find_spec("matplotlib") is None:
        parser.error("the plot needs matplotlib: pip install matplotlib")
    try:
        return _run(arguments.prime_rate, arguments.output)
    except (OSError, lpmodel.InputError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
