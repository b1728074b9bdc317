"""What each release pickled still opens, and still does its work."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from problems import by_highs, norm
from released import FOLDER, LIMITS, MAKERS, A, b, dates, t, table
from scipy.optimize import lsq_linear
from sklearn.base import clone

import lpmodel

# scikit-learn warns about every estimator that another version of it pickled.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
LEAST_SQUARES = np.linalg.lstsq(A, b)[0]
STANDARD_ERRORS = np.sqrt(np.diag(np.linalg.inv(A.T @ A)) * np.sum((b - A @ LEAST_SQUARES) ** 2) / (24 - 3))


@pytest.fixture(params=sorted(folder.name for folder in FOLDER.iterdir()))
def stored(request):
    return lambda name: pickle.loads((FOLDER / request.param / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", MAKERS)
def test_it_prints_and_can_be_stored_again(stored, name):
    thing = stored(name)
    again = pickle.loads(pickle.dumps(thing))
    assert type(again) is type(thing)
    assert repr(again) == repr(thing) or isinstance(thing, pyo.Block)


@pytest.mark.parametrize(("name", "p", "limits"), [("result", 1.5, {}), ("result_with_limits", 3, LIMITS)])
def test_results(stored, name, p, limits):
    result, fresh = stored(name), lpmodel.fit(A, b, p, **limits)
    assert isinstance(result, lpmodel.Result)
    assert (result.status, result.success, result.p, result.rank) == (lpmodel.Status.OPTIMAL, True, p, 3)
    assert result.norm == pytest.approx(norm(b - A @ result.x, p))
    assert result.objective == pytest.approx(fresh.objective)
    assert max(result.gap, result.kkt.primal) < 1e-8
    assert result.history[-1].iteration == result.iterations
    for field in ("x", "residuals", "dual", "bound_multipliers", "constraint_multipliers"):
        np.testing.assert_allclose(getattr(result, field), getattr(fresh, field), atol=1e-3)


def test_a_stored_dual_is_still_a_proof(stored):
    result = stored("result")
    assert lpmodel.certify(A, b, 1.5, result.x, dual=result.dual).optimal


def test_certificates(stored):
    certificate = stored("certificate")
    assert isinstance(certificate, lpmodel.Certificate)
    assert (certificate.feasible, certificate.optimal) == (True, False)
    assert certificate.norm == pytest.approx(norm(b - A @ [1, 2, -1], 2))
    assert certificate.lower_bound == pytest.approx(norm(b - A @ LEAST_SQUARES, 2))
    assert certificate.gap == pytest.approx(1 - certificate.lower_bound / certificate.norm)


@pytest.mark.parametrize(("suffix", "bounds"), [("", (-np.inf, np.inf)), ("_with_limits", (0, 1))])
@pytest.mark.parametrize(("name", "points", "variable"), [("curve", t, t), ("dated_curve", dates, 1.5 * np.arange(24))])
def test_curves(stored, name, points, variable, suffix, bounds):
    curve, powers = stored(name + suffix), np.vander(variable, 3, increasing=True)
    expected = lsq_linear(powers, b, bounds, method="bvls").x
    assert (curve.degree, curve.result.success) == (2, True)
    assert curve.origin == (dates[0] if points is dates else None)
    np.testing.assert_allclose(curve.coef, expected, atol=1e-5)
    np.testing.assert_allclose(curve(points), powers @ expected, atol=1e-5)
    np.testing.assert_allclose(curve.polynomial(variable), powers @ expected, atol=1e-5)


def test_estimators(stored):
    estimator = stored("estimator")
    np.testing.assert_allclose(estimator.predict(table()), A @ LEAST_SQUARES)
    np.testing.assert_allclose(estimator.summary().std_error, STANDARD_ERRORS)
    fresh = lpmodel.LpRegressor(p=2).fit(table(), b)
    assert (estimator.quantile_, estimator.score(table(), b)) == (0.5, pytest.approx(fresh.score(table(), b)))
    intervals = (each.confidence_interval(table(), cluster=np.arange(24) // 2) for each in (estimator, fresh))
    np.testing.assert_allclose(*intervals)
    np.testing.assert_allclose(clone(estimator).fit(table(), b).coef_, LEAST_SQUARES[1:])
    np.testing.assert_allclose(estimator.set_params(p=1).fit(table(), b).coef_, by_highs(A, b, 1)[1][1:])

    unfitted = stored("unfitted_estimator")
    assert unfitted.get_params() == lpmodel.LpRegressor(p=1.5).get_params()
    np.testing.assert_allclose(unfitted.fit(table(), b).coef_, stored("result").x[1:], atol=1e-3)

    automatic = stored("automatic_estimator")
    np.testing.assert_allclose(automatic.predict(A[:, 1:]), A @ lpmodel.fit(A, b, automatic.p_).x, atol=1e-3)
    assert automatic.summary().p == automatic.p_


def test_summaries(stored):
    summary = stored("summary")
    assert (summary.names[1:], summary.level, summary.method) == (("t", "wave"), 0.9, "asymptotic")
    np.testing.assert_allclose([summary.coef, summary.std_error], [LEAST_SQUARES, STANDARD_ERRORS])
    assert summary.rows()[0][-2:] == ["5%", "95%"]
    fresh = MAKERS["summary"]()
    np.testing.assert_allclose(summary.to_frame(), fresh.to_frame(), rtol=1e-6)
    np.testing.assert_allclose(summary.covariance.diagonal(), STANDARD_ERRORS**2)
    assert (summary.quantile, summary.degrees_of_freedom) == (0.5, pytest.approx(21))


def test_cross_checks(stored):
    check = stored("cross_check")
    assert (check.verdict, check.agree) == ("agree", True)
    for backend in check.backends:
        assert backend in repr(check)
        assert check.results[backend].norm == pytest.approx(stored("result").norm)


def solved(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("lpmodel").solve(model))
    return model


def test_pyomo_models(stored):
    assert pyo.value(solved(stored("model")).fit.loss) == pytest.approx(stored("result_with_limits").objective)
    assert solved(stored("term_model").clone()).level.value == pytest.approx((b.min() + b.max()) / 2)

    model = stored("mutable_model")
    model.b[3] = 9.0
    expected = by_highs(A, np.where(np.arange(24) == 3, 9, b), 1)[0]
    assert solved(model).fit.residual_norm() == pytest.approx(expected)
