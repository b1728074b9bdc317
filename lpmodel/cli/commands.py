"""`lpmodel fit` and `lpmodel check`. Each returns its report, and whether the answer is proven."""

import sys
import warnings
from argparse import Namespace
from dataclasses import replace
from typing import Any

import lpmodel

from ..checking import installed_backends
from ..errors import ConvergenceWarning, InputError
from ..files import Transaction
from ..inference import Summary, choose_power, summarize
from ..reporting.formats import save
from ..reporting.report import Entry, compose
from . import models, report, saving
from .console import Progress, say
from .dataset import Dataset, load
from .models import Fit, Linear, Polynomial

_RESAMPLES = 200


def run(arguments: Namespace) -> bool:
    notes: list[str] = []
    try:
        with Progress(sys.stderr) as progress, warnings.catch_warnings(record=True) as caught:
            # The report gives the status in full.
            warnings.simplefilter("ignore", ConvergenceWarning)
            text, proven = (_fit if arguments.command == "fit" else _check)(arguments, notes, progress)
        notes += [str(warning.message) for warning in caught]
    finally:
        # What was assumed about the file often explains an error too.
        for note in dict.fromkeys(notes):
            say(f"note: {note}", sys.stderr)
    say(text, sys.stdout)
    return proven


def _prepare(arguments: Namespace, notes: list[str], progress: Progress) -> tuple[Dataset, Linear | Polynomial, float]:
    progress.update("reading the file")
    data = load(arguments, notes)
    model = models.build(data, arguments)
    if arguments.p != "auto":
        return data, model, arguments.p
    progress.update("choosing p")
    return data, model, choose_power(model.well_conditioned()).best


def _fit(arguments: Namespace, notes: list[str], progress: Progress) -> tuple[str, bool]:
    saving.check_targets(arguments.file, arguments.output, arguments.plot)
    data, model, p = _prepare(arguments, notes, progress)
    progress.update(f"fitting {len(data.rows):,} rows")

    def watch(record: Any) -> None:
        progress.update(f"fitting {len(data.rows):,} rows: iteration {record.iteration}, gap {record.gap:.0e}")

    fit = model.fit(p, arguments.backend, callback=watch if progress.visible else None)
    notes += report.cautions(fit)
    summary = _summary(model, fit, notes, progress) if arguments.errors else None
    with Transaction() as files:
        if arguments.output:
            from .output import write_table

            progress.update("saving the table")
            write_table(files.open(arguments.output), arguments.output.suffix.lower(), data, fit.result)
        if arguments.plot:
            from .figure import write_figure

            progress.update("fitting other powers for the plot")
            write_figure(files.open(arguments.plot), arguments.plot.suffix.lower(), data, model, fit, notes)
    if arguments.json:
        return report.as_json(report.fit_record(data, model, fit, summary, notes)), fit.result.success
    return report.fit_table(data, model, fit, summary, chosen=arguments.p == "auto"), fit.result.success


def _summary(model: Linear | Polynomial, fit: Fit, notes: list[str], progress: Progress) -> Summary | None:
    if not fit.precise:
        notes.append("no standard errors, because the coefficients of the powers are themselves imprecise")
        return None
    return summarize(
        model.regression(),
        replace(fit.result, x=fit.coef),
        resamples=_RESAMPLES,
        progress=lambda done: progress.update(f"bootstrap: {done} of {_RESAMPLES}"),
    )


def _check(arguments: Namespace, notes: list[str], progress: Progress) -> tuple[str, bool]:
    saving.check_targets(arguments.file, report=arguments.report)
    data, model, p = _prepare(arguments, notes, progress)
    backends, absent = (arguments.backend, []) if arguments.backend else installed_backends()
    notes += absent
    progress.update(f"fitting {len(data.rows):,} rows with {', '.join(backends)}")
    regression = model.well_conditioned()
    check = lpmodel.cross_check(regression.A, regression.b, p, backends, **regression.problem())
    heading = report.heading(data, p, chosen=arguments.p == "auto")
    text = report.as_json(report.check_record(data, p, check, notes)) if arguments.json else f"{heading}\n\n{check}"
    if arguments.report:
        progress.update("saving the report")
        name, *dropped = heading.rsplit("\n", maxsplit=bool(data.dropped))
        entry = Entry(name, check.to_dict(), "standard input" if arguments.file == "-" else arguments.file)
        try:
            save(compose([entry], [*dropped, *dict.fromkeys(notes)]), [arguments.report])
        except (InputError, OSError):
            say(text, sys.stdout)  # the solving may have taken long
            raise
    return text, check.agree
