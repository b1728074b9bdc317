"""`lpmodel fit`, `check` and `predict`. Each returns its report, and whether the answer is proven."""

import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import lpmodel

from ..errors import ConvergenceWarning, InputError
from ..files import Transaction
from ..inference import Summary, choose_power, summarize
from . import model_file, models, output, prediction, report, saving, source
from .console import Progress, say
from .dataset import Dataset, load
from .models import Fit, Model

_RESAMPLES = 200


def run(arguments: Namespace) -> bool:
    notes: list[str] = []
    command = {"fit": _fit, "check": _check, "predict": _predict}[arguments.command]
    try:
        with Progress(sys.stderr) as progress, warnings.catch_warnings(record=True) as caught:
            # The report gives the status in full.
            warnings.simplefilter("ignore", ConvergenceWarning)
            text, proven = command(arguments, notes, progress)
        notes += [str(warning.message) for warning in caught]
    finally:
        # What was assumed about the file often explains an error too.
        for note in dict.fromkeys(notes):
            say(f"note: {note}", sys.stderr)
    say(text, sys.stdout)
    return proven


def _prepare(arguments: Namespace, notes: list[str], progress: Progress) -> tuple[Dataset, Model, float]:
    data = load(arguments, notes, progress.update)
    model = models.build(data, arguments)
    if arguments.p != "auto":
        return data, model, arguments.p
    progress.update("choosing p")
    profile = choose_power(regression := model.well_conditioned())
    notes += filter(None, [profile.caution(regression)])
    return data, model, profile.best


def _fit(arguments: Namespace, notes: list[str], progress: Progress) -> tuple[str, bool]:
    saving.check_targets([arguments.file], output=arguments.output, plot=arguments.plot, save=arguments.save)
    data, model, p = _prepare(arguments, notes, progress)
    progress.update(f"fitting {len(data.rows):,} rows")

    def watch(record: Any) -> None:
        progress.update(f"fitting {len(data.rows):,} rows: iteration {record.iteration}, gap {record.gap:.0e}")

    options = {"callback": watch} if progress.visible else {}
    fits = model.fit(p, arguments.quantile, arguments.backend, arguments.noncrossing, **options)
    notes += report.cautions(fits, selected=arguments.lasso > 0)
    if not arguments.noncrossing:
        notes += report.crossings(data, fits)
    summaries = _summaries(data, model, fits, arguments.method, notes, progress) if arguments.errors else []
    with Transaction() as files:
        if arguments.save:
            files.open(arguments.save).write(model_file.encode(prediction.saved(data, model, fits)))
        if arguments.output:
            progress.update("saving the table")
            output.write_table(files.open(arguments.output), arguments.output.suffix.lower(), output.fitted(data, fits))
        if arguments.plot:
            from . import figure

            progress.update("drawing the plot")
            file, suffix = files.open(arguments.plot), arguments.plot.suffix.lower()
            if len(fits) == 1:
                figure.write_figure(file, suffix, data, model, fits[0], notes)
            else:
                bands = summaries or _summaries(data, model, fits, "sandwich", notes, progress)
                figure.write_quantiles(file, suffix, bands, notes)
    proven = all(fit.result.success for fit in fits)
    if arguments.json:
        return report.as_json(report.fit_record(data, model, fits, summaries, notes)), proven
    return report.fit_table(data, model, fits, summaries, chosen=arguments.p == "auto"), proven


def _summaries(
    data: Dataset, model: Model, fits: Sequence[Fit], method: str | None, notes: list[str], progress: Progress
) -> list[Summary]:
    """One for each fit, or none."""
    if not all(fit.precise for fit in fits):
        notes.append("no standard errors, because the coefficients of the powers are themselves imprecise")
        return []
    regression, summaries = model.regression(), []
    for fit in fits:
        progress.update("estimating standard errors")
        summary = summarize(
            replace(regression, quantile=fit.quantile),
            replace(fit.result, x=fit.coef),
            resamples=_RESAMPLES,
            progress=lambda done: progress.update(f"bootstrap: {done} of {_RESAMPLES}"),
            method=method,
            cluster=data.cluster.values if data.cluster else None,
        )
        in_flags = (re.sub(r'method="(\w+)"', r"--method \1", note) for note in summary.notes)
        summaries.append(replace(summary, notes=tuple(in_flags)))
    return summaries


def _check(arguments: Namespace, notes: list[str], progress: Progress) -> tuple[str, bool]:
    # Loaded only here, since they would slow the start of every fit.
    from ..checking.comparison import installed_backends
    from ..checking.reporting.formats import save
    from ..checking.reporting.report import Entry, compose

    saving.check_targets([arguments.file], report=arguments.report)
    data, model, p = _prepare(arguments, notes, progress)
    backends, absent = (arguments.backend, []) if arguments.backend else installed_backends()
    notes += absent
    progress.update(f"fitting {len(data.rows):,} rows with {', '.join(backends)}")
    (quantile,) = arguments.quantile
    regression = replace(model.well_conditioned(), quantile=quantile)
    if arguments.lasso:
        check = lpmodel.cross_check(regression.objective(p), backends=backends, bounds=regression.bounds())
    else:
        check = lpmodel.cross_check(regression.A, regression.b, p, backends, **regression.problem())
    heading = report.heading(data, p, [quantile], chosen=arguments.p == "auto")
    text = f"{heading}\n\n{check}"
    if arguments.json:
        text = report.as_json(report.check_record(data, p, quantile, check, notes))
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


def _predict(arguments: Namespace, notes: list[str], progress: Progress) -> tuple[str, bool]:
    saving.check_targets([arguments.file, arguments.model], output=arguments.output)
    model = model_file.load(arguments.model)
    reading = source.reading_of(arguments, (each.name for each in model.predictors), notes, progress.update)
    reading = prediction.as_in_the_fit(reading, model)
    table = source.open_table(arguments.file, reading)
    columns = prediction.read_predictors(model, table, reading)
    source.require_rows(table)
    values = prediction.predict(model, list(columns.values()), table, arguments.unseen, notes)
    if not (proven := all(fit.proven for fit in model.fits)):
        notes.append("the model's fit was NOT proven optimal")
    quantiles = [fit.quantile for fit in model.fits]
    added = output.by_quantile("predicted", quantiles, list(values))
    results = output.Results(table, reading, np.arange(len(table.lines)), columns, added)
    progress.update("writing the predictions")
    if arguments.output:
        with Transaction() as files:
            output.write_table(files.open(arguments.output), arguments.output.suffix.lower(), results)
    if arguments.json:
        return report.as_json(report.prediction_record(model.response, quantiles, values, table, notes)), proven
    return report.saved_predictions(values, arguments.output) if arguments.output else output.as_csv(results), proven
