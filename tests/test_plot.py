"""The plots draw the numbers that they are given."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.pipeline import make_pipeline

import lpmodel
from lpmodel import plot

T = np.arange(9.0)
Y = np.array([1, 3, 5, 7, 40, 11, 13, 15, 17.0])  # 1 + 2t and one outlier
A = np.c_[np.ones(9), T]


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_curves(ax):
    data, robust, _ = plot.curves(T, Y, [lpmodel.polyfit(T, Y, 1, p) for p in (1, np.inf)], ax=ax).lines
    np.testing.assert_array_equal(data.get_xydata(), np.c_[T, Y])
    np.testing.assert_allclose(robust.get_ydata(), 1 + 2 * robust.get_xdata(), atol=1e-6)
    assert legend(ax) == ["p = 1", "p = ∞"]


def test_curves_of_several_quantiles(ax):
    model = lpmodel.LpRegressor(1, quantile=[0.3, 0.95]).fit(T[:, None], Y)
    _, _, upper = plot.curves(T, Y, model, ax=ax).lines
    np.testing.assert_allclose(upper.get_ydata(), model.predict(upper.get_xdata()[:, None])[:, 1])
    assert legend(ax) == ["p = 1, quantile 0.3", "p = 1, quantile 0.95"]
    with pytest.raises(lpmodel.InputError, match="an entry of its result_"):
        plot.residuals(model, ax=ax)


def test_coefficients_against_the_quantile(ax):
    x, errors = np.random.default_rng(0).uniform(size=(2, 200))
    model = lpmodel.LpRegressor(1, quantile=[0.8, 0.2, 0.5]).fit(pd.DataFrame({r"$\bad$": x}), x * errors)
    table = model.summary(method="sandwich").to_frame().xs(r"$\bad$", level="term").sort_index()
    _, slope = plot.quantiles(model, ax=Figure().subplots(2))
    np.testing.assert_array_equal(slope.lines[0].get_xydata(), np.c_[table.index, table.coef])
    assert set(slope.collections[0].get_paths()[0].vertices[:, 1]) == {*table.lower, *table.upper}
    slope.figure.savefig(io.BytesIO())
    summaries = model.summary(0.9, method="asymptotic")
    assert plot.quantiles(summaries, "intercept", ax=ax)[0].get_ylabel() == "coefficient, 90% band"
    for arguments, complaint in [
        ([summaries], "one axes for each term"),
        ([summaries, ["age"]], "not 'age'"),
        ([summaries[0]], "two or more"),
        ([[summaries, model]], "one model"),
        ([model.result_], "not Result"),
    ]:
        with pytest.raises(lpmodel.InputError, match=complaint):
            plot.quantiles(*arguments, ax=ax)


def test_curves_over_dates_with_names_that_stay_text(ax):
    dates, prices = pd.Series(pd.date_range("2024-01-01", periods=9), name="day"), pd.Series(Y, name=r"$\bad$")
    line = plot.curves(dates, prices, lpmodel.polyfit(dates, prices, 1, 1), ax=ax).lines[1]
    assert line.get_xdata()[-1] == np.datetime64("2024-01-09")
    assert line.get_ydata()[-1] == pytest.approx(17)
    assert ax.get_xlabel() == "day"
    ax.figure.savefig(io.BytesIO())


def test_a_nonlinear_fit_is_drawn(ax):
    fit = lpmodel.curve_fit(lambda t, level, rate: level * np.exp(rate * t), T, Y, [1, 0], p=1)
    line = plot.curves(T, Y, fit, ax=ax).lines[-1]
    np.testing.assert_array_equal(line.get_ydata(), fit(line.get_xdata()))
    np.testing.assert_array_equal(plot.residuals(fit, ax=ax).lines[-2].get_ydata(), fit.residuals)
    np.testing.assert_allclose(plot.observed(fit, Y, ax=ax).lines[-2].get_xdata(), fit(T))
    assert plot.convergence(fit, ax=ax).lines[-2].get_label() == "p = 1, curve_fit"
    assert [text.get_text() for text in plot.coefficients(fit, ax=ax).get_legend().texts] == ["level", "rate"]
    with pytest.raises(lpmodel.InputError, match="several predictors"):
        plot.curves([T, T], Y, fit, ax=ax)


def test_curves_of_estimators(ax):
    line = plot.curves(T, Y, {"robust": lpmodel.LpRegressor(1).fit(pd.DataFrame({"t": T}), Y)}, ax=ax).lines[1]
    np.testing.assert_allclose(line.get_ydata(), 1 + 2 * line.get_xdata(), atol=1e-6)
    for other in (lpmodel.LpRegressor(1).fit(A, Y), lpmodel.fit(A, Y, 1)):
        with pytest.raises(lpmodel.InputError, match="use observed"):
            plot.curves(T, Y, other, ax=ax)


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_residuals_against_categories(ax, dtype):
    towns = pd.Series(["Oslo", r"$\bad$", "Bergen"] * 3, dtype=dtype)
    points = plot.residuals(lpmodel.fit(A, Y, 1), towns, ax=ax).lines[0].get_xydata()
    np.testing.assert_allclose(points, np.c_[T % 3, 31 * (T == 4)], atol=1e-6)
    ax.figure.savefig(io.BytesIO())


@pytest.mark.parametrize("function", [plot.observed, plot.residuals])
def test_values_of_other_rows_are_refused(ax, function):
    with pytest.raises(lpmodel.InputError, match=r"one value per row of the fit \(9\), not 4"):
        function(lpmodel.fit(A, Y, 1), Y[:4], ax=ax)


def test_residuals_and_observed(ax):
    result = lpmodel.fit(A, Y, 1)
    np.testing.assert_allclose(plot.residuals(result, ax=ax).lines[0].get_xydata(), np.c_[T, 31 * (T == 4)], atol=1e-6)
    ax.clear()
    np.testing.assert_allclose(plot.observed(result, Y, ax=ax).lines[0].get_xydata(), np.c_[1 + 2 * T, Y], atol=1e-6)


def test_dates_up_to_the_end_of_the_calendar(ax):
    dates = np.array(["2020-01-01"] * 8 + ["9999-12-31"], dtype="datetime64[D]")
    plot.residuals(lpmodel.fit(A, Y, 1), dates, ax=ax).figure.savefig(picture := io.BytesIO())
    assert picture.getvalue().startswith(b"\x89PNG")


def test_convergence_ends_at_the_proven_gap(ax):
    result = lpmodel.fit(A, Y, 1.5, "specialized")
    running, proven = plot.convergence(result, ax=ax).lines
    assert len(running.get_ydata()) == len(result.history) > 1
    assert proven.get_ydata()[0] == max(result.gap, 1e-16)
    assert ax.get_yscale() == "log"


def test_coefficients(ax):
    fits = [lpmodel.fit(A, Y, p) for p in (2, 1)]
    (line,) = plot.coefficients(fits, ["a", "b"], scale=[3, 0], ax=ax).lines
    np.testing.assert_allclose(line.get_xydata(), [[1, 3], [0.5, 3 * (1 + 31 / 9)]], atol=1e-6)
    assert legend(ax) == ["a"]


def test_only_the_largest_of_many_coefficients(ax):
    plot.coefficients(lpmodel.fit(np.eye(12), np.arange(12), 2), ax=ax)
    assert legend(ax) == [f"x{index}" for index in range(2, 12)]


def test_profile(ax):
    model = lpmodel.LpRegressor("auto").fit(T[:, None], Y + np.sin(T))
    assert plot.profile(model, ax=ax).lines[0].get_xydata()[0].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("function", "argument", "message"),
    [
        (plot.profile, None, "auto"),
        (plot.convergence, [], "no fits"),
        (plot.residuals, Y, "expected a Result"),
        (plot.residuals, lpmodel.LpRegressor(), "an unfitted LpRegressor"),
        (plot.convergence, make_pipeline(lpmodel.LpRegressor()), r"pipeline\[-1\]"),
    ],
)
def test_wrong_arguments(ax, function, argument, message):
    with pytest.raises(lpmodel.InputError, match=message):
        function(argument, ax=ax)


@pytest.mark.filterwarnings("error")
def test_dates_with_a_time_zone_are_drawn_in_utc(ax):
    days = pd.date_range("2024-01-01", periods=9, tz="Etc/GMT-5").to_pydatetime().tolist()
    plot.curves(days, Y, lpmodel.polyfit(days, Y, 1, 2), ax=ax)
    assert ax.lines[0].get_xdata()[0] == np.datetime64("2023-12-31T19:00")
