"""The command line's grammar and help."""

import argparse
import math
from collections.abc import Callable, Sequence
from pathlib import Path

from .. import __version__
from ..problem import inputs

_EXAMPLES = """examples:
  lpmodel fit houses.csv --y price --x area district -p 1
  lpmodel fit rates.xlsx --y rate --x date --degree 3 -p 1.5 --plot fit.png
  lpmodel check houses.csv --y price -p 1.5 --report check.html

exit status: 0 when proven, 1 when not, 2 for bad input"""
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMALS = {"point": ".", ".": ".", "comma": ",", ",": ","}


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    style: dict = {"epilog": _EXAMPLES, "formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    parser = argparse.ArgumentParser("lpmodel", description="Lp regression for any p, proven optimal.", **style)
    parser.add_argument("--version", action="version", version=f"lpmodel {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, purpose, add_own in (
        ("fit", "fit a model to a table", _add_fit),
        ("check", "fit it with several independent solvers and compare them", _add_check),
    ):
        command = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.", **style)
        command.add_argument("file", metavar="FILE", help="CSV, TSV, Excel or Parquet; - reads standard input")
        _add_model(command.add_argument_group("model").add_argument)
        add_own(command.add_argument_group("solving and results").add_argument)
        _add_reading(command.add_argument_group("reading the file (needed only when a message asks)").add_argument)
    return parser.parse_args(argv)


def _many(metavar: str) -> dict:
    return {"metavar": metavar, "nargs": "+", "action": "extend", "default": []}


def _add_model(add: Callable) -> None:
    add("--y", "-y", metavar="COLUMN", required=True, help="the response")
    add("--x", "-x", **_many("COLUMN"), help="the predictors: numbers, dates or categories (default: all others)")
    add("-p", "--p", type=_power, required=True, help="1 resists outliers, 2 is least squares, inf is minimax; or auto")
    add("--no-intercept", dest="intercept", action="store_false", help="fit no constant term")
    add("--degree", metavar="N", type=_whole, help="fit a polynomial in the one predictor")
    add("--weights", metavar="COLUMN", help="how many times each row counts")
    add("--ridge", metavar="R", type=_ridge, default=0.0, help="penalise R times the sum of squared coefficients")
    add("--positive", action="store_true", help="keep all coefficients but the intercept at or above zero")
    add("--categorical", **_many("COLUMN"), help="predictors whose numbers or dates are labels")


def _add_fit(add: Callable) -> None:
    add("--backend", metavar="NAME", default="auto", help="the solver, such as specialized, clarabel or ipopt")
    add("--errors", action="store_true", help="add standard errors and 95%% confidence intervals")
    add("--json", action="store_true", help="print JSON in place of the table")
    add("--output", "-o", metavar="FILE", type=Path, help="save fitted values and residuals (csv, tsv, xlsx, parquet)")
    add("--plot", metavar="FILE", type=Path, help="save a picture of the fit (png, svg, pdf)")


def _add_check(add: Callable) -> None:
    add("--backend", **_many("NAME"), help="the solvers (default: specialized, clarabel and, if installed, ipopt)")
    add("--json", action="store_true", help="print JSON in place of the table")
    add("--report", metavar="FILE", type=Path, help="save a report of the comparison (html, md, json)")


def _add_reading(add: Callable) -> None:
    add("--sheet", metavar="NAME", help="the workbook's sheet")
    add("--header", metavar="LINE", type=_whole, help="the line with the names; with 0 the columns are named 1, 2, ...")
    add("--skip", **_many("LINE"), type=_lines, help="lines to leave out, such as 7 or 1-60")
    add("--delimiter", metavar="CHAR", type=_delimiter, help="the field separator: a character, tab or space")
    add("--encoding", metavar="NAME", help="such as utf-8, cp1252 or gbk")
    add("--decimal", metavar="{point,comma}", type=_decimal, help="the decimal mark")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="the order of day, month and year")
    add("--missing", **_many("TEXT"), help="more marks of a missing value, such as ? or -999")
    add("--spellings", choices=("merge", "keep"), help="whether North, NORTH and North. are one category")


def _power(text: str) -> float | str:
    word = text.strip().lower()
    try:
        return word if word == "auto" else inputs.power(word if word == "∞" else float(word))
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a number of at least 1, inf or auto, not {text!r}") from None


def _whole(text: str) -> int:
    if not text.isdecimal() or len(text) > 18:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 0, not {text!r}")
    return int(text)


def _lines(text: str) -> range:
    first, dash, last = text.partition("-")
    lines = range(_whole(first), _whole(last if dash else first) + 1)
    if not lines:
        raise argparse.ArgumentTypeError(f"must run from a lower line to a higher one, not {text!r}")
    return lines


def _ridge(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a number of at least 0, not {text!r}")


def _delimiter(text: str) -> str:
    delimiter = _DELIMITERS.get(text.lower(), text)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise argparse.ArgumentTypeError(f"must be one character, tab or space, not {text!r}")
    return delimiter


def _decimal(text: str) -> str:
    if text not in _DECIMALS:
        raise argparse.ArgumentTypeError(f"must be point or comma, not {text!r}")
    return _DECIMALS[text]
