"""Saved models, and predictions from them."""

import copy
import io
import json
import os
from functools import partial, reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lpmodel
from lpmodel.cli import model_file

DATA = Path(__file__).parents[1] / "data"
# 10 + 2·dose + 0.5·days since 2024-01-01 + 3 at the site "07", and 1 less or more at the quantiles 0.1 and 0.9.
VERSION_1 = DATA / "model-version-1.json"


@pytest.fixture
def predicted(run):
    def predicted(text, flags="", model="model.json"):
        Path("new.csv").write_text(text, encoding="utf-8")
        status, out, err = run(model, f"new.csv {flags}", "predict")
        assert status == 0, err
        return pd.read_csv(io.StringIO(out), skip_blank_lines=False), err

    return predicted


@pytest.fixture
def trained(fitted):
    def trained(text, flags=""):
        Path("old.csv").write_text(text, encoding="utf-8")
        fitted("old.csv", f"--y y -p 2 --save model.json {flags}")

    return trained


@pytest.mark.parametrize(
    ("file", "flags"),
    [
        ("numeric", "--y price -p 1.5 --lasso 2"),
        ("numeric", "--y price --x area --degree 3 --quantile 0.2 0.8 --noncrossing"),
        ("numeric", "--y price --x age --degree 2 -p 1 --lasso 1 --no-intercept"),
        ("numeric", "--y price --x age --degree 0 -p 2"),
        ("categorical", "--y yield --quantile 0.9 0.1"),
        ("categorical", "--y yield -p 2 --no-intercept"),
        ("dated", "--y rate -p inf"),
        ("dated", "--y rate --degree 8 -p 2"),
    ],
)
def test_predictions_on_some_of_the_rows_are_their_fitted_values(fitted, predicted, file, flags):
    fitted(DATA / f"{file}.csv", f"{flags} --save model.json -o fitted.csv")
    frame, rows = pd.read_csv(DATA / f"{file}.csv"), [8, 3]
    table, _ = predicted(frame.iloc[rows, -2::-1].to_csv(index=False))
    expected = pd.read_csv("fitted.csv").filter(like="fitted").iloc[rows]
    np.testing.assert_allclose(table.filter(like="predicted"), expected, rtol=1e-9)


def test_a_version_1_file_still_predicts(predicted):
    table, _ = predicted("day,site,dose\n2024-01-11,07,1\n2023-12-30,01,0\n", model=VERSION_1)
    np.testing.assert_allclose(table[["predicted_0.1", "predicted_0.9"]], [[19, 21], [8, 10]], atol=1e-6)


def test_the_file_holds_no_rows(trained):
    sizes = []
    for count in (10, 1000):
        trained("x,y\n" + "".join(f"{i},{i % 7}\n" for i in range(count)))
        sizes.append(Path("model.json").stat().st_size)
    assert abs(sizes[0] - sizes[1]) < 40


def test_every_row_keeps_its_place(trained, predicted, fitted):
    trained("g,x,y\na,0,1\na,1,3\nb,0,11\nb,1,13\nb,-999,0\n", "--missing -999")
    text = "id,g,x\nTotal,b,5\n2,a,NA\n,,\n4,c,1\n5,a,-999\n6,a,5\n"
    table, err = predicted(text, "--unseen missing")
    np.testing.assert_allclose(table.predicted, [21, *[np.nan] * 4, 11])
    assert (table.input_line.tolist(), table.g[3]) == ([2, 3, 4, 5, 6, 7], "c")
    assert "'c' on line 5, which the fit never saw" in err
    record = fitted("model.json", "new.csv --unseen missing -o out.parquet", "predict")
    assert record["predictions"] == pytest.approx([21, *[None] * 4, 11])
    np.testing.assert_array_equal(pd.read_parquet("out.parquet").predicted.isna(), table.predicted.isna())
    trained("x,y\n0,1\n1,3\n")
    np.testing.assert_allclose(predicted("id,x\nann,1\nbob,\nMade by us,\n")[0].predicted, [3, np.nan])
    np.testing.assert_allclose(predicted('x\n1\n""\n\n2\n\n')[0].predicted, [3, np.nan, np.nan, 5])


