"""What the commands print: a table for people, or JSON for programs."""

import json
import math
from collections.abc import Sequence
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from ..inference import Summary
from ..inference.regression import ROUNDING
from ..result import Result, Solution
from ..text import aligned
from .dataset import Dataset, describe_missing
from .models import Fit, Model
from .tables import Table

_MOST_TERMS = 60
# Fitted values that are out of order by less than this share of the residuals differ only by the solver's tolerance.
_TOUCHING = 1e-6


def heading(data: Dataset, p: float, quantiles: Sequence[float], chosen: bool) -> str:
    text = f"{data.y.name} at p = " + (f"{p:.3g} (chosen by maximum likelihood)" if chosen else f"{p:.10g}")
    if list(quantiles) != [0.5]:
        text += f", quantile {quantiles[0]}" if len(quantiles) == 1 else f", {len(quantiles)} quantiles"
    text += f", {_rows(len(data.rows))}"
    if data.weights:
        text += f" weighted by {data.weights.name}"
    if data.cluster:
        text += f" in {len(data.cluster.levels):,} clusters by {data.cluster.name}"
    if data.dropped:
        text += f"\ndropped {_rows(data.dropped)} with a missing value ({describe_missing(data.missing)})"
    return text


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * (count != 1)}"


def power(p: float) -> float | str:
    """JSON has no infinity."""
    return "inf" if p == math.inf else float(p)


def origins(data: Dataset) -> dict[str, str]:
    """For each predictor of dates, the date from which its days are counted."""
    earliest = {column.name: column.values.min() for column in data.predictors if column.kind == "date"}
    return {name: str(np.datetime_as_string(date, unit="auto")) for name, date in earliest.items()}


def cautions(fits: Sequence[Fit], selected: bool) -> list[str]:
    """What a reader of the coefficients must know. If a lasso has `selected` terms, the rank only counts those."""
    notes, rank, count = [], fits[0].result.rank, len(fits[0].coef)
    if rank < count and not selected:
        notes.append(
            f"the data determine only {rank:,} of the {count:,} coefficients, because terms repeat "
            "one another or rows are too few; other coefficients may fit as well"
        )
    if not all(fit.precise for fit in fits):
        notes.append(
            "the coefficients of the powers cannot reproduce this fit in double precision; "
            "use the fitted values of --output, or the Chebyshev form in --json"
        )
    return notes


def crossings(data: Dataset, fits: Sequence[Fit]) -> list[str]:
    """A note if a lower quantile is fitted above a higher one."""
    crossed = np.zeros(len(data.rows), dtype=bool)
    for lower, upper in pairwise(fit.result.residuals for fit in sorted(fits, key=lambda fit: fit.quantile)):
        crossed |= upper - lower > _TOUCHING * np.abs(lower).mean() + ROUNDING * np.abs(data.y.values)
    count = np.count_nonzero(crossed & (data.weights.values > 0) if data.weights else crossed)
    return [f"the quantiles cross on {_rows(int(count))}; --noncrossing keeps them in order"] if count else []


def fit_table(data: Dataset, model: Model, fits: Sequence[Fit], summaries: Sequence[Summary], chosen: bool) -> str:
    several = len(fits) > 1
    titles = [f"quantile {fit.quantile}" if several else "coefficient" for fit in fits]
    columns = [[title, *_printed(fit)] for title, fit in zip(titles, fits, strict=True)]
    shared = [note for first in summaries[:1] for note in first.notes if all(note in s.notes for s in summaries)]
    blocks = [heading(data, fits[0].result.p, [fit.quantile for fit in fits], chosen)]
    if summaries:
        for column, summary in zip(columns, summaries, strict=True):
            rows = [[row[0], coef, *row[2:]] for row, coef in zip(summary.rows(p_values=True), column, strict=True)]
            blocks.append("\n".join([_terms(rows), *(note for note in summary.notes if note not in shared)]))
    else:
        blocks.append(_terms(list(zip(["term", *model.names], *columns, strict=True))))
    legend = [f"{name} is in days since {origin}." for name, origin in origins(data).items()]
    legend += [f"{column.name} is in minutes." for column in (data.y, *data.predictors) if column.kind == "time"]
    legend += [f"{name} is relative to {level}." for name, level in model.baselines.items()]
    blocks.append("\n".join([*legend, *shared]))
    if several:
        blocks.append("\n".join(_one_line(title, fit.result) for title, fit in zip(titles, fits, strict=True)))
    else:
        blocks.append(f"residual norm  {fits[0].result.norm:.10g}\nstatus         {_status(fits[0].result)}")
    return "\n\n".join(filter(None, blocks))


