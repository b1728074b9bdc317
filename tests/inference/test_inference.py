"""Standard errors and the choice of p, against certified values, theory and simulation."""

import numpy as np
import pytest
from scipy import sparse, stats
from statsmodels.api import OLS, add_constant
from statsmodels.datasets import longley

from lpmodel import InputError, LpRegressor
from validation import coverage


def sample(rows=80, seed=0):
    generator = np.random.default_rng(seed)
    X = generator.normal(size=(rows, 2))
    return X, 1 + X @ [2, -1] + generator.normal(size=rows)


def test_longley_matches_the_certified_standard_errors():
    # NIST Statistical Reference Datasets, linear least squares.
    certified = [890420.383607373, 84.9149257747669, 0.334910077722432e-1, 0.488399681651699]
    certified += [0.214274163161675, 0.226073200069370, 455.478499142212]
    data = longley.load_pandas()
    summary = LpRegressor(2).fit(data.exog, data.endog).summary()
    np.testing.assert_allclose(summary.std_error, certified, rtol=1e-9)
    assert summary.method == "asymptotic"


def test_least_squares_intervals_match_statsmodels():
    X, y = sample(12)
    summary = LpRegressor(2).fit(sparse.csr_array(X), y).summary(0.9)
    np.testing.assert_allclose(np.c_[summary.lower, summary.upper], OLS(y, add_constant(X)).fit().conf_int(0.1))
    assert str(summary).split()[:6] == ["term", "coefficient", "std.", "error", "5%", "95%"]


@pytest.mark.parametrize(
    ("p", "method"), [(1, "bootstrap"), (1.5, "bootstrap"), (1.8, "asymptotic"), (3, "asymptotic")]
)
def test_standard_errors_approach_their_values_for_normal_errors(p, method):
    def moment(k):
        return 2 ** (k / 2) * np.exp(stats.gamma.logpdf(1, 0.5) - stats.gamma.logpdf(1, (k + 1) / 2))

    # (p − 1) E|e|^(p−2) = E|e|^p for normal errors, which also gives the limit at p = 1.
    expected = np.sqrt(moment(2 * p - 2) / 1000) / moment(p)
    # At p = 1 one data set's standard errors are themselves off by about rows^(−1/4), so several are averaged.
    summaries = [LpRegressor(p).fit(*sample(1000, seed)).summary(resamples=20, random_state=seed) for seed in range(30)]
    assert summaries[0].method == method
    assert np.mean([summary.std_error for summary in summaries]) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(("p", "rows", "trials"), [(1, 100, 100), (1.5, 100, 100), (3, 100, 300), (6, 300, 200)])
def test_intervals_cover(p, rows, trials):
    assert 0.92 <= coverage.coverage(p, "normal", rows, trials, resamples=25) <= 0.98


def test_the_simulation_fails_when_intervals_are_missing(capsys):
    assert coverage.main(["--powers", "inf", "--trials", "2", "--errors", "normal", "--parts", "default"]) == 1
    assert "0.0% covered  MISS" in capsys.readouterr().out


def test_the_bootstrap_is_seeded():
    model = LpRegressor(1.5).fit(*sample())
    first, again, other = (model.summary(resamples=20, random_state=seed).std_error for seed in (0, 0, 1))
    assert (first == again).all()
    assert (first != other).all()


@pytest.mark.parametrize(("p", "tolerance"), [(3, 1e-3), (1.5, 0.25)])
def test_whole_weights_repeat_rows(p, tolerance):
    X, y = sample(40)
    weights = np.arange(40) % 4 * 3
    weighted = LpRegressor(p).fit(X, y, weights).summary()
    repeated = LpRegressor(p).fit(X.repeat(weights, axis=0), y.repeat(weights)).summary()
    np.testing.assert_allclose(weighted.std_error, repeated.std_error, rtol=tolerance)


