"""``python -m validation report``."""

import argparse
import importlib.util
import sys
from pathlib import Path

import lpmodel
from lpmodel.checking.reporting.formats import save

from ..datasets import DATASETS, MODELS
from .findings import Report, Section, Sum
from .pages import compose, headline

POWERS = (1.0, 1.1, 1.5, 2.0, 3.0, 8.0, float("inf"))
BACKENDS = ("specialized", "ipopt", "clarabel")
PROBLEMS = (*DATASETS, *MODELS)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m validation report",
        description="Compare independent solvers. Exits with 1 if the report fails, and with 2 if it cannot be made.",
    )
    parser.add_argument("--output", type=Path, default=Path("reports"), metavar="DIR", help="default: reports")
    parser.add_argument("--backends", nargs="+", default=BACKENDS, metavar="NAME", help="each is required to run")
    parser.add_argument("--powers", nargs="+", type=float, default=POWERS, metavar="P", help="of each fit")
    parser.add_argument(
        "--problems", nargs="+", choices=PROBLEMS, default=PROBLEMS, metavar="NAME", help=", ".join(PROBLEMS)
    )
    return parser


def _section(name: str, powers: list[float], backends: list[str]) -> Section:
    data = DATASETS[name]()
    checks = {p: lpmodel.cross_check(data.A, data.b, p, backends, **data.keywords) for p in powers}
    agreeing = sum(check.agree for check in checks.values())
    print(f"{name}: {agreeing} of {len(checks)} agree", flush=True)
    return Section(name, data.description, data.A.shape, checks)


def _sum(name: str, backends: list[str]) -> Sum:
    model = MODELS[name]()
    check = lpmodel.cross_check(model.objective, backends=backends, **model.keywords)
    print(f"{name}: {check.verdict}", flush=True)
    return Sum(name, model.description, model.formula, check)


def main(argv: list[str]) -> int:
    parser = _parser()
    arguments = parser.parse_args(argv)
    if missing := [name for name in ("matplotlib", "statsmodels") if importlib.util.find_spec(name) is None]:
        parser.error(f"the report needs {' and '.join(missing)}: pip install {' '.join(missing)}")
    try:
        arguments.output.mkdir(parents=True, exist_ok=True)
        names = dict.fromkeys(arguments.problems)
        sections = [_section(name, arguments.powers, arguments.backends) for name in names if name in DATASETS]
        sums = [_sum(name, arguments.backends) for name in names if name in MODELS]
        report = Report(sections, sums)
        save(compose(report), [arguments.output / f"validation.{suffix}" for suffix in ("json", "md", "html")])
    except (OSError, lpmodel.InputError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    for finding in report.failures:
        print(f"FAILED {finding}", file=sys.stderr)
    print(f"{headline(report)} See {arguments.output / 'validation.html'}")
    return 1 if report.failures else 0
