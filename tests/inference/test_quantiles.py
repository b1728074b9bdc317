"""Several quantiles in one call, and the joint fit that keeps them from crossing."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss

from lpmodel import InputError, LpRegressor

LEVELS = [0.55, 0.1, 0.45, 0.9, 0.5]


def sample(rows=60, seed=0):
    generator = np.random.default_rng(seed)
    X = generator.normal(size=(rows, 3))
    return X, X @ [1, 2, 0.05] + np.maximum(1 + X[:, 0], 0.05) * generator.normal(size=rows)


def test_each_quantile_is_its_own_fit_in_the_order_given():
    X, y = sample(61)
    model = LpRegressor(1, quantile=LEVELS).fit(X, y)
    expected = np.transpose([QuantileRegressor(quantile=level, alpha=0).fit(X, y).predict(X) for level in LEVELS])
    np.testing.assert_allclose(model.predict(X), expected, atol=1e-6)
    shares = [
        1 - mean_pinball_loss(y, fitted, alpha=level) / min(mean_pinball_loss(y, 0 * y + c, alpha=level) for c in y)
        for level, fitted in zip(LEVELS[:2], expected.T, strict=False)
    ]
    assert LpRegressor(1, quantile=LEVELS[:2]).fit(X, y).score(X, y) == pytest.approx(np.mean(shares))
    assert LpRegressor(1, quantile=[0.3]).fit(X, y).predict(X).shape == (61, 1)


def test_summaries_of_several_quantiles():
    X, y = sample(200)
    model, alone = (LpRegressor(1, quantile=levels).fit(X, y) for levels in ([0.7, 0.3], 0.3))
    summaries = pickle.loads(pickle.dumps(model.summary(method="sandwich")))
    assert summaries.to_frame().loc[0.3].equals(alone.summary(method="sandwich").to_frame())
    assert [str(summaries).count(words) for words in ("quantile 0.7", "quantile 0.3", "Sandwich")] == [1, 1, 1]
    intervals = model.confidence_interval(X[:4], method="sandwich")
    np.testing.assert_array_equal(intervals[:, 1], alone.confidence_interval(X[:4], method="sandwich"))


@pytest.mark.parametrize(
    ("p", "settings", "storage", "rows"),
    [
        (1, {}, np.asarray, 400),
        (1, {"lasso": 3, "positive": True}, sparse.csr_array, 60),
        (2, {"ridge": 2}, np.asarray, 60),
        (1.5, {"fit_intercept": False}, np.asarray, 60),
    ],
)
def test_the_joint_fit_is_the_minimum_under_the_limits_of_every_row(p, settings, storage, rows):
    (X, y), weights = sample(rows), np.arange(rows) % 3
    order, counted = np.argsort(LEVELS), weights > 0
    apart = LpRegressor(p, quantile=LEVELS, **settings).fit(storage(X), y, weights)
    assert np.diff(apart.predict(X[counted])[:, order]).min() < -1e-3
    model = LpRegressor(p, quantile=LEVELS, noncrossing=True, **settings).fit(storage(X), y, weights)
    assert np.diff(model.predict(X[counted])[:, order]).min() > -1e-9
    assert all(result.success for result in model.result_)
    np.testing.assert_allclose([each.residuals for each in model.result_], y - model.predict(X).T, atol=1e-12)

    coef, intercept = cp.Variable((3, 5), nonneg=model.positive), cp.Variable(5)
    fitted = [X[counted] @ coef[:, k] + model.fit_intercept * intercept[k] for k in range(5)]
    total = model.lasso * cp.sum(cp.abs(coef)) + model.ridge * cp.sum_squares(coef)
    for level, values in zip(sorted(LEVELS), fitted, strict=True):
        above, below = cp.pos(y[counted] - values), cp.neg(y[counted] - values)
        total += 2 * weights[counted] @ (level * above**p + (1 - level) * below**p)
    best = cp.Problem(cp.Minimize(total), [fitted[k] <= fitted[k + 1] for k in range(4)]).solve(solver="CLARABEL")
    assert sum(result.objective for result in model.result_) == pytest.approx(best, rel=1e-6)


def test_quantiles_that_coincide_or_keep_apart_are_left_alone():
    dummy, y = np.arange(90)[:, None] % 2, np.arange(90) % 3
    model = LpRegressor(1, quantile=[0.4, 0.5, 0.9], noncrossing=True).fit(dummy, y)
    np.testing.assert_allclose(model.predict([[0], [1]]), [[1, 1, 2]] * 2, atol=1e-7)


@pytest.mark.parametrize("quantile", [0, 1, 90, np.nan, [], [[0.5]], [0.2, 0.2], "median", None, True], ids=str)
def test_bad_quantiles(quantile):
    with pytest.raises(InputError, match="quantile"):
        LpRegressor(1, quantile=quantile).fit(*sample())


@pytest.mark.parametrize("quantile", [0.9, [0.5, 0.9]], ids=str)
def test_p_is_not_chosen_for_a_quantile(quantile):
    with pytest.raises(InputError, match="use p = 1 for quantiles"):
        LpRegressor("auto", quantile=quantile).fit(*sample())
