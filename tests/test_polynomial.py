"""Polynomial fits."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.polynomial.chebyshev import chebvander
from problems import INF
from scipy.optimize import LinearConstraint

import lpmodel

rng = np.random.default_rng(0)
t = np.sort(rng.uniform(-1, 3, 700))
y = np.sin(2 * t) + 0.1 * rng.standard_t(3, 700)


@pytest.mark.parametrize("p", [1, 1.5, 2, 8, INF])
@pytest.mark.parametrize("degree", [0, 1, 6])
def test_it_is_the_fit_of_the_vandermonde_matrix(p, degree):
    curve = lpmodel.polyfit(t, y, degree, p)
    V = np.vander(t, degree + 1, increasing=True)
    assert curve.result.norm == pytest.approx(lpmodel.fit(V, y, p).norm, rel=1e-8)
    for fitted in (curve(t), V @ curve.coef, curve.polynomial(t)):
        np.testing.assert_allclose(fitted, y - curve.result.residuals, atol=1e-11)


def test_the_best_approximation_of_a_power_leaves_a_chebyshev_polynomial():
    points = np.cos(np.linspace(0, np.pi, 601))
    curve = lpmodel.polyfit(points, points**6, 5, INF)
    np.testing.assert_allclose(curve.coef, np.array([1, 0, -18, 0, 48, 0]) / 32, atol=1e-12)


@pytest.mark.parametrize("m", [500, 50_000])
def test_a_minimax_fit_equioscillates(m):
    points = np.linspace(0, 1, m)
    result = lpmodel.polyfit(points, np.exp(3 * points), 5, INF).result
    signs = np.sign(result.residuals[np.abs(result.residuals) > result.norm * (1 - 1e-9)])
    assert 1 + np.count_nonzero(np.diff(signs)) == 5 + 2


@pytest.mark.parametrize("p", [1, 1.5, INF])
def test_clustered_points_and_a_high_degree(p):
    points = np.r_[np.linspace(-1, -0.7, 300), np.linspace(0.8, 1, 300)]
    values = np.abs(points + 0.85) + np.sin(40 * points)
    Q = np.linalg.qr(chebvander(points, 16))[0]
    assert lpmodel.polyfit(points, values, 16, p).result.norm == pytest.approx(lpmodel.fit(Q, values, p).norm, rel=1e-5)


def test_coef_keeps_its_length():
    np.testing.assert_array_equal(lpmodel.polyfit(t, 0 * t, 4, 1.5).coef, np.zeros(5))
    same = lpmodel.polyfit([2, 2, 2], [1, 2, 9], 2, 1)
    assert (len(same.coef), same.result.rank, same(2)) == (3, 1, pytest.approx(2))


def test_unix_times_fit_well_but_their_powers_do_not():
    curve = lpmodel.polyfit(1.74e9 + 600 * t, y, 3, 1.5)
    assert curve.result.norm == pytest.approx(lpmodel.polyfit(t, y, 3, 1.5).result.norm, rel=1e-7)
    with pytest.warns(lpmodel.PrecisionWarning, match="Call the curve"):
        assert len(curve.coef) == 4


DAYS = pd.date_range("2020-03-01", periods=50, freq="12h", unit="ns")


@pytest.mark.parametrize(
    "dates",
    [
        DAYS,
        DAYS.to_series(),
        DAYS.to_numpy("datetime64[h]"),
        DAYS.tz_localize("UTC").tz_convert("Asia/Tokyo"),
        list(DAYS),
        DAYS.to_pydatetime(),
    ],
    ids=["index", "series", "datetime64", "zoned", "timestamps", "datetimes"],
)
def test_dates_are_days_since_the_first(dates):
    curve = pickle.loads(pickle.dumps(lpmodel.polyfit(dates, 3 + np.arange(50), 1, 1.5)))
    np.testing.assert_allclose(curve.coef, [3, 2])
    assert (curve.variable, curve.origin, curve.unit) == ("days since 2020-03-01", DAYS[0], np.timedelta64(1, "D"))
    np.testing.assert_allclose(curve(dates), 3 + np.arange(50))
    assert curve(datetime.date(2020, 2, 28)) == pytest.approx(-1)
    assert curve(np.datetime64("1520-03")) == pytest.approx(3 - 2 * 182_622)


@pytest.mark.parametrize("p", [1, 1.5, INF])
@pytest.mark.parametrize(
    "keywords",
    [
        {"ridge": [0, 50, 50, 50]},
        {"bounds": (0, INF)},
        {"constraints": LinearConstraint([1, 1, 1, 1], 0, 0), "ridge": 2, "x0": np.ones(4)},
    ],
    ids=["ridge", "bounds", "together"],
)
def test_terms_refer_to_powers_of_t(p, keywords):
    curve = lpmodel.polyfit(t, y, 3, p, **keywords)
    direct = lpmodel.fit(np.vander(t, 4, increasing=True), y, p, **keywords)
    assert curve.result.objective == pytest.approx(direct.objective, rel=1e-7)
    assert len(curve.result.constraint_multipliers) == len(direct.constraint_multipliers)
    np.testing.assert_allclose(curve.coef, direct.x, atol=1e-3)
    np.testing.assert_allclose(curve.result.bound_multipliers, direct.bound_multipliers, rtol=1e-2, atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((DAYS.insert(3, pd.NaT), np.ones(51), 1), r"NaT\) in row 3"),
        (([0, np.nan], [1, 2], 1), "t has NaN or infinity in row 1"),
        ((t, y[1:], 1), "y must have one value per value of t"),
        (([], [], 1), "at least one value"),
        ((t, y, -1), "degree must be a whole number"),
        ((t, y, 10**6), "above the limit"),
        ((["a"], [1], 0), "t must hold real numbers"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(lpmodel.InputError, match=message):
        lpmodel.polyfit(*arguments, 1.5)


def test_a_curve_takes_only_its_own_kind():
    with pytest.raises(lpmodel.InputError, match="must be called with dates"):
        lpmodel.polyfit(DAYS, np.arange(50), 1, 2)(3.0)
    with pytest.raises(lpmodel.InputError, match="cannot be called with dates"):
        lpmodel.polyfit(t, y, 1, 2)(DAYS)


@pytest.mark.parametrize("degree", [2, 4, 8])
def test_non_negative_powers_of_unix_time_cannot_follow_a_falling_curve(degree):
    falling = np.sort(y)[::-1]
    curve = lpmodel.polyfit(1.7e9 + 3600 * np.arange(700), falling + 5, degree, 1, bounds=(0, INF))
    assert curve.coef.min() >= 0
    assert curve.result.norm == pytest.approx(np.abs(falling - np.median(falling)).sum(), rel=1e-8)


def test_terms_on_powers_that_cannot_be_told_apart_are_not_proven():
    with pytest.warns(lpmodel.ConvergenceWarning, match="cannot be held in float64"):
        lpmodel.polyfit(1.7e9 + 3600 * t, y, 8, 1.5, ridge=1)
    curve = lpmodel.polyfit((t + 1) / 4, y, 25, 1.5, ridge=1e-3)  # here the ridge itself keeps them small
    assert curve.result.objective == pytest.approx(
        np.sum(np.abs(y - curve((t + 1) / 4)) ** 1.5) + 1e-3 * curve.coef @ curve.coef
    )
