"""The command, from arguments to printed numbers, exit status and files."""

import csv
import io
import json
import os
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, QuantileRegressor, Ridge
from statsmodels.formula.api import ols

import lpmodel
from lpmodel.cli import console, figure

DATA = Path(__file__).parents[1] / "data"
NUMERIC, DATED, CATEGORICAL = (DATA / f"{name}.csv" for name in ("numeric", "dated", "categorical"))
LINE = "x,y\n0,1\n1,3\n2,5\n3,40\n4,9\n5,11\n"  # 1 + 2x and one outlier


@pytest.fixture(autouse=True)
def line_file(in_a_folder_of_its_own):
    Path("line.csv").write_text(LINE)


def coefficients(record):
    return list(record["coefficients"].values())


def test_the_table_and_the_json(run, fitted):
    Path("line.csv").write_text(LINE + "6,.\nNA,3\n")
    status, out, err = run("line.csv", "--y y -p 1")
    assert (status, err) == (0, "")
    assert {"intercept 1", "x 2", "residual norm 33"} <= {" ".join(line.split()) for line in out.splitlines()}
    assert "dropped 2 rows with a missing value (1 in y, 1 in x)" in out
    record = fitted("line.csv", "--y Y -p 1")
    assert record["coefficients"] == pytest.approx({"intercept": 1, "x": 2})
    assert [record[key] for key in ("p", "status", "rows", "dropped")] == [1, "optimal", 6, 2]
    assert record["norm"] == pytest.approx(33)
    assert 0 <= record["gap"] <= 1e-8
    assert fitted("line.csv", "--y y -p inf")["p"] == "inf"


