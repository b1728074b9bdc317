"""python -m validation: what it writes, and each way in which it must fail."""

import dataclasses
import json
import re

import numpy as np
import pytest

import lpmodel
from lpmodel import fitting, minimizing
from validation.__main__ import main
from validation.datasets import DATASETS, MODELS
from validation.report.command import BACKENDS, POWERS
from validation.report.known_misses import KNOWN_MISSES


def run(folder, *options):
    small = ["--problems", "stackloss", "--powers", "1", "--backends", "specialized", "clarabel"]
    code = main(["--output", str(folder), *small, *options])
    texts = [(folder / f"validation.{suffix}").read_text(encoding="utf-8") for suffix in ("json", "md", "html")]
    return code, json.loads(texts[0]), *texts[1:]


def test_a_passing_report(tmp_path):
    code, document, markdown, page = run(tmp_path / "new", "--powers", "1", "inf")
    assert (code, document["passed"], document["failures"]) == (0, True, [])
    first, last = document["problems"][0]["checks"]
    # Brownlee's data have the least absolute deviations 42.08116 (14518/345).
    assert first["results"]["clarabel"]["norm"] == pytest.approx(14518 / 345, rel=1e-8)
    assert (last["p"], last["verdict"]) == ("inf", "agree")
    assert "Passed: 2 of 2" in markdown
    assert "| clarabel | 2 of 2 |" in markdown
    assert page.count('src="data:image/svg+xml') == 2
    assert not re.search(r'(src|href)="(?!data:|#)', page)


def test_sums_of_terms_are_in_all_three_files(tmp_path):
    from sklearn.linear_model import QuantileRegressor

    code, document, markdown, page = run(tmp_path, "--problems", "engel-quantile", "stackloss", "nile-steps")
    assert (code, [problem["name"] for problem in document["problems"]]) == (0, ["stackloss"])
    quantile, steps = document["sums"]
    data = DATASETS["engel"]()
    r = data.b - QuantileRegressor(quantile=0.9, alpha=0, fit_intercept=False).fit(data.A, data.b).predict(data.A)
    assert quantile["results"]["clarabel"]["objective"] == pytest.approx(np.maximum(1.8 * r, -0.2 * r).sum(), rel=1e-7)
    assert (steps["verdict"], steps["formula"][-6:]) == ("agree", "<= 300")
    assert "Passed: 3 of 3" in markdown
    assert "| nile-steps |" in markdown
    assert "&lt;= 300" in page
    assert page.count('src="data:image/svg+xml') == 3
    assert set(re.findall(r'href="#(.*?)"', page)) == set(re.findall(r'id="(.*?)"', page))


def test_the_keys_that_programs_read(tmp_path):
    document = run(tmp_path)[1]
    assert set(document) >= {"passed", "environment", "failures", "known_misses", "problems"}
    (problem,) = document["problems"]
    assert set(problem) >= {"name", "description", "shape", "checks"}
    assert set(problem["checks"][0]) >= {"p", "verdict", "results", "errors"}
    figures = {"status", "norm", "distance", "gap", "seconds", "kkt", "iterations"}
    assert set(problem["checks"][0]["results"]["clarabel"]) >= figures


def test_an_unproven_sum_fails_the_report_unless_excused(tmp_path, monkeypatch):
    honest = minimizing.minimize

    def minimize(objective, backend, **keywords):
        solution = honest(objective, backend, **keywords)
        return unproven(solution) if backend == "clarabel" else solution

    monkeypatch.setattr(minimizing, "minimize", minimize)
    code, document, markdown, page = run(tmp_path, "--problems", "crime-lasso")
    assert (code, document["problems"], document["failures"][0]["p"]) == (1, [], None)
    assert all("crime-lasso: clarabel is not proven" in text for text in (markdown, page))
    monkeypatch.setitem(KNOWN_MISSES, ("crime-lasso", None, "clarabel"), "It stalls here.")
    assert run(tmp_path, "--problems", "crime-lasso")[0] == 0


def wrong(result):
    data, x = DATASETS["stackloss"](), result.x + 1e-3
    return dataclasses.replace(result, x=x, norm=np.abs(data.b - data.A @ x).sum())


def unproven(result):
    return dataclasses.replace(result, status=lpmodel.Status.INACCURATE, gap=np.inf)


def kkt(value):
    return lambda result: dataclasses.replace(result, kkt=result.kkt._replace(stationarity=value))


def absent(result):
    raise lpmodel.BackendUnavailableError("<script>no | such *package*</script>")


def inject(monkeypatch, victim, change):
    honest = fitting.fit

    def fit(A, b, p, backend, **keywords):
        result = honest(A, b, p, backend, **keywords)
        return change(result) if backend == victim else result

    monkeypatch.setattr(fitting, "fit", fit)


@pytest.mark.parametrize(
    ("backend", "change", "words", "excusable"),
    [
        ("clarabel", wrong, "the backends disagree", False),
        ("specialized", unproven, "specialized is not proven", False),
        ("specialized", kkt(2e-6), "stationarity 2.0e-06", False),
        ("clarabel", absent, "clarabel did not run", False),
        ("clarabel", unproven, "clarabel is not proven", True),
        ("clarabel", kkt(2e-6), "stationarity 2.0e-06", True),
        ("clarabel", kkt(np.nan), "stationarity nan", True),
    ],
)
def test_each_fault_fails_the_report_unless_excused(tmp_path, monkeypatch, backend, change, words, excusable):
    inject(monkeypatch, backend, change)
    monkeypatch.setitem(KNOWN_MISSES, ("stackloss", 2.0, backend), "Another fit's excuse.")
    code, document, markdown, page = run(tmp_path)
    assert (code, document["passed"]) == (1, False)
    assert all(words in text for text in (document["failures"][0]["complaint"], markdown, page))

    monkeypatch.setitem(KNOWN_MISSES, ("stackloss", 1.0, backend), "It stalls here.")
    code, document, markdown, page = run(tmp_path)
    assert code == (0 if excusable else 1)
    assert ("It stalls here." in markdown and "It stalls here." in page) == excusable


def test_a_solvers_message_stays_text(tmp_path, monkeypatch):
    inject(monkeypatch, "clarabel", absent)
    _, _, markdown, page = run(tmp_path)
    assert "&lt;script&gt;no | such" in page
    assert r"\<script\>no \| such \*package\*" in markdown


def test_known_misses_are_few_and_name_real_fits():
    assert len(KNOWN_MISSES) <= 10
    for name, p, backend in KNOWN_MISSES:
        assert name in MODELS if p is None else name in DATASETS and p in POWERS
        assert backend in set(BACKENDS) - {"specialized"}


@pytest.mark.parametrize(
    ("options", "words"),
    [(["nonesuch"], "no command"), (["--powers", "0.5"], "at least 1"), (["--output", "taken"], "taken")],
)
def test_bad_arguments(tmp_path, monkeypatch, capsys, options, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").write_text("mine")
    assert main(options) == 2
    assert words in capsys.readouterr().err
    assert (tmp_path / "taken").read_text() == "mine"
