"""xarray and pandas objects are arrays like any other, and are paired by position."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from xarray import DataArray

import lpmodel
from lpmodel.formulation.pyomo import lp_block

t = np.linspace(0, 3, 30)
A, y = np.c_[np.ones(30), t], 2 * np.exp(0.3 * t) + np.sin(9 * t) / 9


def growth(t, a, k):
    return a * np.exp(k * np.asarray(t))


WRAPPED = {
    "residuals": lambda wrap: lpmodel.fit(wrap(A), wrap(y), 1).residuals,
    "sparse": lambda wrap: lpmodel.fit(sp.csr_array(A), wrap(y), 1).x,
    "limits": lambda wrap: lpmodel.fit(A, y, 1, bounds=(wrap(np.array([2.0, 0])), 9), x0=wrap(np.zeros(2))).x,
    "terms": lambda wrap: lpmodel.minimize(lpmodel.loss(A, wrap(y)) + lpmodel.linear(wrap(np.ones(2)))).x,
    "many": lambda wrap: lpmodel.fit_many(A, wrap(np.array([y, y + 1])), wrap(np.array([1.0, 2]))).x,
    "polynomial": lambda wrap: lpmodel.polyfit(wrap(t), wrap(y), 2, 1)(wrap(t)),
    "curve": lambda wrap: lpmodel.curve_fit(growth, t, wrap(y), [1, 0.1], p=2, sigma=wrap(t + 1)).x,
    "estimator": lambda wrap: lpmodel.LpRegressor(1).fit(A[:, 1:], y, sample_weight=wrap(t + 1)).coef_,
}


@pytest.mark.parametrize("name", WRAPPED)
def test_an_xarray_in_memory_is_its_values(name):
    found = WRAPPED[name](DataArray)
    assert type(found) is np.ndarray
    np.testing.assert_array_equal(found, WRAPPED[name](np.asarray))


@pytest.mark.parametrize("name", ["curve", "estimator"])
def test_weights_may_be_a_chunked_xarray(name):
    def wrap(values):
        return DataArray(values).chunk(10)

    np.testing.assert_allclose(WRAPPED[name](wrap), WRAPPED[name](np.asarray))


def test_pandas_na_is_a_missing_value():
    rows = pd.DataFrame([y, y + 1]).convert_dtypes()
    rows.iloc[0, 3] = pd.NA
    fits = lpmodel.fit_many(np.ones(30), rows, 2, weights=rows.notna())
    assert fits.x[:, 0] == pytest.approx([np.delete(y, 3).mean(), y.mean() + 1])
    with pytest.raises(lpmodel.InputError, match="A has NaN or infinity in row 3"):
        lpmodel.fit(rows.T, y, 1)
    with pytest.raises(ValueError, match="y contains NaN"):
        lpmodel.LpRegressor(1).fit(A, rows.iloc[0].astype(object))


FRAME = pd.DataFrame(A, columns=["one", "t"])
PAIRED = {
    "fit": lambda other: lpmodel.fit(FRAME, other, 1).x,
    "weights": lambda other: lpmodel.fit(A, pd.Series(y), 1, weights=other).x,
    "certify": lambda other: lpmodel.certify(FRAME, other, 1, [0, 0]).norm,
    "terms": lambda other: lpmodel.minimize(lpmodel.huber(FRAME, other)).x,
    "many": lambda other: lpmodel.fit_many(FRAME, other, [1, 2]).x,
    "polynomial": lambda other: lpmodel.polyfit(FRAME.t, other, 1, 1).coef,
    "curve": lambda other: lpmodel.curve_fit(growth, FRAME.t, other, [1, 0.1], p=2).x,
    "estimator": lambda other: lpmodel.LpRegressor(1).fit(FRAME[["t"]], other).coef_,
    "block": lambda other: lp_block(FRAME, other, 1).residual_norm(),
    "cross_check": lambda other: lpmodel.cross_check(FRAME, other, 1.5, ["auto", "irls"]).results["auto"].x,
}


@pytest.mark.parametrize("name", PAIRED)
def test_labels_in_another_order_warn_once_and_change_nothing(name):
    reversed_ = pd.Series(y, index=np.arange(30)[::-1])
    with pytest.warns(UserWarning, match="index.*Rows are paired by position") as caught:
        found = PAIRED[name](reversed_)
    assert [each.filename for each in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(found, PAIRED[name](pd.Series(y)))
        np.testing.assert_array_equal(found, PAIRED[name](pd.Series(y, index=100 + np.arange(30))))


def test_values_for_columns_in_another_order_warn():
    with pytest.warns(UserWarning, match="Columns and their values are paired by position"):
        assert lpmodel.fit(FRAME, y, 1, bounds=(pd.Series({"t": 5, "one": 0}), np.inf)).x[0] == 5


@pytest.mark.parametrize(
    "other", [lpmodel.loss(FRAME[["t", "one"]], y), lpmodel.linear(pd.Series({"t": 1, "one": 0}))], ids=["loss", "cost"]
)
def test_terms_whose_columns_are_in_different_orders_warn(other):
    with pytest.warns(UserWarning, match="Columns and their values are paired by position") as caught:
        lpmodel.minimize(lpmodel.loss(FRAME, y) + other)
    assert len(caught) == 1
