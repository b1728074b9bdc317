"""The command line's grammar and help."""

import argparse
import math
import os
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from .. import __version__
from ..problem import inputs

_EXAMPLES = """examples:
  lpmodel fit houses.csv --y price --x area district -p 1
  lpmodel fit houses.csv --y price --quantile 0.1 0.5 0.9 --cluster street --save model.json
  lpmodel predict model.json new.csv
  lpmodel fit rates.xlsx --y rate --x date --degree 3 -p 1.5 --plot fit.png
  lpmodel check houses.csv --y price -p 1.5 --report check.html

exit status: 0 when proven, 1 when not, 2 for bad input"""
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMALS = {"point": ".", ".": ".", "comma": ",", ",": ","}
_FILE_HELP = "CSV, TSV, Excel or Parquet, compressed or not; - reads standard input"
_JSON_HELP = "print JSON in place of the table"
_DASHED_MARK = re.compile(r"-[\d.].*|-{3,}|-inf", re.IGNORECASE)


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    style: dict = {"epilog": _EXAMPLES, "formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    parser = argparse.ArgumentParser("lpmodel", description="Lp regression for any p, proven optimal.", **style)
    parser.add_argument("--version", action="version", version=f"lpmodel {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, purpose, add_own in (
        ("fit", "fit a model to a table", _add_fit),
        ("check", "fit it with several independent solvers and compare them", _add_check),
        ("predict", "apply a saved model to every row of a table", _add_predict),
    ):
        command = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.", **style)
        add_own(command)
        add = command.add_argument_group("reading the file (needed only when a message asks)").add_argument
        _add_reading(add)
        if name != "predict":
            add("--spellings", choices=("merge", "keep"), help="whether North, NORTH and North. are one category")
    arguments = parser.parse_args(_with_marks_shielded(sys.argv[1:] if argv is None else argv))
    if arguments.command != "predict":
        _settle(arguments, commands.choices[arguments.command].error)
    return arguments


def _with_marks_shielded(argv: Sequence[str]) -> list[str]:
    """argparse would take --- or -1e30 after --missing for a flag, but not if a space comes first."""
    shielded, flag = [], ""
    for before, word in zip(["", *argv], argv, strict=False):
        if flag == "--missing" and (_DASHED_MARK.fullmatch(word) or (before, word) == (flag, "--")):
            word = f" {word}"
        elif word.startswith("-") and word != "-":
            flag = word
        shielded.append(word)
    return shielded


def _settle(arguments: argparse.Namespace, refuse: Callable[[str], None]) -> None:
    """Fill in the defaults that depend on other flags, and refuse flags that do not go together."""
    quantiles = arguments.quantile
    if arguments.p is None and not quantiles:
        refuse("-p is required, such as -p 1 or -p 2, unless --quantile is given")
    if len(set(quantiles)) < len(quantiles):
        refuse("--quantile has a value twice")
    if arguments.command == "check" and len(quantiles) > 1:
        refuse("check takes one --quantile at a time")
    if arguments.noncrossing and len(quantiles) < 2:
        refuse("--noncrossing needs two or more values of --quantile")
    if arguments.p == "auto" and set(quantiles) - {0.5}:
        refuse("-p auto cannot go with --quantile: leave -p out for quantiles, or pass -p 2 for expectiles")
    if arguments.cluster is not None and arguments.method == "asymptotic":
        refuse("--method asymptotic assumes independent rows; with --cluster, use sandwich or bootstrap")
    arguments.p, arguments.quantile = arguments.p or 1.0, quantiles or [0.5]
    arguments.errors = arguments.errors or arguments.method is not None or arguments.cluster is not None


def _many(metavar: str) -> dict:
    return {"metavar": metavar, "nargs": "+", "action": "extend", "default": []}


def _add_model(command: argparse.ArgumentParser) -> Callable:
    """Returns the way to add the command's own flags."""
    command.add_argument("file", metavar="FILE", help=_FILE_HELP)
    add = command.add_argument_group("model").add_argument
    add("--y", "-y", metavar="COLUMN", required=True, help="the response")
    add("--x", "-x", **_many("COLUMN"), help="the predictors: numbers, dates or categories (default: all others)")
    add("-p", "--p", type=_power, help="1 resists outliers, 2 is least squares, inf is minimax; or auto")
    add("--quantile", **_many("Q"), type=_quantile, help="fit quantiles, such as 0.9; -p is then 1 by default")
    add("--no-intercept", dest="intercept", action="store_false", help="fit no constant term")
    add("--degree", metavar="N", type=_whole, help="fit a polynomial in the one predictor")
    add("--weights", metavar="COLUMN", help="how many times each row counts")
    add("--ridge", metavar="R", type=_penalty, default=0.0, help="penalise R times the sum of squared coefficients")
    add("--lasso", metavar="L", type=_penalty, default=0.0, help="penalise L times the sum of absolute coefficients")
    add("--positive", action="store_true", help="keep all coefficients but the intercept at or above zero")
    add("--categorical", **_many("COLUMN"), help="predictors whose numbers or dates are labels")
    add("--numeric", **_many("COLUMN"), help="predictors that are plain numbers, though they look like dates or labels")
    return command.add_argument_group("solving and results").add_argument


def _add_fit(command: argparse.ArgumentParser) -> None:
    add = _add_model(command)
    add("--noncrossing", action="store_true", help="keep several quantiles in order on every row")
    add("--backend", metavar="NAME", default="auto", help="the solver, such as specialized, clarabel or ipopt")
    add("--errors", action="store_true", help="add standard errors, 95%% confidence intervals and p-values")
    add("--method", choices=("asymptotic", "sandwich", "bootstrap"), help="the method of --errors, which it implies")
    add("--cluster", metavar="COLUMN", help="rows with the same label may be correlated; implies --errors")
    add("--json", action="store_true", help=_JSON_HELP)
    add("--output", "-o", metavar="FILE", type=Path, help="save fitted values and residuals (csv, tsv, xlsx, parquet)")
    add("--plot", metavar="FILE", type=Path, help="save a picture of the fit (png, svg, pdf)")
    add("--save", metavar="MODEL.json", type=Path, help="save the model, for lpmodel predict")


def _add_check(command: argparse.ArgumentParser) -> None:
    add = _add_model(command)
    add("--backend", **_many("NAME"), help="the solvers (default: specialized, clarabel and, if installed, ipopt)")
    add("--json", action="store_true", help=_JSON_HELP)
    add("--report", metavar="FILE", type=Path, help="save a report of the comparison (html, md, json)")
    command.set_defaults(noncrossing=False, errors=False, method=None, cluster=None, output=None)


def _add_predict(command: argparse.ArgumentParser) -> None:
    command.add_argument("model", metavar="MODEL.json", help="saved by lpmodel fit --save")
    command.add_argument("file", metavar="FILE", help=_FILE_HELP)
    add = command.add_argument_group("results").add_argument
    add("--output", "-o", metavar="FILE", type=Path, help="save the table (csv, tsv, xlsx, parquet), and not print it")
    add("--json", action="store_true", help=_JSON_HELP)
    add("--unseen", choices=("error", "missing"), default="error", help="what a new category gives (default: error)")


def _add_reading(add: Callable) -> None:
    add("--sheet", metavar="NAME", help="the workbook's sheet")
    add("--header", metavar="LINE", type=_whole, help="the line with the names; with 0 the columns are named 1, 2, ...")
    add("--row-names", action="store_true", help="each row begins with a field that the header does not name")
    add("--skip", **_many("LINE"), type=_lines, help="lines to leave out, such as 7 or 1-60")
    add("--delimiter", metavar="CHAR", type=_delimiter, help="the field separator: a character, tab or space")
    add("--encoding", metavar="NAME", help="such as utf-8, cp1252 or gbk")
    add("--decimal", metavar="{point,comma}", type=_decimal, help="the decimal mark")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="the order of day, month and year")
    add("--missing", **_many("TEXT"), type=str.strip, help="more marks of a missing value, such as ? or -999")
    add("--flags", **_many("TEXT"), help="more status flags to ignore after a number, such as the E of 12.5E")
    add("--keep-totals", action="store_true", help="take rows that look like totals for data")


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


def _quantile(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < 1:
            return float(text)
    advice = ". Put FILE before --quantile" if os.path.isfile(text) else ""
    raise argparse.ArgumentTypeError(f"must be a number strictly between 0 and 1, such as 0.9, not {text!r}{advice}")


def _penalty(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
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