def test_fractional_weights_give_sandwich_errors_whatever_their_scale():
    X, y = sample(300)
    weights = np.linspace(0.1, 1, 300)
    summary = LpRegressor(2).fit(X, y, weights / weights.sum()).summary()
    root = np.sqrt(weights)
    sandwich = OLS(y * root, add_constant(X) * root[:, None]).fit(cov_type="HC1").bse
    np.testing.assert_allclose(summary.std_error, sandwich, rtol=0.15)


@pytest.mark.parametrize(
    ("settings", "rows", "reason"),
    [
        ({"p": "inf"}, 80, "p = inf"),
        ({"p": 60}, 80, "rests on about"),
        ({"ridge": 1}, 80, "ridge biases"),
        ({"positive": True}, 80, "active for x1"),
        ({"p": 2}, 3, "exactly"),
    ],
)
def test_misleading_errors_are_withheld(settings, rows, reason):
    summary = LpRegressor(**settings).fit(*sample(rows)).summary()
    assert np.isnan([summary.std_error, summary.lower, summary.upper]).all()
    assert summary.method == "none"
    assert reason in str(summary)


def test_an_inactive_bound_changes_nothing():
    X, y = sample()
    bounded, free = (LpRegressor(3, positive=flag).fit(X * [1, -1], y).summary() for flag in (True, False))
    np.testing.assert_allclose(bounded.std_error, free.std_error, rtol=1e-3)


@pytest.mark.parametrize("p", [1.5, 2])
@pytest.mark.filterwarnings("ignore::lpmodel.PrecisionWarning")
def test_only_aliased_columns_lose_their_errors(p):
    X, y = sample()
    full = LpRegressor(p).fit(X, y).summary(resamples=20)
    aliased = LpRegressor(p).fit(np.c_[X, 1e6 * X[:, 1], 0 * y], y).summary(resamples=20)
    np.testing.assert_allclose(aliased.std_error, [*full.std_error[:2], np.nan, np.nan, np.nan], rtol=1e-3)
    assert "x1, x2, x3: aliased" in aliased.notes[-1]


def test_the_bootstrap_declines_lone_rows_and_ties():
    X, y = sample()
    lone = LpRegressor(1.5).fit(np.c_[X, np.arange(80) < 2], y).summary(resamples=20)
    assert np.isnan(lone.std_error).tolist() == [False, False, False, True]
    tied = LpRegressor(1).fit(X, np.where(np.arange(80) < 70, 3.0, y)).summary(resamples=20)
    assert np.isnan(tied.std_error).all()
    assert "tied" in tied.notes[-1]


@pytest.mark.parametrize("arguments", [{"level": 95}, {"level": 0}, {"resamples": 1}], ids=str)
def test_bad_summary_arguments(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        LpRegressor(2).fit(*sample()).summary(**arguments)


@pytest.mark.parametrize("p", [1.2, 2, 4])
def test_auto_finds_the_true_power(p):
    assert coverage.chosen_power(p, seed=0) == pytest.approx(p, rel=0.15)


def test_the_profile_is_the_generalised_normal_likelihood():
    y = stats.gennorm.rvs(1.6, size=500, random_state=0)
    model = LpRegressor("auto", fit_intercept=False).fit(np.ones((500, 1)), y)
    shape, centre, scale = stats.gennorm.fit(y)
    assert model.p_ == pytest.approx(shape, rel=0.005)
    assert model.profile_.log_likelihood.max() == pytest.approx(stats.gennorm.logpdf(y, shape, centre, scale).sum())
    assert model.profile_.p[[0, -1]].tolist() == [1, np.inf]
    assert model.profile_.log_likelihood[-1] == pytest.approx(-500 * np.log(np.ptp(y)))


def test_auto_at_the_ends_and_on_an_exact_fit():
    X, y = sample(500)
    generator = np.random.default_rng(1)
    assert LpRegressor("auto").fit(X, generator.standard_cauchy(500)).p_ == 1
    assert LpRegressor("auto").fit(X, generator.uniform(size=500)).p_ > 10
    assert LpRegressor("auto").fit(X, X @ [0.1, 0.7]).p_ == 2
    assert LpRegressor("auto", ridge=1e3).fit(X, y).p_ == LpRegressor("auto").fit(X, y).p_
