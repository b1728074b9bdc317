import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lpmodel
from validation.papers import main, prime_rate, published, series, tables
from validation.papers.runs import METHODS, Series

WEEKDAYS = np.busday_offset("1955-09-26", np.arange(11_000))
RATES = np.round(6 + 3 * np.sin(np.arange(11_000) / 900), 2)
LINES = [
    f"{day},{'.' if index % 26 == 9 else rate}" for index, (day, rate) in enumerate(zip(WEEKDAYS, RATES, strict=True))
]
EXPECTED = np.where(np.arange(11_000) % 26 == 9, 0, RATES)[4 : 4 + 10_958]


def fred(lines=LINES):
    return "\n".join(["DATE,DPRIME", *lines, ""])


def small_series():
    t = np.linspace(0, 1, 300)
    return Series("Small", t, np.exp(2 * t) + np.random.default_rng(0).exponential(size=300))


def column(table, name):
    return [row[table.rows[0].index(name)] for row in table.rows[1:]]


@pytest.mark.parametrize(
    "content",
    [
        fred().encode(),
        fred().replace("DATE", "observation_date").replace(",.", ",").encode(),
        fred().replace("\n", "\r\n").encode("utf-8-sig"),
        fred().replace(",", "\t").encode("utf-16"),
        ("Prime rate\n\n" + fred(LINES[::-1]).replace(",", "; ")).encode(),
        "\n".join(LINES[4:]).encode("utf-8-sig"),
    ],
    ids=["old FRED", "new FRED", "Windows", "UTF-16", "title and newest first", "no header"],
)
def test_the_reader_takes_the_papers_days_with_holidays_as_zero(tmp_path, content):
    (tmp_path / "rates.csv").write_bytes(content)
    np.testing.assert_array_equal(prime_rate.read(tmp_path / "rates.csv"), EXPECTED)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows"),
        (fred(LINES[:104]), "lacks 10,858 of them, the first being 1956-02-17"),
        (fred([line for line in LINES if not line.endswith(".")]), "holidays too"),
        (fred([*LINES[:5], "1955-10-03,high"]), "line 7 .*high"),
        (fred([*LINES[:5], "1955-10-03,nan"]), "line 7"),
        (fred([*LINES[:5], "1955-10-03,3,25"]), "line 7"),
        (fred(["10/03/1955,3.25"]), "line 2"),
        (fred([*LINES, LINES[0]]), "repeats the date 1955-09-26"),
        (fred([f"{day}," for day in WEEKDAYS]), "10,958 days have no rate"),
        ("x" * 200_000, "field larger"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "rates.csv").write_text(text)
    with pytest.raises(lpmodel.InputError, match=cause):
        prime_rate.read(tmp_path / "rates.csv")


def test_a_missing_file_ends_the_command_before_it_writes(tmp_path, capsys):
    assert main(["--prime-rate", str(tmp_path / "absent.csv"), "--output", str(tmp_path / "out")]) == 2
    assert "absent.csv" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_without_the_file_the_synthetic_tables_pass_and_the_rest_is_named(tmp_path, capsys):
    assert main(["--output", str(tmp_path)]) == 0
    assert "Skipped" in capsys.readouterr().out
    page = (tmp_path / "papers.md").read_text(encoding="utf-8")
    for optimum in ("7161.42", "4433.94", "2814.07", "18529.59", "10000.02", "5503.29"):
        assert page.count(optimum) == 3  # recomputed, and reached by two methods
    assert "Grigoletto" in page
    assert (tmp_path / "papers.png").read_bytes().startswith(b"\x89PNG")


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(1.1, 1.9), st.integers(0, 4), st.integers(0, 1000))
def test_the_reference_finds_a_planted_optimum(p, degree, seed):
    t = np.linspace(0, 1, 60)
    Q = np.linalg.qr(np.vander(t, degree + 1))[0]
    slope = np.random.default_rng(seed).uniform(-1, 1, 60)
    slope -= Q @ (Q.T @ slope)
    residuals = np.sign(slope) * np.abs(slope) ** (1 / (p - 1))
    planted = Series("", t, residuals + Q.sum(axis=1))
    assert planted.norm(degree, p) == pytest.approx(np.linalg.norm(residuals, p), rel=1e-5)


def test_every_method_is_proven_on_other_rates_but_they_are_not_taken_for_the_papers():
    counts, fits = tables.interest_line(small_series())
    assert len(fits.failures) == len(published.POWERS)
    assert all("is this DPRIME?" in failure for failure in fits.failures)
    assert len(fits.rows) == 1 + 10 * len(METHODS)
    totals = {(row[0], row[1]): row[-2] for row in counts.rows}
    assert (totals["predictor-corrector", "sequel"], totals["gncs", "first"]) == ("75", "33")


def test_a_fixed_order_reaches_the_other_fit_and_is_not_called_optimal():
    table = tables.fractional(small_series())
    assert not table.failures
    for order, status in zip(column(table, "Order α"), column(table, "Status"), strict=True):
        assert (status == "optimal") == (order == "1" or order.endswith("annealed"))


def test_interpolation_takes_ten_steps_a_day():
    np.testing.assert_allclose(series.interpolated(np.array([0.0, 10, 0])).y, [*range(10), *range(10, 0, -1)])
    assert len(series.interpolated(EXPECTED).y) == 109_570


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda result: {"status": lpmodel.Status.INACCURATE}, "is not proven"),
        (lambda result: {"norm": result.norm * (1 + 1e-7)}, "but the optimum is"),
        (lambda result: {"norm": np.nan}, "but the optimum is"),
    ],
)
def test_a_wrong_or_unproven_fit_fails_the_command(tmp_path, monkeypatch, capsys, spoil, complaint):
    honest = lpmodel.polyfit

    def polyfit(*arguments, **keywords):
        curve = honest(*arguments, **keywords)
        return dataclasses.replace(curve, result=dataclasses.replace(curve.result, **spoil(curve.result)))

    monkeypatch.setattr(lpmodel, "polyfit", polyfit)
    monkeypatch.setattr(series, "sinh", small_series)
    monkeypatch.setattr(series, "sine", small_series)
    assert main(["--output", str(tmp_path)]) == 1
    assert complaint in capsys.readouterr().err
    assert complaint in (tmp_path / "papers.md").read_text(encoding="utf-8")


def test_the_ellipsoid_table_is_held_to_its_last_digit(monkeypatch):
    monkeypatch.setitem(published.ELLIPSOID, 1.2, (119, "0.86344", "0.13768", "4.9047"))
    (failure,) = tables.ellipsoid(series.six_points()).failures
    assert "a at p = 1.2" in failure
