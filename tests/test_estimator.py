"""LpRegressor as scikit-learn users meet it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression, QuantileRegressor, Ridge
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


@pytest.mark.parametrize("p", [1.5, 1, "inf", "auto"])
def test_scikit_learn_checks(p):
    outcomes = check_estimator(LpRegressor(p), on_fail=None, on_skip=None)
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
    [{"p": 0.5}, {"p": "best"}, {"ridge": -1}, {"ridge": [1, 2]}, {"positive": "no"}, {"backend": "?"}, {"tol": 0}],
    ids=str,
)
def test_bad_parameters_are_named_and_leave_it_unfitted(data, settings):
    X, y, _ = data
    model = LpRegressor(**settings)
    with pytest.raises(InputError, match=next(iter(settings))):
        model.fit(X, y)
    with pytest.raises(NotFittedError):
        model.predict(X)
