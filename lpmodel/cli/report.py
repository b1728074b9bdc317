"""What the commands print: a table for people, or JSON for programs."""

import json
import math
from typing import Any

import numpy as np

from ..inference import Summary
from ..result import Result
from ..text import aligned
from .dataset import Dataset, describe_missing
from .models import Fit, Linear, Polynomial

_MOST_TERMS = 60


def heading(data: Dataset, p: float, chosen: bool) -> str:
    power = f"{p:.3g} (chosen by maximum likelihood)" if chosen else f"{p:.10g}"
    text = f"{data.y.name} at p = {power}, {_rows(len(data.rows))}"
    if data.weights:
        text += f" weighted by {data.weights.name}"
    if data.dropped:
        text += f"\ndropped {_rows(data.dropped)} with a missing value ({describe_missing(data.missing)})"
    return text


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * (count != 1)}"


def origins(data: Dataset) -> dict[str, str]:
    """For each predictor of dates, the date from which its days are counted."""
    earliest = {column.name: column.values.min() for column in data.predictors if column.is_date}
    return {name: str(np.datetime_as_string(date, unit="auto")) for name, date in earliest.items()}


def cautions(fit: Fit) -> list[str]:
    """What a reader of the coefficients must know."""
    notes = []
    if fit.result.rank < len(fit.coef):
        notes.append(
            f"the data determine only {fit.result.rank:,} of the {len(fit.coef):,} coefficients, because terms repeat "
            "one another or rows are too few; other coefficients may fit as well"
        )
    if not fit.precise:
        notes.append(
            "the coefficients of the powers cannot reproduce this fit in double precision; "
            "use the fitted values of --output, or the Chebyshev form in --json"
        )
    return notes


def fit_table(data: Dataset, model: Linear | Polynomial, fit: Fit, summary: Summary | None, chosen: bool) -> str:
    result = fit.result
    rows = summary.rows() if summary else [["term", "coefficient"], *([name, ""] for name in model.names)]
    digits = fit.digits
    for row, coef in zip(rows[1:], fit.coef, strict=True):
        row[1] = f"{coef + 0:.{digits}g}"
    lines = [heading(data, result.p, chosen), "", aligned(rows[: _MOST_TERMS + 1])]
    if len(model.names) > _MOST_TERMS:
        lines.append(f"... and {len(model.names) - _MOST_TERMS:,} more terms; --json has them all")
    legend = [f"{name} is in days since {origin}." for name, origin in origins(data).items()]
    legend += [f"{name} is relative to {level}." for name, level in model.baselines.items()]
    legend += summary.notes if summary else ()
    if legend:
        lines += ["", *legend]
    verdict = "proven" if result.success else "NOT proven"
    lines += ["", f"residual norm  {result.norm:.10g}"]
    lines.append(f"status         {result.status} ({verdict}; gap {result.gap:.1e}, backend {result.backend})")
    return "\n".join(lines if result.success else [*lines, result.message])


def _solve_record(result: Result) -> dict[str, Any]:
    fields = ("norm", "gap", "status", "message", "backend", "iterations", "rank")
    return {field: getattr(result, field) for field in fields}


def _data_record(data: Dataset, p: float, notes: list[str]) -> dict[str, Any]:
    return {"p": "inf" if p == math.inf else p, "rows": len(data.rows), "dropped": data.dropped, "notes": notes}


def fit_record(
    data: Dataset, model: Linear | Polynomial, fit: Fit, summary: Summary | None, notes: list[str]
) -> dict[str, Any]:
    def by_name(values: np.ndarray) -> dict[str, Any]:
        return dict(zip(model.names, values.tolist(), strict=True))

    record = {"coefficients": by_name(fit.coef)} | _solve_record(fit.result) | _data_record(data, fit.result.p, notes)
    record |= {"date_origins": origins(data), "baselines": model.baselines}
    if fit.series is not None:
        record["chebyshev"] = {"domain": fit.series.domain.tolist(), "coefficients": fit.series.coef.tolist()}
    if summary:
        record["errors"] = {"method": summary.method, "level": summary.level, "notes": list(summary.notes)}
        record["errors"] |= {field: by_name(getattr(summary, field)) for field in ("std_error", "lower", "upper")}
    return record


def check_record(data: Dataset, p: float, check: Any, notes: list[str]) -> dict[str, Any]:
    results = {name: _solve_record(result) | {"kkt": result.kkt._asdict()} for name, result in check.results.items()}
    return {"verdict": check.verdict, "reasons": list(check.reasons), "results": results} | _data_record(data, p, notes)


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
