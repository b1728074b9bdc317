"""Sandwich and clustered errors, the notes, and what a summary offers, against statsmodels, R and simulation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from statsmodels.api import OLS, WLS, add_constant
from statsmodels.datasets import engel

import lpmodel
from lpmodel import InputError, LpRegressor
from lpmodel.inference import Profile, Regression, bootstrap, geometry, summarize, uncertainty
from validation import coverage

GROUPS = np.arange(120) // 3


def sample(rows=120, seed=0, unequal=True):
    generator = np.random.default_rng(seed)
    X = generator.normal(size=(rows, 2))
    return X, 1 + X @ [2, 0.1] + np.exp(unequal * 0.7 * X[:, 0]) * generator.normal(size=rows)


def says(summary, words):
    return any(words in note for note in summary.notes)


def test_engel_matches_quantreg():
    # R's summary(rq(foodexp ~ income, tau = 0.9), se = "nid").
    data = engel.load_pandas().data
    summary = LpRegressor(1, quantile=0.9).fit(data[["income"]], data.foodexp).summary(method="sandwich")
    np.testing.assert_allclose(summary.coef, [67.350872, 0.686299], atol=5e-7)
    np.testing.assert_allclose(summary.std_error, [22.4, 0.0285], rtol=0.1)


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("weights", [np.ones(120), np.linspace(0.1, 3, 120)], ids=["plain", "weighted"])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"method": "asymptotic"}, {}),
        ({"method": "sandwich"}, {"cov_type": "HC1"}),
        ({"cluster": GROUPS}, {"cov_type": "cluster", "cov_kwds": {"groups": GROUPS}}),
    ],
    ids=["asymptotic", "sandwich", "clustered"],
)
def test_least_squares_matches_statsmodels(storage, weights, ours, theirs):
    X, y = sample()
    model = LpRegressor(2).fit(storage(X), y, weights)
    summary, reference = model.summary(0.9, **ours), WLS(y, add_constant(X), weights).fit(use_t=True, **theirs)
    np.testing.assert_allclose(summary.covariance, reference.cov_params())
    expected = np.c_[reference.params, reference.bse, reference.conf_int(0.1), reference.pvalues]
    np.testing.assert_allclose(summary.to_frame().loc[["intercept", "x0", "x1"]], expected, rtol=1e-6)
    intervals = reference.t_test(add_constant(X)[:5]).conf_int(0.1)
    np.testing.assert_allclose(model.confidence_interval(storage(X[:5]), 0.9, **ours), intervals)
    assert f"{reference.pvalues[2]:.3g}" in str(summary)


@pytest.mark.parametrize("method", ["asymptotic", "sandwich"])
@pytest.mark.parametrize(("p", "quantile"), [(1, 0.5), (1, 0.2), (1.3, 0.7), (2, 0.1), (3, 0.7)])
def test_errors_approach_their_values_for_normal_errors(p, quantile, method):
    centre = coverage.normal_location(p, quantile)

    def score(e):
        return (quantile if e > centre else quantile - 1) * abs(e - centre) ** (p - 1)

    # By Stein's identity, the mean slope of the score is its covariance with the error.
    expected = np.sqrt(stats.norm.expect(lambda e: score(e) ** 2) / 40_000) / stats.norm.expect(lambda e: e * score(e))
    summary = LpRegressor(p, quantile=quantile).fit(*sample(40_000, unequal=False)).summary(method=method)
    np.testing.assert_allclose(summary.std_error, expected, rtol=0.08)


def test_the_window_follows_a_group_with_far_larger_errors():
    dummy = np.arange(40_000) % 2
    y = np.random.default_rng(0).normal(size=40_000) * np.where(dummy, 300, 1)
    summary = LpRegressor(1).fit(dummy[:, None], y).summary(method="sandwich")
    np.testing.assert_allclose(summary.std_error, np.sqrt(np.pi / 2 / 20_000) * np.array([1, 300]), rtol=0.1)


@pytest.mark.parametrize(("p", "disturbance"), [(1, "unequal variance"), (1.5, "both"), (3, "unequal variance")])
def test_intervals_cover(p, disturbance):
    assert 0.92 <= coverage.robust_coverage(p, 0.25, disturbance, 200, 200) <= 0.98


@pytest.mark.parametrize("p", [1, 1.4, 2, 3])
@pytest.mark.parametrize("clustered", [False, True])
def test_counts_repeat_rows_and_units_do_not_matter(p, clustered):
    (X, y), counts = sample(unequal=False), np.arange(120) % 4
    y[counts == 0] = 1e6
    first, second = ({"cluster": labels if clustered else None} for labels in (GROUPS, GROUPS.repeat(counts)))
    weighted = LpRegressor(p, quantile=0.4).fit(X, y, counts).summary(method="sandwich", **first)
    model = LpRegressor(p, quantile=0.4).fit(X.repeat(counts, axis=0) * [1e6, 1], 1e-9 * y.repeat(counts))
    repeated = model.summary(method="sandwich", **second)
    np.testing.assert_allclose(weighted.std_error, repeated.std_error * [1e9, 1e15, 1e9], rtol=0.01)
    assert says(weighted, "read as counts: 180 observations in 90 rows")
    assert not says(repeated, "weights")


@pytest.mark.parametrize("method", uncertainty.METHODS)
@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_a_response_whose_variance_float64_cannot_hold(method, unit):
    X, y = sample()
    plain, scaled = (LpRegressor(2).fit(X, factor * y).summary(method=method, resamples=20) for factor in (1, unit))
    np.testing.assert_allclose(scaled.std_error / unit, plain.std_error, rtol=1e-6)


def test_the_clustered_bootstrap_agrees_with_the_formula():
    X, y = sample(60, unequal=False)
    model, groups = LpRegressor(2).fit(X.repeat(5, axis=0), y.repeat(5)), np.arange(300) // 5
    resampled = model.summary(method="bootstrap", cluster=groups)
    np.testing.assert_allclose(resampled.std_error, OLS(y, add_constant(X)).fit(cov_type="HC1").bse, rtol=0.2)
    assert (resampled.method, resampled.degrees_of_freedom) == ("bootstrap", 59)


def test_labels_of_any_kind_name_the_same_clusters():
    X, y = sample()
    model, text = LpRegressor(1.5).fit(X, y), [f"firm {group}" for group in GROUPS]
    expected = model.summary(cluster=GROUPS)
    days = np.datetime64("2020-01-01") + GROUPS
    for labels in (text, pd.Series(text), pd.Categorical(text), days, GROUPS[:, None] / 7, ["a"] * 3 + [*GROUPS[3:]]):
        np.testing.assert_array_equal(model.summary(cluster=labels).std_error, expected.std_error)
    assert (expected.method, says(expected, "With only")) == ("sandwich", False)
    assert says(model.summary(cluster=GROUPS % 5), "With only 5 clusters")
    dropped = LpRegressor(1.5).fit(X, y, GROUPS > 0).summary(cluster=np.where(GROUPS > 0, GROUPS, np.nan))
    np.testing.assert_allclose(dropped.std_error, model.fit(X[3:], y[3:]).summary(cluster=GROUPS[3:]).std_error, 1e-3)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"method": "robust"}, "method must be"),
        ({"method": "asymptotic", "cluster": GROUPS}, "assumes independent rows"),
        ({"cluster": "firm"}, "pass the column"),
        ({"cluster": GROUPS[1:]}, "one label per row"),
        ({"cluster": np.c_[GROUPS, GROUPS]}, "one label per row"),
        ({"cluster": np.zeros(120)}, "one cluster"),
        ({"cluster": np.where(GROUPS == 2, np.nan, GROUPS)}, "none in row 6"),
        ({"cluster": np.ma.masked_equal(GROUPS, 2)}, "none in row 6"),
        ({"cluster": ["a", np.nan, *"b" * 118]}, "none in row 1"),
        ({"cluster": pd.Series(["a", None, *"b" * 118], dtype="string")}, "none in row 1"),
    ],
)
def test_bad_methods_and_clusters(arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        LpRegressor(2).fit(*sample()).summary(**arguments)


def two_sets_of_effects(rows=600, levels=(30, 8)):
    generator = np.random.default_rng(0)
    first, second = (generator.integers(0, count, rows) for count in levels)
    X = np.c_[generator.normal(size=rows), np.eye(levels[0])[first], np.eye(levels[1])[second][:, 1:]]
    return X, X @ generator.normal(size=X.shape[1]) + generator.normal(size=rows), first


@pytest.mark.parametrize(("p", "method"), [(2, "asymptotic"), (1.3, "sandwich"), (2, "few"), (3, "many")])
def test_the_route_for_large_sparse_designs_agrees_with_the_dense_one(monkeypatch, p, method):
    X, y, _ = two_sets_of_effects()
    X = np.c_[X, np.arange(600) < 2, np.zeros(600)]
    groups = {"few": np.arange(600) % 20, "many": np.arange(600) % 200}
    options = {"cluster": groups[method]} if method in groups else {"method": method}
    model = LpRegressor(p).fit(sparse.csr_array(X), y)
    new = np.r_[X[2:9], np.eye(X.shape[1])[1:2] * 2]
    expected, intervals = model.summary(**options), model.confidence_interval(new, **options)
    monkeypatch.setattr(geometry, "_MOST_QR_WORK", 0)
    found = model.summary(**options)
    assert found.notes == expected.notes
    assert says(found, "aliased")
    np.testing.assert_allclose(found.covariance, expected.covariance, atol=1e-10)
    np.testing.assert_allclose(model.confidence_interval(new, **options), intervals)
    assert np.isnan(intervals).any(axis=1).tolist() == [False] * 7 + [True]


def test_a_large_sparse_design_with_a_huge_offset_gets_a_note(monkeypatch):
    monkeypatch.setattr(geometry, "_MOST_QR_WORK", 0)
    X, y = sample()
    assert says(LpRegressor(2).fit(sparse.csr_array(X + np.array([1e7, 0])), y).summary(), "Centre those")


def test_predictions_keep_their_intervals_when_columns_are_aliased():
    X, y, _ = two_sets_of_effects()
    found = LpRegressor(2).fit(X, y).confidence_interval(X[:9])
    np.testing.assert_allclose(found, OLS(y, X).fit().get_prediction(X[:9]).conf_int())


def test_effects_within_a_cluster_and_lone_rows_get_no_sandwich_errors():
    X, y, first = two_sets_of_effects()
    X = np.delete(X, 1, axis=1)
    nested = LpRegressor(2).fit(X, y).summary(cluster=first)
    assert np.flatnonzero(np.isnan(nested.std_error)).tolist() == [0, *range(2, 31)]
    assert says(nested, "within one cluster")
    X = np.c_[X[:, 0], np.arange(600) < 2]
    lone = LpRegressor(1).fit(X, y)
    assert np.isnan(lone.summary(method="sandwich").std_error).tolist() == [False, False, True]
    assert np.isnan(lone.confidence_interval(X[1:3], method="sandwich")[:, 0]).tolist() == [True, False]


def test_a_category_with_no_residual_near_the_fit_gets_an_error_of_its_own_size():
    y = np.r_[np.random.default_rng(0).normal(size=999), -6, -5, -4, 4, 5, 6]
    regression = Regression(np.c_[np.ones(1005), np.arange(1005) >= 999], y, ("intercept", "small"), True)
    vertex = regression.fit(1)
    x = np.array([vertex.x[0], 0.0])  # as good as the vertex
    summary = summarize(regression, replace(vertex, x=x, residuals=y - regression.A @ x), method="sandwich")
    assert 2 < summary.std_error[1] < 20


def test_unequal_variance_is_noted():
    assert coverage.noted("unequal variance", 200, 40)[1] >= 0.95
    assert coverage.noted(None, 200, 100)[1] <= 0.05
    X, y = sample(400, unequal=False)
    both_ends = LpRegressor(2).fit(X, (y - 1 - X @ [2, 0.1]) * X[:, 1])
    assert says(both_ends.summary(), 'x1. Use method="sandwich"')
    assert not says(both_ends.summary(method="sandwich"), "unequal")


def test_notes_on_quantiles():
    X, y = sample()
    assert says(LpRegressor(1, quantile=0.95).fit(X, y).summary(method="sandwich"), "about 2 for each coefficient")
    assert says(LpRegressor(2, quantile=0.9).fit(X, y).summary(), "an expectile")
    assert says(LpRegressor(1).fit(X[:, :1] > 0, np.round(y / 2)).summary(method="sandwich"), "exactly on the fit")
    assert says(LpRegressor(1, lasso=1).fit(X, y).summary(method="sandwich"), "No standard errors: lasso")
    assert len(LpRegressor(1, quantile=0.4).fit(X, y).summary(method="sandwich").notes) == 1


def test_a_poorly_determined_power_is_noted():
    for rows, seed, poor in [*((21, seed, True) for seed in range(5)), (90, 0, True), (2000, 0, False)]:
        summary = LpRegressor("auto").fit(*sample(rows, seed, unequal=False)).summary(resamples=20)
        assert says(summary, "poorly determined") == poor
    h = np.linspace(1, 0.1, 10)
    parabola = Profile(2.0, 1 / h, -0.5 * ((h - 0.5) / 0.08) ** 2)
    assert parabola.interval == pytest.approx(1 / (0.5 + 0.08 * np.array([1.96, -1.96])), rel=1e-3)


@pytest.mark.parametrize("backend", ["auto", "specialized"])
@pytest.mark.parametrize("weights", [np.ones(40), np.arange(40) % 3.0, np.arange(40) / 7], ids=["1", "whole", "other"])
def test_the_bootstrap_draws_one_gamma_variate_for_each_row_in_turn(monkeypatch, backend, weights):
    monkeypatch.setattr(bootstrap, "_GROUP_VALUES", 7 * 40)
    X, y = sample(40)
    repeats, each = (weights, 1) if (weights % 1 == 0).all() else (1.0 * (weights > 0), weights)
    generator = np.random.default_rng(5)
    draws = [WLS(y, add_constant(X), each * generator.gamma(repeats)).fit().params for _ in range(20)]
    summary = (
        LpRegressor(2, backend=backend).fit(X, y, weights).summary(method="bootstrap", resamples=20, random_state=5)
    )
    expected = np.cov(draws, rowvar=False) * repeats.sum() / (repeats.sum() - 3)
    np.testing.assert_allclose(summary.covariance, expected, rtol=1e-4)


@pytest.mark.parametrize(("failures", "method"), [(1, "bootstrap"), (5, "none")])
def test_unproven_resamples_are_left_out_and_counted(monkeypatch, failures, method):
    def failing(*arguments, fit_many=lpmodel.fit_many, **keywords):
        fits = fit_many(*arguments, **keywords)
        fits.status[:failures], fits.x[:failures] = "failed", 1e9
        return fits

    monkeypatch.setattr(lpmodel, "fit_many", failing)
    summary = LpRegressor(1.5).fit(*sample()).summary(resamples=20)
    assert (summary.method, (summary.std_error > 1).any()) == (method, False)
    assert says(summary, f"{failures} of the 20 resamples' fits are not proven")


def test_only_a_bootstrap_of_many_minutes_is_too_long():
    def too_long(A):
        return 200 * bootstrap.rough_seconds(A) > uncertainty._MOST_DEFAULT_SECONDS

    def dummies(rows, *levels):
        rng = np.random.default_rng(0)
        return sparse.hstack([sparse.eye_array(k, format="csr")[rng.integers(k, size=rows)] for k in levels])

    assert not too_long(np.broadcast_to(0.0, (1_000_000, 50)))
    assert not too_long(dummies(400_000, 30, 12))
    assert not too_long(dummies(70_000, 4_500, 50))
    assert too_long(dummies(70_000, 3_000, 1_100))
    assert too_long(np.broadcast_to(0.0, (1_000_000, 200)))


def test_a_default_bootstrap_of_minutes_gives_way_to_a_note(monkeypatch):
    monkeypatch.setattr(bootstrap, "rough_seconds", lambda A: 10.0)
    model = LpRegressor(1).fit(*sample())
    assert (model.summary().method, says(model.summary(), 'Use method="sandwich"')) == ("none", True)
    assert model.summary(method="bootstrap", resamples=20).method == "bootstrap"