@pytest.mark.parametrize(
    ("flags", "reference"),
    [
        ("-p 1", QuantileRegressor(alpha=0)),
        ("-p 2 --ridge 500", Ridge(500)),
        ("-p 2 --positive", LinearRegression(positive=True)),
        ("-p 2 --backend clarabel", LinearRegression()),
    ],
)
def test_numeric_models(fitted, flags, reference):
    frame = pd.read_csv(NUMERIC)
    reference.fit(frame[["area", "age"]], frame.price)
    found = coefficients(fitted(NUMERIC, f"--y price {flags}"))
    np.testing.assert_allclose(found, [reference.intercept_, *reference.coef_], rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize(("flags", "formula"), [("", ""), ("--no-intercept", "- 1")])
def test_categories_and_standard_errors(fitted, flags, formula):
    reference = ols(f"Q('yield') ~ region + dose {formula}", pd.read_csv(CATEGORICAL)).fit()
    record = fitted(CATEGORICAL, f"--y yield -p 2 --errors {flags}")
    assert list(record["coefficients"])[1:] == ["region[North]", "region[Süd]", "dose"]
    np.testing.assert_allclose(coefficients(record), reference.params)
    np.testing.assert_allclose(list(record["errors"]["std_error"].values()), reference.bse)


def test_many_categories(fitted, run):
    rows = [f"{group},{group + offset}" for group in range(3000) for offset in (-1, 0, 1)]
    Path("many.csv").write_text("\n".join(["g,y", *rows]))
    np.testing.assert_allclose(coefficients(fitted("many.csv", "--y y --categorical g -p 2")), range(3000), atol=1e-6)
    assert "2,940 more terms" in run("many.csv", "--y y --categorical g -p 2")[1]


def test_weights(fitted):
    Path("w.csv").write_text("y,w\n1,3\n5,1\n100,0\n")
    assert fitted("w.csv", "--y y --weights w -p 2")["coefficients"] == pytest.approx({"intercept": 2})


@pytest.mark.parametrize(
    ("flags", "reference"),
    [
        ("", LinearRegression()),
        ("--no-intercept", LinearRegression(fit_intercept=False)),
        ("--positive", LinearRegression(positive=True)),
        ("--ridge 1e6", Ridge(1e6)),
    ],
)
def test_a_polynomial_in_dates(fitted, run, flags, reference):
    frame = pd.read_csv(DATED, parse_dates=["date"])
    days = (frame.date - frame.date.min()).dt.days.to_numpy()
    fit = reference.fit(powers := np.c_[days, days**2], frame.rate).predict(powers)
    record = fitted(DATED, f"--y rate --degree 2 -p 2 {flags}")
    named = record["coefficients"]
    np.testing.assert_allclose(named.get("intercept", 0) + powers @ [named["date"], named["date^2"]], fit, atol=1e-4)
    assert record["date_origins"] == {"date": "2023-01-17"}
    checked = json.loads(run(DATED, f"--y rate --degree 2 -p 2 {flags} --json", "check")[1])
    assert checked["results"]["specialized"]["norm"] == pytest.approx(record["norm"], rel=1e-4)


def test_imprecise_powers_are_flagged_and_the_chebyshev_form_holds(fitted):
    t, y = 1.7e9 + np.arange(20), (np.arange(20) - 7.0) ** 3
    pd.DataFrame({"t": t, "y": y}).to_csv("unix.csv", index=False)
    record = fitted("unix.csv", "--y y --degree 3 -p 2 --errors --plot unix.png")
    assert "cannot reproduce" in record["notes"][0]
    series = np.polynomial.Chebyshev(record["chebyshev"]["coefficients"], record["chebyshev"]["domain"])
    np.testing.assert_allclose(series(t), y, atol=1e-3)


def test_printed_coefficients_reproduce_a_polynomial_in_years(run):
    years = np.arange(1990.0, 2020)
    y = np.pi * (years - 2001.3) ** 3
    pd.DataFrame({"year": years, "y": y}).to_csv("years.csv", index=False)
    lines = run("years.csv", "--y y --degree 3 -p 2 --skip 2-4 9")[1].splitlines()
    assert "26 rows" in lines[0]
    np.testing.assert_allclose(np.polyval([float(line.split()[1]) for line in lines[6:2:-1]], years), y, atol=0.1)


def test_auto(fitted):
    assert fitted(NUMERIC, "--y price -p auto")["p"] == 1  # one price is far off


def test_columns_that_cannot_serve_are_left_out_with_a_note(fitted):
    Path("t.csv").write_text(",id,blank,x,y\n0,ann,,0,1\n1,bob,,1,3\n2,cy,,2,5\n3,di,,3,7\n4,ed,,6,16\n")
    record = fitted("t.csv", "--y y -p 1")
    assert list(record["coefficients"]) == ["intercept", "x"]
    for note, words in zip(record["notes"], ["--skip 6", "no name", "every row", "no values"], strict=True):
        assert words in note


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (LINE, "--y yy -p 1", "Did you mean 'y'?"),
        (LINE, "--y y --x x,y -p 1", "spaces, not commas"),
        (LINE, "--y y -p 0.5", "at least 1"),
        (LINE, "--y y -p nan", "at least 1"),
        (LINE, "--y y --x Y -p 1", "is the response"),
        (LINE, "--y y -p 1 --degree 1000000000", "limit of 2,000"),
        (LINE, "--y y -p 1 --backend nope", "specialized"),
        (LINE, "--y y -p 1 --ridge -1", "at least 0"),
        (LINE, "--y y --quantile 0.5 line.csv", "Put FILE before --quantile"),
        (LINE, "--y y -p 1 --sheet one", "not one"),
        (LINE, "--y y -p 1 --encoding nope", "not a text encoding"),
        (LINE, "--y y -p 1 --output no/out.csv", "folder that does not exist"),
        (LINE, "--y y -p 1 --plot out.doc", "must end in"),
        ("x,y\n", "--y y -p 1", "no rows"),
        ("x,y\n1,\n,2\n", "--y y -p 1", "every row has a missing value"),
        ("x,y\n1,a\n2,b\n", "--y y -p 1", "'a' on line 2, which is not a number"),
        ("w,y\n1,1\n-2,2\n", "--y y --weights w -p 1", "negative on line 3"),
        ("a,b,y\n1,2,3\n", "--y y -p 1 --degree 2", "one predictor"),
        ("y\n1\n", "--y y -p 1 --no-intercept", "no coefficients"),
        ("intercept,y\n1,2\n", "--y y -p 1", "two terms"),
        (None, "--y y -p 1", "cannot read"),
    ],
)
def test_bad_input(run, text, flags, message):
    if text is not None:
        Path("bad.csv").write_text(text)
    status, out, err = run("bad.csv", flags)
    assert (status, out) == (2, "")
    assert message in err


def test_an_unproven_fit_exits_with_one(run, monkeypatch):
    monkeypatch.setattr(lpmodel, "fit", partial(lpmodel.fit, max_iter=1))
    status, out, _ = run(NUMERIC, "--y price -p 1.1 --backend specialized --errors")
    assert status == 1
    assert "NOT proven" in out
    assert "No standard errors" in out


