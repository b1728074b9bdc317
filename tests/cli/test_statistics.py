"""Quantiles, the lasso and robust standard errors, from the command line."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Lasso, QuantileRegressor
from statsmodels.formula.api import ols

from lpmodel.inference import uncertainty

ROWS = 60


@pytest.fixture
def frame():
    rng = np.random.default_rng(3)
    x, z, firm = rng.uniform(0, 4, ROWS), rng.normal(size=ROWS), np.arange(ROWS) % 12
    frame = pd.DataFrame({"x": x, "z": z, "firm": firm, "y": 1 + 2 * x + x * rng.normal(size=ROWS) + np.sin(firm)})
    frame.to_csv("data.csv", index=False)
    return frame


def assert_as(record, reference):
    np.testing.assert_allclose(
        list(record["coefficients"].values()), [reference.intercept_, *reference.coef_], atol=1e-4
    )


def test_a_quantile_means_quantile_regression(frame, fitted, run):
    record = fitted("data.csv", "--y y --x x --quantile 0.83")
    assert (record["p"], record["quantile"]) == (1, 0.83)
    assert_as(record, QuantileRegressor(quantile=0.83, alpha=0).fit(frame[["x"]], frame.y))
    assert "y at p = 2, quantile 0.83, 60 rows" in run("data.csv", "--y y --x x --quantile 0.83 -p 2")[1]


def test_several_quantiles_keep_their_order(frame, fitted, run):
    record = fitted("data.csv", "--y y --x x --quantile 0.83 0.21 -o out.csv --plot out.svg")
    for fit, quantile in zip(record["fits"], [0.83, 0.21], strict=True):
        reference = QuantileRegressor(quantile=quantile, alpha=0).fit(frame[["x"]], frame.y)
        assert_as(fit, reference)
        np.testing.assert_allclose(pd.read_csv("out.csv")[f"fitted_{quantile}"], reference.predict(frame[["x"]]), 1e-5)
    assert "95% band" in Path("out.svg").read_text(encoding="utf-8")
    for flags, headings in (("", 1), ("--method sandwich", 2)):
        out = run("data.csv", f"--y y --x x --quantile 0.83 0.21 {flags}")[1]
        assert (out.count("\nterm "), out.count("(proven;")) == (headings, 2)


@pytest.mark.parametrize("model", ["--x x z", "--x x --degree 4", "--x x --degree 4 --no-intercept"])
def test_crossing_is_reported_and_can_be_prevented(frame, fitted, model):
    flags = f"--y y {model} --quantile 0.4 0.45 0.5 0.55"
    assert "--noncrossing" in fitted("data.csv", flags)["notes"][0]
    fitted("data.csv", f"{flags} --noncrossing -o out.csv")
    assert np.diff(pd.read_csv("out.csv").filter(like="fitted")).min() > -1e-7


def test_the_lasso(frame, fitted):
    record = fitted("data.csv", "--y y --x x z -p 2 --lasso 60")
    assert_as(record, Lasso(60 / (2 * ROWS), tol=1e-10).fit(frame[["x", "z"]], frame.y))
    assert (record["coefficients"]["z"], record["notes"]) == (0, [])
    powers = np.c_[frame.x, frame.x**2]
    reference = QuantileRegressor(quantile=0.83, alpha=3 / (2 * ROWS)).fit(powers, frame.y)
    assert_as(fitted("data.csv", "--y y --x x --degree 2 --quantile 0.83 --lasso 3"), reference)


def test_clusters_give_errors_and_are_no_predictor(frame, fitted, run):
    reference = ols("y ~ x + z", frame).fit(cov_type="cluster", cov_kwds={"groups": frame.firm}, use_t=True)
    errors = fitted("data.csv", "--y y -p 2 --cluster firm")["errors"]
    assert errors["method"] == "sandwich"
    np.testing.assert_allclose(list(errors["std_error"].values()), reference.bse, rtol=0.1)
    np.testing.assert_allclose(list(errors["p_value"].values()), reference.pvalues, atol=0.03)
    out = run("data.csv", "--y y -p 2 --cluster firm")[1]
    assert "in 12 clusters by firm" in out
    assert "p-value" in out
    assert "firm[11]" in fitted("data.csv", "--y y -p 2 --cluster firm --categorical firm")["coefficients"]


def test_a_costly_default_bootstrap_gives_way_to_a_note_with_the_flag(frame, fitted, monkeypatch):
    monkeypatch.setattr(uncertainty, "_MOST_DEFAULT_SECONDS", 0)
    assert "errors" not in fitted("data.csv", "--y y -p 1")
    assert "--method sandwich" in fitted("data.csv", "--y y -p 1 --errors")["errors"]["notes"][0]
    assert fitted("data.csv", "--y y -p 1 --method bootstrap")["errors"]["method"] == "bootstrap"


@pytest.mark.parametrize("flags", ["--quantile 0.83", "--quantile 0.83 --lasso 3 --positive"])
def test_check_solves_the_same_problem(frame, fitted, flags):
    checked = fitted("data.csv", f"--y y {flags} --backend specialized clarabel --report check.md", "check")
    assert checked["verdict"] == "agree"
    assert checked["results"]["clarabel"]["objective"] == pytest.approx(
        fitted("data.csv", f"--y y {flags}")["objective"]
    )


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        ("fit", "", "-p is required"),
        ("fit", "--quantile 90", "between 0 and 1"),
        ("fit", "--quantile 0.5 0.50", "twice"),
        ("fit", "--quantile 0.9 -p auto", "cannot go with --quantile"),
        ("fit", "--quantile 0.9 --noncrossing", "two or more"),
        ("fit", "-p 1 --lasso -1", "at least 0"),
        ("fit", "-p 2 --cluster firm --method asymptotic", "independent rows"),
        ("fit", "-p 2 --cluster y", "both the response and the cluster"),
        ("fit", "-p 2 --cluster frim", "Did you mean 'firm'"),
        ("fit", "-p 2 --categorical firm --numeric firm", "both --categorical and --numeric"),
        ("check", "--quantile 0.1 0.9", "one --quantile"),
    ],
)
def test_flags_that_do_not_go_together(frame, run, command, flags, message):
    status, out, err = run("data.csv", f"--y y {flags}", command)
    assert (status, out) == (2, "")
    assert message in err
