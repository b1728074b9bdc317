"""LpRegressor as scikit-learn users meet it."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import optimize, sparse
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import ElasticNet, Lasso, LinearRegression, QuantileRegressor, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

from lpmodel import InputError, LpRegressor


@pytest.fixture
def data():
    generator = np.random.default_rng(0)
    X = generator.normal(size=(60, 3))
    return X, -40 + X @ [2, -1, 0.5] + generator.normal(size=60), generator.integers(0, 4, 60)


@pytest.mark.parametrize(
    "settings", [{}, {"p": 1}, {"p": "inf"}, {"p": "auto"}, {"p": 1, "quantile": 0.6, "lasso": 0.1}], ids=str
)
def test_scikit_learn_checks(settings):
    outcomes = check_estimator(LpRegressor(**settings), on_fail=None, on_skip=None)
    assert len(outcomes) > 40
    assert {each["check_name"]: each["exception"] for each in outcomes if each["status"] == "failed"} == {}


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (LpRegressor(2), LinearRegression()),
        (LpRegressor(2, fit_intercept=False), LinearRegression(fit_intercept=False)),
        (LpRegressor(2, ridge=30), Ridge(30)),
        (LpRegressor(2, positive=True), LinearRegression(positive=True)),
        (LpRegressor(1), QuantileRegressor(alpha=0)),
    ],
    ids=repr,
)
@pytest.mark.parametrize("storage", [np.asarray, sparse.csc_matrix])
def test_matches_scikit_learn_and_leaves_the_intercept_free(data, ours, theirs, storage):
    X, y, weights = data
    ours.fit(storage(X), y, weights)
    theirs.fit(X, y, weights)
    np.testing.assert_allclose([ours.intercept_, *ours.coef_], [theirs.intercept_, *theirs.coef_], atol=1e-4)
    np.testing.assert_allclose(ours.predict(storage(X)), theirs.predict(X), atol=1e-3)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
def test_the_conversion_from_alpha(data, weighted, storage):
    X, y, weights = data
    weights, n = (weights, weights.sum()) if weighted else (None, len(y))
    for ours, theirs in [
        (LpRegressor(1, quantile=0.73, lasso=2 * n * 0.13), QuantileRegressor(quantile=0.73, alpha=0.13)),
        (LpRegressor(2, lasso=2 * n * 0.6), Lasso(0.6, tol=1e-12)),
        (LpRegressor(2, lasso=2 * n * 0.9 * 0.7, ridge=n * 0.9 * 0.3), ElasticNet(0.9, l1_ratio=0.7, tol=1e-12)),
    ]:
        ours.fit(storage(X), y, weights)
        theirs.fit(X, y, weights)
        np.testing.assert_allclose([ours.intercept_, *ours.coef_], [theirs.intercept_, *theirs.coef_], atol=1e-4)
        assert ((ours.coef_ == 0) == (theirs.coef_ == 0)).all()
        assert (ours.result_.success, ours.result_.rank) == (True, 1 + np.count_nonzero(theirs.coef_))


def test_a_negligible_lasso_gives_the_result_of_the_plain_fit(data):
    plain, penalised = (LpRegressor(3, lasso=lasso, positive=True).fit(*data).result_ for lasso in (0, [1e-9, 0, 0]))
    for field in ("x", "norm", "objective", "residuals", "dual", "bound_multipliers"):
        np.testing.assert_allclose(getattr(penalised, field), getattr(plain, field), rtol=1e-3, atol=1e-3)


DAYS = np.datetime64("2020-01-01") + np.arange(4)


@pytest.mark.parametrize(
    ("X", "complaint"),
    [
        (pd.DataFrame({"a": range(4), "rank": pd.Categorical([1, 2, 3, 1])}), "categories in column 'rank'.*dummies"),
        (pd.DataFrame({"a": range(4), "zip": list("1234")}), "text in column 'zip'.*astype"),
        (pd.DataFrame({"a": DAYS, "b": DAYS - DAYS[0]}), "dates in column 'a'.*days.*durations in column 'b'"),
        (pd.DataFrame({"a": range(4), "day": DAYS.astype(object)}), "dates in column 'day'"),
        (pl.DataFrame({"a": pl.Series(list("abab"), dtype=pl.Categorical), "b": DAYS}), "categories.*'a'.*dates.*'b'"),
        (pa.table({"a": range(4), "b": list("abab")}), "text in column 'b'"),
        ([[1, "2"]] * 4, "text in column 1"),
        (np.full((4, 2), "1.5"), "X has text"),
        (np.c_[DAYS, DAYS], "X has dates"),
        (np.ma.masked_equal(np.arange(8).reshape(4, 2), 5), "X has a masked value in row 2. Leave out"),
    ],
)
def test_columns_that_are_not_numbers_are_refused_by_name(X, complaint):
    with pytest.raises(InputError, match=complaint):
        LpRegressor().fit(X, np.arange(4))
    with pytest.raises(InputError, match=complaint):
        LpRegressor().fit(np.eye(4, 2), np.arange(4)).predict(X)


def test_masks_and_categories_in_the_response_and_weights():
    t, y = np.arange(5.0)[:, None], np.array([1, 2, -999, 4, 5])
    for arguments, complaint in [
        ([np.ma.masked_equal(y, -999)], "y has a masked value in row 2"),
        ([y, np.ma.masked_equal(y, -999)], "sample_weight has a masked value"),
        ([pd.Series(y, dtype="category")], "y has categories"),
    ]:
        with pytest.raises(InputError, match=complaint):
            LpRegressor().fit(t, *arguments)
    assert LpRegressor(1).fit(np.ma.array(t, dtype=">u2"), np.ma.array(y)).coef_ == pytest.approx(1)


def test_matches_a_general_minimiser(data):
    X, y, _ = data
    best = optimize.minimize(lambda x: np.sum(np.abs(y - x[0] - X @ x[1:]) ** 1.5), [-40, 0, 0, 0])
    model = LpRegressor().fit(X, y)
    np.testing.assert_allclose([model.intercept_, *model.coef_], best.x, atol=1e-3)
    assert (model.p_, model.profile_, model.result_.status) == (1.5, None, "optimal")


def test_grid_search_in_a_pipeline_finds_the_robust_power(data):
    X, y, _ = data
    y[::10] += 50
    pipeline = make_pipeline(StandardScaler(), LpRegressor())
    search = GridSearchCV(pipeline, {"lpregressor__p": [1, 2, "inf"]}, scoring="neg_median_absolute_error", cv=3)
    assert search.fit(X, y).best_params_ == {"lpregressor__p": 1}


def test_feature_names(data):
    check_dataframe_column_names_consistency("LpRegressor", LpRegressor())
    X, y, _ = data
    model = LpRegressor(2).fit(pd.DataFrame(X, columns=["a", "b", "c"]), y)
    assert model.summary().names == ("intercept", "a", "b", "c")
    assert model.fit(X, y).summary().names == ("intercept", "x0", "x1", "x2")


def test_summary_describes_the_fit_whatever_happens_afterwards(data):
    X, y, weights = (array.astype(float) for array in data)
    ridge = np.zeros(3)
    model = LpRegressor(3, fit_intercept=False, ridge=ridge).fit(X, y, weights)
    before = str(model.summary())
    X[:], y[:], weights[:], ridge[:] = 0, 0, 0, 1
    assert str(pickle.loads(pickle.dumps(model.set_params(p=1))).summary()) == before


@pytest.mark.parametrize(
    "settings",
    [
        *({"p": 0.5}, {"p": "best"}, {"ridge": -1}, {"ridge": [1, 2]}, {"positive": "no"}, {"backend": "?"}),
        *({"tol": 0}, {"lasso": -1}, {"lasso": [1, 2]}, {"lasso": np.nan}, {"noncrossing": "yes"}),
    ],
    ids=str,
)
def test_bad_parameters_are_named_and_leave_it_unfitted(data, settings):
    X, y, _ = data
    model = LpRegressor(**settings)
    with pytest.raises(InputError, match=next(iter(settings))):
        model.fit(X, y)
    with pytest.raises(NotFittedError):
        model.predict(X)


def test_a_failed_refit_does_not_pair_old_coefficients_with_new_columns():
    table, y = pd.DataFrame({"a": [0, 1, 2, 3], "b": [1, 0, 0, 5]}), [1, 3, 5, 7]
    model, swapped = LpRegressor(p=2).fit(table, y), table[["b", "a"]]
    with pytest.raises(ValueError, match="negative"):
        model.fit(swapped, y, sample_weight=[1, 1, 1, -1])
    with pytest.raises(NotFittedError):
        model.predict(swapped)


def test_score_takes_one_weight_for_all_rows():
    t, y = np.arange(4.0), [1, 3, 4, 9]
    score = LpRegressor(p=2).fit(t[:, None], y).score(t[:, None], y, 2.0)
    assert score == pytest.approx(np.corrcoef(t, y)[0, 1] ** 2)