def test_check(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    status, out, err = run(NUMERIC, "--y price -p 1.5", "check")
    assert (status, out.split()[-1]) == (0, "agree")
    assert "lpmodel[ipopt]" in err
    monkeypatch.setattr(lpmodel, "cross_check", partial(lpmodel.cross_check, max_iter=1))
    assert run(NUMERIC, "--y price -p 1.1 --report unproven.md", "check")[0] == 1
    page = Path("unproven.md").read_text(encoding="utf-8")
    assert all(words in page for words in ("FAILED: 0 of 1", "Clarabel alone", "price at p = 1.1"))


def test_a_report_says_what_was_checked(run):
    Path("gaps.csv").write_text(LINE + "6,NA\n")
    Path("report.json").write_text("earlier")
    status, out, _ = run("gaps.csv", "--y y -p 1 --backend specialized clarabel --report report.json", "check")
    document = json.loads(Path("report.json").read_text())
    (check,) = document["checks"]
    assert (status, out.split()[-1], document["passed"]) == (0, "agree", True)
    assert (check["name"], check["source"]) == ("y at p = 1, 6 rows", "gaps.csv")
    assert check["results"]["clarabel"]["norm"] == pytest.approx(33)
    assert document["notes"] == ["dropped 1 row with a missing value (1 in y)"]


@pytest.mark.parametrize(
    ("target", "words"), [("link.md", "is the input"), ("report.pdf", "must end in"), ("no/report.md", "folder")]
)
def test_a_report_is_refused_before_the_work(run, target, words):
    os.link("line.csv", "link.md")
    status, out, err = run("line.csv", f"--y y -p 1 --report {target}", "check")
    assert (status, out, words in err) == (2, "", True)
    assert (sorted(os.listdir()), Path("line.csv").read_text()) == (["line.csv", "link.md"], LINE)


def test_a_report_that_cannot_be_written_loses_nothing(run, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    Path("report.md").write_text("earlier")
    monkeypatch.setattr(Path, "replace", full)
    status, out, err = run("line.csv", "--y y -p 1 --backend specialized clarabel --report report.md", "check")
    assert (status, out.split()[-1], "No space" in err) == (2, "agree", True)
    assert (sorted(os.listdir()), Path("report.md").read_text()) == (["line.csv", "report.md"], "earlier")


@pytest.mark.parametrize(
    ("name", "reader"),
    [
        ("o.csv", pd.read_csv),
        ("o.TSV", pd.read_table),
        ("o.xlsx", partial(pd.read_excel, engine="openpyxl")),
        ("o.parquet", pd.read_parquet),
    ],
)
def test_output(fitted, name, reader):
    Path("in.csv").write_text("x;y;fitted\n0;1,0;a\n9;;b\n1;3;c\n2;40,5;d\n3;7;e\n4;9;\n")
    fitted("in.csv", f"--y y --x x -p 1 --output {name}")
    frame = reader(name)
    assert list(frame) == ["x", "y", "fitted", "fitted_2", "residual", "input_line"]
    np.testing.assert_allclose(frame.fitted_2, [1, 3, 5, 7, 9], atol=1e-6)
    np.testing.assert_allclose(frame.residual, [0, 0, 35.5, 0, 0], atol=1e-6)
    assert frame.input_line.tolist() == [2, 4, 5, 6, 7]
    assert fitted(name, "--y y --x x -p 1")["norm"] == pytest.approx(35.5)


def test_unused_columns_keep_their_meaning_in_typed_files(fitted):
    header = "x;y;amount;day;postcode;id;mass;flagged"
    Path("in.csv").write_text(
        f"{header}\n1;2;1,5;2024-01-31;01234;{2**60};1 kg;1 p\n2;5;NA;2024-02-01;20095;7;2 kg;2\n"
    )
    fitted("in.csv", "--y y --x x -p 2 -o out.parquet")
    first = pd.read_parquet("out.parquet").iloc[0].tolist()
    assert first[2:8] == [1.5, pd.Timestamp("2024-01-31"), "01234", str(2**60), "1 kg", "1 p"]


def test_marks_that_begin_with_a_dash(fitted):
    Path("line.csv").write_text(LINE + "6,---\n7,-1e30\n8,--\n")
    assert fitted("line.csv", "--missing -- --- -1e30 --y y -p 1")["dropped"] == 3


def test_times_are_used_when_named(fitted, run):
    Path("log.csv").write_text("t,y\n10:00,1\n10:05,2\n10:10,3\n")
    assert fitted("log.csv", "--y y --x t -p 2")["coefficients"]["t"] == pytest.approx(0.2)
    assert "t is in minutes" in run("log.csv", "--y y --x t -p 2")[1]
    assert "name it with --x" in fitted("log.csv", "--y y -p 2")["notes"][0]


def test_text_stays_text(fitted):
    Path("in.csv").write_text("=note,y\n=1+1,-1\n@cmd,2\n-3,3\n")
    for name in ("out.csv", "out.xlsx"):
        fitted("in.csv", f"--y y --categorical =note -p 2 --output {name}")
    rows = list(csv.reader(Path("out.csv").read_text().splitlines()))
    assert [row[:2] for row in rows] == [["'=note", "y"], ["'=1+1", "-1"], ["'@cmd", "2"], ["-3", "3"]]
    column = openpyxl.load_workbook("out.xlsx").active["A"]
    assert [(cell.value, cell.data_type) for cell in column[:2]] == [("=note", "s"), ("=1+1", "s")]


def test_the_input_is_never_overwritten(run, monkeypatch):
    os.link("line.csv", "link.csv")
    with open("line.csv") as redirected:
        monkeypatch.setattr(sys, "stdin", redirected)
        for source, target in [("line.csv", "./line.csv"), ("line.csv", "link.csv"), ("-", "line.csv")]:
            status, _, err = run(source, f"--y y -p 1 --output {target}")
            assert (status, "is the input file" in err) == (2, True)
    assert Path("line.csv").read_text() == LINE


def test_a_failure_while_saving_leaves_the_folder_as_it_was(run, monkeypatch):
    def fill_the_disk(file, *_):
        file.write(b"half")
        raise OSError("No space left on device")

    Path("out.csv").write_text("earlier")
    monkeypatch.setattr(figure, "write_figure", fill_the_disk)
    assert run("line.csv", "--y y -p 1 --output out.csv --plot out.png")[0] == 2
    assert sorted(os.listdir()) == ["line.csv", "out.csv"]
    assert Path("out.csv").read_text() == "earlier"


@pytest.mark.parametrize(
    ("file", "flags", "label"),
    [
        (DATED, "--y rate --degree 2", "date^2"),
        (DATED, "--y rate", "p = ∞"),
        (CATEGORICAL, "--y yield", "fitted yield"),
    ],
)
def test_plot(fitted, file, flags, label):
    fitted(file, f"{flags} -p 1.5 --plot fit.svg")
    assert label in Path("fit.svg").read_text(encoding="utf-8")


def test_progress_shows_only_on_a_terminal(monkeypatch):
    written = threading.Event()

    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def flush(self):
            written.set()

    monkeypatch.setattr(console, "_QUIET_SECONDS", 0)
    with console.Progress(pipe := io.StringIO()), console.Progress(terminal := Terminal()):
        assert written.wait(30)
    assert "starting" in terminal.getvalue()
    assert terminal.getvalue().endswith(" \r")
    assert pipe.getvalue() == ""


def python(code, *arguments, **options):
    return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, **options)


def test_help_and_version_load_no_solver():
    code = "import sys; from lpmodel.cli import main; main(['--version']); main(['fit', '-h']); print(*sys.modules)"
    words = python(code).stdout.split()
    assert {lpmodel.__version__, "--no-intercept"} <= set(words)
    assert not {"scipy", "pyarrow", "matplotlib"} & set(words)


def test_standard_input_without_any_extra():
    code = "import sys, runpy; sys.modules.update(dict.fromkeys(['sklearn', 'matplotlib', 'pandas', 'cyipopt'])); "
    code += "runpy.run_module('lpmodel', run_name='__main__')"
    arguments = "fit", "-", "--y", "y", "-p", "1", "--json"
    assert json.loads(python(code, *arguments, input=LINE).stdout)["norm"] == pytest.approx(33)
    refused = python(code, *arguments, "--plot", "fit.png", input=LINE)
    assert (refused.returncode, "lpmodel[plot]" in refused.stderr) == (2, True)