@pytest.mark.parametrize(
    ("old", "flags", "new", "expected"),
    [
        ("x,y\nA,1\n7,5\nB,2\nA,1\n", "", "x\n7\n", 5),
        ("x,y\n1,1\n2,5\n3,2\n", "--categorical x", "x\n2.0\n", 5),
        ("x,y\nNorth,1\nSouth,5\nNorth,1\n", "", "x\nSOUTH\n", 5),
        ("x,y\n0,-1\n0,1\n10000000,1\n", "", "x\n20240131\n", 2.0240131),
        ("x,y\n202311,0\n202312,30\n202401,61\n202402,92\n", "", "x\n202403\n", 121),
        ("x,y\n31/01/2024,0\n02/02/2024,2\n", "", "x\n01/03/2024\n", 30),
        ("x;y\n0,5;1\n1,5;3\n", "", "x\n1.234\n", 2468),
        ("x,y\n10:00,0\n11:00,6\n", "--x x", "x\n12:00\n12:00\n12:00\n", 12),
        ("y\n1\n3\n", "", "other\n7\n", 2),
    ],
)
def test_columns_are_read_as_in_the_fit(trained, predicted, old, flags, new, expected):
    trained(old, flags)
    assert predicted(new)[0].predicted[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("old", "flags", "new", "message"),
    [
        ("x,y\n0,1\n1,3\n", "", "z\n1\n", "needs the column 'x'"),
        ("x,y\n0,1\n1,3\n", "", "x\nlow\nhigh\n", "'low' on line 2, which is not a number"),
        ("x,y\n0,1\n1,3\n", "", "x\n2024-01-31\n", "not a number"),
        ("x,y\n0,1\n1,3\n", "", "x\n", "no rows"),
        ("x,y\n0 kg,1\n1 kg,3\n", "", "x\n5 g\n", "is in 'g', but was in 'kg'"),
        ("x,y\n2024-01-01,1\n2024-01-02,3\n", "", "x\n7\n", "where dates are needed"),
        ("x,y\na,1\nb,3\n", "", "x\na\nc\n", "'c' on line 3, which the fit never saw. It knows 'a', 'b'"),
        ("x,y\na,1\nb,3\n", "--spellings keep", "x\nA\n", "--unseen missing"),
        ("0,1\n1,3\n", "--header 0 --y 2", "1\n2\n", "Pass --header 0"),
    ],
)
def test_files_that_do_not_suit_the_model(trained, run, old, flags, new, message):
    trained(old, flags)
    Path("new.csv").write_text(new)
    status, out, err = run("model.json", "new.csv -o out.csv", "predict")
    assert (status, out, Path("out.csv").exists()) == (2, "", False)
    assert message in err


def test_a_polynomial_beyond_its_data_gets_a_note(trained, predicted):
    trained("x,y\n0,0\n1,1\n2,4\n", "--degree 2")
    table, err = predicted("x\n1\n5\n1e200\n")
    np.testing.assert_allclose(table.predicted, [1, 25, np.nan])
    assert "on lines 3, 4, the polynomial is used beyond" in err
    assert "no prediction for line 4" in err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-40], "is damaged: it is not valid JSON"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "version 2, which is newer"),
        (lambda text: text.replace('"07"', '"01"'), "has a category twice"),
        (lambda text: text.replace("2024-01-01", "today"), "must be a date"),
        (lambda text: text.replace('"quantile": 0.1', '"quantile": NaN'), "cannot hold nan"),
        (lambda text: "x,y\n1,2\n", "The order is"),
        (lambda text: "[" * 100_000, "is not a model"),
    ],
)
def test_damaged_and_newer_files(run, change, message):
    Path("model.json").write_text(change(VERSION_1.read_text()))
    status, _, err = run("model.json", "absent.csv", "predict")
    assert status == 2
    assert message in err


def places(value, path=()):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield (*path, key)
        yield from places(value[key], (*path, key))


def test_no_change_to_one_value_ends_in_a_traceback(run):
    document, rng = json.loads(VERSION_1.read_text()), np.random.default_rng(0)
    Path("new.csv").write_text("day,site,dose\n2024-01-11,07,1\n")
    junk, statuses = [None, True, -1, 10**400, "", "\ud800", [], [[]], {}], []
    for *path, key in places(document):
        for choice in (None, *rng.choice(len(junk), 2)):
            parent = reduce(getitem, path, changed := copy.deepcopy(document))
            parent.pop(key) if choice is None else parent.__setitem__(key, junk[choice])
            Path("model.json").write_text(json.dumps(changed))
            statuses.append(run("model.json", "new.csv", "predict")[0])
    assert set(statuses) <= {0, 2}
    assert statuses.count(2) > 0.8 * len(statuses)


def test_the_size_limit(run, monkeypatch):
    monkeypatch.setattr(model_file, "MAX_BYTES", 100)
    assert "that a model file may have" in run(VERSION_1, "absent.csv", "predict")[2]
    assert run(DATA / "numeric.csv", "--y price -p 2 --save model.json")[0] == 2
    assert os.listdir() == []


def test_inputs_are_never_overwritten(trained, run):
    trained("x,y\n0,1\n1,3\n")
    os.link("model.json", "model.csv")
    os.link("old.csv", "old.json")
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    for target in ("model.csv", "old.csv"):
        assert "is the input file" in run("model.json", f"old.csv -o {target}", "predict")[2]
    assert "is the input file" in run("old.csv", "--y y -p 2 --save old.json")[2]
    assert {name: Path(name).read_bytes() for name in os.listdir()} == before


def test_printed_text_stays_text(trained, run):
    trained("x,y\n0,1\n1,3\n")
    Path("new.csv").write_text("x,remark\n1,=1+1\n2,\x1b]0;title\x07\n")
    out = run("model.json", "new.csv", "predict")[1]
    assert ",'=1+1," in out
    assert ",\\x1b]0;title\\x07," in out


def test_an_unproven_model_says_so(run, monkeypatch):
    monkeypatch.setattr(lpmodel, "fit", partial(lpmodel.fit, max_iter=1))
    assert run(DATA / "numeric.csv", "--y price -p 1.1 --backend specialized --save model.json")[0] == 1
    status, out, err = run("model.json", str(DATA / "numeric.csv"), "predict")
    assert (status, len(out.splitlines()), "NOT proven" in err) == (1, 13, True)