def _printed(fit: Fit) -> list[str]:
    digits = fit.digits
    return [f"{coef + 0:.{digits}g}" for coef in fit.coef]


def _terms(rows: Sequence[Sequence[str]]) -> str:
    more = len(rows) - 1 - _MOST_TERMS
    return aligned(rows[: _MOST_TERMS + 1]) + (
        f"\n... and {more:,} more terms; --json has them all" if more > 0 else ""
    )


def _one_line(title: str, result: Result) -> str:
    return f"{title}: residual norm {result.norm:.10g}, {_status(result)}"


def _status(result: Result) -> str:
    verdict = "proven" if result.success else "NOT proven"
    text = f"{result.status} ({verdict}; gap {result.gap:.1e}, backend {result.backend})"
    return text if result.success else f"{text}\n{result.message}"


def _solve_record(result: Result | Solution) -> dict[str, Any]:
    """A sum of terms has an objective, but no norm and no rank."""
    fields = ("norm", "objective", "gap", "status", "message", "backend", "iterations", "rank")
    return {field: getattr(result, field, None) for field in fields}


def _data_record(data: Dataset, p: float, notes: list[str]) -> dict[str, Any]:
    return {"p": power(p), "rows": len(data.rows), "dropped": data.dropped, "notes": notes}


def fit_record(
    data: Dataset, model: Model, fits: Sequence[Fit], summaries: Sequence[Summary], notes: list[str]
) -> dict[str, Any]:
    records = [_one_fit_record(model, fit, summary) for fit, summary in zip_longest(fits, summaries)]
    worst = min(fits, key=lambda fit: fit.result.success).result
    record = records[0] if len(fits) == 1 else {"fits": records, "status": worst.status}
    record |= _data_record(data, worst.p, notes)
    return record | {"date_origins": origins(data), "baselines": model.baselines}


def _one_fit_record(model: Model, fit: Fit, summary: Summary | None) -> dict[str, Any]:
    def by_name(values: np.ndarray) -> dict[str, Any]:
        return dict(zip(model.names, values.tolist(), strict=True))

    record = {"coefficients": by_name(fit.coef), "quantile": fit.quantile} | _solve_record(fit.result)
    if fit.series is not None:
        record["chebyshev"] = {"domain": fit.series.domain.tolist(), "coefficients": fit.series.coef.tolist()}
    if summary:
        errors = {field: by_name(getattr(summary, field)) for field in ("std_error", "lower", "upper", "p_value")}
        record["errors"] = {"method": summary.method, "level": summary.level, "notes": list(summary.notes)} | errors
    return record


def check_record(data: Dataset, p: float, quantile: float, check: Any, notes: list[str]) -> dict[str, Any]:
    results = {name: _solve_record(result) | {"kkt": result.kkt._asdict()} for name, result in check.results.items()}
    record = {"verdict": check.verdict, "reasons": list(check.reasons), "results": results, "quantile": quantile}
    return record | _data_record(data, p, notes)


def prediction_record(
    response: str, quantiles: list[float], values: np.ndarray, table: Table, notes: list[str]
) -> dict[str, Any]:
    predictions = (values[0] if len(quantiles) == 1 else values.T).tolist()
    record = {"response": response, "quantiles": quantiles, "predictions": predictions}
    return record | {"lines": table.lines.tolist(), "notes": notes}


def saved_predictions(values: np.ndarray, path: Path) -> str:
    empty = int(np.isnan(values[0]).sum())
    return f"saved {_rows(values.shape[1])} in {path}" + (f", {empty:,} of them without a prediction" if empty else "")


def as_json(record: dict[str, Any]) -> str:
    return json.dumps(_standard(record), indent=2, allow_nan=False)


def _standard(value: Any) -> Any:
    """JSON has no NaN or infinity; null stands for both."""
    if isinstance(value, dict):
        return {key: _standard(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_standard(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
